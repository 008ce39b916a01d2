package integration

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/sixrail/sixrail/integration/internal/packet"
)

// The words in which the tests describe ACH6, written from docs/ach6.md and the RFCs.

const (
	lossChannel       = 0x000a
	continuityChannel = 0x0022
	echoChannel       = 0x7ff8
	delayChannel      = 0x7ff9
	unknownChannel    = 0x7ff0

	endToEndOption, hopByHopOption = 0x1e, 0x3e
	// asPayload stands for the form that has no option.
	asPayload = 0
)

// bigEndian joins fields of fixed sizes, bytes, and addresses written as text.
func bigEndian(fields ...any) (b []byte) {
	for _, field := range fields {
		if text, ok := field.(string); ok {
			field = netip.MustParseAddr(text).As16()
		}
		var err error
		if b, err = binary.Append(b, binary.BigEndian, field); err != nil {
			panic(err)
		}
	}
	return b
}

// A channelMessage is in an option of the type `form`, which comes before the SRH if it
// may change on the way, or else it is the payload.
type channelMessage struct {
	form    byte
	channel uint16
	body    []byte
}

func (m channelMessage) layer(next byte) packet.Layer {
	value := bigEndian(m.channel, m.body)
	if m.form == asPayload {
		return packet.Raw{Protocol: 253, Bytes: value}
	}
	header := append([]byte{next, byte((len(value) + 3) / 8), m.form, byte(len(value))}, value...)
	if missing := -len(header) & 7; missing == 1 {
		header = append(header, 0)
	} else if missing > 1 {
		header = append(append(header, 1, byte(missing-2)), make([]byte, missing-2)...)
	}
	return packet.Raw{Protocol: packet.DestinationOptions, Bytes: header}
}

// A namedPath is a segment list with its Path Segment.
type namedPath struct {
	header      packet.IPv6
	pathSegment string
	segments    []string
}

// carries is a payload at the segment with an index.
func (p namedPath) carries(at int, payload packet.Packet) packet.Packet {
	p.header.Destination = p.segments[at]
	return payload.In(p.header, packet.SRH{Segments: append([]string{p.pathSegment}, p.segments...), Left: len(p.segments) - 1 - at})
}

// says is a message at the segment with an index.
func (p namedPath) says(at int, m channelMessage) packet.Packet {
	if m.form&0x20 != 0 {
		return slices.Insert(p.carries(at, nil), 1, m.layer(packet.Routing))
	}
	return p.carries(at, packet.Packet{m.layer(packet.NoNextHeader)})
}

const (
	echoRequest, echoReply                = 1, 2
	byEgress, byMidPoint, byUnknownEgress = 1, 2, 3
)

func echoBody(kind, code, left byte, numbers []byte, pathSegment, sid string) []byte {
	return bigEndian([]byte{1, kind, code, left}, numbers, pathSegment, sid)
}

// The states of RFC 5880, section 4.1.
const bfdDown, bfdInit, bfdUp = 1, 2, 3

type bfd struct {
	diagnostic, state, flags, multiplier byte
	mine, yours, microseconds            uint32
}

func (c bfd) body() []byte {
	return bigEndian([]byte{1<<5 | c.diagnostic, c.state<<6 | c.flags, c.multiplier, 24}, c.mine, c.yours, c.microseconds, c.microseconds, uint32(0))
}

// inMPLS wraps a body in RFC 5586's associated channel, where tshark has its own decoders
// for the channel types.
func inMPLS(channel uint16, body []byte) []byte {
	const genericLabel = 13<<12 | 1<<8 | 1
	return east.gets(packet.Packet{
		ipv6(receiver6), packet.UDP{Source: 6635, Destination: 6635}, packet.Data(bigEndian(uint32(genericLabel), uint16(0x1000), channel, body)),
	}).Bytes()
}
