package integration

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/configs"
	"github.com/sixrail/sixrail/integration/internal/harness"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	connectionKeys = "config/sixrail/v1/connection/"
	connectionBSID = "2001:db8:a:1:b::1"
	farHost        = "198.51.100.2"
	signallingKey  = "sesame-0123456789abcdef"

	intoConnection = `
vppConfig: {srv6Steerings: [{name: east, policyBsid: "` + connectionBSID + `", l3Traffic: {prefixAddress: 198.51.100.0/24}}]}
`
)

// fiveNodes is the connection lab, with a key on every agent.
type fiveNodes struct {
	*harness.Network
	head *harness.Node
}

func startFiveNodes(t testing.TB, dataplane string) fiveNodes {
	topology, err := configs.Labs.ReadFile("labs/connection.yaml")
	harness.Must(t, err)
	key := filepath.Join(t.TempDir(), "key")
	harness.Must(t, os.WriteFile(key, []byte(signallingKey+"\n"), 0o600))
	network := harness.Start(t, dataplane, strings.ReplaceAll(string(topology), "    intents:", fmt.Sprintf("    agentFlags: [--signalling-key-file, %q]\n    intents:", key)))
	return fiveNodes{network, network.Node("n1")}
}

func (f fiveNodes) node(n int) *harness.Node { return f.Node(fmt.Sprint("n", n)) }

func (f fiveNodes) flow(t *testing.T) *lab.Flow { return f.Node("h1").FlowTo(t, f.Node("h2"), farHost) }

// hopsThrough spells the field `hops`.
func hopsThrough(nodes ...int) string {
	var hops []string
	for _, n := range nodes {
		hops = append(hops, fmt.Sprintf(`{sid: "2001:db8:a:%d:c::"}`, n))
	}
	return "hops: [" + strings.Join(hops, ", ") + "]"
}

// eastward is the connection that h1's traffic takes, with more fields.
func eastward(fields string) string {
	return fmt.Sprintf(`sixrailConfig: {connections: [{name: east, bsid: %q, finalSid: "2001:db8:a:5:4::", %s}]}`, connectionBSID, fields) + intoConnection
}

// awaitConnection waits for a state and a part of the error, and returns the status.
func (f fiveNodes) awaitConnection(t testing.TB, name string, state pb.ConnectionStatus_State, trouble string) (status *pb.ValueStatus) {
	t.Helper()
	harness.Eventually(t, func() error {
		status = f.head.Status(t, connectionKeys+name)
		c := status.GetConnection()
		if status.GetState() != pb.ValueState_CONFIGURED || c.GetState() != state || !strings.Contains(c.GetError(), trouble) ||
			(len(status.GetAlarms()) == 0) != (state == pb.ConnectionStatus_UP) {
			return fmt.Errorf("want %s with %q, got %v", state, trouble, status)
		}
		return nil
	})
	return status
}

// awaitLabels waits until the data planes of n1 to n5 hold so many labels.
func (f fiveNodes) awaitLabels(t testing.TB, want ...int) {
	t.Helper()
	for i, count := range want {
		harness.Eventually(t, func() error {
			metrics := f.node(i+1).Get(t, "/metrics")
			if got := strings.Count(metrics, "\nsixrail_label_packets_total{"); got != count || !strings.Contains(metrics, "sixrail_label_counters_up 1") {
				return fmt.Errorf("n%d has %d labels, not %d, or cannot read them", i+1, got, count)
			}
			return nil
		})
	}
}

func TestConnections(t *testing.T) {
	harness.Dataplanes(t, func(t *testing.T, dataplane string) {
		f := startFiveNodes(t, dataplane)
		for _, story := range []struct {
			name string
			tell func(*testing.T)
		}{
			{"the draft's labels", f.draftLabels},
			{"the operator's view", f.operatorsView},
			{"agents restart", f.agentsRestart},
			{"errors", f.failures},
			{"redundancy", f.redundancy},
			{"state is lost", f.stateIsLost},
			{"nobody refreshes", f.nobodyRefreshes},
		} {
			if !t.Run(story.name, story.tell) {
				return
			}
		}
	})
}

// draftLabels is the example of the draft's sections 2 and 3, by a controller.
func (f fiveNodes) draftLabels(t *testing.T) {
	labels := []string{"1111", "998", "445", "117", "3"}
	sid := func(i int) string { return fmt.Sprintf("2001:db8:a:%d:d::%s", i+1, labels[i]) }
	var taps []*lab.Port
	for i := range 4 {
		intents := fmt.Sprintf(`sixrailConfig: {labelSwaps: [{inSid: %q, outSid: %q, outgoingInterface: n%[3]d, nextHop: "2001:db8:%[4]d%[3]d::%[3]d"}]}`,
			sid(i), sid(i+1), i+2, i+1)
		f.node(i+1).Apply(t, intents)
		defer f.node(i+1).Remove(t, intents)
		tap, err := f.Link(fmt.Sprintf("n%d-n%d", i+1, i+2)).Tap(fmt.Sprint("n", i+1))
		harness.Must(t, err)
		defer tap.Close()
		taps = append(taps, tap)
	}
	policy := steered(connectionBSID, "srhEncapsulation: true, "+segmentLists([]string{sid(0), "2001:db8:a:5:4::"}), "198.51.100.0/24")
	f.head.Apply(t, policy)
	defer f.head.Remove(t, policy)
	f.flow(t)

	var frames [][]byte
	for _, tap := range taps {
		harness.Must(t, tap.SetDeadline(time.Now().Add(harness.Patience)))
		for found := false; !found; {
			frame, err := tap.Read()
			harness.Must(t, err)
			if found = !isLinkChatter(frame); found {
				frames = append(frames, frame)
			}
		}
	}
	const srh = "1 2001:db8:a:5:4::,2001:db8:a:1:d::1111"
	want := []string{
		"2001:db8:a:1:: 2001:db8:a:2:d::998 " + srh, "2001:db8:a:1:: 2001:db8:a:3:d::445 " + srh,
		"2001:db8:a:1:: 2001:db8:a:4:d::117 " + srh, "2001:db8:a:1:: 2001:db8:a:5:4::  ",
	}
	if got := harness.Tshark(t, frames, "-T", "fields", "-E", "separator=/s", "-e", "ipv6.src", "-e", "ipv6.dst",
		"-e", "ipv6.routing.segleft", "-e", "ipv6.routing.srh.addr"); !slices.Equal(got, want) {
		t.Errorf("the links carry %q", got)
	}
}

func (f fiveNodes) operatorsView(t *testing.T) {
	f.head.Apply(t, eastward(hopsThrough(1, 2, 3, 4, 5)))
	hops := f.awaitConnection(t, "east", pb.ConnectionStatus_UP, "").GetConnection().GetHops()
	f.awaitLabels(t, 1, 1, 1, 1, 0)
	table := f.head.Run(t, "sixrail", "get", "connections")
	for _, hop := range hops {
		printsAll(t, table, "CONFIGURED  UP", hop.GetSid()+"  "+hop.GetInSid())
	}
	harness.Eventually(t, func() error {
		if s := f.node(3).NodeStatus(t).GetSignalling(); !s.GetAuthenticated() || s.GetLabels() != 1 {
			return fmt.Errorf("n3's status has %v", s)
		}
		return nil
	})
	status := f.head.Run(t, "sixrail", "status", "--check")
	printsAll(t, status, "1 label; authenticated", "1 UP")
	if strings.Contains(status+f.head.Agent.Log()+f.head.Get(t, "/metrics"), signallingKey) {
		t.Error("the key shows")
	}
	if f.head.VPP != nil {
		printsAll(t, f.node(3).Run(t, "vppctl", "show sixrail labels"), hops[2].GetInSid()+" -> "+hops[3].GetInSid(), "signalled")
	}

	// The routes pass n3 by, so only the labels can lead a probe there.
	f.head.Run(t, "sixrail", "ping", "--policy", connectionBSID, "-c", "2", "-i", "10ms", "-W", "10s")
	trace := f.head.Run(t, "sixrail", "traceroute", "--policy", connectionBSID, "-W", "10s")

	if !regexp.MustCompile(`(?s)\b1 .*db8:(12::|a:)2.*\b2 .*db8:(23::|a:)3.*\b3 .*db8:(34::|a:)4.*\b4 .*db8:(45::|a:)5`).MatchString(trace) {
		t.Errorf("the trace is:\n%s", trace)
	}
}

var writeMessage = regexp.MustCompile(`sixrail_(label|policy|steering|sid)_(set|del)\w*`)

// agentsRestart demands of VPP that nothing is written and nothing is lost.
func (f fiveNodes) agentsRestart(t *testing.T) {
	if f.head.VPP == nil {
		t.Log("on Linux the labels go with the agent")
		return
	}
	labels := f.head.Status(t, connectionKeys+"east").GetConnection().String()
	restarted := []*harness.Node{f.node(3), f.head}
	harness.Hitless(t, harness.Stream(t, f.flow(t), func() {
		for _, n := range restarted {
			n.Run(t, "vppctl", "api trace on nitems 100000")
			n.RestartAgent(t)
		}
		harness.Eventually(t, func() error {
			if f.head.Metric(t, "sixrail_connections", `state="up"`) != 1 {
				return errors.New("the connection has not been refreshed")
			}
			return nil
		})
	}))
	for _, n := range restarted {
		calls := n.Run(t, "vppctl", "api trace dump")
		if writes := writeMessage.FindAllString(calls, -1); writes != nil || !strings.Contains(calls, "sixrail_label_dump") {
			t.Errorf("%s has called %q, or the trace is empty", n.Name, writes)
		}
	}
	if after := f.awaitConnection(t, "east", pb.ConnectionStatus_UP, "").GetConnection().String(); after != labels {
		t.Errorf("the labels were %s and are %s", labels, after)
	}
}

// failures has edits fail while the old path goes on carrying the traffic.
func (f fiveNodes) failures(t *testing.T) {
	harness.Hitless(t, harness.Stream(t, f.flow(t), func() {
		noLink := strings.Replace(hopsThrough(1, 2, 4, 5), `4:c::"`, `4:c::", outgoingInterface: n9, nextHop: "fe80::9"`, 1)
		f.head.Apply(t, eastward(noLink))
		f.awaitConnection(t, "east", pb.ConnectionStatus_REROUTING, `hops[2] (2001:db8:a:4:c::): it has no such link: interface "n9"`)
		f.head.Apply(t, eastward(strings.Replace(hopsThrough(1, 2, 5), "2001:db8:a:5", "2001:db8:f:5", 1)))
		f.awaitConnection(t, "east", pb.ConnectionStatus_REROUTING, "hops[1] (2001:db8:a:2:c::): it has no route")
		f.head.Apply(t, eastward("refreshInterval: 0.3s, "+strings.Replace(hopsThrough(1, 2, 3, 5), "a:5:c", "a:4:bad", 1)))
		f.awaitConnection(t, "east", pb.ConnectionStatus_REROUTING, "hops[3] (2001:db8:a:4:bad::): it does not answer")
	}))
	f.head.Remove(t, eastward(hopsThrough(1, 5)))
	f.awaitLabels(t, 0, 0, 0, 0, 0)
}

// redundancy sends one copy along a connection, and one along the routes.
func (f fiveNodes) redundancy(t *testing.T) {
	const first, merging = "2001:db8:a:1:d::1111", "2001:db8:a:5:e::1"
	tail := `
vppConfig: {srv6Localsids: [{sid: "2001:db8:a:5:e::", prefixLength: 80, endFunctionM: {}}]}
sixrailConfig: {mergeFlows: [{name: east, sids: ["` + merging + `"], window: 16384, resetTimeout: 10s}]}`
	head := steered(connectionBSID, "srhEncapsulation: true, redundancy: {}, "+segmentLists([]string{first, merging}, []string{merging}), "198.51.100.0/24") +
		fmt.Sprintf(`sixrailConfig: {connections: [{name: upper, firstSid: %q, finalSid: %q, keepSrh: true, %s}]}`, first, merging, hopsThrough(1, 2, 3, 4, 5))
	f.node(5).Apply(t, tail)
	f.head.Apply(t, head)
	f.awaitConnection(t, "upper", pb.ConnectionStatus_UP, "")
	flow := f.flow(t)
	harness.Hitless(t, harness.Stream(t, flow, func() {
		harness.Must(t, f.Link("n2-n4").Mute("n2"))
		harness.SendMore(t, flow, 400)
		harness.Must(t, f.Link("n2-n4").Heal())
	}))
	if counts := f.node(5).Flow(t, "east"); counts.Duplicate == 0 || counts.Duplicate > counts.Passed-300 {
		t.Errorf("want both copies of some packets and one of others, got %+v", counts)
	}
	f.head.Remove(t, head)
	f.awaitLabels(t, 0, 0, 0, 0, 0)
}

func (f fiveNodes) stateIsLost(t *testing.T) {
	f.head.Apply(t, eastward("refreshInterval: 0.3s, "+hopsThrough(1, 2, 3, 4, 5)))
	flow := f.flow(t)
	first := f.awaitConnection(t, "east", pb.ConnectionStatus_UP, "").GetConnection().GetHops()[0].GetInSid()
	for _, n := range []*harness.Node{f.node(3), f.head} {
		if n.VPP == nil {
			n.RestartAgent(t)
		} else {
			n.VPP.Kill()
			harness.Must(t, n.VPP.Start(harness.Context(t)))
		}
		harness.Must(t, flow.Probe(harness.Context(t)))
	}
	after := f.awaitConnection(t, "east", pb.ConnectionStatus_UP, "").GetConnection().GetHops()[0].GetInSid()
	if f.head.VPP != nil && after != first {
		t.Errorf("the head end's label went from %s to %s", first, after)
	}
	f.awaitLabels(t, 1, 1, 1, 1, 0)
}

// nobodyRefreshes deletes the connection behind its agent's back.
func (f fiveNodes) nobodyRefreshes(t *testing.T) {
	f.head.Agent.Kill()
	_, err := f.head.Delete(harness.Context(t), []byte(eastward(hopsThrough(1, 5))))
	harness.Must(t, err)
	f.node(3).RestartAgent(t)
	f.head.RestartAgent(t)
	f.awaitLabels(t, 0, 0, 0, 0, 0)
	if strings.Contains(f.head.Get(t, "/metrics"), connectionBSID) {
		t.Error("the connection's policy is left")
	}
}
