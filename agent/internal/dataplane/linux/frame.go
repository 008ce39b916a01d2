package linux

import (
	"encoding/binary"
	"net/netip"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// Sizes of headers, and offsets in them.
const (
	ethernetSize    = 14
	etherTypeOffset = 12
	// markOffset is where, in the source MAC address, an injected frame has its mark.
	markOffset = 8
	// topOffset is where it says, by a 1, that it is to leave with the hop limit 255.
	topOffset = 7
	// reservedOffset is where it says whether a policer has passed it. Both values
	// make the address a local one.
	reservedOffset              = 6
	plainSource, reservedSource = 2, 6

	ipv4Size        = 20
	ipv4TTL         = 8
	ipv4Checksum    = 10
	ipv4Source      = 12
	ipv4Destination = 16

	ipv6Size        = 40
	ipv6Length      = 4
	ipv6NextHeader  = 6
	ipv6HopLimit    = 7
	ipv6Source      = 8
	ipv6Destination = 24
	minIPv6MTU      = 1280
)

func (p *packet) address(at4, at6 int) netip.Addr {
	if p.Protocol() == core.IPv4 {
		return netip.AddrFrom4([4]byte(p.Bytes()[at4:]))
	}
	return netip.AddrFrom16([16]byte(p.Bytes()[at6:]))
}

func (p *packet) source() netip.Addr { return p.address(ipv4Source, ipv6Source) }

func (p *packet) destination() netip.Addr { return p.address(ipv4Destination, ipv6Destination) }

// hasHeader reports whether an IP packet is long enough for its addresses.
func (p *packet) hasHeader() bool {
	return len(p.Bytes()) >= ipv6Size || p.Protocol() == core.IPv4 && len(p.Bytes()) >= ipv4Size
}

// addHop makes up for one forwarding step of the kernel. A packet passes two,
// into the TAP and out of it, and one that the node made is to pass none.
func (p *packet) addHop() {
	switch b := p.Bytes(); {
	case p.Protocol() == core.IPv6 && b[ipv6HopLimit] < 255:
		b[ipv6HopLimit]++
	case p.Protocol() == core.IPv4 && b[ipv4TTL] < 255:
		b[ipv4TTL]++
		// RFC 1624, equation 3.
		sum := uint32(^binary.BigEndian.Uint16(b[ipv4Checksum:])) + 0x100
		binary.BigEndian.PutUint16(b[ipv4Checksum:], ^uint16(sum+sum>>16))
	}
}

// read takes a frame from a TAP. The caller returns the buffer to the pool.
func (f *forwarder) read(fd int) (p *packet, frame []byte, more bool) {
	p = f.buffers.get(largeBuffer)
	n, errno := transfer(unix.SYS_READ, fd, p.Buffer())
	switch {
	case errno == 0 && n <= maxFrame:
		return p, p.Buffer()[:n], true
	case errno == 0:
		f.counts[core.DropTooBig]++
	case errno == unix.EBADFD: // Someone has deleted the device.
		f.mute(fd)
	}
	return p, nil, errno == 0
}

// receivePacket serves a TAP of a table.
func (f *forwarder) receivePacket(t *table, from *tap) bool {
	p, frame, more := f.read(from.fd)
	defer f.buffers.put(p)
	// Multicast is the kernel's own talk on the link.
	if len(frame) < ethernetSize || frame[0]&1 != 0 {
		return more
	}
	switch binary.BigEndian.Uint16(frame[etherTypeOffset:]) {
	case unix.ETH_P_IPV6:
		p.load(core.IPv6, ethernetSize, len(frame))
	case unix.ETH_P_IP:
		p.load(core.IPv4, ethernetSize, len(frame))
	default:
		return true
	}
	if !p.hasHeader() {
		return true
	}
	// A frame with another address was taken as it arrived, by lastHopRule.
	if p.stamp = from.stampOf(frame); [6]byte(frame) != tapMAC {
		p.via = [6]byte(frame)
		f.arrive(t, p)
		return true
	}
	p.addHop()
	if e, found := t.entries.Lookup(p.destination()); found {
		f.deliver(t, e, p)
	} else {
		// Its entry was removed while it waited.
		f.inject(t, t.mark, p)
	}
	return true
}

// receiveFrame serves the TAP of a steering that takes a port's frames.
func (f *forwarder) receiveFrame(fd int, into *policy) bool {
	p, frame, more := f.read(fd)
	defer f.buffers.put(p)
	if frame != nil {
		p.load(core.Ethernet, 0, len(frame))
		f.enter(into, into.table, p)
	}
	return more
}

// inject hands a packet to the kernel, to forward by the table that mark selects.
func (f *forwarder) inject(t *table, mark uint32, p *packet) {
	if t.tap == nil {
		f.counts[core.DropNoOutput]++
		return
	}
	// The header goes in the buffer's headroom, since one write costs less than a gathered one.
	b := p.Bytes()
	frame := unsafe.Slice((*byte)(unsafe.Add(unsafe.Pointer(&b[0]), -ethernetSize)), ethernetSize+len(b))
	header := (*[ethernetSize]byte)(frame)
	if header[topOffset] = 0; p.Local() {
		if p.Protocol() == core.IPv6 && b[ipv6HopLimit] == 255 {
			header[topOffset] = 1
		}
		p.addHop()
	}
	kind := uint16(unix.ETH_P_IPV6)
	if p.Protocol() == core.IPv4 {
		kind = unix.ETH_P_IP
	}
	copy(header[:], tapMAC[:])
	if header[reservedOffset] = plainSource; p.Reserved() {
		header[reservedOffset] = reservedSource
	}
	native.PutUint32(header[markOffset:], mark)
	binary.BigEndian.PutUint16(header[etherTypeOffset:], kind)
	_, errno := transfer(unix.SYS_WRITE, t.tap.fd, frame)
	f.sent(errno)
}

// transmit sends a frame out of a port.
func (f *forwarder) transmit(out *port, p *packet) {
	// The kernel counts what a port's limit and guard drop.
	if _, errno := transfer(unix.SYS_WRITE, out.socket, p.Bytes()); errno != unix.ENOBUFS || (out.division == division{}) {
		f.sent(errno)
	}
}

func (f *forwarder) sent(errno unix.Errno) {
	switch errno {
	case 0:
	case unix.EMSGSIZE:
		f.counts[core.DropTooBig]++
	case unix.EAGAIN, unix.ENOBUFS, unix.ENOMEM:
		f.counts[core.DropQueueFull]++
	default:
		f.counts[core.DropNoOutput]++
	}
}
