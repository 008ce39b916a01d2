package linux

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// dummyIPv4 is the source of ICMP errors from a node without an IPv4 address
// (RFC 7600).
var dummyIPv4 = netip.AddrFrom4([4]byte{192, 0, 0, 8})

// answer sends the ICMP error for a packet that came by a table.
func (f *forwarder) answer(from *table, offender *packet, v core.Verdict) {
	if from == nil || !f.limiter.AllowError(offender.Packet, v, f.clock.now) {
		f.counts[core.EventICMPSuppressed]++
		return
	}
	source := sourceTowards(from.mark, offender.source())
	if !source.IsValid() {
		if source = dummyIPv4; offender.Protocol() == core.IPv6 {
			source = f.lastResort
		}
	}
	if !source.IsValid() {
		f.counts[core.EventICMPSuppressed]++
		return
	}
	p := f.buffers.get(core.MaxICMPSize)
	defer f.buffers.put(p)
	p.LoadICMPError(offender.Packet, v, source)
	p.extent, p.policies = core.MaxICMPSize, 0
	f.counts[core.EventICMPSent]++
	f.route(from, p)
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

// reportSocket gets a copy of every Packet Too Big for the host's own addresses,
// which outer headers have as their source unless another is configured.
type reportSocket struct {
	fd     int
	header unix.Msghdr
	body   unix.Iovec
	from   unix.RawSockaddrInet6
	to     struct {
		unix.Cmsghdr
		unix.Inet6Pktinfo
	}
}

func openReportSocket() (*reportSocket, error) {
	const packetTooBig = 2
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.IPPROTO_ICMPV6)
	if err != nil {
		return nil, fmt.Errorf("opening an ICMPv6 socket, which needs IPv6 and CAP_NET_RAW: %w", err)
	}
	var blocked unix.ICMPv6Filter
	for i := range blocked.Data {
		blocked.Data[i] = 1<<32 - 1
	}
	blocked.Data[0] &^= 1 << packetTooBig
	if err := errors.Join(
		unix.SetsockoptICMPv6Filter(fd, unix.SOL_ICMPV6, unix.ICMPV6_FILTER, &blocked),
		unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1),
	); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return &reportSocket{fd: fd}, nil
}

// read fills b with a message, behind the IPv6 header that the socket took off.
func (s *reportSocket) read(b []byte) (size int, ok bool) {
	s.body.Base = &b[ipv6Size]
	s.body.SetLen(len(b) - ipv6Size)
	s.header = unix.Msghdr{
		Name: (*byte)(unsafe.Pointer(&s.from)), Namelen: unix.SizeofSockaddrInet6,
		Iov: &s.body, Iovlen: 1, Control: (*byte)(unsafe.Pointer(&s.to)),
	}
	s.header.SetControllen(int(unsafe.Sizeof(s.to)))
	n, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&s.header)), 0)
	if errno != 0 {
		return 0, false
	}
	binary.BigEndian.PutUint32(b, 6<<28)
	binary.BigEndian.PutUint16(b[ipv6Length:], uint16(n))
	b[ipv6NextHeader], b[ipv6HopLimit] = unix.IPPROTO_ICMPV6, 1
	copy(b[ipv6Source:], s.from.Addr[:])
	copy(b[ipv6Destination:], s.to.Addr[:])
	return ipv6Size + int(n), true
}

func (f *forwarder) receiveReport() bool {
	p := f.buffers.get(largeBuffer)
	defer f.buffers.put(p)
	size, ok := f.reports.read(p.Buffer())
	if ok {
		p.load(core.IPv6, 0, size)
		f.endpoint(f.source, p)
	}
	return ok
}
