package linux

import (
	"encoding/binary"
	"errors"
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// localKind is a protocol, and for ICMPv6 some of its types.
type localKind struct {
	protocol uint8
	types    []uint8
}

// localKinds are the messages for the host's own addresses that may concern the
// core, as outer headers, probes and ACH6 have those as their source. Packet Too
// Big has a socket to itself, so that no flood hides it.
var localKinds = []localKind{{unix.IPPROTO_ICMPV6, []uint8{2}}, {unix.IPPROTO_ICMPV6, []uint8{1, 3, 4, 129}}, {protocol: ach6Payload}}

// ipv6FlowInfo is IPV6_FLOWINFO.
const ipv6FlowInfo = 11

// localSocket gets a copy of such messages.
type localSocket struct {
	fd       int
	protocol uint8
	header   unix.Msghdr
	body     unix.Iovec
	from     unix.RawSockaddrInet6
	control  [256]byte
}

func openLocalSocket(kind localKind) (*localSocket, error) {
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, int(kind.protocol))
	if errors.Is(err, unix.EPERM) {
		return nil, errPrivileges
	} else if err != nil {
		return nil, fmt.Errorf("opening a raw socket, which needs a kernel with IPv6: %w", err)
	}
	if err = setBuffer(fd, unix.SO_RCVBUFFORCE, unix.SO_RCVBUF); kind.types != nil {
		var blocked unix.ICMPv6Filter
		for i := range blocked.Data {
			blocked.Data[i] = 1<<32 - 1
		}
		for _, t := range kind.types {
			blocked.Data[t/32] &^= 1 << (t % 32)
		}
		err = errors.Join(err, unix.SetsockoptICMPv6Filter(fd, unix.SOL_ICMPV6, unix.ICMPV6_FILTER, &blocked))
	}
	for _, option := range [][2]int{
		{unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO}, {unix.IPPROTO_IPV6, unix.IPV6_RECVHOPLIMIT}, {unix.IPPROTO_IPV6, ipv6FlowInfo},
		{unix.SOL_SOCKET, unix.SO_RCVMARK}, {unix.SOL_SOCKET, unix.SO_TIMESTAMPNS},
	} {
		err = errors.Join(err, unix.SetsockoptInt(fd, option[0], option[1], 1))
	}
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return &localSocket{fd: fd, protocol: kind.protocol}, nil
}

// setBuffer makes a socket's buffer large, or in a user namespace as large as the host allows.
func setBuffer(fd, forced, plain int) error {
	const size = 8 << 20
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, size) == nil {
		return nil
	}
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, plain, size)
}

// read loads a message, behind the IPv6 header that the socket took off. Its
// extension headers are lost.
func (s *localSocket) read(p *packet) (mark uint32, ok bool) {
	b := p.Buffer()
	s.body.Base = &b[ipv6Size]
	s.body.SetLen(len(b) - ipv6Size)
	s.header = unix.Msghdr{
		Name: (*byte)(unsafe.Pointer(&s.from)), Namelen: unix.SizeofSockaddrInet6,
		Iov: &s.body, Iovlen: 1, Control: &s.control[0],
	}
	s.header.SetControllen(len(s.control))
	n, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&s.header)), 0)
	if errno != 0 {
		return 0, false
	}
	p.load(core.IPv6, 0, ipv6Size+int(n))
	clear(b[:ipv6Size])
	for rest := s.control[:s.header.Controllen]; len(rest) > 0; {
		h, data, next, err := unix.ParseOneSocketControlMessage(rest)
		if rest = next; err != nil {
			break
		}
		switch [2]int32{h.Level, h.Type} {
		case [2]int32{unix.IPPROTO_IPV6, unix.IPV6_PKTINFO}:
			copy(b[ipv6Destination:ipv6Size], data)
		case [2]int32{unix.IPPROTO_IPV6, unix.IPV6_HOPLIMIT}:
			b[ipv6HopLimit] = byte(native.Uint32(data))
		case [2]int32{unix.IPPROTO_IPV6, ipv6FlowInfo}:
			copy(b[:ipv6Length], data)
		case [2]int32{unix.SOL_SOCKET, unix.SO_MARK}:
			mark = native.Uint32(data)
		case [2]int32{unix.SOL_SOCKET, unix.SO_TIMESTAMPNS}:
			p.stamp = stamp((*unix.Timespec)(unsafe.Pointer(&data[0])).Nano())
		}
	}
	b[0], b[ipv6NextHeader] = b[0]|6<<4, s.protocol
	binary.BigEndian.PutUint16(b[ipv6Length:], uint16(n))
	copy(b[ipv6Source:], s.from.Addr[:])
	return mark, true
}

func (f *forwarder) receiveLocal(s *localSocket) bool {
	p := f.buffers.get(largeBuffer)
	defer f.buffers.put(p)
	mark, ok := s.read(p)
	if !ok {
		return false
	}
	if mark&markTagMask != markTag {
		mark = 0
	}
	if v, t := core.ForHost(p.Packet), f.tables[mark&^markTag>>adjacencyBits]; v.Action != core.Lookup && t != nil {
		f.act(&sid{table: t}, p, v)
	}
	return true
}
