package wire

import (
	"net/netip"
	"slices"
)

// Route is the headers that a path's messages share with its data.
type Route struct {
	Source netip.Addr
	// Segments are in the order of travel. There is at least one.
	Segments []netip.Addr
	// Without a PathSegment there is no SRH, and the first segment is the only one.
	PathSegment netip.Addr
	// Reduced leaves the first segment out of the SRH.
	Reduced      bool
	TrafficClass uint8
}

// Packet builds an IPv6 packet with one message.
func (r *Route) Packet(options Options, form Form, t Type, body []byte) ([]byte, error) {
	if form != Payload && len(body) > MaxOptionBody {
		return nil, ErrTooLong
	}
	const mostOverhead = 2 + 2 + typeSize + 7
	p := make([]byte, ipv6Size, ipv6Size+srhSize+addressSize*(len(r.Segments)+1)+mostOverhead+len(body))
	be.PutUint32(p, 6<<28|uint32(r.TrafficClass)<<20)
	p[hopLimitAt] = firstHopLimit
	*(*[addressSize]byte)(p[sourceAt:]) = r.Source.As16()
	*(*[addressSize]byte)(p[destinationAt:]) = r.Segments[0].As16()

	// link is the Next Header field that is still open.
	link := nextAt
	begin := func(header byte) { p[link], link = header, len(p) }
	addOption := func(optionType uint8) {
		begin(destinationOptions)
		p = finishOptions(appendOption(append(p, noNextHeader, 0), optionType, t, body), link)
	}
	if form == HopByHop {
		addOption(options.HopByHop)
	}
	if r.PathSegment.IsValid() {
		begin(routing)
		p = r.appendSRH(p)
	}
	switch form {
	case EndToEnd:
		addOption(options.EndToEnd)
	case Payload:
		begin(experimental)
		p = append(be.AppendUint16(p, uint16(t)), body...)
	}
	return withLength(p)
}

func (r *Route) appendSRH(p []byte) []byte {
	listed := r.Segments
	if r.Reduced && len(listed) > 1 {
		listed = listed[1:]
	}
	last := byte(len(listed))
	p = append(p, noNextHeader, 2*(last+1), srhType, byte(len(r.Segments)-1), last, 0, 0, 0)
	for _, segment := range slices.Backward(listed) {
		p = appendAddress(p, segment)
	}
	return appendAddress(p, r.PathSegment)
}

// appendAddress writes zeros for an unset address.
func appendAddress(p []byte, a netip.Addr) []byte {
	bytes := a.As16()
	return append(p, bytes[:]...)
}

func appendOption(p []byte, optionType uint8, t Type, body []byte) []byte {
	p = append(p, optionType, byte(typeSize+len(body)))
	return append(be.AppendUint16(p, uint16(t)), body...)
}

// pad appends an option of n bytes that means nothing.
func pad(p []byte, n int) []byte {
	switch n {
	case 0:
		return p
	case 1:
		return append(p, pad1)
	}
	return append(append(p, padN, byte(n-2)), make([]byte, n-2)...)
}

// finishOptions pads the header that starts at `at` and ends p, and sets its length.
func finishOptions(p []byte, at int) []byte {
	p = pad(p, (at-len(p))&7)
	p[at+1] = byte((len(p)-at)/8 - 1)
	return p
}

func withLength(p []byte) ([]byte, error) {
	if len(p)-ipv6Size > maxPayload {
		return nil, ErrTooLong
	}
	be.PutUint16(p[lengthAt:], uint16(len(p)-ipv6Size))
	return p, nil
}

// Onward returns the packet of a hop-by-hop message with another body, and one hop
// less to live. All else is as it came, so it is still addressed to this node's SID.
func (m *Message) Onward(body []byte) ([]byte, error) {
	const mostOptions = 8 * 256
	switch {
	case m.Form != HopByHop:
		return nil, ErrNoMessage
	case m.HopLimit <= 1:
		return nil, ErrHopLimit
	case len(body) > MaxOptionBody:
		return nil, ErrTooLong
	}
	p := appendOption(slices.Clone(m.packet[:m.optionAt]), m.packet[m.optionAt], m.Type, body)
	p[hopLimitAt]--
	after, end := m.optionAt+2+typeSize+len(m.Body), m.headerAt+headerSize(m.packet[m.headerAt:])
	if others := m.packet[after:end]; !onlyPadding(others) {
		// They keep their alignment.
		p = append(pad(p, (after-len(p))&7), others...)
	}
	if len(p)-m.headerAt > mostOptions {
		return nil, ErrTooLong
	}
	return withLength(append(finishOptions(p, m.headerAt), m.packet[end:]...))
}

func onlyPadding(options []byte) bool {
	for len(options) > 0 && options[0] <= padN {
		options = options[optionSize(options):]
	}
	return len(options) == 0
}
