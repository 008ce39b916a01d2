package linux

import (
	"cmp"
	"errors"
	"fmt"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// port is the link of an interface intent.
type port struct {
	*link
	item *intent.Interface
	// hostName is the link's name when the driver took it.
	hostName string
	// socket sends frames. It is bound to the device and not to its index, which
	// a later device may have.
	socket int
	// loop is the device of a loopback.
	loop *tap
	// raised is set once the driver has brought the link up. If it is down after
	// that, it has been cut, and is left for whoever cut it to heal.
	raised bool

	carrier  *carrier
	capacity *intent.LinkCapacity
	// division is what the kernel was last told of those two. It changes under the forwarder's lock.
	division division

	// steering, if set, takes all that arrives, through the TAP frames.
	steering *steering
	frames   *tap
	ingress  ingress
	rules    []policyRule
	subnets  routeSet
}

// gone reports whether the device has been deleted, moved away or renamed.
func (p *port) gone() bool { return p.deleted() || p.name != p.hostName }

func (p *port) deleted() bool {
	name, err := unix.Getsockname(p.socket)
	bound, _ := name.(*unix.SockaddrLinklayer)
	return err != nil || bound == nil || bound.Ifindex != p.index
}

func (p *port) usable() bool { return p.up && !p.gone() }

func (d *Driver) port(name string) (*port, error) {
	if p := d.ports[name]; p != nil && !p.gone() {
		return p, nil
	}
	return nil, fmt.Errorf("there is no interface %q", name)
}

func (d *Driver) openPort(i *intent.Interface) (_ *port, err error) {
	p := &port{item: i, socket: -1}
	switch l := i.Link.(type) {
	case intent.AFPacket:
		p.link, err = d.existingLink(l.HostName)
	case intent.Port:
		p.link, err = d.existingLink(i.Name)
	case intent.Loopback:
		// Many kernels have no dummy devices. A TAP that nobody reads is one.
		if p.loop, err = d.openTap(d.freeName("loop"), madeGroup, nil); err == nil {
			p.link = p.loop.link
		}
	case intent.Tap:
		p.link, err = d.makePair(l, int(i.MTU))
	case intent.SubInterface:
		p.link, err = d.makeVLAN(l)
	default:
		err = unimplemented("type: the interface type %s needs VPP", l.Type())
	}
	if err != nil {
		return nil, err
	}
	p.hostName = p.name
	if p.socket, err = openPacketSocket(p.link); err != nil {
		return nil, errors.Join(err, d.closePort(p))
	}
	if p.group == madeGroup {
		if err := netlink.LinkSetAlias(p.handle(), i.Name); err != nil {
			return nil, errors.Join(fmt.Errorf("describing the link %s: %w", p.name, err), d.closePort(p))
		}
	}
	return p, nil
}

// openPacketSocket opens one that only sends.
func openPacketSocket(l *link) (int, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err == nil {
		if err = unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: l.index}); err == nil {
			return fd, nil
		}
		err = errors.Join(err, unix.Close(fd))
	}
	return -1, fmt.Errorf("opening a packet socket on %s, which needs CAP_NET_RAW: %w", l.name, err)
}

// closePort lets go of the link, and deletes it if the driver made it.
func (d *Driver) closePort(p *port) (err error) {
	if p.loop != nil {
		err = d.closeTap(p.loop)
	} else if p.group == madeGroup && (p.socket < 0 || !p.deleted()) {
		err = deleteLink(p.link)
	}
	socket := p.socket
	if d.forwarder.change(func() { p.socket = -1 }); socket >= 0 {
		err = errors.Join(err, unix.Close(socket))
	}
	_, failed := d.refreshLink(p.index)
	return errors.Join(err, failed)
}

func (d *Driver) existingLink(name string) (*link, error) {
	l, err := d.linkNamed(name)
	if err != nil {
		return nil, err
	}
	if !l.ethernet {
		return nil, unimplemented("%s is not an Ethernet interface", name)
	}
	if l.group == tapGroup || l.group == madeGroup {
		return nil, refused(fmt.Errorf("the host interface %s is the agent's own; name another", name))
	}
	for _, other := range d.ports {
		if other.link == l {
			return nil, refused(fmt.Errorf("the host interface %s is in use as the interface %q", name, other.item.Name))
		}
	}
	return l, nil
}

// makePair stands in for VPP's TAP with a veth pair: one end is the node's
// interface, and the other is the new Linux interface that the user asked for.
func (d *Driver) makePair(l intent.Tap, mtu int) (*link, error) {
	switch {
	case l.TUN:
		return nil, unimplemented("tap.enableTunnel: interfaces carry Ethernet; leave it out")
	case l.RxRingSize != 0 || l.TxRingSize != 0:
		return nil, unimplemented("tap.rxRingSize and tap.txRingSize: the device has no rings; leave them out")
	}
	pair := netlink.NewVeth(netlink.NewLinkAttrs())
	pair.Name, pair.PeerName, pair.Group, pair.MTU = d.freeName("tap"), cmp.Or(l.HostName, d.freeName("host")), madeGroup, mtu
	if err := netlink.LinkAdd(pair); err != nil {
		return nil, fmt.Errorf("making the host interface %s: %w", pair.PeerName, err)
	}
	far, err := d.linkNamed(pair.PeerName)
	if err == nil && !l.GSO {
		err = netlink.LinkSetGSOMaxSegs(far.handle(), 1)
	}
	if err == nil {
		err = linkUp.write(far, "true")
	}
	if err != nil {
		return nil, errors.Join(err, netlink.LinkDel(pair))
	}
	return d.linkNamed(pair.Name)
}

func (d *Driver) makeVLAN(l intent.SubInterface) (*link, error) {
	parent, err := d.port(l.Parent)
	if err != nil {
		return nil, err
	}
	vlan := &netlink.Vlan{LinkAttrs: netlink.NewLinkAttrs(), VlanId: int(l.VLAN)}
	vlan.Name, vlan.ParentIndex, vlan.Group = d.freeName("vlan"), parent.index, madeGroup
	if err := netlink.LinkAdd(vlan); errors.Is(err, unix.EOPNOTSUPP) {
		return nil, unimplemented("type: SUB_INTERFACE needs VLAN devices, and this kernel has none (CONFIG_VLAN_8021Q)")
	} else if err != nil {
		return nil, fmt.Errorf("making VLAN %d on %s: %w", l.VLAN, parent.name, err)
	}
	return d.linkNamed(vlan.Name)
}

// hasVLANDevices asks for a VLAN without a parent, which the kernel turns down
// in one way if it knows the kind and in another if it does not.
var hasVLANDevices = sync.OnceValue(func() bool {
	probe := &netlink.Vlan{LinkAttrs: netlink.NewLinkAttrs(), VlanId: 1}
	probe.Name = "sixrail-probe"
	return errors.Is(netlink.LinkAdd(probe), unix.EINVAL)
})

// setPromiscuous lasts as long as the socket, so a killed agent leaves nothing.
func (p *port) setPromiscuous(on bool) error {
	option := unix.PACKET_DROP_MEMBERSHIP
	if on {
		option = unix.PACKET_ADD_MEMBERSHIP
	}
	request := unix.PacketMreq{Ifindex: int32(p.index), Type: unix.PACKET_MR_PROMISC}
	if err := unix.SetsockoptPacketMreq(p.socket, unix.SOL_PACKET, option, &request); err != nil {
		return fmt.Errorf("switching promiscuous mode on %s: %w", p.name, err)
	}
	return nil
}
