package planner_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/planner"
	"github.com/sixrail/sixrail/agent/internal/planner/network"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func try(text string, state planner.State) (*planner.Result, error) {
	n, err := network.Load("net.yaml", []byte(text))
	if err != nil {
		return nil, err
	}
	return planner.Plan(n, state)
}

func plan(t testing.TB, text string, applied *pb.Plan) *planner.Result {
	t.Helper()
	result, err := try(text, planner.State{Applied: applied})
	if err != nil {
		t.Fatalf("%v\n%.4000s", err, text)
	}
	return result
}

// serviceLine has prefixes that follow from its number.
func serviceLine(number int, a, b, fields string) string {
	return fmt.Sprintf("  - {name: s%d, a: {node: %s, prefixes: [2001:db8:a:%[1]x::/64]}, b: {node: %[3]s, prefixes: [2001:db8:b:%[1]x::/64]}, %[4]s}\n",
		number, a, b, fields)
}

// randomNetwork returns a file without services, and lines for them. Its nodes are
// scattered round a ring, and each has a link to one a little further on. Links
// that leave a node together often share a duct, and some have a channel beside them.
func randomNetwork(random *rand.Rand, nodes, services int) (top string, lines []string) {
	var names []string
	for i := range nodes {
		names = append(names, fmt.Sprint("n", i))
	}
	var links, channels strings.Builder
	for i := range nodes {
		duct, reach := "", 2+random.IntN(max(int(2*math.Sqrt(float64(nodes)))-2, 1))
		if random.IntN(4) == 0 {
			duct = fmt.Sprint("duct", i)
		}
		for _, step := range []int{1, min(reach, nodes-1)} {
			fmt.Fprintf(&links, "  - {name: l%d-%d, a: {node: n%[1]d, interface: out%[2]d}, b: {node: n%[3]d, interface: in%[2]d}, "+
				"delay: %[4]dus, bandwidth: %[5]s, risks: [%[6]s]}\n",
				i, step, (i+step)%nodes, 100*(step+random.IntN(10)), []string{"10G", "40G", "100G"}[random.IntN(3)], duct)
		}
		if random.IntN(8) == 0 {
			fmt.Fprintf(&channels, "  - {name: c%d, a: n%[1]d, b: n%d, delay: 50us, type: MTN, slots: 1}\n", i, (i+nodes/2)%nodes)
		}
	}
	for i := range services {
		a := random.IntN(nodes)
		fields := "type: " + []string{"hitless", "protected", "strict", "routed"}[random.IntN(4)]
		if random.IntN(2) == 0 {
			fields += fmt.Sprintf(", bandwidth: %dM", 1+random.IntN(100))
		}
		if random.IntN(4) == 0 {
			fields += ", maxDelay: 100ms"
		}
		lines = append(lines, serviceLine(i, names[a], names[(a+1+random.IntN(nodes-1))%nodes], fields))
	}
	return fmt.Sprintf("network: random\nmtu: 9000\nnodes: [%s]\nlinks:\n%schannels:\n%sservices:\n", strings.Join(names, ", "), &links, &channels), lines
}

// forwarding is a model of the data plane that knows only the intents, and what
// each port is cabled to.
type forwarding struct {
	items  map[string][]intent.Item
	cables map[[2]string]cable
}

type cable struct{ link, to string }

func newForwarding(result *planner.Result) forwarding {
	f := forwarding{map[string][]intent.Item{}, map[[2]string]cable{}}
	for _, n := range result.Nodes {
		for _, in := range n.Intents {
			f.items[n.Label] = append(f.items[n.Label], in.Item)
		}
	}
	for _, l := range result.Plan.GetLinks() {
		f.cables[[2]string{l.GetA().GetNode(), l.GetA().GetInterface()}] = cable{l.GetName(), l.GetB().GetNode()}
		f.cables[[2]string{l.GetB().GetNode(), l.GetB().GetInterface()}] = cable{l.GetName(), l.GetA().GetNode()}
	}
	return f
}

func all[T intent.Item](f forwarding, node string, test func(T) bool) (found []T) {
	for _, item := range f.items[node] {
		if v, ok := item.(T); ok && test(v) {
			found = append(found, v)
		}
	}
	return found
}

// lists returns the segment lists that a node has for a prefix.
func (f forwarding) lists(node string, prefix netip.Prefix) (lists [][]netip.Addr) {
	bsids := []netip.Addr{all(f, node, func(s *intent.Steering) bool { return s.Prefix == prefix })[0].Policy}
	for _, g := range all(f, node, func(g *intent.ProtectionGroup) bool { return g.BSID == bsids[0] }) {
		for _, name := range []string{g.Working, g.Protection} {
			bsids = append(bsids, all(f, node, func(m *intent.PathMonitor) bool { return m.Name == name })[0].Policy)
		}
	}
	for _, bsid := range bsids {
		for _, p := range all(f, node, func(p *intent.Policy) bool { return p.BSID == bsid }) {
			for _, l := range p.Lists {
				lists = append(lists, l.Segments)
			}
		}
	}
	return lists
}

// send returns the links that a packet takes while one is cut, and the node that
// decapsulates it, if any does. Routes give way as they do on Linux.
func (f forwarding) send(node string, segments []netip.Addr, cut string) (links []string, end string) {
	for to := segments[0]; len(links) < 64; {
		var port string
		sids := all(f, node, func(s *intent.LocalSID) bool { return s.Prefix.Contains(to) })
		advance := func() { segments = segments[1:]; to = segments[0] }
		switch {
		case len(sids) == 0:
			routes := all(f, node, func(r *intent.Route) bool {
				return r.Destination.Contains(to) && (r.Drop || f.cables[[2]string{node, r.Interface}].link != cut)
			})
			port = slices.MaxFunc(routes, func(a, b *intent.Route) int { return a.Destination.Bits() - b.Destination.Bits() }).Interface
		case sids[0].Behaviour == intent.EndX:
			port = sids[0].Interface
			advance()
		case sids[0].Behaviour == intent.EndBXC:
			carrier := all(f, node, func(c *intent.Channel) bool { return c.Name == sids[0].Channels[0] })[0].Carrier
			port = all(f, node, func(c *intent.Carrier) bool { return c.Name == carrier })[0].Interface
			advance()
		case sids[0].Behaviour == intent.EndXCopd:
			swap := all(f, node, func(l *intent.LabelSwap) bool { return l.In == to })[0]
			if port, to = swap.Interface, swap.Out; [2]byte(to.AsSlice()[14:]) == [2]byte{0, 3} {
				advance()
			}
		case len(segments) == 1 && (sids[0].Behaviour == intent.EndDT46 ||
			len(all(f, node, func(m *intent.MergeFlow) bool { return slices.Contains(m.SIDs, to) })) == 1):
			return links, node
		}
		next, ok := f.cables[[2]string{node, port}]
		if !ok || next.link == cut {
			break
		}
		links, node = append(links, next.link), next.to
	}
	return links, ""
}

// checkPaths holds the intents to the plan: each list takes its path, and with any
// of its links cut it gets as far as that link and goes nowhere else.
func checkPaths(t *testing.T, result *planner.Result) {
	t.Helper()
	f := newForwarding(result)
	for _, s := range result.Plan.GetServices() {
		for from, ends := range [][2]*pb.Network_End{{s.GetA(), s.GetB()}, {s.GetB(), s.GetA()}} {
			lists := f.lists(ends[0].GetNode(), netip.MustParsePrefix(ends[1].GetPrefixes()[0]).Masked())
			if len(lists) != len(s.GetPaths()) {
				t.Fatalf("%s has %d lists for %d paths", s.GetName(), len(lists), len(s.GetPaths()))
			}
			for i, list := range lists {
				path := slices.Clone(s.GetPaths()[i].GetLinks())
				if from == 1 {
					slices.Reverse(path)
				}
				for at, cut := range append(path, "no link") {
					want := ""
					if at == len(path) {
						want = ends[1].GetNode()
					}
					if got, end := f.send(ends[0].GetNode(), list, cut); !slices.Equal(got, path[:at]) || end != want {
						t.Fatalf("%s: with %s cut, %v takes %v to %q, and the plan says %v", s.GetName(), cut, list, got, end, path)
					}
				}
			}
		}
	}
}

// values returns every intent as it would be stored, by its node and key.
func values(result *planner.Result) map[string]string {
	byKey := map[string]string{}
	for _, n := range result.Nodes {
		for _, in := range n.Intents {
			byKey[n.Label+" "+in.Item.Key()] = string(document.EncodeValue(in.Item.Message()))
		}
	}
	return byKey
}
