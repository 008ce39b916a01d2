package planner_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/agent/internal/planner"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// square has two ways from a to c, of 2ms and 5ms. Its services start on line 9.
const square = `network: square
nodes: [a, b, c, d]
links:
  - {a: a, b: b, delay: 1ms, bandwidth: 1G}
  - {a: b, b: c, delay: 1ms, bandwidth: 100M}
  - {a: a, b: d, delay: 2ms, bandwidth: 1G}
  - {a: d, b: c, delay: 3ms, bandwidth: 200M}
services:
`

func edit(text string, pairs ...string) string { return strings.NewReplacer(pairs...).Replace(text) }

// with adds lines to the square's links, or after them.
func with(lines string) string { return edit(square, "services:\n", lines+"\nservices:\n") }

func aToC(fields string) string { return serviceLine(1, "a", "c", fields) }

func pathsOf(s *pb.Plan_Service) string {
	var paths []string
	for _, p := range s.GetPaths() {
		paths = append(paths, strings.Join(p.GetLinks(), " "))
	}
	return strings.Join(paths, ", ")
}

const channel = "channels: [{name: x, a: b, b: d, delay: 100us, type: FGU, slots: 2}]"

func TestPaths(t *testing.T) {
	parallel := "network: p\nnodes: [a, c]\nlinks:\n"
	for _, delay := range []int{1, 10, 11} {
		parallel += fmt.Sprintf("  - {name: l%d, a: {node: a, interface: e%[1]d}, b: {node: c, interface: e%[1]d}, delay: %[1]dms}\n", delay)
	}
	parallel += "services:\n"
	for name, c := range map[string]struct{ text, paths string }{
		"the fastest":              {square + aToC(""), "a-b b-c"},
		"round a full link":        {square + aToC("bandwidth: 150M"), "a-d d-c"},
		"a link filled exactly":    {square + aToC("bandwidth: 100M"), "a-b b-c"},
		"the faster path works":    {square + aToC("type: protected"), "a-b b-c, a-d d-c"},
		"similar delays":           {parallel + aToC("type: hitless"), "l10, l11"},
		"but within the bound":     {parallel + aToC("type: hitless, maxDelay: 10ms"), "l1, l10"},
		"and only for hitless":     {parallel + aToC("type: protected"), "l1, l10"},
		"no channel without need":  {with(channel) + serviceLine(1, "a", "d", "maxDelay: 2ms"), "a-d"},
		"a channel for the bound":  {with(channel) + serviceLine(1, "a", "d", "maxDelay: 1.9ms"), "a-b x"},
		"labels round a channel":   {with(channel) + serviceLine(1, "a", "d", "maxDelay: 1.9ms, type: strict"), "a-b x"},
		"a channel in a pair":      {with(channel) + serviceLine(1, "b", "d", "maxDelay: 3ms, type: hitless"), "x, a-b a-d"},
		"the shortest is the trap": {edit(with("  - {a: b, b: d}"), "b: c, delay: 1ms", "b: c, delay: 9ms") + aToC("type: hitless"), "a-d d-c, a-b b-c"},
	} {
		result := plan(t, c.text, nil)
		if checkPaths(t, result); pathsOf(result.Plan.GetServices()[0]) != c.paths {
			t.Errorf("%s: got %s, want %s", name, pathsOf(result.Plan.GetServices()[0]), c.paths)
		}
	}
}

func TestRefusalsNameTheObstacle(t *testing.T) {
	risky := func(ab, bc, ad string) string {
		return edit(square, "b: b,", "b: b, risks: ["+ab+"],", "b, b: c,", "b, b: c, risks: ["+bc+"],", "b: d,", "b: d, risks: ["+ad+"],")
	}
	triangle := edit(risky("p, q", "", "q, r"), "services:", "  - {a: a, b: c, risks: [p, r]}\nservices:")
	for text, want := range map[string]string{
		square + aToC("bandwidth: 300M"): "net.yaml:9: services[0]: s1 cannot be met: it needs 300M, and the bottleneck is the link b-c, with 100M free of 100M;",
		square + aToC("bandwidth: 60M") + serviceLine(2, "a", "c", "bandwidth: 60M, type: hitless"): "net.yaml:10: services[1]: s2 cannot be met: " +
			"it needs 60M, and the bottleneck is the link b-c, with 40M free of 100M (s1 has 60M);",
		// The fastest path is full at b-c too, but there is a way round that.
		edit(with("  - {a: c, b: e, bandwidth: 10M}"), "c, d]", "c, d, e]") + serviceLine(1, "a", "e", "bandwidth: 150M"): "the bottleneck is the link c-e, with 10M free of 10M; lower",
		with(channel) + serviceLine(1, "b", "d", "maxDelay: 1ms, bandwidth: 30M"):                                         "the bottleneck is the channel x, with 20M free",
		square + aToC("maxDelay: 1.5ms"):                                   "maxDelay is 1.5ms, and the fastest path, a > b > c, takes 2ms",
		square + aToC("maxDelay: 4ms, type: hitless"):                      "a > d > c, takes 5ms, of which the link d-c takes 3ms",
		edit(square, "a: d, b: c", "a: d, b: b") + aToC("type: protected"): "every path from a to c crosses the link b-c",
		risky("", "duct", "duct") + aToC("type: hitless"):                  "every path from a to c has the shared risk duct (b-c, a-d)",
		triangle + aToC("type: hitless"):                                   "the best two share p (a-b, a-c)",
		edit(square, "[a, b, c,", "[a, b, {name: c, mergeFlows: 1},") + aToC("type: hitless") + serviceLine(2, "c", "b", "type: hitless"): "s2 cannot be met: " +
			"c has mergeFlows: 1, and other services take 1",
		"mtu: 1300\n" + square + aToC(""):                                       "has an MTU of 1300, and IPv6 needs 1344 with 64 bytes of headers",
		square + aToC("type: hitless, packetsPerSecond: 100000000, jitter: 1s"): "need numbers of more than 28 bits",
		square + aToC("type: hitless, packetsPerSecond: 10000000, ordered: on"): "ordering would hold 262144 packets",
		with("channels: [{name: x, a: b, b: d, type: MTN, slots: 21}]"):         "net.yaml:8: channels[0]: the channel takes 21 MTN slots",
	} {
		if _, err := try(text, planner.State{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v\nwant %s\nfor %s", err, want, text)
		}
	}
}

// Each hop has a fast link and a slow one, so the paths can share the slow ones out
// in more ways than the search tries.
func TestARefusalSaysThatTheSearchWasGivenUp(t *testing.T) {
	const hops = 21
	nodes, links := []string{"n0"}, ""
	for i := range hops {
		nodes = append(nodes, fmt.Sprint("n", i+1))
		for _, delay := range []int{0, 2} {
			links += fmt.Sprintf("  - {name: l%d-%d, a: {node: n%[1]d, interface: out%[2]d}, b: {node: n%[3]d, interface: in%[2]d}, delay: %[2]dms}\n", i, delay, i+1)
		}
	}
	text := fmt.Sprintf("network: chain\nnodes: [%s]\nlinks:\n%sservices:\n", strings.Join(nodes, ", "), links)
	_, err := try(text+serviceLine(1, "n0", nodes[hops], "type: protected, maxDelay: 21ms"), planner.State{})
	if err == nil || !strings.Contains(err.Error(), "was given up: maxDelay is 21ms") {
		t.Errorf("got %v", err)
	}
}

func TestPublishedCapacity(t *testing.T) {
	text := square + aToC("type: hitless")
	for _, c := range []struct {
		inUse, own uint32
		fits       bool
	}{{9, 0, true}, {10, 0, false}, {10, 1, true}} {
		_, err := try(text, planner.State{
			Nodes: map[string]*pb.NodeStatus{"c": {Limits: map[string]uint32{"mergeFlows": 10}, MergeFlowsInUse: c.inUse}},
			Flows: map[string]int{"c": int(c.own)},
		})
		if (err == nil) != c.fits || err != nil && !strings.Contains(err.Error(), "c publishes a limit of 10 merge flows") {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestMergeFlowsAreSizedByRateAndSkew(t *testing.T) {
	// The paths differ by 3ms.
	for fields, want := range map[string]string{
		"packetsPerSecond: 1000":                 `"sids":["5f00:0:1:3:e::1"],"window":1024,"resetTimeout":"0.100s"`,
		"":                                       `"window":4096,`,
		"bandwidth: 100M, jitter: 97ms":          `"window":32768,"resetTimeout":"0.200s"`,
		"packetsPerSecond: 1638400, jitter: 7ms": `"sids":["5f00:0:1:3:e::1"],"window":32768,`,
		"packetsPerSecond: 1638401, jitter: 7ms": `"sids":["5f00:0:1:3:f:0:1000:0"],"window":65536,`,
		"ordered: true":                          `"ordering":{"maxDelay":"0.026s","maxPackets":4096}`,
	} {
		result := plan(t, square+aToC("type: hitless, "+fields), nil)
		if got := values(result)["c config/sixrail/v1/merge-flow/s1"]; !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", fields, got, want)
		}
		checkPaths(t, result)
	}
}

func TestExplanation(t *testing.T) {
	// Two rings meet at c.
	text := edit(with("  - {a: c, b: e, risks: [duct]}\n  - {a: c, b: f, mtu: 1400}\n  - {a: f, b: e}"), "c, d]", "c, d, e, f]")
	s := plan(t, text+serviceLine(1, "a", "e", "type: protected, bandwidth: 1M"), nil).Plan.GetServices()[0]
	got := fmt.Sprintln(s.GetOverhead(), s.GetMtu(), s.GetStoppedBy().GetNodes(), s.GetStoppedBy().GetLinks(),
		len(s.GetSurvives().GetLinks()), len(s.GetSurvives().GetNodes()), s.GetSurvives().GetRisks(), s.GetNotes())
	if want := " [a c e] [] 7 3 [duct] [the bandwidth is admitted, but the nodes do not reserve it: the link c-"; !strings.Contains(got, want) ||
		!strings.HasSuffix(got, "both paths cross c]\n") {
		t.Errorf("got %s", got)
	}
	for _, path := range s.GetPaths() {
		overhead := uint32(48 + 16*(1+max(len(path.GetForward()), len(path.GetBackward()))))
		if s.GetOverhead() < overhead || strings.Contains(path.String(), "c-f") && s.GetMtu() != 1400-overhead {
			t.Errorf("%v has an overhead of %d, and the service %s", path, overhead, got)
		}
	}
}

func TestWhatAnEditChanges(t *testing.T) {
	diagonal := with("  - {a: a, b: c, delay: 10ms}")
	for name, c := range map[string]struct {
		before, after, paths string
		id, generation       uint32
	}{
		"a faster link moves nothing":  {square + aToC(""), with("  - {a: a, b: c}") + aToC(""), "a-b b-c", 1, 0},
		"nor does a slower one":        {square + aToC(""), edit(square, "1ms", "9ms") + aToC(""), "a-b b-c", 1, 0},
		"unless it breaks the bound":   {square + aToC("maxDelay: 9ms"), edit(square, "1ms", "9ms") + aToC("maxDelay: 9ms"), "a-d d-c", 2, 1},
		"more bandwidth that fits":     {square + aToC("bandwidth: 1M"), square + aToC("bandwidth: 99M"), "a-b b-c", 1, 0},
		"labels are built anew":        {square + aToC("type: strict"), square + aToC("type: strict, bandwidth: 101M"), "a-d d-c", 2, 1},
		"so is another type":           {square + aToC(""), square + aToC("type: hitless"), "a-b b-c, a-d d-c", 2, 1},
		"and a wider number":           {square + aToC("type: hitless"), square + aToC("type: hitless, jitter: 1s"), "a-b b-c, a-d d-c", 2, 1},
		"copies move in place":         {square + aToC("type: hitless"), edit(diagonal, "1ms, bandwidth: 1G", "1ms, risks: [r]", "2ms,", "2ms, risks: [r],") + aToC("type: hitless"), "a-d d-c, a-c", 1, 0},
		"an ID is not at once reused":  {square + aToC(""), square + serviceLine(2, "a", "c", ""), "a-b b-c", 2, 0},
		"growth does not displace any": {square + aToC("bandwidth: 50M") + serviceLine(2, "a", "c", "bandwidth: 50M"), square + aToC("bandwidth: 60M") + serviceLine(2, "a", "c", "bandwidth: 50M"), "a-b b-c", 2, 0},
	} {
		result := plan(t, c.after, plan(t, c.before, nil).Plan)
		if s := result.Plan.GetServices()[0]; pathsOf(s) != c.paths || s.GetId() != c.id || s.GetGeneration() != c.generation {
			t.Errorf("%s: got %s, ID %d, generation %d", name, pathsOf(s), s.GetId(), s.GetGeneration())
		}
		checkPaths(t, result)
	}
}

func TestNodesAndLinksKeepTheirIDs(t *testing.T) {
	next := edit(square, "[a, b, c, d]", "[e, d, c, {name: a, id: 3}]", "b: b", "b: e", "a: b", "a: e")
	var got []string
	result := plan(t, next, plan(t, square, nil).Plan)
	for _, n := range result.Plan.GetNodes() {
		got = append(got, n.GetName()+" "+n.GetLocator())
	}
	for _, l := range result.Plan.GetLinks() {
		got = append(got, fmt.Sprint(l.GetName(), " ", l.GetId()))
	}
	const want = "a 5f00:0:1:3::/64, d 5f00:0:1:4::/64, e 5f00:0:1:5::/64, c 5f00:0:1:6::/64, a-d 3, d-c 4, a-e 5, e-c 6"
	if strings.Join(got, ", ") != want {
		t.Errorf("got %s", strings.Join(got, ", "))
	}
}

func TestAFilesOwnIntents(t *testing.T) {
	own := func(intents string) string {
		return edit(square, "[a,", "[{name: a, intents: {vppConfig: "+intents+"}},") + aToC("")
	}
	got := values(plan(t, own(`{srv6Localsids: [{sid: "5f00:0:1:1:1::", baseEndFunction: {usd: true}}]}`), nil))
	if sid := got["a config/vpp/srv6/v2/localsid/5f00:0:1:1:1::"]; !strings.Contains(sid, "usd") {
		t.Errorf("the planned SID is not replaced: %s", sid)
	}
	_, err := try(own(`{routes: [{dstNetwork: "2001:db8:b:1::/64", type: DROP}]}`), planner.State{})
	if want := "net.yaml:2: nodes[0].intents.vppConfig.routes[0]: conflict: destination 2001:db8:b:1::/64 is also used by services[0] on line 9"; err == nil || err.Error() != want {
		t.Errorf("got %v", err)
	}
}
