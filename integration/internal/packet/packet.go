// Package packet builds packets from the RFCs' diagrams, for tests to send and to
// expect. It shares nothing with the code under test.
package packet

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
)

// Packet is headers, from the outermost in, and a payload. Lengths, checksums and
// the fields that name the next header are filled in.
type Packet []Layer

// Layer is a header or a payload.
type Layer interface {
	// protocol is the number by which the header before names this one.
	protocol() byte
	// wrap returns the layer followed by what it carries.
	wrap(c context, payload []byte) []byte
}

type context struct {
	// before holds the layers that enclose this one.
	before Packet
	next   byte
	// hashed stands in for a Hashed flow label.
	hashed uint32
}

// In returns the packet inside more headers.
func (p Packet) In(headers ...Layer) Packet { return slices.Concat(headers, p) }

// Bytes encodes the packet.
func (p Packet) Bytes() []byte { return p.encode(1) }

func (p Packet) encode(hashed uint32) (encoded []byte) {
	next := byte(NoNextHeader)
	for i, layer := range slices.Backward(p) {
		encoded, next = layer.wrap(context{p[:i], next, hashed}, encoded), layer.protocol()
	}
	return encoded
}

// Matches reports whether wire is the packet, byte for byte. A Hashed flow label
// matches any but 0.
func (p Packet) Matches(wire []byte) bool {
	low, high := p.encode(0), p.encode(labelMask)
	if len(wire) != len(low) {
		return false
	}
	for at := 0; at < len(low); at++ {
		if low[at] != high[at] {
			label := []byte{wire[at] & 0x0f, wire[at+1], wire[at+2]}
			if bytes.Equal(label, []byte{0, 0, 0}) {
				return false
			}
			low[at], low[at+1], low[at+2] = low[at]|label[0], label[1], label[2]
			at += 2
		}
	}
	return bytes.Equal(low, wire)
}

// Forwarded returns the packet as a router passes it on: with the hop limit or TTL
// of its first header, an IPv6 or IPv4 one, lowered by one.
func (p Packet) Forwarded() Packet {
	p = slices.Clone(p)
	switch ip := p[0].(type) {
	case IPv6:
		ip.HopLimit--
		p[0] = ip
	case IPv4:
		ip.TTL--
		p[0] = ip
	}
	return p
}

// Sized returns the packet with a payload that makes it size bytes long.
func (p Packet) Sized(size int) Packet {
	filling := make(Data, size-len(p.Bytes()))
	for i := range filling {
		filling[i] = byte(i ^ i>>8)
	}
	return append(slices.Clone(p), filling)
}

func address(text string) []byte { return netip.MustParseAddr(text).AsSlice() }

func u16(n int) []byte { return binary.BigEndian.AppendUint16(nil, uint16(n)) }

func u32(n uint32) []byte { return binary.BigEndian.AppendUint32(nil, n) }

// checksum is that of RFC 1071.
func checksum(parts ...[]byte) []byte {
	sum := 0
	for i, b := range slices.Concat(parts...) {
		sum += int(b) << (8 - i%2*8)
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return u16(^sum)
}

// pseudoHeader uses the final destination, as RFC 8200, section 8.1 demands.
func (c context) pseudoHeader(protocol byte, length int) []byte {
	final := ""
	for _, layer := range slices.Backward(c.before) {
		var source, destination string
		switch l := layer.(type) {
		case SRH:
			if final == "" {
				final = l.Segments[len(l.Segments)-1]
			}
			continue
		case IPv6:
			source, destination = l.Source, l.Destination
		case IPv4:
			source, destination = l.Source, l.Destination
		default:
			continue
		}
		if final != "" {
			destination = final
		}
		return slices.Concat(address(source), address(destination), u16(int(protocol)), u16(length))
	}
	panic("packet: a checksum needs an IP header")
}
