package wire

import (
	"net/netip"
	"slices"
)

// Message is a message with the headers that it came in.
type Message struct {
	Form Form
	Type Type
	// Body is a part of the packet.
	Body []byte

	Source, Destination    netip.Addr
	TrafficClass, HopLimit uint8
	// Segments are the SRH's, in the order of travel and without the Path Segment.
	// A reduced SRH lacks the first. These three are zero without an SRH.
	Segments    []netip.Addr
	Left        uint8
	PathSegment netip.Addr

	packet []byte
	// headerAt and optionAt are where an option and its header start.
	headerAt, optionAt int
}

// Ahead lists the segments that the message has yet to visit.
func (m *Message) Ahead() []netip.Addr { return m.Segments[len(m.Segments)-int(m.Left):] }

// Parse reads the first message in an IPv6 packet.
func Parse(options Options, packet []byte) (*Message, error) {
	if len(packet) < ipv6Size || packet[0]>>4 != 6 || len(packet) < ipv6Size+int(be.Uint16(packet[lengthAt:])) {
		return nil, ErrMalformed
	}
	packet = packet[:ipv6Size+int(be.Uint16(packet[lengthAt:]))]
	m := &Message{
		Source: address(packet[sourceAt:]), Destination: address(packet[destinationAt:]),
		TrafficClass: uint8(be.Uint16(packet) >> 4), HopLimit: packet[hopLimitAt], packet: packet,
	}
	next, at := packet[nextAt], ipv6Size
	for next == hopByHopOptions || next == routing || next == destinationOptions {
		header := packet[at:]
		if len(header) < 8 || len(header) < headerSize(header) {
			return nil, ErrMalformed
		}
		header = header[:headerSize(header)]
		sound := true
		if next == routing && header[routingTypeAt] == srhType && !m.PathSegment.IsValid() {
			sound = m.readSRH(header)
		} else if next == destinationOptions && m.Body == nil {
			sound = m.readOptions(options, at, header)
		}
		if !sound {
			return nil, ErrMalformed
		}
		next, at = header[0], at+len(header)
	}
	if m.Body == nil && next == experimental && !m.take(Payload, packet[at:]) {
		return nil, ErrMalformed
	}
	if m.Body == nil {
		return nil, ErrNoMessage
	}
	return m, nil
}

func (m *Message) readSRH(header []byte) bool {
	last := int(header[lastEntryAt])
	if m.Left = header[leftAt]; srhSize+addressSize*(last+1) > len(header) || int(m.Left) > last {
		return false
	}
	m.Segments = make([]netip.Addr, last)
	for i := range m.Segments {
		m.Segments[i] = address(header[srhSize+addressSize*i:])
	}
	slices.Reverse(m.Segments)
	m.PathSegment = address(header[srhSize+addressSize*last:])
	return true
}

func (m *Message) readOptions(options Options, headerAt int, header []byte) bool {
	for at := 2; at < len(header); at += optionSize(header[at:]) {
		option := header[at:]
		if option[0] != pad1 && (len(option) < 2 || len(option) < optionSize(option)) {
			return false
		}
		form := EndToEnd
		if option[0] == options.HopByHop && !m.PathSegment.IsValid() {
			form = HopByHop
		} else if option[0] != options.EndToEnd {
			continue
		}
		if m.Body == nil {
			m.headerAt, m.optionAt = headerAt, headerAt+at
			if !m.take(form, option[2:optionSize(option)]) {
				return false
			}
		}
	}
	return true
}

func (m *Message) take(form Form, value []byte) bool {
	if len(value) < typeSize {
		return false
	}
	m.Form, m.Type, m.Body = form, Type(be.Uint16(value)), slices.Clip(value[typeSize:])
	return true
}

func headerSize(header []byte) int { return 8 + 8*int(header[1]) }

func optionSize(option []byte) int {
	if option[0] == pad1 {
		return 1
	}
	return 2 + int(option[1])
}

func address(b []byte) netip.Addr { return netip.AddrFrom16([addressSize]byte(b)) }
