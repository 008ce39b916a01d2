package wire

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"time"

	ach6 "github.com/sixrail/sixrail/agent/internal/ach6/wire"
	"github.com/sixrail/sixrail/agent/internal/auth"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/signalling"
)

const (
	version = 1
	// headerSize is the version, the type, the flags, a spare byte, Path, Sequence and Record.
	headerSize             = 4 + 8 + 8 + 4
	flagStandby, flagTrace = 0x01, 0x02
	// termsSize is the rate, the refresh interval and the priority.
	termsSize = 8 + 4 + 1
	addrSize  = 16
)

const (
	tlvTerms = iota + 1
	tlvFailure
	// A node passes on an unknown sub-TLV from firstOptional up.
	firstOptional = 0x8000
	tlvSeal       = 0xffff
)

var order = binary.BigEndian

// Codec makes and reads bodies, for one goroutine at a time.
type Codec struct{ guard *auth.Guard }

// NewCodec returns a Codec. With a key it seals bodies, and demands seals.
func NewCodec(key auth.Key, now time.Time) Codec {
	if len(key) == 0 {
		return Codec{}
	}
	return Codec{auth.New(key, "sixrail reservation", now)}
}

// Envelope is what a seal covers of the packet around a request. An answer's is empty:
// it may come by any way, and its Path says whom it is for.
type Envelope struct {
	PathSegment, Source netip.Addr
	Segments            []netip.Addr
}

// EnvelopeOf returns that of a message which has arrived.
func EnvelopeOf(m *ach6.Message) Envelope {
	if m.Form == ach6.HopByHop {
		return Envelope{m.PathSegment, m.Source, m.Segments}
	}
	return Envelope{}
}

func (e Envelope) bytes() []byte {
	b := append([]byte{byte(len(e.Segments))}, e.Source.AsSlice()...)
	for _, segment := range e.Segments {
		b = append(b, segment.AsSlice()...)
	}
	return b
}

// Encode returns a message's body.
func (c Codec) Encode(now time.Time, e Envelope, m *Message) []byte {
	if c.guard == nil {
		return m.appendTo(nil)
	}
	envelope := e.bytes()
	open := order.AppendUint16(order.AppendUint16(m.appendTo(envelope), tlvSeal), auth.Size)
	return c.guard.Seal(now, e.PathSegment, open)[len(envelope):]
}

func (m *Message) appendTo(b []byte) []byte {
	var flags byte
	if m.Standby {
		flags |= flagStandby
	}
	if m.Trace {
		flags |= flagTrace
	}
	b = append(b, version, byte(m.Type), flags, 0)
	b = order.AppendUint32(order.AppendUint64(order.AppendUint64(b, m.Path), m.Sequence), m.Record)
	switch m.Type {
	case Query, Reserve:
		value := order.AppendUint32(order.AppendUint64(nil, m.Terms.KBPS), uint32(m.Terms.Refresh.Milliseconds()))
		b = ach6.TLV{Type: tlvTerms, Value: append(value, m.Terms.Priority)}.Append(b)
	case Refuse:
		value := append(m.Failure.At.AsSlice(), byte(m.Failure.Cause))
		b = ach6.TLV{Type: tlvFailure, Value: append(value, signalling.Readable(m.Failure.Detail)...)}.Append(b)
	}
	return append(b, m.Carried...)
}

// Decode returns the message that has arrived. It shares no memory with the packet.
func (c Codec) Decode(now time.Time, arrived *ach6.Message) (*Message, error) {
	if e := EnvelopeOf(arrived); c.guard != nil {
		if err := c.guard.Open(now, e.PathSegment, append(e.bytes(), arrived.Body...)); err != nil {
			return nil, err
		}
	}
	m, err := parse(arrived.Body)
	switch {
	case err != nil:
		return nil, err
	case m.Type.Request() != (arrived.Form == ach6.HopByHop):
		return nil, fmt.Errorf("%w: it has the wrong form", signalling.ErrMalformed)
	case m.Type.Request() && !soundPath(arrived):
		return nil, fmt.Errorf("%w: it lacks a source, a whole list of segments or a Path Segment", signalling.ErrMalformed)
	}
	return m, nil
}

func soundPath(m *ach6.Message) bool {
	return int(m.Left) < len(m.Segments) && len(m.Segments) <= MaxSegments && intent.Routable(m.Source) && intent.Routable(m.PathSegment)
}

func parse(b []byte) (*Message, error) {
	switch {
	case len(b) > 0 && b[0] != version:
		return nil, signalling.ErrVersion
	case len(b) < headerSize || b[1] == 0 || Type(b[1]) >= Types:
		return nil, fmt.Errorf("%w: its header is cut short or has no known type", signalling.ErrMalformed)
	}
	m := &Message{
		Type: Type(b[1]), Standby: b[2]&flagStandby != 0, Trace: b[2]&flagTrace != 0,
		Path: order.Uint64(b[4:]), Sequence: order.Uint64(b[12:]), Record: order.Uint32(b[20:]),
	}
	tlvs, err := ach6.ParseTLVs(b[headerSize:])
	if err != nil {
		return nil, fmt.Errorf("%w: a sub-TLV is cut short", signalling.ErrMalformed)
	}
	var last uint16
	for _, tlv := range tlvs {
		if tlv.Type <= last || !m.take(tlv) {
			return nil, fmt.Errorf("%w: the sub-TLV of type %d is out of place or wrong", signalling.ErrMalformed, tlv.Type)
		}
		last = tlv.Type
	}
	switch {
	case m.Sequence == 0 || m.Type <= Reserve && m.Terms.KBPS == 0 || m.Type == Refuse && m.Failure.Cause == 0:
		return nil, fmt.Errorf("%w: the sequence or a sub-TLV is missing", signalling.ErrMalformed)
	case m.Type > Reserve && m.Unknown != 0:
		return nil, fmt.Errorf("%w: the sub-TLV of type %d is unknown", signalling.ErrMalformed, m.Unknown)
	}
	return m, nil
}

// take reads one sub-TLV into the message, and reports whether it is sound.
func (m *Message) take(tlv ach6.TLV) bool {
	switch v := tlv.Value; {
	case tlv.Type == tlvTerms:
		if m.Type > Reserve || len(v) != termsSize {
			return false
		}
		t := &m.Terms
		t.KBPS, t.Refresh, t.Priority = order.Uint64(v), time.Duration(order.Uint32(v[8:]))*time.Millisecond, v[12]
		return t.Valid() && t.Refresh >= intent.MinRefresh && t.Refresh <= intent.MaxRefresh
	case tlv.Type == tlvFailure:
		if m.Type != Refuse || len(v) <= addrSize {
			return false
		}
		m.Failure = Failure{netip.AddrFrom16([addrSize]byte(v)), Cause(v[addrSize]), signalling.Readable(string(v[addrSize+1:]))}
	case tlv.Type == tlvSeal:
		return len(v) == auth.Size
	case tlv.Type >= firstOptional:
		m.Carried = tlv.Append(m.Carried)
	default:
		m.Unknown = tlv.Type
	}
	return true
}
