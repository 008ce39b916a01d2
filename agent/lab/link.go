package lab

import (
	"errors"
	"fmt"
	"net"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Link is an Ethernet link. Each end is a veth pair into a namespace where the
// lab joins the two, so that a fault changes nothing in the nodes themselves.
type Link struct {
	Name string
	A, B *End

	fabric *Namespace

	mu         sync.Mutex
	impairment Impairment
}

// End is one end of a link.
type End struct {
	EndSpec
	MAC net.HardwareAddr

	// index is that of the veth's other half, in the fabric. It differs from the
	// index in the node, or else the kernel would report carrier changes late.
	index int
	// The state of the direction that starts here.
	muted, redirected bool
	wire              *wire
}

func (e *End) half() string { return fmt.Sprint("w", e.index) }

func (l *Lab) connect(number int, spec LinkSpec) (*Link, error) {
	link := &Link{Name: spec.Name, fabric: l.fabric, impairment: spec.Impairment}
	var ends [2]*End
	for side, endSpec := range []EndSpec{spec.A, spec.B} {
		ends[side] = &End{
			EndSpec: endSpec, index: 10000 + 2*number + side,
			MAC: net.HardwareAddr{2, 0, 0, byte((number + 1) >> 8), byte(number + 1), byte(0xa + side)},
		}
		if err := link.plug(ends[side], l.Node(endSpec.Node), spec.MTU); err != nil {
			return nil, err
		}
	}
	link.A, link.B = ends[0], ends[1]
	return link, link.update()
}

func (l *Link) plug(e *End, node *Node, mtu int) error {
	err := l.fabric.Do(func() error {
		attrs := netlink.NewLinkAttrs()
		attrs.Name, attrs.Index, attrs.MTU, attrs.Flags = e.half(), e.index, mtu, net.FlagUp
		veth := netlink.NewVeth(attrs)
		veth.PeerName, veth.PeerHardwareAddr, veth.PeerNamespace = e.Interface, e.MAC, netlink.NsFd(node.handle)
		if err := netlink.LinkAdd(veth); err != nil {
			return fmt.Errorf("adding a veth pair (the kernel needs CONFIG_VETH): %w", err)
		}
		ingress := &netlink.Ingress{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: e.index, Parent: netlink.HANDLE_INGRESS}}
		if err := netlink.QdiscAdd(ingress); err != nil {
			return fmt.Errorf("adding an ingress qdisc (the kernel needs sch_ingress): %w", err)
		}
		return nil
	})
	if err != nil {
		return err
	}
	return node.attach(e)
}

// Cut takes the carrier away from both ends.
func (l *Link) Cut() error { return l.setCarrier(netlink.LinkSetDown) }

// Mute silently drops what the named node sends, or with no name what both
// send. The carrier stays up.
func (l *Link) Mute(from string) error {
	if from != "" && from != l.A.Node && from != l.B.Node {
		return fmt.Errorf("link %s joins %s and %s, not %s", l.Name, l.A.Node, l.B.Node, from)
	}
	return l.change(func() {
		for _, e := range []*End{l.A, l.B} {
			e.muted = e.muted || from == "" || from == e.Node
		}
	})
}

// Heal undoes Cut and Mute.
func (l *Link) Heal() error {
	return errors.Join(l.change(func() { l.A.muted, l.B.muted = false, false }), l.setCarrier(netlink.LinkSetUp))
}

// Impair sets the link's delay, loss and rate. Frames that arrive during the change
// may be lost.
func (l *Link) Impair(i Impairment) error {
	if err := i.check(); err != nil {
		return err
	}
	return l.change(func() {
		l.stopWires()
		l.impairment = i
	})
}

func (l *Link) setCarrier(set func(netlink.Link) error) error {
	return errors.Join(l.fabric.withLink(l.A.half(), set), l.fabric.withLink(l.B.half(), set))
}

func (l *Link) change(edit func()) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	edit()
	return l.update()
}

func (l *Link) update() error { return errors.Join(l.carry(l.A, l.B), l.carry(l.B, l.A)) }

// carry makes one direction what it should be: nothing, the kernel's redirect,
// or a wire.
func (l *Link) carry(from, to *End) (err error) {
	impaired := l.impairment.Delay > 0 || l.impairment.Loss > 0 || l.impairment.Mbps > 0
	if from.muted {
		from.stopWire()
	}
	if want := !from.muted && !impaired; want != from.redirected {
		if err := l.fabric.Do(func() error { return redirect(from, to, want) }); err != nil {
			return fmt.Errorf("joining the ends (the kernel needs cls_u32 and act_mirred): %w", err)
		}
		from.redirected = want
	}
	if !from.muted && impaired && from.wire == nil {
		from.wire, err = startWire(l.fabric, from.half(), to.half(), l.impairment, uint64(from.index))
	}
	return err
}

func redirect(from, to *End, on bool) error {
	attrs := netlink.FilterAttrs{LinkIndex: from.index, Parent: netlink.MakeHandle(0xffff, 0), Priority: 1, Protocol: unix.ETH_P_ALL}
	if !on {
		return netlink.FilterDel(&netlink.U32{FilterAttrs: attrs})
	}
	return netlink.FilterAdd(&netlink.U32{FilterAttrs: attrs, Actions: []netlink.Action{netlink.NewMirredAction(to.index)}})
}

// Tap opens a port that sees what the named node sends on the link, before any
// delay, loss or muting.
func (l *Link) Tap(from string) (*Port, error) {
	for _, e := range []*End{l.A, l.B} {
		if e.Node == from {
			return l.fabric.OpenPort(e.half())
		}
	}
	return nil, fmt.Errorf("link %s joins %s and %s, not %s", l.Name, l.A.Node, l.B.Node, from)
}

func (l *Link) stopWires() {
	l.A.stopWire()
	l.B.stopWire()
}

func (e *End) stopWire() {
	if e.wire != nil {
		e.wire.stop()
		e.wire = nil
	}
}
