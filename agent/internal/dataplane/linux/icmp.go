package linux

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// dummyIPv4 is the source of ICMP errors from a node without an IPv4 address
// (RFC 7600).
var dummyIPv4 = netip.AddrFrom4([4]byte{192, 0, 0, 8})

// answer sends the ICMP error for a packet that came by a table.
func (f *forwarder) answer(from *table, offender *packet, v core.Verdict) {
	if from == nil || !f.limiter.AllowError(offender.Packet, v, f.clock.steady) {
		f.counts[core.EventICMPSuppressed]++
		return
	}
	source := f.sources[offender.via]
	if !source.IsValid() || offender.Protocol() != core.IPv6 {
		source = sourceTowards(from.mark, offender.source())
	}
	if !source.IsValid() {
		if source = dummyIPv4; offender.Protocol() == core.IPv6 {
			source = f.source
		}
	}
	if !source.IsValid() {
		f.counts[core.EventICMPSuppressed]++
		return
	}
	p := f.buffers.get(core.MaxICMPSize)
	defer f.buffers.put(p)
	p.LoadICMPError(offender.Packet, v, source)
	p.facts = facts{extent: core.MaxICMPSize}
	f.counts[core.EventICMPSent]++
	f.route(from, p)
}

// outOfHops answers an IPv6 packet that is in transit and has no hop left.
func (f *forwarder) outOfHops(from *table, p *packet) {
	b := p.Bytes()
	size := ipv6Size + int(binary.BigEndian.Uint16(b[ipv6Length:]))
	if size > len(b) {
		f.counts[core.DropTruncated]++
		return
	}
	// The link's padding is no part of the quote.
	p.Load(core.IPv6, p.extent-len(b), p.extent-len(b)+size)
	f.refuse(from, p, core.Verdict{Action: core.Error, Reason: core.DropHopLimit})
}

// syncSources gives the forwarder an IPv6 address of each port, so that a
// traceroute shows the link by which its probe came, and its name for Way.
func (d *Driver) syncSources() {
	sources := make(map[[6]byte]netip.Addr, len(d.ports))
	names := make(map[int]string, len(d.ports))
	for name, p := range d.ports {
		names[p.index] = name
		mac, addresses := p.address(), d.addressesOf(p)
		_, shared := sources[mac]
		sources[mac] = netip.Addr{}
		if i := slices.IndexFunc(addresses, func(a netip.Prefix) bool { return a.Addr().Is6() && a.Addr().IsGlobalUnicast() }); i >= 0 && !shared {
			sources[mac] = addresses[i].Addr()
		}
	}
	d.forwarder.change(func() { d.forwarder.sources, d.forwarder.portNames = sources, names })
}

// sourceTowards returns the address from which the host would write to another,
// or the zero address if it has none that can be routed.
func sourceTowards(mark uint32, to netip.Addr) (source netip.Addr) {
	fd, err := unix.Socket(int(family(to)), unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return source
	}
	defer unix.Close(fd)
	var name unix.Sockaddr = &unix.SockaddrInet6{Addr: to.As16()}
	if to.Is4() {
		name = &unix.SockaddrInet4{Addr: to.As4()}
	}
	// Connecting a datagram socket chooses its address and sends nothing.
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_MARK, int(mark)) != nil || unix.Connect(fd, name) != nil {
		return source
	}
	name, _ = unix.Getsockname(fd)
	switch name := name.(type) {
	case *unix.SockaddrInet4:
		source = netip.AddrFrom4(name.Addr)
	case *unix.SockaddrInet6:
		source = netip.AddrFrom16(name.Addr)
	}
	if !source.IsGlobalUnicast() {
		return netip.Addr{}
	}
	return source
}
