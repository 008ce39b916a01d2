package linux

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// The metrics of the driver's routes. An intent's route has routeMetric plus
// twice its preference, which beats the 1024 that other IPv6 routes usually have.
const (
	attachedMetric = 256
	routeMetric    = 512
	lastMetric     = 1024
)

// routeID is what tells one kernel route from another.
type routeID struct {
	table  uint32
	prefix netip.Prefix
	metric uint32
	// attached is the link of a route to a link's own subnet, of which several
	// may share the rest of the ID.
	attached int
}

// kernelRoute is a route as the kernel has it.
type kernelRoute struct {
	routeID
	// kind is one of RTN_*.
	kind uint8
	// hops are sorted by compareHops.
	hops []hop

	// These are only read from the kernel.
	owned  bool
	source netip.Addr
	mtu    uint32
}

// hop is a link and, unless the destination is on it, a gateway.
type hop struct {
	link    int
	gateway netip.Addr
	// weight is 1 to 256, and 1 for a route's only hop.
	weight int
}

func compareHops(a, b hop) int {
	return cmp.Or(cmp.Compare(a.link, b.link), a.gateway.Compare(b.gateway))
}

func unicast(id routeID, hops ...hop) kernelRoute {
	return kernelRoute{routeID: id, kind: unix.RTN_UNICAST, hops: hops}
}

func (r kernelRoute) equal(o kernelRoute) bool {
	return r.kind == o.kind && slices.Equal(r.hops, o.hops)
}

func (id routeID) encode(kind, scope uint8, flags uint32) message {
	m := message{family(id.prefix.Addr()), byte(id.prefix.Bits()), 0, 0, unix.RT_TABLE_UNSPEC, protocol, scope, kind}
	m = native.AppendUint32(m, flags)
	return m.uint32(unix.RTA_TABLE, id.table).bytes(unix.RTA_DST, id.prefix.Addr().AsSlice()).uint32(unix.RTA_PRIORITY, id.metric)
}

// flags declares the gateway to be on the link, so that it needs no subnet, as
// on VPP.
func (h hop) flags() uint8 {
	if h.gateway.IsValid() {
		return unix.RTNH_F_ONLINK
	}
	return 0
}

func (m message) gateway(h hop, destination netip.Addr) message {
	switch {
	case !h.gateway.IsValid():
		return m
	case h.gateway.Is4() == destination.Is4():
		return m.bytes(unix.RTA_GATEWAY, h.gateway.AsSlice())
	}
	return m.bytes(unix.RTA_VIA, append(native.AppendUint16(nil, unix.AF_INET6), h.gateway.AsSlice()...))
}

func (r kernelRoute) encode() message {
	destination := r.prefix.Addr()
	if len(r.hops) == 1 {
		h, scope := r.hops[0], uint8(unix.RT_SCOPE_UNIVERSE)
		if !h.gateway.IsValid() {
			scope = unix.RT_SCOPE_LINK
		}
		return r.routeID.encode(r.kind, scope, uint32(h.flags())).uint32(unix.RTA_OIF, uint32(h.link)).gateway(h, destination)
	}
	m := r.routeID.encode(r.kind, unix.RT_SCOPE_UNIVERSE, 0)
	if len(r.hops) == 0 {
		return m
	}
	var hops message
	for _, h := range r.hops {
		one := message(native.AppendUint32([]byte{0, 0, h.flags(), byte(h.weight - 1)}, uint32(h.link))).gateway(h, destination)
		native.PutUint16(one, uint16(len(one)))
		hops = append(hops, one...)
	}
	return m.bytes(unix.RTA_MULTIPATH, hops)
}

func parseRoute(b []byte) (r kernelRoute, ok bool) {
	if len(b) < unix.SizeofRtMsg || !isIP(b[0]) {
		return r, false
	}
	r.table, r.owned, r.kind = uint32(b[4]), b[5] == protocol, b[7]
	destination := netip.IPv6Unspecified()
	if b[0] == unix.AF_INET {
		destination = netip.IPv4Unspecified()
	}
	only := hop{weight: 1, gateway: parseGateway(b[unix.SizeofRtMsg:])}
	for kind, value := range attributes(b[unix.SizeofRtMsg:]) {
		switch kind {
		case unix.RTA_TABLE:
			r.table = number(value)
		case unix.RTA_DST:
			destination = address(value)
		case unix.RTA_PRIORITY:
			r.metric = number(value)
		case unix.RTA_PREFSRC:
			r.source = address(value)
		case unix.RTA_OIF:
			only.link = int(number(value))
		case unix.RTA_MULTIPATH:
			r.hops = parseHops(value)
		case unix.RTA_METRICS:
			for metric, value := range attributes(value) {
				if metric == unix.RTAX_MTU {
					r.mtu = number(value)
				}
			}
		}
	}
	r.prefix = netip.PrefixFrom(destination, int(b[1]))
	if r.hops == nil && r.kind < unix.RTN_BLACKHOLE {
		r.hops = []hop{only}
	}
	if r.owned && r.metric == attachedMetric {
		r.attached = only.link
	}
	return r, r.prefix.IsValid()
}

// parseTableRoute is parseRoute without the kernel's cached exceptions, and the
// routes that hold only for some sources or some traffic classes.
func parseTableRoute(b []byte) (kernelRoute, bool) {
	r, ok := parseRoute(b)
	return r, ok && b[2] == 0 && b[3] == 0 && native.Uint32(b[8:])&unix.RTM_F_CLONED == 0
}

func parseHops(b []byte) (hops []hop) {
	for len(b) >= unix.SizeofRtNexthop {
		n := int(native.Uint16(b))
		if n < unix.SizeofRtNexthop || n > len(b) {
			break
		}
		hops = append(hops, hop{link: int(native.Uint32(b[4:])), weight: int(b[3]) + 1, gateway: parseGateway(b[unix.SizeofRtNexthop:n])})
		b = b[n:]
	}
	slices.SortFunc(hops, compareHops)
	return hops
}

func parseGateway(b []byte) netip.Addr {
	for kind, value := range attributes(b) {
		switch kind {
		case unix.RTA_GATEWAY:
			return address(value)
		case unix.RTA_VIA:
			return address(value[min(2, len(value)):])
		}
	}
	return netip.Addr{}
}

// putRoute adds a route. Unless replace is set, it leaves someone else's with the
// same ID alone and fails.
func (r rtnetlink) putRoute(route kernelRoute, replace bool) error {
	var err error
	switch {
	case route.attached != 0:
		err = ignore(r.change(unix.RTM_NEWROUTE, netlink.Create|netlink.Append, route.encode()), unix.EEXIST)
	case replace:
		err = r.change(unix.RTM_NEWROUTE, netlink.Create|netlink.Replace, route.encode())
	default:
		err = r.change(unix.RTM_NEWROUTE, netlink.Create|netlink.Excl, route.encode())
		// It may be the driver's own, which a dump passed over. No other can be deleted.
		if errors.Is(err, unix.EEXIST) && r.deleteRoute(route.routeID) == nil {
			err = r.change(unix.RTM_NEWROUTE, netlink.Create|netlink.Excl, route.encode())
		}
	}
	switch {
	case err == nil:
		return nil
	case ignore(err, unix.EEXIST) == nil:
		return fmt.Errorf("kernel table %d has someone else's route to %s with metric %d; remove it or change its metric",
			route.table, route.prefix, route.metric)
	}
	return fmt.Errorf("adding the route to %s to kernel table %d: %w", route.prefix, route.table, err)
}

func (r rtnetlink) deleteRoute(id routeID) error {
	m := id.encode(unix.RTN_UNSPEC, unix.RT_SCOPE_NOWHERE, 0)
	if id.attached != 0 {
		m = m.uint32(unix.RTA_OIF, uint32(id.attached))
	}
	if err := ignoreGone(r.change(unix.RTM_DELROUTE, 0, m)); err != nil {
		return fmt.Errorf("deleting the route to %s from kernel table %d: %w", id.prefix, id.table, err)
	}
	return nil
}

// findRoute asks where the host would send a packet with a mark. With the flag
// RTM_F_FIB_MATCH the answer is the table's whole entry, and without it one
// path and its source address.
func (r rtnetlink) findRoute(mark uint32, to netip.Addr, flags uint32) (kernelRoute, bool) {
	m := message(native.AppendUint32([]byte{family(to), byte(to.BitLen()), 0, 0, 0, 0, 0, 0}, flags))
	replies, err := r.request(unix.RTM_GETROUTE, 0, m.bytes(unix.RTA_DST, to.AsSlice()).uint32(unix.RTA_MARK, mark))
	if err != nil || len(replies) == 0 {
		return kernelRoute{}, false
	}
	return parseRoute(replies[0].Data)
}

func (r rtnetlink) routes() ([]kernelRoute, error) {
	return dump(r, unix.RTM_GETROUTE, parseTableRoute)
}
