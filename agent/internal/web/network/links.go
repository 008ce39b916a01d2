package network

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// maxStubs bounds the subnets that are drawn at a node although no other is on them.
const maxStubs = 6

func (n *Network) addWiring(w *Wiring, routers map[string]*router) {
	for _, node := range w.Nodes {
		n.addNode(node.Name, node.Kind)
	}
	for _, link := range w.Links {
		for _, port := range []*Port{&link.A, &link.B} {
			if r := routers[port.Node]; r != nil {
				port.Interface = cmp.Or(r.hostNames[port.Interface], port.Interface)
			}
		}
		n.addLink(link)
	}
}

func (n *Network) addPlan(plan *pb.Plan) {
	port := func(p *pb.Network_Port) Port {
		n.addNode(p.GetNode(), Sixrail)
		return Port{p.GetNode(), p.GetInterface()}
	}
	for _, node := range plan.GetNodes() {
		n.addNode(node.GetName(), Sixrail)
	}
	links := map[string]*Link{}
	for _, l := range plan.GetLinks() {
		links[l.GetName()] = n.addLink(Link{Name: l.GetName(), A: port(l.GetA()), B: port(l.GetB()), Channels: l.GetChannel()})
	}
	for _, planned := range plan.GetServices() {
		s := &Service{Name: planned.GetName(), Type: planned.GetType(), TwoWay: true}
		for _, i := range planned.GetIntents() {
			s.Members = append(s.Members, Member{i.GetNode(), i.GetKey()})
		}
		for _, p := range planned.GetPaths() {
			if nodes := p.GetNodes(); len(nodes) == len(p.GetLinks())+1 {
				s.Paths = append(s.Paths, plannedPath(p, links))
			}
		}
		if len(s.Paths) > 0 {
			n.Services = append(n.Services, s)
		}
	}
}

func plannedPath(p *pb.Plan_Path, links map[string]*Link) Path {
	path := Path{Nodes: p.GetNodes(), Delay: p.GetDelay().AsDuration()}
	for _, name := range p.GetLinks() {
		path.Links = append(path.Links, links[name])
	}
	if p.GetMonitor() != "" {
		key := (&intent.PathMonitor{Name: p.GetMonitor()}).Key()
		path.Monitors = []Member{{path.Nodes[0], key}, {path.end(), key}}
	}
	return path
}

type subnet struct {
	table  uint32
	prefix netip.Prefix
}

func (s subnet) String() string {
	if s.table != 0 {
		return fmt.Sprintf("%s in VRF %d", s.prefix, s.table)
	}
	return s.prefix.String()
}

// addSubnets joins the ports that share a subnet and have no link yet.
func (n *Network) addSubnets(labels []string, intents map[string][]intent.Item) {
	ports := map[subnet][]Port{}
	for _, label := range labels {
		for _, i := range only[*intent.Interface](intents[label]) {
			for _, a := range i.Addresses {
				key, port := subnet{i.Table, a.Masked()}, Port{label, i.Name}
				if i.Link != (intent.Loopback{}) && !a.IsSingleIP() && !slices.Contains(ports[key], port) {
					ports[key] = append(ports[key], port)
				}
			}
		}
	}
	// Of a port's subnets, the one with the most nodes counts, and then IPv6.
	order := slices.SortedFunc(maps.Keys(ports), func(a, b subnet) int {
		return cmp.Or(len(ports[b])-len(ports[a]), b.prefix.Addr().BitLen()-a.prefix.Addr().BitLen(), a.prefix.Compare(b.prefix), cmp.Compare(a.table, b.table))
	})
	stubs := map[string]int{}
	for _, s := range order {
		free := slices.DeleteFunc(ports[s], func(p Port) bool { return n.ports[p] != nil })
		if len(free) == 2 {
			n.addLink(Link{Name: free[0].Node + "-" + free[1].Node, A: free[0], B: free[1]})
			continue
		}
		for _, port := range free {
			if len(free) == 1 {
				if stubs[port.Node]++; stubs[port.Node] > maxStubs {
					break
				}
			}
			n.addNode(s.String(), Subnet)
			n.addLink(Link{Name: port.Node + " " + port.Interface, A: port, B: Port{s.String(), port.Node + " " + port.Interface}})
		}
	}
}

// addChannels joins the ports of two nodes, and no third, that have the same channel.
func (n *Network) addChannels(labels []string, routers map[string]*router) {
	type identity struct {
		name string
		kind pb.ChannelType
		id   uint32
	}
	var order []identity
	ports := map[identity][]Port{}
	for _, label := range labels {
		for _, ch := range only[*intent.Channel](routers[label].items) {
			if key, port := (identity{ch.Name, ch.Type, ch.ID}), routers[label].portOf(ch.Name); port != "" {
				order, ports[key] = append(order, key), append(ports[key], Port{label, port})
			}
		}
	}
	for _, key := range order {
		if ends := ports[key]; len(ends) == 2 && n.ports[ends[0]] == nil && n.ports[ends[1]] == nil {
			n.addLink(Link{Name: key.name, A: ends[0], B: ends[1]})
		}
	}
}

// only returns the items of one type.
func only[I intent.Item](items []intent.Item) (found []I) {
	for _, item := range items {
		if wanted, ok := item.(I); ok {
			found = append(found, wanted)
		}
	}
	return found
}
