package packet

import (
	"net"
	"slices"
)

// The protocol numbers.
const (
	HopByHop           = 0
	ICMPv4             = 1
	ProtocolIPv4       = 4
	ProtocolUDP        = 17
	ProtocolIPv6       = 41
	Routing            = 43
	ICMPv6             = 58
	NoNextHeader       = 59
	DestinationOptions = 60
	ProtocolEthernet   = 143
	Experimental       = 254
)

const (
	labelMask = 1<<20 - 1
	// Hashed is a flow label that the node chooses.
	Hashed = labelMask + 1
)

// Ethernet is a frame's header, with an IEEE 802.1Q tag if VLAN is set.
type Ethernet struct {
	Source, Destination string
	VLAN                int
}

func (Ethernet) protocol() byte { return ProtocolEthernet }

func (e Ethernet) wrap(c context, payload []byte) []byte {
	var header []byte
	for _, text := range []string{e.Destination, e.Source} {
		mac, err := net.ParseMAC(text)
		if err != nil {
			panic(err)
		}
		header = append(header, mac...)
	}
	if e.VLAN != 0 {
		header = slices.Concat(header, u16(0x8100), u16(e.VLAN))
	}
	etherType := map[byte]int{ProtocolIPv6: 0x86dd, ProtocolIPv4: 0x0800, Experimental: 0x88b5}[c.next]
	return slices.Concat(header, u16(etherType), payload)
}

// IPv6 is the header of RFC 8200.
type IPv6 struct {
	Source, Destination string
	Class               byte
	Label               uint32
	HopLimit            byte
}

func (IPv6) protocol() byte { return ProtocolIPv6 }

func (ip IPv6) wrap(c context, payload []byte) []byte {
	if ip.Label == Hashed {
		ip.Label = c.hashed
	}
	return slices.Concat(u32(6<<28|uint32(ip.Class)<<20|ip.Label), u16(len(payload)), []byte{c.next, ip.HopLimit},
		address(ip.Source), address(ip.Destination), payload)
}

// IPv4 is the header of RFC 791, with Don't Fragment set.
type IPv4 struct {
	Source, Destination string
	TOS, TTL            byte
}

func (IPv4) protocol() byte { return ProtocolIPv4 }

func (ip IPv4) wrap(c context, payload []byte) []byte {
	start := slices.Concat([]byte{0x45, ip.TOS}, u16(20+len(payload)), u16(0x1234), u16(0x4000), []byte{ip.TTL, c.next})
	addresses := slices.Concat(address(ip.Source), address(ip.Destination))
	return slices.Concat(start, checksum(start, addresses), addresses, payload)
}

// SRH is the header of RFC 8754.
type SRH struct {
	// Segments are in the order of travel, the reverse of that on the wire.
	Segments []string
	Left     int
	Flags    byte
	Tag      int
	TLVs     []byte
}

func (SRH) protocol() byte { return Routing }

func (s SRH) wrap(c context, payload []byte) []byte {
	n := len(s.Segments)
	header := append([]byte{c.next, byte(2*n + len(s.TLVs)/8), 4, byte(s.Left), byte(n - 1), s.Flags}, u16(s.Tag)...)
	for _, segment := range slices.Backward(s.Segments) {
		header = append(header, address(segment)...)
	}
	return slices.Concat(header, s.TLVs, payload)
}

// Options is a HopByHop or DestinationOptions header with one experimental option
// (RFC 4727), which a node that does not know it skips.
type Options byte

func (o Options) protocol() byte { return byte(o) }

func (Options) wrap(c context, payload []byte) []byte {
	return append([]byte{c.next, 0, 0x1d, 4, 0xca, 0xfe, 0xf0, 0x0d}, payload...)
}

// UDP is the header of RFC 768.
type UDP struct{ Source, Destination int }

func (UDP) protocol() byte { return ProtocolUDP }

func (u UDP) wrap(c context, payload []byte) []byte {
	length := 8 + len(payload)
	start := slices.Concat(u16(u.Source), u16(u.Destination), u16(length))
	sum := checksum(c.pseudoHeader(ProtocolUDP, length), start, payload)
	if sum[0]|sum[1] == 0 {
		sum = u16(0xffff)
	}
	return slices.Concat(start, sum, payload)
}

// ICMP is the header of RFC 4443, or with V4 that of RFC 792.
type ICMP struct {
	V4         bool
	Type, Code byte
	// Value is the pointer, the MTU, or an echo's identifier and number.
	Value uint32
}

func (m ICMP) protocol() byte {
	if m.V4 {
		return ICMPv4
	}
	return ICMPv6
}

func (m ICMP) wrap(c context, payload []byte) []byte {
	var pseudoHeader []byte
	if !m.V4 {
		pseudoHeader = c.pseudoHeader(ICMPv6, 8+len(payload))
	}
	start, rest := []byte{m.Type, m.Code}, append(u32(m.Value), payload...)
	return slices.Concat(start, checksum(pseudoHeader, start, rest), rest)
}

// Data is a payload, which an IP header calls Experimental.
type Data []byte

func (Data) protocol() byte { return Experimental }

func (d Data) wrap(_ context, payload []byte) []byte { return slices.Concat(d, payload) }

// Raw is bytes that claim to be of a protocol.
type Raw struct {
	Protocol byte
	Bytes    []byte
}

func (r Raw) protocol() byte { return r.Protocol }

func (r Raw) wrap(_ context, payload []byte) []byte { return slices.Concat(r.Bytes, payload) }
