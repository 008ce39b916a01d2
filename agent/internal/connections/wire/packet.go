package wire

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv6"

	"github.com/sixrail/sixrail/agent/internal/auth"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/signalling"
)

const (
	// MaxSize is the size of the largest packet that a head end may send.
	MaxSize = 1500

	echoHeader = 8
	hopLimit   = 64
	// networkControl is the traffic class CS6.
	networkControl = 0xc0

	hopByHop, routing, icmpv6, destinationOptions = 0, 43, 58, 60
)

// Codec makes and reads packets, for one goroutine at a time.
type Codec struct{ guard *auth.Guard }

// NewCodec returns a Codec. With a key it seals packets, and demands seals.
func NewCodec(key auth.Key, now time.Time) Codec {
	if len(key) == 0 {
		return Codec{}
	}
	return Codec{auth.New(key, "sixrail End.Copc", now)}
}

// SetupSize is the most that the packet of a Setup for these hops and this rate takes.
func SetupSize(hops []intent.Hop, kbps uint64) int {
	m := Message{Type: Setup, Origin: hops[0].SID, Hops: hops, Wishes: make([]uint32, len(hops))}
	m.Bandwidth.KBPS = kbps
	return ipv6.HeaderLen + echoHeader + len(m.payload()) + tlvHeader + auth.Size
}

// Encode returns the IPv6 packet that takes a message to the hop at an index.
func (c Codec) Encode(now time.Time, m *Message, hop int) []byte {
	to, payload := intent.WithLabel(m.Hops[hop].SID, m.label()), m.payload()
	if c.guard != nil {
		payload = c.guard.Seal(now, to, appendHeader(payload, tlvSeal, auth.Size))
	}
	kind := ipv6.ICMPTypeEchoReply
	if m.Type.Downstream() {
		kind = ipv6.ICMPTypeEchoRequest
	}
	body := echo(m.Origin, to, kind, uint32(m.Path)<<16|uint32(uint16(m.Sequence)), payload)
	header := order.AppendUint16(order.AppendUint32(nil, 6<<28|networkControl<<20), uint16(len(body)))
	return slices.Concat(header, []byte{icmpv6, hopLimit}, m.Origin.AsSlice(), to.AsSlice(), body)
}

// echo makes an ICMPv6 message, with its identifier and number in one word.
func echo(from, to netip.Addr, kind ipv6.ICMPType, word uint32, payload []byte) []byte {
	m := icmp.Message{Type: kind, Body: &icmp.RawBody{Data: append(order.AppendUint32(nil, word), payload...)}}
	body, _ := m.Marshal(icmp.IPv6PseudoHeader(from.AsSlice(), to.AsSlice())) // Only another type of Type fails.
	return body
}

// Decode returns the message in an IPv6 packet, and the index of the hop that it
// is for. The message shares no memory with the packet.
func (c Codec) Decode(now time.Time, packet []byte) (m *Message, hop int, err error) {
	to, payload, ok := unwrap(packet)
	if !ok {
		return nil, 0, fmt.Errorf("%w: it is no sound ICMPv6 echo", signalling.ErrMalformed)
	}
	if c.guard != nil {
		if err := c.guard.Open(now, to, payload); err != nil {
			return nil, 0, err
		}
	}
	if m, err = parsePayload(payload); err != nil {
		return nil, 0, err
	}
	sid, label := intent.SplitLabel(to)
	hop = slices.IndexFunc(m.Hops, func(h intent.Hop) bool { return h.SID == sid })
	if label != m.label() || !m.suits(hop) {
		return nil, 0, fmt.Errorf("%w: it does not suit its destination %s", signalling.ErrMalformed, to)
	}
	return m, hop, nil
}

// suits reports whether a neighbour could have sent the message to this hop.
func (m *Message) suits(hop int) bool {
	if m.Type.Downstream() {
		return hop > 0
	}
	after := len(m.Hops) - 1 - hop
	return hop >= 0 && after > 0 && (m.Type != Confirm || len(m.Record) == after) && (m.Type != Failed || m.Failure.Hop > hop)
}

// unwrap finds the payload of an echo with a right checksum.
func unwrap(packet []byte) (to netip.Addr, payload []byte, ok bool) {
	if len(packet) < ipv6.HeaderLen || len(packet) < ipv6.HeaderLen+int(order.Uint16(packet[4:])) {
		return to, nil, false
	}
	from, to := netip.AddrFrom16([addrSize]byte(packet[8:])), netip.AddrFrom16([addrSize]byte(packet[24:]))
	next, body := packet[6], packet[ipv6.HeaderLen:][:order.Uint16(packet[4:])]
	for len(body) >= 8 && (next == hopByHop || next == routing || next == destinationOptions) {
		next, body = body[0], body[min(len(body), 8+8*int(body[1])):]
	}
	if next != icmpv6 || len(body) < echoHeader {
		return to, nil, false
	}
	kind, payload := ipv6.ICMPType(body[0]), body[echoHeader:]
	return to, payload, (kind == ipv6.ICMPTypeEchoRequest || kind == ipv6.ICMPTypeEchoReply) &&
		bytes.Equal(body, echo(from, to, kind, order.Uint32(body[4:]), payload))
}
