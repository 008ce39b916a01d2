package vpp

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"go.fd.io/govpp/api"
	"go.fd.io/govpp/binapi/ethernet_types"
	interfaces "go.fd.io/govpp/binapi/interface"
	"go.fd.io/govpp/binapi/interface_types"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

func (s *session) putInterface(ctx context.Context, want *intent.Interface) (err error) {
	l, known := s.links[want.Name]
	if !known {
		if l, err = s.makeLink(ctx, want); err != nil {
			return err
		}
	} else if l.item.Link != want.Link {
		// An earlier Put made it and then failed, so nothing uses it.
		if err := s.deleteInterface(ctx, want); err != nil {
			return err
		}
		return s.putInterface(ctx, want)
	}
	if err := s.segmentWhereNeeded(ctx, l); err != nil {
		return err
	}
	was := l.item
	if was.MAC == nil && want.MAC != nil {
		// The address is noted before it is set, so that it is undone even if no more is.
		ahead := *was
		ahead.MAC = want.MAC
		if err := s.noteLink(ctx, l, &ahead); err != nil {
			return err
		}
	}
	noted := l.item
	if err = s.configure(ctx, l, want); err == nil {
		err = s.noteLink(ctx, l, want)
	}
	switch {
	case !errors.Is(err, dataplane.ErrRefused) && !errors.Is(err, dataplane.ErrUnimplemented):
		return err
	case !known:
		return cmp.Or(s.deleteInterface(ctx, want), err)
	}
	// VPP refuses some settings only when they are tried, after others have changed.
	l.item = want
	if failure := s.configure(ctx, l, was); failure != nil {
		l.item = noted
		return failure
	}
	return cmp.Or(s.noteLink(ctx, l, was), err)
}

func (s *session) noteLink(ctx context.Context, l *link, item *intent.Interface) error {
	l.item = item
	return s.setNote(ctx, item, l.linkFacts)
}

func (s *session) deleteInterface(ctx context.Context, item *intent.Interface) error {
	l := s.links[item.Name]
	if l == nil {
		return nil
	}
	d, err := s.details(ctx, l)
	if err != nil {
		return err
	}
	switch l.item.Link.(type) {
	case intent.Port:
		err = s.configure(ctx, l, &intent.Interface{Name: item.Name, Link: l.item.Link})
		if err == nil && l.Segments {
			err = s.setSegmentation(ctx, l.Index, false)
		}
	case intent.AFPacket:
		// The host interface gets its own address back.
		err = s.setMAC(ctx, l, d, nil)
	}
	if err != nil {
		return err
	}
	s.watch.forget(l.Index)
	if err := s.do(ctx, l.removal()); err != nil {
		return err
	}
	delete(s.links, item.Name)
	delete(s.names, l.Index)
	return s.release(ctx, l)
}

// configure changes what differs between an interface and want. An interface
// comes up last and goes down first.
func (s *session) configure(ctx context.Context, l *link, want *intent.Interface) error {
	have, err := s.readInterface(ctx, l)
	if err != nil {
		return err
	}
	s.watch.expect(l.Index, expectationOf(want, have))
	if !want.Enabled {
		if err := s.setEnabled(ctx, l, have, false); err != nil {
			return err
		}
	}
	if err := s.setMAC(ctx, l, have.SwInterfaceDetails, want.MAC); err != nil {
		return err
	}
	if err := s.setMTU(ctx, l, have.SwInterfaceDetails, want.MTU); err != nil {
		return err
	}
	if err := s.setAddressing(ctx, l, have.addressing, want); err != nil {
		return err
	}
	if err := s.setQueues(ctx, l, have.queues, want); err != nil {
		return err
	}
	if err := s.setEdge(ctx, l.Index, want.DomainEdge); err != nil || !want.Enabled {
		return err
	}
	if err := s.setEnabled(ctx, l, have, true); err != nil {
		return err
	}
	if _, ok := l.item.Link.(intent.AFPacket); ok {
		// Enabling has set the link up, whatever the host's is.
		return s.followHost(ctx, l, 0)
	}
	return nil
}

func (s *session) setEnabled(ctx context.Context, l *link, have *interfaceState, enabled bool) error {
	if have.enabled() == enabled {
		return nil
	}
	s.watch.update(l.Index, func(e *expectation) { e.changing = true })
	err := s.do(ctx, &interfaces.SwInterfaceSetFlags{SwIfIndex: l.Index, Flags: flag(enabled, interface_types.IF_STATUS_API_FLAG_ADMIN_UP)})
	s.watch.update(l.Index, func(e *expectation) { e.changing, e.enabled = false, enabled == (err == nil) })
	if sub, ok := l.item.Link.(intent.SubInterface); ok {
		err = explain(err, fmt.Sprintf("enabled: the parent %q must be enabled first", sub.Parent), api.UNSPECIFIED)
	}
	return err
}

// setMAC sets mac or, if that is nil, undoes what an earlier intent set.
func (s *session) setMAC(ctx context.Context, l *link, have *interfaces.SwInterfaceDetails, mac []byte) error {
	if mac == nil && l.item.MAC != nil {
		mac = l.OwnMAC
	}
	if mac == nil || bytes.Equal(mac, have.L2Address[:]) {
		return nil
	}
	return s.do(ctx, &interfaces.SwInterfaceSetMacAddress{SwIfIndex: l.Index, MacAddress: ethernet_types.MacAddress(mac)})
}

// setMTU sets want or, if that is 0, the link's own.
func (s *session) setMTU(ctx context.Context, l *link, have *interfaces.SwInterfaceDetails, want uint32) (err error) {
	if l.OwnMTU, err = s.ownMTU(ctx, l); err != nil {
		return err
	}
	mtu := cmp.Or(want, l.OwnMTU)
	switch kind := l.item.Link.(type) {
	case intent.AFPacket:
		if mtu > l.OwnMTU {
			err = s.followHost(ctx, l, mtu)
		}
	case intent.SubInterface:
		if mtu > l.OwnMTU {
			err = fmt.Errorf("mtu: %d is above the %d of the parent %q; raise that", mtu, l.OwnMTU, kind.Parent)
		}
	case intent.Port:
		if mtu > uint32(have.LinkMtu) {
			err = explain(s.do(ctx, &interfaces.HwInterfaceSetMtu{SwIfIndex: l.Index, Mtu: uint16(mtu)}),
				fmt.Sprintf("mtu: the port takes %d; a larger one may need it disabled first", have.LinkMtu), api.UNSUPPORTED, api.BUSY, api.INVALID_VALUE)
		}
	}
	// The other entries, for single protocols, would override the first.
	all := []uint32{mtu, 0, 0, 0}
	if err != nil || slices.Equal(have.Mtu, all) {
		return err
	}
	if l.item.Enabled && l.item.MTU != want {
		s.changed() // Its VLANs may have to follow.
	}
	return s.do(ctx, &interfaces.SwInterfaceSetMtu{SwIfIndex: l.Index, Mtu: all})
}

// ownMTU returns the present MTU of what an interface is made from.
func (s *session) ownMTU(ctx context.Context, l *link) (uint32, error) {
	switch kind := l.item.Link.(type) {
	case intent.AFPacket:
		host, err := s.hostLink(ctx, kind)
		return min(host.Mtu, intent.MaxMTU), err
	case intent.SubInterface:
		parent := s.links[kind.Parent]
		if parent == nil {
			return 0, fmt.Errorf("%w: sub.parentName: %q is not the agent's any more", dataplane.ErrRefused, kind.Parent)
		}
		d, err := s.details(ctx, parent)
		if err != nil {
			return 0, err
		}
		return d.Mtu[interface_types.MTU_PROTO_API_L3], nil
	}
	return l.OwnMTU, nil
}
