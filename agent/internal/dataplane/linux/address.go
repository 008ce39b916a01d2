package linux

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

const (
	ifaProto = 11 // IFA_PROTO
	// linkLocalProtocol is IFAPROT_KERNEL_LL, the mark of the address that the
	// kernel gives each link.
	linkLocalProtocol = 3
)

// kernelAddress is an address of a link.
type kernelAddress struct {
	link      int
	prefix    netip.Prefix
	protocol  uint8
	tentative bool
}

func parseAddress(b []byte) (a kernelAddress, ok bool) {
	if len(b) < unix.SizeofIfAddrmsg || !isIP(b[0]) {
		return a, false
	}
	a.link, a.tentative = int(native.Uint32(b[4:])), b[2]&(unix.IFA_F_TENTATIVE|unix.IFA_F_DADFAILED) == unix.IFA_F_TENTATIVE
	for kind, value := range attributes(b[unix.SizeofIfAddrmsg:]) {
		switch {
		case kind == unix.IFA_LOCAL, kind == unix.IFA_ADDRESS && !a.prefix.IsValid():
			a.prefix = netip.PrefixFrom(address(value), int(b[1]))
		case kind == ifaProto && len(value) > 0:
			a.protocol = value[0]
		}
	}
	return a, true
}

func (a kernelAddress) encode() message {
	ip := a.prefix.Addr()
	m := message(native.AppendUint32([]byte{family(ip), byte(a.prefix.Bits()), 0, unix.RT_SCOPE_UNIVERSE}, uint32(a.link)))
	return m.bytes(unix.IFA_LOCAL, ip.AsSlice()).bytes(unix.IFA_ADDRESS, ip.AsSlice())
}

func (r rtnetlink) addresses() ([]kernelAddress, error) {
	return dump(r, unix.RTM_GETADDR, parseAddress)
}

func (r rtnetlink) addressesOf(l *link) ([]kernelAddress, error) {
	all, err := r.addresses()
	return slices.DeleteFunc(all, func(a kernelAddress) bool { return a.link != l.index }), err
}

func (r rtnetlink) addAddress(a kernelAddress, flags uint32) error {
	if a.prefix.Addr().Is6() {
		flags |= unix.IFA_F_NODAD
	}
	m := a.encode().uint32(unix.IFA_FLAGS, flags).bytes(ifaProto, []byte{a.protocol})
	if err := r.change(unix.RTM_NEWADDR, netlink.Create|netlink.Excl, m); err != nil {
		return fmt.Errorf("adding the address %s: %w", a.prefix, err)
	}
	return nil
}

func (r rtnetlink) deleteAddress(a kernelAddress) error {
	if err := ignoreGone(r.change(unix.RTM_DELADDR, 0, a.encode())); err != nil {
		return fmt.Errorf("deleting the address %s: %w", a.prefix, err)
	}
	return nil
}

// setAddresses gives a link the wanted addresses, and takes away the driver's
// others. One that the link has from someone else stays theirs. The routes to
// the subnets are made apart, since the kernel knows nothing of their VRF.
func (d *Driver) setAddresses(l *link, wanted []netip.Prefix) error {
	have, err := d.rtnl.addressesOf(l)
	if err != nil {
		return err
	}
	stale := slices.DeleteFunc(slices.Clone(have), func(a kernelAddress) bool {
		return a.protocol != protocol || slices.Contains(wanted, a.prefix)
	})
	// New ones come first: a link loses its IPv4 routes with its last address.
	for _, p := range wanted {
		if slices.ContainsFunc(have, func(a kernelAddress) bool { return a.prefix == p }) {
			continue
		}
		// IPv6 cannot hold one address with two lengths.
		if i := slices.IndexFunc(stale, func(a kernelAddress) bool { return a.prefix.Addr() == p.Addr() }); i >= 0 && p.Addr().Is6() {
			err = errors.Join(err, d.rtnl.deleteAddress(stale[i]))
		}
		err = errors.Join(err, d.rtnl.addAddress(kernelAddress{link: l.index, prefix: p, protocol: protocol}, unix.IFA_F_NOPREFIXROUTE))
	}
	for _, a := range stale {
		err = errors.Join(err, d.rtnl.deleteAddress(a))
	}
	return err
}

// skipDetection ends duplicate address detection of the link-local address, if
// it is under way. Until it ends the kernel solicits no neighbour for a packet
// that it forwards.
func (d *Driver) skipDetection(l *link) error {
	have, err := d.rtnl.addressesOf(l)
	for _, a := range have {
		if a.tentative && a.protocol == linkLocalProtocol {
			err = errors.Join(err, d.rtnl.deleteAddress(a), d.rtnl.addAddress(a, 0))
		}
	}
	return err
}

// awaitAddresses waits for the kernel's work queue, which puts an IPv6 address
// into service even when there is no duplicate address detection.
func (d *Driver) awaitAddresses(ctx context.Context, l *link) error {
	pending := func(a kernelAddress) bool {
		if ip := a.prefix.Addr(); a.protocol == protocol && ip.Is6() {
			// Until its local route is there, the kernel forwards what comes for the address.
			route, found := d.rtnl.findRoute(0, ip, 0)
			return !found || route.kind != unix.RTN_LOCAL
		}
		return a.tentative && a.protocol == linkLocalProtocol
	}
	for pause := 100 * time.Microsecond; pause < time.Second && l.alive.Load(); pause *= 2 {
		have, err := d.rtnl.addressesOf(l)
		if err != nil || !slices.ContainsFunc(have, pending) {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause):
		}
	}
	return nil
}
