package protocol

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/sixrail/sixrail/agent/internal/bandwidth"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/reservations/wire"
)

// exit is what a node does with a path's packets.
type exit struct {
	// link is the one by which they leave, unless the path ends here.
	link bandwidth.Link
	ends bool
	// record has the bits of the segments that are this node's, and sid is the last of
	// them.
	record uint32
	sid    netip.Addr
}

// exits has the intents that decide where a packet leaves.
type exits struct {
	sids   prefixes[*intent.LocalSID]
	routes prefixes[*intent.Route]
	// places has the SIDs by their keys, the addresses.
	places   map[netip.Addr]*intent.LocalSID
	channels map[string]*intent.Channel
	// labels has the static ones.
	labels map[netip.Addr]*intent.LabelSwap
}

func newExits() exits {
	return exits{places: map[netip.Addr]*intent.LocalSID{}, channels: map[string]*intent.Channel{}, labels: map[netip.Addr]*intent.LabelSwap{}}
}

func (e *exits) note(item intent.Item, present bool) {
	switch item := item.(type) {
	case *intent.LocalSID:
		if old := e.places[item.Prefix.Addr()]; old != nil {
			e.sids.remove(old.Table, old.Prefix, old)
		}
		if delete(e.places, item.Prefix.Addr()); present {
			e.places[item.Prefix.Addr()] = item
			e.sids.add(item.Table, item.Prefix, item)
		}
	case *intent.Route:
		if !item.Destination.Addr().Is6() {
			return
		}
		if e.routes.remove(item.Table, item.Destination, item); present {
			e.routes.add(item.Table, item.Destination, item)
		}
	case *intent.LabelSwap:
		if delete(e.labels, item.In); present {
			e.labels[item.In] = item
		}
	case *intent.Channel:
		if delete(e.channels, item.Name); present {
			e.channels[item.Name] = item
		}
	}
}

func (e *exits) sid(table uint32, segment netip.Addr) *intent.LocalSID {
	if found := e.sids.longest(table, segment); found != nil {
		return found[0]
	}
	return nil
}

func unenforceable(format string, args ...any) wire.Failure {
	return wire.Failure{Cause: wire.Unenforceable, Detail: fmt.Sprintf(format, args...)}
}

// follow takes a packet through the node's own SIDs and to its link, as the data plane
// would. Its destination stands for the first of the segments that are ahead, which has
// the index `at`.
func (n *Node) follow(table uint32, destination netip.Addr, ahead []netip.Addr, at int) (x exit, failure wire.Failure) {
	for ; ; at, destination = at+1, ahead[0] {
		sid := n.exits.sid(table, destination)
		if sid == nil {
			x.link, failure = n.routed(table, destination)
			break
		}
		x.sid, ahead = destination, ahead[1:]
		switch {
		case sid.CSIDBlock != 0 && destination != sid.Prefix.Addr():
			failure = compressed
		case len(ahead) == 0:
			x.ends = true
		case sid.PSP && len(ahead) == 1:
			failure = unenforceable("its PSP removes the Path Segment; use a SID without it")
		case sid.Behaviour == intent.EndXCopd:
			x.link, failure = n.exits.swap(destination, len(ahead))
		default:
			table, x.link, failure = n.exits.behave(sid, destination)
		}
		// All the nodes of a run of labels have one segment, and the last marks it.
		if entry := n.exits.labels[destination]; entry == nil || advances(entry) {
			x.record |= 1 << at
		}
		if x.ends || x.link.Name != "" || failure.Cause != 0 {
			break
		}
	}
	if failure.Cause == 0 && slices.ContainsFunc(ahead, func(s netip.Addr) bool { return n.exits.sid(table, s) != nil }) {
		failure = unenforceable("the path leaves this node and comes back, and a node holds a path to its rate only once")
	}
	return x, failure
}

var compressed = unenforceable("a SID in a NEXT-CSID container does not see the request; list whole SIDs")

func advances(entry *intent.LabelSwap) bool {
	_, label := intent.SplitLabel(entry.Out)
	return label == intent.LastHopLabel
}

// swap returns the link of a label, behind which some segments are left.
func (e *exits) swap(in netip.Addr, left int) (bandwidth.Link, wire.Failure) {
	switch entry := e.labels[in]; {
	case entry == nil:
		return bandwidth.Link{}, unenforceable("it has no such static label; a signalled connection asks for kbps itself")
	case advances(entry) && left == 1 && !entry.KeepSRH:
		return bandwidth.Link{}, unenforceable("its label removes the Path Segment; set keepSrh there")
	default:
		return bandwidth.Link{Name: entry.Interface}, wire.Failure{}
	}
}

// behave returns the link to which a SID sends, or else the table in which it looks up.
func (e *exits) behave(sid *intent.LocalSID, segment netip.Addr) (table uint32, link bandwidth.Link, failure wire.Failure) {
	switch table = sid.Table; sid.Behaviour {
	case intent.End:
	case intent.EndT:
		table = sid.LookupTable
	case intent.EndX:
		link.Name = sid.Interface
	case intent.EndBXC:
		for _, name := range sid.Channels {
			if ch := e.channels[name]; ch != nil && (sid.Prefix.Bits() > intent.ArgumentPrefix || ch.AddressIn(netip.PrefixFrom(segment, intent.ArgumentPrefix)) == segment) {
				return table, bandwidth.Link{Name: name, Channel: true}, failure
			}
		}
		failure = wire.Failure{Cause: wire.NoBandwidth, Detail: "the End.BXC SID selects no channel that is in force"}
	case intent.EndB6Encaps, intent.EndR:
		failure = unenforceable("%s hides the Path Segment in another policy; list that policy's segments instead", sid.Behaviour)
	default:
		failure = unenforceable("%s can only be the last segment", sid.Behaviour)
	}
	return table, link, failure
}

// routed returns the link of the route to a segment.
func (n *Node) routed(table uint32, to netip.Addr) (bandwidth.Link, wire.Failure) {
	way, err := n.host.Way(table, to)
	link := bandwidth.Link{Name: way.Interface}
	switch {
	case errors.Is(err, dataplane.ErrNoRoute):
		return link, wire.Failure{Cause: wire.NoRoute, Detail: to.String()}
	case err != nil:
		return link, wire.Failure{Cause: wire.DataPlane, Detail: err.Error()}
	case way.Interface == "":
		return link, unenforceable("the route to %s leaves by no interface intent", to)
	case n.exits.spreads(table, to, way.Interface):
		return link, unenforceable("the routes to %s spread over several links; choose one with End.X", to)
	}
	return link, wire.Failure{}
}

// spreads reports whether the route that leaves by an interface has an equal that
// leaves by another.
func (e *exits) spreads(table uint32, to netip.Addr, by string) bool {
	routes := e.routes.longest(table, to)
	used := slices.IndexFunc(routes, func(r *intent.Route) bool { return r.Interface == by })
	return used >= 0 && slices.ContainsFunc(routes, func(r *intent.Route) bool {
		return r.Preference == routes[used].Preference && r.Interface != by && r.Interface != ""
	})
}
