package vpp

import (
	"context"
	"fmt"

	"go.fd.io/govpp/api"
	"go.fd.io/govpp/binapi/ethernet_types"
	"go.fd.io/govpp/binapi/ip_neighbor"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

func (s *session) putNeighbour(ctx context.Context, old intent.Item, n *intent.Neighbour) error {
	index, err := s.indexOf(ctx, n.Interface)
	if err != nil {
		return err
	}
	if !intent.IsEthernet(s.links[n.Interface].item.Link) {
		return fmt.Errorf("%w: interface: %q has no MAC addresses; remove the entry", dataplane.ErrRefused, n.Interface)
	}
	if err := s.setNote(ctx, n, nil); err != nil {
		return err
	}
	entry := neighbourEntry(index, n)
	// VPP makes an entry static in place, but never the reverse.
	if was, ok := old.(*intent.Neighbour); ok && was.Static && !n.Static {
		if err := forgiveAbsence(s.do(ctx, &ip_neighbor.IPNeighborAddDel{Neighbor: entry})); err != nil {
			return err
		}
	}
	err = s.do(ctx, &ip_neighbor.IPNeighborAddDel{IsAdd: true, Neighbor: entry})
	return explain(err, "static: VPP has a static entry for this address; remove it, or make this one static", api.INVALID_SW_IF_INDEX)
}

func (s *session) deleteNeighbour(ctx context.Context, n *intent.Neighbour) error {
	if _, there := s.links[n.Interface]; there {
		index, err := s.indexOf(ctx, n.Interface)
		if err != nil {
			return err
		}
		if err := forgiveAbsence(s.do(ctx, &ip_neighbor.IPNeighborAddDel{Neighbor: neighbourEntry(index, n)})); err != nil {
			return err
		}
	}
	return s.deleteNote(ctx, n)
}

func neighbourEntry(index ifIndex, n *intent.Neighbour) ip_neighbor.IPNeighbor {
	return ip_neighbor.IPNeighbor{
		SwIfIndex: index, IPAddress: toAddress(n.Address), MacAddress: ethernet_types.MacAddress(n.MAC),
		Flags: flag(n.Static, ip_neighbor.IP_API_NEIGHBOR_FLAG_STATIC),
	}
}

func (s *session) dumpNeighbours(ctx context.Context, r *reading) error {
	notes := notesOf[*intent.Neighbour, struct{}](r)
	if len(notes) == 0 {
		return nil
	}
	present := map[string]*intent.Neighbour{}
	for _, ipv6 := range []bool{false, true} {
		details, err := dump[ip_neighbor.IPNeighborDetails](ctx, s.conn, &ip_neighbor.IPNeighborDump{SwIfIndex: noInterface, Af: family(ipv6)})
		if err != nil {
			return err
		}
		for _, d := range details {
			n := &intent.Neighbour{
				Interface: s.nameOf(d.Neighbor.SwIfIndex), Address: fromAddress(d.Neighbor.IPAddress),
				MAC: d.Neighbor.MacAddress[:], Static: d.Neighbor.Flags&ip_neighbor.IP_API_NEIGHBOR_FLAG_STATIC != 0,
			}
			present[n.Key()] = n
		}
	}
	for _, n := range notes {
		if have := present[n.item.Key()]; have != nil {
			r.add(have)
		} else {
			r.discard(n.item)
		}
	}
	return nil
}
