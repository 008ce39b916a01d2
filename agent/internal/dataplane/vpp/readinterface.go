package vpp

import (
	"cmp"
	"context"
	"slices"

	"go.fd.io/govpp/api"
	interfaces "go.fd.io/govpp/binapi/interface"
	"go.fd.io/govpp/binapi/interface_types"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// interfaceState is an interface as VPP has it.
type interfaceState struct {
	*interfaces.SwInterfaceDetails
	addressing
	queues []*queue
}

func (i *interfaceState) enabled() bool { return isEnabled(i.Flags) }

func isEnabled(flags interface_types.IfStatusFlags) bool {
	return flags&interface_types.IF_STATUS_API_FLAG_ADMIN_UP != 0
}

func (s *session) readInterface(ctx context.Context, l *link) (*interfaceState, error) {
	var state interfaceState
	var err error
	if state.SwInterfaceDetails, err = s.details(ctx, l); err != nil {
		return nil, err
	}
	if state.addressing, err = s.readAddressing(ctx, l.Index); refusedWith(err, api.INVALID_SW_IF_INDEX) {
		return nil, s.vanished(l.item.Name)
	} else if err != nil {
		return nil, err
	}
	state.queues, err = s.readQueues(ctx, l)
	return &state, err
}

// findLinks matches the notes with VPP's interfaces, and ends the making of any
// that was interrupted.
func (s *session) findLinks(ctx context.Context, r *reading) ([]*link, error) {
	all, err := dump[interfaces.SwInterfaceDetails](ctx, s.conn, &interfaces.SwInterfaceDump{SwIfIndex: noInterface})
	if err != nil {
		return nil, err
	}
	byIndex, byName := map[ifIndex]*interfaces.SwInterfaceDetails{}, map[string]*interfaces.SwInterfaceDetails{}
	for _, d := range all {
		byIndex[d.SwIfIndex], byName[d.InterfaceName] = d, d
	}
	s.links, s.names, s.segmenting = map[string]*link{}, map[ifIndex]string{}, false
	var links []*link
	for _, n := range notesOf[*intent.Interface, linkFacts](r) {
		l := &link{n.item, n.facts}
		switch d := cmp.Or(byIndex[l.Index], byName[l.VPPName]); {
		case d == nil || !l.is(d):
			if err := s.release(ctx, l); err != nil {
				return nil, err
			}
			continue
		case l.tagged():
			s.remember(l)
		default:
			if err := s.adopt(ctx, l, d); err != nil {
				return nil, err
			}
		}
		links = append(links, l)
		s.segmenting = s.segmenting || l.Segments && receivesLargeFrames(l.item.Link)
	}
	// A VLAN follows its parent's MTU, so the parent comes first.
	slices.SortStableFunc(links, func(a, b *link) int { return cmp.Compare(a.depth(), b.depth()) })
	return links, nil
}

func (l *link) depth() uint8 {
	_, sub := l.item.Link.(intent.SubInterface)
	return flag(sub, uint8(1))
}

func (s *session) dumpInterfaces(ctx context.Context, r *reading) error {
	links, err := s.findLinks(ctx, r)
	if err != nil {
		return err
	}
	edges, err := s.readEdges(ctx)
	if err != nil {
		return err
	}
	s.watch.keepOnly(s.names)
	for _, l := range links {
		item, err := s.describe(ctx, l)
		if err != nil {
			return err
		}
		item.DomainEdge = edges[l.Index]
		r.add(item)
	}
	return nil
}

// describe gives the intent that an interface now amounts to.
func (s *session) describe(ctx context.Context, l *link) (*intent.Interface, error) {
	attached, err := s.checkAttachment(ctx, l)
	if err != nil {
		return nil, err
	}
	have, err := s.readInterface(ctx, l)
	if err != nil {
		return nil, err
	}
	s.watch.expect(l.Index, expectationOf(l.item, have))
	item := &intent.Interface{
		Name: l.item.Name, Link: l.item.Link, Enabled: have.enabled(),
		Addresses: have.addresses, Unnumbered: s.nameOf(have.lender),
		Imposed: intent.Imposed{MAC: l.item.MAC != nil, MTU: l.item.MTU != 0},
	}
	if !attached {
		// No intent has this link, so the interface is replaced.
		item.Link = intent.AFPacket{}
	}
	if l.depth() == 0 && intent.IsEthernet(l.item.Link) {
		item.MAC = have.L2Address[:]
	}
	item.MTU = have.Mtu[interface_types.MTU_PROTO_API_L3]
	for _, mtu := range have.Mtu[interface_types.MTU_PROTO_API_IP4:interface_types.MTU_PROTO_API_MPLS] {
		if mtu != 0 && mtu != l.item.MTU {
			item.MTU = mtu
		}
	}
	item.Table = have.table(item, l.item.Table)
	item.RxModes, item.RxPlacements = describeQueues(have.queues, l.item)
	return item, nil
}

// checkAttachment reports whether what an interface was made from is still
// there, and follows a change in its MTU, of which no intent would tell.
func (s *session) checkAttachment(ctx context.Context, l *link) (attached bool, err error) {
	switch kind := l.item.Link.(type) {
	case intent.AFPacket:
		host, err := s.hostLink(ctx, kind)
		if err != nil || host.Ifindex != l.HostIndex {
			return false, except(err, api.NO_MATCHING_INTERFACE, api.NON_ETHERNET)
		}
	case intent.SubInterface:
		if s.links[kind.Parent] == nil {
			return false, nil
		}
	default:
		return true, nil
	}
	own, err := s.ownMTU(ctx, l)
	if err != nil || own == l.OwnMTU {
		return true, err
	}
	// An MTU that no longer fits shows as drift, and Put deals with it.
	l.OwnMTU = own
	if l.item.MTU == 0 || l.item.MTU > own {
		if err := s.do(ctx, &interfaces.SwInterfaceSetMtu{SwIfIndex: l.Index, Mtu: []uint32{own, 0, 0, 0}}); err != nil {
			return true, err
		}
	}
	return true, s.setNote(ctx, l.item, l.linkFacts)
}
