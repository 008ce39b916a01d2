package vpp

import (
	"cmp"
	"context"
	"fmt"
	"net"

	interfaces "go.fd.io/govpp/binapi/interface"
	"go.fd.io/govpp/binapi/interface_types"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

type ifIndex = interface_types.InterfaceIndex

const noInterface = ^ifIndex(0)

// link is an interface that the agent owns, as its note has it.
type link struct {
	// item is the intent that was last put in full, with any MAC that a later one has set.
	item *intent.Interface
	linkFacts
}

// linkFacts is the rest of an interface's note.
//
// The note is written before the interface is made, and VPPName finds it then.
// Once it is tagged, Index and the tag together do: VPP reuses indexes, but
// clears the tag.
type linkFacts struct {
	VPPName string  `json:"vppName"`
	Index   ifIndex `json:"index"`
	// OwnMAC and OwnMTU apply while the intent sets none.
	OwnMAC net.HardwareAddr `json:"mac,omitempty"`
	OwnMTU uint32           `json:"mtu,omitempty"`
	// Instance numbers a loopback, a TAP device or a memif's socket.
	Instance uint32 `json:"instance,omitempty"`
	// HostIndex is the Linux index of an AF_PACKET's host interface.
	HostIndex uint32 `json:"hostIndex,omitempty"`
	// Segments says that large frames are cut up on their way out.
	Segments bool `json:"segments,omitempty"`
}

// tagged reports whether making the interface came to its end.
func (l *link) tagged() bool { return l.Index != noInterface }

// is reports whether d describes this interface.
func (l *link) is(d *interfaces.SwInterfaceDetails) bool {
	if l.tagged() {
		return d.SwIfIndex == l.Index && d.Tag == l.item.Name
	}
	return d.InterfaceName == l.VPPName && (d.Tag == "" || d.Tag == l.item.Name)
}

// details reads an owned interface. If it has vanished, all that the session
// knows is suspect until the next Dump.
func (s *session) details(ctx context.Context, l *link) (*interfaces.SwInterfaceDetails, error) {
	found, err := dump[interfaces.SwInterfaceDetails](ctx, s.conn, &interfaces.SwInterfaceDump{SwIfIndex: l.Index})
	if err != nil {
		return nil, err
	}
	if len(found) != 1 || !l.is(found[0]) {
		return nil, s.vanished(l.item.Name)
	}
	return found[0], nil
}

func (s *session) vanished(name string) error {
	s.changed()
	return unavailable(fmt.Errorf("the interface %q was removed from VPP", name))
}

// indexOf returns the index of an owned interface, after checking that it still
// is that interface. The empty name gives noInterface.
func (s *session) indexOf(ctx context.Context, name string) (ifIndex, error) {
	if name == "" {
		return noInterface, nil
	}
	l := s.links[name]
	if l == nil {
		return noInterface, fmt.Errorf("the interface %q is not in VPP", name)
	}
	_, err := s.details(ctx, l)
	return l.Index, err
}

// nameOf is the inverse of indexOf. For an interface that is not the agent's it
// gives a description.
func (s *session) nameOf(index ifIndex) string {
	if index == noInterface {
		return ""
	}
	if name, ok := s.names[index]; ok {
		return name
	}
	return fmt.Sprintf("<sw_if_index %d>", index)
}

// usedName is nameOf for the interface that an object of the plugin must have.
func (s *session) usedName(index ifIndex) string { return cmp.Or(s.nameOf(index), "<deleted>") }

// lookUp returns the interface that VPP calls name, or nil.
func (s *session) lookUp(ctx context.Context, name string) (*interfaces.SwInterfaceDetails, error) {
	found, err := dump[interfaces.SwInterfaceDetails](ctx, s.conn,
		&interfaces.SwInterfaceDump{SwIfIndex: noInterface, NameFilterValid: true, NameFilter: name})
	for _, d := range found {
		if d.InterfaceName == name {
			return d, nil
		}
	}
	return nil, err
}

// makeLink makes the interface for an intent, and leaves it unconfigured.
func (s *session) makeLink(ctx context.Context, want *intent.Interface) (*link, error) {
	l := &link{item: &intent.Interface{Name: want.Name, Link: want.Link}, linkFacts: linkFacts{Index: noInterface}}
	create, err := s.plan(ctx, l)
	if err != nil {
		return nil, err
	}
	d, err := s.lookUp(ctx, l.VPPName)
	switch {
	case err != nil:
		return nil, err
	case create == nil && d == nil:
		return nil, fmt.Errorf("name: VPP has no port %q; `vppctl show interface` lists those it has", l.VPPName)
	case d != nil && (create != nil || !l.is(d)):
		return nil, fmt.Errorf("%s in VPP belongs to someone else; remove it there, or use another", l.VPPName)
	}
	if err := s.setNote(ctx, l.item, l.linkFacts); err != nil {
		return nil, err
	}
	if create != nil {
		if err := create(); err != nil {
			return nil, s.abandon(ctx, l, err)
		}
		if d, err = s.lookUp(ctx, l.VPPName); err != nil {
			return nil, err
		} else if d == nil {
			return nil, s.vanished(want.Name)
		}
	}
	if name, reused := s.names[d.SwIfIndex]; reused {
		return nil, s.vanished(name)
	}
	return l, s.adopt(ctx, l, d)
}

// abandon withdraws the note for an interface that VPP would not make, lest it
// claim one that somebody else makes later. It returns cause.
func (s *session) abandon(ctx context.Context, l *link, cause error) error {
	if err := s.release(ctx, l); err != nil {
		return err
	}
	return cause
}

// adopt ends the making of an interface.
func (s *session) adopt(ctx context.Context, l *link, d *interfaces.SwInterfaceDetails) error {
	if err := s.do(ctx, &interfaces.SwInterfaceTagAddDel{IsAdd: true, SwIfIndex: d.SwIfIndex, Tag: l.item.Name}); err != nil {
		return err
	}
	l.Index = d.SwIfIndex
	if intent.IsEthernet(l.item.Link) {
		l.OwnMAC = d.L2Address[:]
	}
	if l.OwnMTU == 0 {
		l.OwnMTU = d.Mtu[interface_types.MTU_PROTO_API_L3]
	}
	if err := s.setNote(ctx, l.item, l.linkFacts); err != nil {
		return err
	}
	s.remember(l)
	return nil
}

func (s *session) remember(l *link) { s.links[l.item.Name], s.names[l.Index] = l, l.item.Name }

// release removes what is left of an interface that is gone.
func (s *session) release(ctx context.Context, l *link) error {
	if _, ok := l.item.Link.(intent.Memif); ok {
		if err := s.releaseMemifSocket(ctx, l.Instance); err != nil {
			return err
		}
	}
	return s.deleteNote(ctx, l.item)
}

// plan settles what VPP will call an interface, and returns the step that makes
// it. A port has none.
func (s *session) plan(ctx context.Context, l *link) (create func() error, err error) {
	switch kind := l.item.Link.(type) {
	case intent.Port:
		l.VPPName = l.item.Name
		return nil, nil
	case intent.Loopback:
		return s.planLoopback(ctx, l)
	case intent.SubInterface:
		return s.planSubInterface(ctx, l, kind)
	case intent.AFPacket:
		return s.planAFPacket(ctx, l, kind)
	case intent.Memif:
		return s.planMemif(ctx, l, kind)
	case intent.Tap:
		return s.planTap(ctx, l, kind)
	default:
		return nil, fmt.Errorf("%w: type: %s", dataplane.ErrUnimplemented, kind.Type())
	}
}
