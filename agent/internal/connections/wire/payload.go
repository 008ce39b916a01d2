package wire

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/sixrail/sixrail/agent/internal/auth"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/signalling"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

const (
	version     = 1
	headerSize  = 8
	flagKeepSRH = 0x01
	tlvHeader   = 3
	addrSize    = 16
	// pathSize is the identity, the sequence, the refresh interval and the origin.
	pathSize = 8 + 8 + 4 + addrSize
	// bandwidthSize is the rate, the connection and the priority.
	bandwidthSize = 8 + 8 + 1
)

const (
	tlvPath = iota + 1
	tlvHops
	tlvLink
	tlvWishes
	tlvRecord
	tlvFailure
	tlvBandwidth
	// A node passes on an unknown TLV from firstOptional up.
	firstOptional = 128
	tlvSeal       = 255
)

var order = binary.BigEndian

func appendHeader(b []byte, tlv uint8, length int) []byte {
	return order.AppendUint16(append(b, tlv), uint16(length))
}

func (m *Message) payload() []byte {
	b := append(order.AppendUint32(make([]byte, 0, 256), core.SignalMagic), version, byte(m.Type), 0, 0)
	if m.KeepSRH {
		b[6] = flagKeepSRH
	}
	b = order.AppendUint64(order.AppendUint64(appendHeader(b, tlvPath, pathSize), m.Path), m.Sequence)
	b = append(order.AppendUint32(b, uint32(m.Refresh.Milliseconds())), m.Origin.AsSlice()...)
	b = appendHeader(b, tlvHops, len(m.Hops)*addrSize)
	for _, h := range m.Hops {
		b = append(b, h.SID.AsSlice()...)
	}
	switch m.Type {
	case Setup:
		b = m.appendSetup(b)
	case Confirm:
		b = appendHeader(b, tlvRecord, len(m.Record)*addrSize)
		for _, sid := range m.Record {
			b = append(b, sid.AsSlice()...)
		}
	case Failed:
		detail := signalling.Readable(m.Failure.Detail)
		b = append(append(appendHeader(b, tlvFailure, 2+len(detail)), byte(m.Failure.Hop), byte(m.Failure.Cause)), detail...)
	}
	if w := m.Bandwidth; w.KBPS != 0 && m.Type <= Confirm {
		b = append(order.AppendUint64(order.AppendUint64(appendHeader(b, tlvBandwidth, bandwidthSize), w.KBPS), w.Connection), w.Priority)
	}
	return append(b, m.Carried...)
}

func (m *Message) appendSetup(b []byte) []byte {
	for i, h := range m.Hops {
		if h.Interface != "" {
			b = append(appendHeader(b, tlvLink, 1+addrSize+len(h.Interface)), byte(i))
			b = append(append(b, h.NextHop.AsSlice()...), h.Interface...)
		}
	}
	if len(m.Wishes) > 0 {
		b = appendHeader(b, tlvWishes, 4*len(m.Wishes))
	}
	for _, label := range m.Wishes {
		b = order.AppendUint32(b, label)
	}
	return b
}

func parsePayload(b []byte) (*Message, error) {
	switch {
	case len(b) < headerSize || order.Uint32(b) != core.SignalMagic:
		return nil, signalling.ErrMalformed
	case b[4] != version:
		return nil, signalling.ErrVersion
	case b[5] == 0 || Type(b[5]) >= Types:
		return nil, fmt.Errorf("%w: there is no type %d", signalling.ErrMalformed, b[5])
	}
	m := &Message{Type: Type(b[5]), KeepSRH: b[6]&flagKeepSRH != 0}
	var last uint8
	for b = b[headerSize:]; len(b) > 0; {
		if len(b) < tlvHeader || len(b) < tlvHeader+int(order.Uint16(b[1:])) {
			return nil, fmt.Errorf("%w: a TLV is cut short", signalling.ErrMalformed)
		}
		tlv := b[:tlvHeader+int(order.Uint16(b[1:]))]
		if inOrder := tlv[0] > last || tlv[0] == last && (last == tlvLink || last > tlvBandwidth && last != tlvSeal); !inOrder || !m.take(tlv) {
			return nil, fmt.Errorf("%w: the TLV of type %d is out of place or wrong", signalling.ErrMalformed, tlv[0])
		}
		last, b = tlv[0], b[len(tlv):]
	}
	if !m.Origin.IsValid() || m.Hops == nil || m.Type == Confirm && m.Record == nil || m.Type == Failed && m.Failure.Cause == 0 {
		return nil, fmt.Errorf("%w: a TLV is missing", signalling.ErrMalformed)
	}
	return m, nil
}

// take reads one TLV into the message, and reports whether it is sound.
func (m *Message) take(tlv []byte) bool {
	switch kind, v := tlv[0], tlv[tlvHeader:]; {
	case kind == tlvPath:
		return len(v) == pathSize && m.takePath(v)
	case kind == tlvHops:
		return m.takeHops(addresses(v))
	case kind == tlvLink:
		return m.Type == Setup && m.takeLink(v)
	case kind == tlvWishes:
		return m.Type == Setup && m.takeWishes(v)
	case kind == tlvRecord:
		return m.Type == Confirm && m.takeRecord(addresses(v))
	case kind == tlvFailure:
		if m.Type != Failed || len(v) < 2 || int(v[0]) >= len(m.Hops) {
			return false
		}
		m.Failure = Failure{Hop: int(v[0]), Cause: Cause(v[1]), Detail: signalling.Readable(string(v[2:]))}
	case kind == tlvBandwidth:
		return m.Type <= Confirm && len(v) == bandwidthSize && m.takeBandwidth(v)
	case kind == tlvSeal:
		return len(v) == auth.Size
	case kind >= firstOptional:
		m.Carried = append(m.Carried, tlv...)
	default:
		m.Unknown = kind
	}
	return true
}

func (m *Message) takePath(v []byte) bool {
	m.Path, m.Sequence = order.Uint64(v), order.Uint64(v[8:])
	m.Refresh, m.Origin = time.Duration(order.Uint32(v[16:]))*time.Millisecond, netip.AddrFrom16([addrSize]byte(v[20:]))
	return m.Sequence != 0 && m.Refresh >= intent.MinRefresh && m.Refresh <= intent.MaxRefresh && intent.Routable(m.Origin)
}

func (m *Message) takeBandwidth(v []byte) bool {
	w := &m.Bandwidth
	w.KBPS, w.Connection, w.Priority = order.Uint64(v), order.Uint64(v[8:]), v[16]
	return w.Valid()
}

func (m *Message) takeHops(sids []netip.Addr) bool {
	if len(sids) < 2 || len(sids) > intent.MaxHops {
		return false
	}
	for _, sid := range sids {
		if _, label := intent.SplitLabel(sid); label != 0 {
			return false
		}
		m.Hops = append(m.Hops, intent.Hop{SID: sid})
	}
	return true
}

func (m *Message) takeLink(v []byte) bool {
	const name = 1 + addrSize
	if len(v) <= name || len(v) > name+intent.MaxNameLength || int(v[0]) >= len(m.Hops) || m.Hops[v[0]].Interface != "" {
		return false
	}
	h := &m.Hops[v[0]]
	h.NextHop, h.Interface = netip.AddrFrom16([addrSize]byte(v[1:])), string(v[name:])
	return intent.Routable(h.NextHop) || h.NextHop.IsLinkLocalUnicast() && !h.NextHop.Is4In6()
}

func (m *Message) takeWishes(v []byte) bool {
	if len(v) != 4*len(m.Hops) {
		return false
	}
	for label := range slices.Chunk(v, 4) {
		m.Wishes = append(m.Wishes, order.Uint32(label))
	}
	return true
}

func (m *Message) takeRecord(sids []netip.Addr) bool {
	for i, sid := range sids {
		_, label := intent.SplitLabel(sid)
		if last := i == len(sids)-1; last && label != intent.LastHopLabel || !last && label < intent.FirstLabel {
			return false
		}
	}
	m.Record = sids
	return len(sids) > 0
}

// addresses returns nil unless v is a list of routable addresses.
func addresses(v []byte) (list []netip.Addr) {
	for chunk := range slices.Chunk(v, addrSize) {
		a, _ := netip.AddrFromSlice(chunk)
		if !intent.Routable(a) {
			return nil
		}
		list = append(list, a)
	}
	return list
}
