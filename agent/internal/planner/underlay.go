package planner

import (
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/planner/network"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// A carrier is taken for a line of 100G, which is so many slots of MTN or an ODU4.
const carrierSlots = 20

// put checks an intent, adds it to a node's and returns its key. The place is that
// of the part of the file which calls for it.
func (p *planning) put(n *node, at document.Place, kind *intent.Kind, m proto.Message) (key string) {
	item, err := kind.Parse(m)
	if err != nil {
		p.report.Add(document.Problem{Place: at, Cause: fmt.Sprintf("it needs one of the %s of %s that is not valid: %v", kind.Name, n.Name, err)})
		return ""
	}
	n.intents = append(n.intents, document.Intent{Item: item, Place: at})
	return item.Key()
}

// writeNetwork writes what does not depend on the services, and the ports of their ends.
func (p *planning) writeNetwork() {
	for _, n := range p.nodes {
		p.writeNode(n)
	}
	ports := &portList{byPort: map[network.Port]*pb.Interface{}}
	for _, l := range p.links {
		for side := range l.nodes {
			port, first := ports.get(l.Ends[side], l.Place)
			if l.SetsMTU {
				port.Mtu = max(port.GetMtu(), l.MTU)
			}
			if l.Channel != nil {
				p.writeChannel(l, side, first)
			} else {
				port.IpAddresses = []string{p.linkAddress(l, side).String()}
				p.writeLink(l, side)
			}
		}
	}
	for _, s := range p.services {
		for _, end := range s.Ends {
			if end.Interface == "" {
				continue
			}
			port, _ := ports.get(end.Port, s.Place)
			for _, prefix := range end.Prefixes {
				port.IpAddresses = append(port.IpAddresses, network.Gateway(prefix).String())
			}
			port.SrDomainEdge, port.IpAddresses = true, slices.Compact(slices.Sorted(slices.Values(port.GetIpAddresses())))
		}
	}
	for i, port := range ports.ports {
		p.put(p.byNode[port.Node], ports.places[i], intent.InterfaceKind, ports.byPort[port])
	}
}

// portList gathers the intents of ports, which several channels or services may share.
type portList struct {
	ports  []network.Port
	places []document.Place
	byPort map[network.Port]*pb.Interface
}

func (l *portList) get(port network.Port, at document.Place) (m *pb.Interface, first bool) {
	if first = l.byPort[port] == nil; first {
		l.ports, l.places, l.byPort[port] = append(l.ports, port), append(l.places, at), port.Message()
	}
	return l.byPort[port], first
}

// writeNode writes the SIDs that any service may need, and the routes. Each locator
// has one route and the rest of the block is dropped, so that a packet whose link
// is down is lost there, and never strays on to another path.
func (p *planning) writeNode(n *node) {
	p.put(n, n.Place, intent.GlobalKind, &pb.SRv6Global{
		EncapSourceAddress: n.sid(functionSource, 1), Locators: []string{n.prefix().String()}, SidBlocks: []string{p.Block.String()},
	})
	for _, sid := range []*pb.LocalSID{
		{Sid: n.sid(functionEnd, 0), EndFunction: &pb.LocalSID_BaseEndFunction{BaseEndFunction: &pb.LocalSID_End{}}},
		{Sid: n.sid(functionDT46, 0), EndFunction: &pb.LocalSID_EndFunctionDt46{EndFunctionDt46: &pb.LocalSID_EndDT46{}}},
		{Sid: n.sid(functionLabel, 0), PrefixLength: functionBits, EndFunction: &pb.LocalSID_EndFunctionXcopd{EndFunctionXcopd: &pb.LocalSID_EndXcopd{}}},
		{Sid: n.sid(functionMerge, 0), PrefixLength: functionBits, EndFunction: &pb.LocalSID_EndFunctionM{EndFunctionM: &pb.LocalSID_EndM{}}},
		{Sid: n.sid(functionWideMerge, 0), PrefixLength: functionBits, EndFunction: &pb.LocalSID_EndFunctionM{
			EndFunctionM: &pb.LocalSID_EndM{SequenceField: wideField()},
		}},
	} {
		p.put(n, n.Place, intent.LocalSIDKind, sid)
	}
	p.put(n, n.Place, intent.RouteKind, &pb.Route{DstNetwork: p.Block.String(), Type: pb.Route_DROP})
	for _, to := range p.nodes {
		if edge, ok := p.routes.Next(n.index, to.index); ok {
			port, hop := p.neighbour(n, p.links[edge])
			p.put(n, n.Place, intent.RouteKind, &pb.Route{DstNetwork: to.prefix().String(), OutgoingInterface: port, NextHopAddr: hop})
		}
	}
}

func wideField() *pb.SequenceField { return &pb.SequenceField{Offset: 128 - wideBits, Bits: wideBits} }

// neighbour returns a node's interface on a link, and the address of the far end.
func (p *planning) neighbour(n *node, l *link) (port, hop string) {
	return l.Ends[l.side(n)].Interface, p.linkAddress(l, 1-l.side(n)).Addr().String()
}

func (p *planning) writeLink(l *link, side int) {
	n := l.nodes[side]
	port, hop := p.neighbour(n, l)
	p.put(n, l.Place, intent.LocalSIDKind, &pb.LocalSID{
		Sid:         n.sid(functionEndX, uint64(l.id)),
		EndFunction: &pb.LocalSID_EndFunctionX{EndFunctionX: &pb.LocalSID_EndX{OutgoingInterface: port, NextHop: hop}},
	})
	if l.Kbps > 0 {
		p.put(n, l.Place, intent.LinkCapacityKind, &pb.LinkCapacity{Interface: port, Kbps: l.Kbps})
	}
}

func (p *planning) writeChannel(l *link, side int, withCarrier bool) {
	n, port := l.nodes[side], l.Ends[side].Interface
	if withCarrier {
		carrier := &pb.Carrier{Name: port, Interface: port, Type: pb.ChannelType_MTN, Slots: carrierSlots}
		if l.Channel.GetType() == pb.ChannelType_OTN {
			carrier.Type, carrier.Slots, carrier.Odu = pb.ChannelType_OTN, 0, pb.Odu_ODU4
		}
		p.put(n, l.Place, intent.CarrierKind, carrier)
	}
	channel := proto.CloneOf(l.Channel)
	if channel.Id, channel.Carrier = l.id, port; l.SetsMTU {
		channel.Mtu = l.MTU
	}
	p.put(n, l.Place, intent.ChannelKind, channel)
	p.put(n, l.Place, intent.LocalSIDKind, &pb.LocalSID{
		Sid:         n.sid(functionBXC, uint64(l.id)),
		EndFunction: &pb.LocalSID_EndFunctionBxc{EndFunctionBxc: &pb.LocalSID_EndBxc{Channels: []string{l.Name}}},
	})
}

// finish adds the file's own intents, which replace planned ones, and checks all together.
func (p *planning) finish() []*document.Node {
	nodes := make([]*document.Node, len(p.nodes))
	for i, n := range p.nodes {
		own := map[string]bool{}
		for _, in := range n.Intents {
			own[in.Item.Key()] = true
		}
		planned := slices.DeleteFunc(n.intents, func(in document.Intent) bool { return len(own) > 0 && own[in.Item.Key()] })
		nodes[i] = &document.Node{Label: n.Name, Intents: append(planned, n.Intents...)}
	}
	document.Check(nodes, &p.report)
	return nodes
}
