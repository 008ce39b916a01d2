package network

import (
	"fmt"
	"image"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/planner"
	file "github.com/sixrail/sixrail/agent/internal/planner/network"
	"github.com/sixrail/sixrail/configs"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func intentsOf(nodes []*document.Node) map[string][]intent.Item {
	all := map[string][]intent.Item{}
	for _, n := range nodes {
		for _, i := range n.Intents {
			all[n.Label] = append(all[n.Label], i.Item)
		}
		slices.SortFunc(all[n.Label], func(a, b intent.Item) int { return strings.Compare(a.Key(), b.Key()) })
	}
	return all
}

// line writes a path with - for a link, = for a channel and ? where the way is not known.
func line(p Path) string {
	text := p.Nodes[0]
	for i, link := range p.Links {
		switch {
		case link == nil:
			text += "?"
		case link.Channels:
			text += "="
		default:
			text += "-"
		}
		text += p.Nodes[i+1]
	}
	return text
}

// The planner is an independent judge of the paths that its intents make.
func TestAPlansPathsFollowFromItsIntents(t *testing.T) {
	result := must(planner.Plan(must(file.Load("metro", must(configs.Labs.ReadFile("labs/metro.yaml")))), planner.State{}))
	planned := Derive(Input{Intents: intentsOf(result.Nodes), Plans: []*pb.Plan{result.Plan}})
	derived := Derive(Input{Intents: intentsOf(result.Nodes)})
	describe := func(n *Network) (lines []string) {
		for _, s := range n.Services {
			for _, p := range s.Paths {
				if p.Nodes[0] > p.end() {
					p.Nodes, p.Links = slices.Clone(p.Nodes), slices.Clone(p.Links)
					slices.Reverse(p.Nodes)
					slices.Reverse(p.Links)
				}
				lines = append(lines, fmt.Sprint(s.Type, " ", s.TwoWay, " ", line(p), " monitors: ", len(p.Monitors)))
			}
		}
		return slices.Sorted(slices.Values(lines))
	}
	if diff := cmp.Diff(describe(planned), describe(derived)); diff != "" || len(planned.Services) != len(result.Plan.GetServices()) {
		t.Errorf("%d services (-planned +derived):\n%s", len(planned.Services), diff)
	}
	for _, node := range result.Plan.GetNodes() {
		if at := planned.nodes[node.GetName()].At; at != image.Pt(int(node.GetX()), int(node.GetY())) {
			t.Errorf("%s has left its planned place for %v", node.GetName(), at)
		}
	}
}

// ring is a-b-c-d-a, with an island e. Node N has the locator 5f00:N::/32 and no routes.
func ring(more map[string]string) map[string][]intent.Item {
	var text strings.Builder
	for node, subnets := range map[string][2]string{"a": {"ab", "da"}, "b": {"ab", "bc"}, "c": {"bc", "cd"}, "d": {"cd", "da"}, "e": {"e1", "e2"}} {
		fmt.Fprintf(&text, "---\nlabel: %[1]s\nvppConfig:\n  srv6Global: {locators: ['5f00:%[1]s::/32']}\n  interfaces:\n", node)
		for _, s := range subnets {
			fmt.Fprintf(&text, "  - {name: %[1]s, type: DPDK, ipAddresses: ['2001:db8:%[1]s::%[2]s/64']}\n", s, node)
		}
		text.WriteString(strings.ReplaceAll(more[node], "\t", "") + "\n")
	}
	return intentsOf(must(document.Load("ring", strings.NewReader(text.String()), "a")))
}

func policy(bsid string, lists ...string) string {
	text := fmt.Sprintf("{bsid: '%s', srhEncapsulation: true, segmentLists: [", bsid)
	for _, list := range lists {
		text += "{segments: ['" + strings.ReplaceAll(list, " ", "', '") + "']},"
	}
	if len(lists) > 1 {
		return text + "], redundancy: {}}"
	}
	return text + "]}"
}

func TestPathsFollowTheIntents(t *testing.T) {
	from := func(lists ...string) string { return "  srv6Policies: [" + policy("5f00:a::b", lists...) + "]\n" }
	connection := `sixrailConfig: {connections: [{name: x, finalSid: "5f00:c::6", hops: [{sid: "5f00:a:c::"}, {sid: "5f00:b:c::"}, {sid: "5f00:c:c::"}]}]}`
	for name, c := range map[string]struct {
		intents   map[string]string
		signalled []string
		want      string
	}{
		"the fewest links": {intents: map[string]string{"a": from("5f00:d::1")}, want: "ROUTED a-d"},
		"routes come first": {intents: map[string]string{
			"a": from("5f00:d::1") + `  routes: [{dstNetwork: "5f00::/16", nextHopAddr: "2001:db8:ab::b"}]`,
			"b": `  routes: [{dstNetwork: "5f00::/16", nextHopAddr: "2001:db8:ab::a", preference: 9}, {dstNetwork: "5f00::/16", nextHopAddr: "2001:db8:bc::c"}]`,
		}, want: "ROUTED a-b-c-d"},
		"a routing loop ends": {intents: map[string]string{
			"a": from("5f00:c::1") + `  routes: [{dstNetwork: "::/0", nextHopAddr: "2001:db8:ab::b"}]`,
			"b": `  routes: [{dstNetwork: "::/0", nextHopAddr: "2001:db8:ab::a"}]`,
		}, want: "ROUTED a-b?c"},
		"an island":     {intents: map[string]string{"a": from("5f00:e::1")}, want: "ROUTED a?e"},
		"a foreign SID": {intents: map[string]string{"a": from("5f00:f::1 5f00:b::1")}, want: "ROUTED a-b"},
		"compressed SIDs": {intents: map[string]string{
			"a": from("5f00:b:c:d::"),
			"b": `  srv6Localsids: [{sid: "5f00:b::", baseEndFunction: {nextCsid: {blockLength: 16, csidLength: 16}}}]`,
			"c": `  srv6Localsids: [{sid: "5f00:c::", baseEndFunction: {nextCsid: {blockLength: 16, csidLength: 16}}}]`,
		}, want: "ROUTED a-b-c-d"},
		"End.R's policy is a part": {intents: map[string]string{
			"a": from("5f00:b::a 5f00:d::6"),
			"b": `  srv6Localsids: [{sid: "5f00:b::a", endFunctionR: {policyBsid: "5f00:b::b"}}]
				  srv6Policies: [` + policy("5f00:b::b", "5f00:c::1 5f00:d::e", "5f00:a::1 5f00:d::e") + "]",
		}, want: "HITLESS a-b-c-d a-b-a-d"},
		"a connection as asked for": {intents: map[string]string{"a": connection}, want: "STRICT a-b-c"},
		"and as signalled": {
			intents: map[string]string{"a": connection}, signalled: []string{"5f00:a:c::", "5f00:d:c::", "5f00:c:c::"}, want: "STRICT a-d-c",
		},
	} {
		in := Input{Intents: ring(c.intents), Signalled: map[Member][]netip.Addr{}}
		for _, sid := range c.signalled {
			x := Member{"a", intent.ConnectionKind.Prefix + "x"}
			in.Signalled[x] = append(in.Signalled[x], netip.MustParseAddr(sid))
		}
		var got []string
		for _, s := range Derive(in).Services {
			got = append(got, s.Type.String())
			for _, p := range s.Paths {
				got = append(got, line(p))
			}
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestPoliciesThatEnterEachOtherAreCutShort(t *testing.T) {
	twice := func(bsid, next string) string {
		return "  srv6Policies: [" + policy(bsid, next, "5f00:c::1 "+next) + "]\n" +
			"  srv6Steerings: [{name: s, policyBsid: '" + bsid + "', l3Traffic: {prefixAddress: 192.0.2.0/24}}]"
	}
	n := Derive(Input{Intents: ring(map[string]string{"a": twice("5f00:a::b", "5f00:b::b"), "b": twice("5f00:b::b", "5f00:a::b")})})
	for _, s := range n.Services {
		if len(s.Paths) > maxPaths {
			t.Errorf("%s has %d paths", s.Name, len(s.Paths))
		}
	}
	if len(n.Services) != 2 {
		t.Errorf("there are %d services", len(n.Services))
	}
}

func TestLinksFollowFromSubnets(t *testing.T) {
	lan := func(host string) string {
		return "  - {name: lan, type: DPDK, ipAddresses: [192.0.2." + host + "/24]}"
	}
	n := Derive(Input{Intents: ring(map[string]string{"a": lan("1"), "b": lan("2"), "c": lan("3")})})
	var got []string
	for _, l := range n.Links {
		got = append(got, l.A.Node+" "+l.B.Node)
	}
	want := []string{"a 192.0.2.0/24", "b 192.0.2.0/24", "c 192.0.2.0/24", "a b", "b c", "c d", "a d", "e 2001:db8:e1::/64", "e 2001:db8:e2::/64"}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
	for i, a := range n.Nodes {
		for _, b := range n.Nodes[:i] {
			if d := a.At.Sub(b.At); d.X*d.X+d.Y*d.Y < 40*40 {
				t.Errorf("%s at %v covers %s at %v", a.Name, a.At, b.Name, b.At)
			}
		}
	}
	if empty := Derive(Input{}); len(empty.Nodes) != 0 {
		t.Errorf("nothing makes %v", empty.Nodes)
	}
}
