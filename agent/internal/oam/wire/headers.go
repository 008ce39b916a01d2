// Package wire builds OAM's probes, and reads their answers and the O-flag's copies.
package wire

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

// Protocol is an IP protocol number.
type Protocol uint8

// The protocols that a probe can be.
const (
	UDP  Protocol = 17
	ICMP Protocol = 58
)

const (
	hopByHop           Protocol = 0
	ipv4               Protocol = 4
	ipv6               Protocol = 41
	routing            Protocol = 43
	destinationOptions Protocol = 60

	ipv6Size, destinationAt = 40, 24
	// srhSize is without the segments. typeAt and leftAt are offsets in it.
	srhSize, typeAt, leftAt = 8, 2, 3
	srhType                 = 4
	oFlag                   = 0x20
	// upperSize is that of an ICMPv6 header and of a UDP header.
	upperSize = 8
)

var be = binary.BigEndian

// SRH is a Segment Routing Header.
type SRH struct {
	// Segments are in the header's order, the last to be visited first.
	Segments []netip.Addr `json:"segments"`
	Left     uint8        `json:"segmentsLeft"`
	Flags    uint8        `json:"flags"`
	Tag      uint16       `json:"tag"`
}

// Segment returns the entry at an index, or no address.
func (s *SRH) Segment(index int) netip.Addr {
	if s == nil || index < 0 || index >= len(s.Segments) {
		return netip.Addr{}
	}
	return s.Segments[index]
}

// String uses the draft's notation.
func (s *SRH) String() string {
	var text strings.Builder
	for _, segment := range s.Segments {
		fmt.Fprintf(&text, "%s, ", segment)
	}
	return fmt.Sprintf("(%sSL=%d)", &text, s.Left)
}

// Headers is an IPv6 header with its extension headers.
type Headers struct {
	Source, Destination    netip.Addr
	TrafficClass, HopLimit uint8
	FlowLabel              uint32
	// SRH is the first with segments left, or else the last, or nil.
	SRH *SRH
	// Payload is what follows, as far as the bytes go. It is empty if they end
	// within the headers.
	Protocol Protocol
	Payload  []byte

	srhAt int
}

// Parse reads the start of an IPv6 packet.
func Parse(packet []byte) (h Headers, ok bool) {
	if len(packet) < ipv6Size || packet[0]>>4 != 6 {
		return h, false
	}
	packet = packet[:min(len(packet), ipv6Size+int(be.Uint16(packet[4:])))]
	first := be.Uint32(packet)
	h = Headers{
		Source: address(packet[8:]), Destination: address(packet[destinationAt:]),
		TrafficClass: uint8(first >> 20), FlowLabel: first % (1 << 20), Protocol: Protocol(packet[6]), HopLimit: packet[7],
	}
	rest := packet[ipv6Size:]
	for h.Protocol == hopByHop || h.Protocol == routing || h.Protocol == destinationOptions {
		if len(rest) < srhSize {
			return h, true
		}
		header := rest[:min(len(rest), 8+8*int(rest[1]))]
		if h.Protocol == routing && header[typeAt] == srhType && (h.SRH == nil || h.SRH.Left == 0) {
			h.SRH, h.srhAt = parseSRH(header), len(packet)-len(rest)
		}
		h.Protocol, rest = Protocol(header[0]), rest[len(header):]
	}
	h.Payload = rest
	return h, true
}

func parseSRH(header []byte) *SRH {
	s := &SRH{Left: header[leftAt], Flags: header[5], Tag: be.Uint16(header[6:])}
	s.Segments = make([]netip.Addr, min(int(header[4])+1, (len(header)-srhSize)/16))
	for i := range s.Segments {
		s.Segments[i] = address(header[srhSize+16*i:])
	}
	return s
}

// Innermost returns the last IPv6 packet of those within one another, and how
// many enclose it.
func (h Headers) Innermost() (inner Headers, depth int) {
	for ; h.Protocol == ipv6; depth++ {
		next, ok := Parse(h.Payload)
		if !ok {
			break
		}
		h = next
	}
	return h, depth
}

// Identity is what no node on the way changes in a packet, however it is
// encapsulated. Packets with the same sender and the same start of the payload
// share one.
func (h Headers) Identity() string {
	// This much is in a copy behind any usual headers, and has the checksum.
	const enough, ipv4Size = 48, 20
	inner, _ := h.Innermost()
	sender, payload := inner.Source.AsSlice(), inner.Payload
	if inner.Protocol == ipv4 && len(payload) >= ipv4Size {
		// The identification and the addresses.
		sender, payload = slices.Concat(payload[4:6], payload[12:ipv4Size]), payload[ipv4Size:]
	}
	return string(sender) + string(payload[:min(len(payload), enough)])
}

func address(b []byte) netip.Addr { return netip.AddrFrom16([16]byte(b)) }

// checksum is that of RFC 8200, section 8.1. It is 0 for a sound message.
func checksum(source, destination netip.Addr, protocol Protocol, message []byte) uint16 {
	sum := uint32(protocol) + uint32(len(message))
	for _, part := range [][]byte{source.AsSlice(), destination.AsSlice(), message} {
		for i, b := range part {
			sum += uint32(b) << (8 - i%2*8)
		}
	}
	sum = sum>>16 + sum&0xffff
	return ^uint16(sum>>16 + sum)
}
