package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const groupKeys = "config/sixrail/v1/protection-group/"

// groupEnds are the nodes 1 and 2, joined by the links `working` and `protection`. Node N
// has the locator 2001:db8:b:N::/64 and the host hN, whose address behind group G is
// 2001:db8:d:N:G::1.
type groupEnds struct {
	*harness.Network
	a, z *harness.Node
	// names gives each group its number, from 1.
	names []string
}

// startGroupEnds gives the hosts addresses for the first `hosted` groups.
func startGroupEnds(t testing.TB, dataplane string, names []string, hosted int, agentFlags string) groupEnds {
	topology := "links:\n"
	for i, link := range []string{"working", "protection"} {
		topology += fmt.Sprintf(`  - {name: %s, mtu: 1600, a: {node: n1, interface: %[1]s, addresses: ["2001:db8:%d::1/64"]},
     b: {node: n2, interface: %[1]s, addresses: ["2001:db8:%[2]d::2/64"]}}
`, link, i+1)
	}
	nodes := "nodes:\n"
	for n := 1; n <= 2; n++ {
		topology += fmt.Sprintf(`  - {a: {node: h%d, addresses: ["2001:db8:c:%[1]d::2/64"]}, b: {node: n%[1]d, addresses: ["2001:db8:c:%[1]d::1/64"]}}
`, n)
		var addresses []string
		for g := 1; g <= hosted; g++ {
			addresses = append(addresses, fmt.Sprintf(`"2001:db8:d:%d:%x::1/128"`, n, g))
		}
		nodes += fmt.Sprintf(`  - {name: h%[1]d, kind: host, addresses: [%[3]s], routes: [{to: "::/0", via: "2001:db8:c:%[1]d::1"}]}
  - name: n%[1]d
    agentFlags: [%[4]s]
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "2001:db8:d:%[1]d::/64", nextHopAddr: "2001:db8:c:%[1]d::2", outgoingInterface: h%[1]d}
          - {dstNetwork: "2001:db8:b:%[2]d:1::/80", nextHopAddr: "2001:db8:1::%[2]d", outgoingInterface: working}
          - {dstNetwork: "2001:db8:b:%[2]d:2::/80", nextHopAddr: "2001:db8:2::%[2]d", outgoingInterface: protection}
        srv6Global: {encapSourceAddress: "2001:db8:b:%[1]d::1", locators: ["2001:db8:b:%[1]d::/64"]}
        srv6Localsids: [{sid: "2001:db8:b:%[1]d:1::", endFunctionDt6: {}}, {sid: "2001:db8:b:%[1]d:2::", endFunctionDt6: {}}]
`, n, 3-n, strings.Join(addresses, ", "), agentFlags)
	}
	network := harness.Start(t, dataplane, topology+nodes)
	return groupEnds{network, network.Node("n1"), network.Node("n2"), names}
}

func (e groupEnds) both() []*harness.Node { return []*harness.Node{e.a, e.z} }

func (e groupEnds) number(name string) int { return slices.Index(e.names, name) + 1 }

// groupBSID is the binding SID of a group at node n.
func groupBSID(n, group int) string { return fmt.Sprintf("2001:db8:b:%d:b::%x", n, group) }

// groupPathSegment is what arrives at node n for a group, on path 1 or 2.
func groupPathSegment(n, group, path int) string {
	return fmt.Sprintf("2001:db8:b:%d:f:%d:0:%x", n, path, group)
}

// intents spells all the groups of node n, with their monitors, policies and steering.
func (e groupEnds) intents(n int, continuity string, settings func(name string) string) string {
	var policies, steerings, monitors, groups []string
	for i, name := range e.names {
		g := i + 1
		for path := 1; path <= 2; path++ {
			bsid := fmt.Sprintf("2001:db8:b:%d:b:%d:0:%x", n, path, g)
			policies = append(policies, fmt.Sprintf(`{bsid: %q, srhEncapsulation: true, pathSegment: %q, segmentLists: [{segments: ["2001:db8:b:%d:%d::"]}]}`,
				bsid, groupPathSegment(3-n, g, path), 3-n, path))
			monitors = append(monitors, fmt.Sprintf(`{name: "%s-%d", policyBsid: %q, reversePathSegment: %q, continuity: %s}`,
				name, path, bsid, groupPathSegment(n, g, path), continuity))
		}
		groups = append(groups, fmt.Sprintf(`{name: %q, bsid: %q, working: "%[1]s-1", protection: "%[1]s-2", %[3]s}`, name, groupBSID(n, g), settings(name)))
		steerings = append(steerings, fmt.Sprintf(`{name: g%d, policyBsid: %q, l3Traffic: {prefixAddress: "2001:db8:d:%d:%[1]x::/80"}}`, g, groupBSID(n, g), 3-n))
	}
	list := func(items []string) string { return "[" + strings.Join(items, ", ") + "]" }
	return fmt.Sprintf("vppConfig: {srv6Policies: %s, srv6Steerings: %s}\nsixrailConfig: {pathMonitors: %s, protectionGroups: %s}",
		list(policies), list(steerings), list(monitors), list(groups))
}

// flow opens one through a group, to the host of node n.
func (e groupEnds) flow(t testing.TB, name string, n int) *lab.Flow {
	return e.Node(fmt.Sprint("h", 3-n)).FlowTo(t, e.Node(fmt.Sprint("h", n)), fmt.Sprintf("2001:db8:d:%d:%x::1", n, e.number(name)))
}

// awaitGroup waits until a group's status reads like `PROTECTION SF(1,1) NR(0,1) 1`: the
// path in use, the messages sent and received, and the number of switches. A * is
// anything. The group must have an alarm for each text, and no other.
func awaitGroup(t testing.TB, n *harness.Node, name, want string, alarms ...string) (p *pb.ProtectionStatus) {
	t.Helper()
	harness.Eventually(t, func() error {
		status := n.Status(t, groupKeys+name)
		p = status.GetProtection()
		got := []string{p.GetActive().String(), p.GetSent(), p.GetReceived(), fmt.Sprint(p.GetSwitches())}
		if p == nil || !slices.EqualFunc(got, strings.Fields(want), func(g, w string) bool { return w == "*" || g == w }) ||
			!slices.EqualFunc(status.GetAlarms(), alarms, strings.Contains) {
			return fmt.Errorf("%s: want %s with the alarms %q, got %v", n.Name, want, alarms, status)
		}
		return nil
	})
	return p
}

// await is awaitGroup for both ends.
func (e groupEnds) await(t testing.TB, name, a, z string, alarms ...string) {
	t.Helper()
	awaitGroup(t, e.a, name, a, alarms...)
	awaitGroup(t, e.z, name, z, alarms...)
}

// arrivesOnce sends on a flow, whose path works, and expects each datagram exactly once.
func arrivesOnce(t testing.TB, flow *lab.Flow) {
	t.Helper()
	harness.Must(t, flow.Probe(harness.Context(t)))
	harness.Must(t, flow.Send(32))
	harness.Eventually(t, func() error {
		if tally := flow.Tally(); tally.Lost > 0 {
			return fmt.Errorf("the flow has %+v", tally)
		}
		return nil
	})
	harness.Hitless(t, flow.Tally())
}

// framesDuring returns what a node sends on a link, from now until `last` accepts a frame.
func (e groupEnds) framesDuring(t testing.TB, link string, from *harness.Node, during func(), last func(frame []byte) bool) (frames [][]byte) {
	t.Helper()
	tap, err := e.Link(link).Tap(from.Name)
	harness.Must(t, err)
	defer tap.Close()
	during()
	harness.Must(t, tap.SetDeadline(time.Now().Add(harness.Patience)))
	for len(frames) == 0 || !last(frames[len(frames)-1]) {
		frame, err := tap.Read()
		harness.Must(t, err)
		frames = append(frames, frame)
	}
	return frames
}
