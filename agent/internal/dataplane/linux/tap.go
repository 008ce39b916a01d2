package linux

import (
	"errors"
	"fmt"
	"net"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// tapQueueLength is how many packets wait for the forwarder before any is lost:
// 0.8 s of two copies of 20,000 packets a second.
const tapQueueLength = 32768

// tapMAC is the address of every TAP that carries routed packets. They have no
// neighbour discovery, so the kernel addresses its frames to it too.
var tapMAC = [6]byte{0x02, 0x53, 0x52, 0x00, 0x00, 0x01}

// tapSettings make a TAP silent, and let any packet out of it be forwarded.
var tapSettings = []assignment{
	{"ipv4/conf/*/forwarding", "1"},
	{"ipv4/conf/*/rp_filter", "0"},
	{"ipv4/conf/*/accept_local", "1"},
	{"ipv4/conf/*/send_redirects", "0"},
	{"ipv6/conf/*/addr_gen_mode", "1"},
	{"ipv6/conf/*/accept_ra", "0"},
	{"ipv6/conf/*/seg6_enabled", "1"},
	{"ipv6/conf/*/disable_ipv6", "0"},
	{linkUp, "true"},
}

// frameTapSettings are for a TAP that carries nothing but frames that rules took.
var frameTapSettings = []assignment{{"ipv6/conf/*/disable_ipv6", "1"}, {linkUp, "true"}}

// tap is a TAP device, which exists for as long as its descriptor is open. It
// offers no offloads, so the kernel segments and checksums what it sends there.
type tap struct {
	*link
	fd       int
	settings []assignment
	// stamped is set if its frames have a stamp, once setEgress has been called.
	stamped bool
}

func (d *Driver) openTap(name string, group int, settings []assignment) (_ *tap, err error) {
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("opening /dev/net/tun, which the Linux data plane must be able to read and write: %w", err)
	}
	defer func() {
		if err != nil {
			err = errors.Join(fmt.Errorf("making the TAP device %s: %w", name, err), unix.Close(fd))
		}
	}()
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI | unix.IFF_TUN_EXCL)
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		return nil, err
	}
	l, err := d.linkNamed(name)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(netlink.LinkSetGroup(l.handle(), group), netlink.LinkSetARPOff(l.handle())); err != nil {
		return nil, err
	}
	t := &tap{link: l, fd: fd, settings: settings, stamped: d.filter.writes}
	if group == tapGroup {
		if err := t.carryPackets(); err != nil {
			return nil, err
		}
	}
	if err := d.configureTap(t); err != nil {
		return nil, err
	}
	return t, nil
}

func (t *tap) carryPackets() error {
	h := t.handle()
	return errors.Join(
		netlink.LinkSetHardwareAddr(h, net.HardwareAddr(tapMAC[:])),
		netlink.LinkSetMTU(h, intent.MaxMTU),
		netlink.LinkSetTxQLen(h, tapQueueLength),
		// The device has a queue of its own, and a second one only costs time.
		netlink.QdiscReplace(&netlink.GenericQdisc{
			QdiscType: "noqueue", QdiscAttrs: netlink.QdiscAttrs{LinkIndex: t.index, Parent: netlink.HANDLE_ROOT},
		}),
	)
}

func (d *Driver) configureTap(t *tap) error {
	err := configure(t.link, t.settings)
	_, failed := d.refreshLink(t.index)
	return errors.Join(err, failed)
}

func (d *Driver) closeTap(t *tap) error {
	err := unix.Close(t.fd)
	_, failed := d.refreshLink(t.index)
	return errors.Join(err, failed)
}

// gone reports whether someone has deleted the device.
func (t *tap) gone() bool { return unix.IoctlIfreq(t.fd, unix.TUNGETIFF, &unix.Ifreq{}) != nil }

// retireTap closes a TAP that the forwarder reads, and keeps the count of what
// its queue lost.
func (d *Driver) retireTap(t *tap) error {
	if l, err := netlink.LinkByIndex(t.index); err == nil && !t.gone() {
		d.lostBefore += l.Attrs().Statistics.TxDropped
	}
	d.forwarder.change(func() { d.forwarder.forget(t.fd) })
	return errors.Join(d.filter.deleteChain(egressChain(t.link)), d.closeTap(t))
}
