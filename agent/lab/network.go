package lab

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"

	"github.com/sixrail/sixrail/agent/internal/planner"
	"github.com/sixrail/sixrail/agent/internal/planner/network"
	"github.com/sixrail/sixrail/agent/internal/planner/rollout"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Network is what a lab knows of the network file that it was made from.
type Network struct {
	// Plan is applied when the lab starts.
	Plan *pb.Plan
	// Sites has the hosts at each service's ends a and b, by the service's name.
	Sites map[string][2]Site

	file *network.Network
}

// Site is the host at one end of a service.
type Site struct {
	Host string
	// Addresses are the host's, one in each of the end's prefixes that is a subnet.
	Addresses []netip.Addr
}

// planTopology plans a network file, which errors call by name, and returns a lab
// for it. The lab has a host on each port at which services end, and one on each
// node that has ends without a port.
func planTopology(name string, text []byte) (*Topology, error) {
	file, err := network.Load(name, text)
	if err != nil {
		return nil, err
	}
	t := &Topology{Summary: file.Summary, Network: &Network{Sites: map[string][2]Site{}, file: file}}
	for _, n := range file.Nodes {
		n.PortType, t.Nodes = pb.Interface_AF_PACKET, append(t.Nodes, NodeSpec{Name: n.Name})
	}
	result, err := planner.Plan(file, planner.State{})
	if err != nil {
		return nil, err
	}
	t.Network.Plan = result.Plan
	t.addLinks(file)
	hosts, ports := map[network.Port]host{}, portNames(file)
	for _, s := range file.Services {
		var sites [2]Site
		for side, end := range s.Ends {
			if _, ok := hosts[end.Port]; !ok {
				hosts[end.Port] = t.addHost(end.Port, ports)
			}
			sites[side] = t.serve(hosts[end.Port], end, s.Ends[1-side])
		}
		t.Network.Sites[s.Name] = sites
	}
	return t, nil
}

// addLinks adds the links, and one for the channels between each two ports. The
// nodes shape the channels themselves.
func (t *Topology) addLinks(file *network.Network) {
	places := map[[2]network.Port]int{}
	for _, l := range file.Links {
		if i, joined := places[l.Ends]; joined {
			t.Links[i].MTU = max(t.Links[i].MTU, int(l.MTU))
			continue
		}
		places[l.Ends], places[[2]network.Port{l.Ends[1], l.Ends[0]}] = len(t.Links), len(t.Links)
		spec := LinkSpec{
			Name: l.Name, MTU: int(l.MTU), Impairment: Impairment{Delay: Duration(l.Delay)},
			A: EndSpec{Node: l.Ends[0].Node.Name, Interface: l.Ends[0].Interface},
			B: EndSpec{Node: l.Ends[1].Node.Name, Interface: l.Ends[1].Interface},
		}
		if l.Channel == nil {
			spec.Mbps = float64(l.Kbps) / 1000
		}
		t.Links = append(t.Links, spec)
	}
}

// host is the places of a host and of its link in a topology.
type host struct{ node, link int }

// portNames returns the interfaces that a file names, on whichever node.
func portNames(file *network.Network) map[string]bool {
	names := map[string]bool{}
	for _, l := range file.Links {
		names[l.Ends[0].Interface], names[l.Ends[1].Interface] = true, true
	}
	for _, s := range file.Services {
		names[s.Ends[0].Interface], names[s.Ends[1].Interface] = true, true
	}
	return names
}

// addHost names the host as its port is named, or else h1, h2 and so on, but never as
// another port.
func (t *Topology) addHost(port network.Port, ports map[string]bool) host {
	unfit := func(name string) bool {
		return !validName.MatchString(name) || ports[name] && name != port.Interface ||
			slices.ContainsFunc(t.Nodes, func(n NodeSpec) bool { return n.Name == name })
	}
	name := port.Interface
	for i := 1; unfit(name); i++ {
		name = fmt.Sprint("h", i)
	}
	t.Nodes = append(t.Nodes, NodeSpec{Name: name, Kind: Host})
	t.Links = append(t.Links, LinkSpec{A: EndSpec{Node: name}, B: EndSpec{Node: port.Node.Name, Interface: cmp.Or(port.Interface, name)}})
	return host{len(t.Nodes) - 1, len(t.Links) - 1}
}

// serve gives a host its addresses at one end of a service, and routes to the other.
func (t *Topology) serve(h host, end, far network.End) Site {
	node, link := &t.Nodes[h.node], &t.Links[h.link]
	site := Site{Host: node.Name}
	for _, prefix := range end.Prefixes {
		if !network.IsSubnet(prefix) {
			continue
		}
		gateway := network.Gateway(prefix)
		address := gateway.Addr().Next()
		if !prefix.Contains(address.Next()) {
			address = gateway.Addr().Prev()
		}
		if own := netip.PrefixFrom(address, prefix.Bits()); !slices.Contains(link.A.Addresses, own) {
			// The plan has the interface only if the file names it.
			if link.A.Addresses = append(link.A.Addresses, own); end.Interface == "" {
				link.B.Addresses = append(link.B.Addresses, gateway)
			}
		}
		site.Addresses = append(site.Addresses, address)
		for _, to := range far.Prefixes {
			routed := slices.ContainsFunc(node.Routes, func(r RouteSpec) bool { return r.To == to.Masked() })
			if to.Addr().Is4() == address.Is4() && !routed {
				node.Routes = append(node.Routes, RouteSpec{To: to.Masked(), Via: gateway.Addr(), source: address})
			}
		}
	}
	return site
}

// applyNetwork writes the plan to etcd as `sixrail apply` would, and tells each node
// its keys.
func (l *Lab) applyNetwork(ctx context.Context) error {
	if l.Network == nil {
		return nil
	}
	r, err := rollout.Plan(ctx, l.Client, l.Network.file)
	if err != nil {
		return err
	}
	changes, err := r.Apply(ctx, rollout.Options{})
	for _, c := range changes {
		n := l.Node(c.Label)
		n.planned = append(n.planned, c.Key)
	}
	return err
}
