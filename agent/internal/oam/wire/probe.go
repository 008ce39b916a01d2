package wire

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/sixrail/sixrail/vpp-plugin/core"
)

const (
	// MinPayload has room for the magic number, the session and the probe's number.
	MinPayload = 16
	// udpPort is traceroute's. It is the same in every probe, so that all take one
	// of several equal paths.
	udpPort = 33434

	echoRequest, echoReply = 128, 129
)

// Probe is what the packets of a session have in common.
type Probe struct {
	// Session is hard to guess, and tells whose an answer is.
	Session uint64
	Source  netip.Addr
	// Segments are in the order of travel, and end with the target.
	Segments []netip.Addr
	Protocol Protocol
	// Loop makes an ICMP probe its own answer: an echo reply.
	Loop         bool
	OFlag        bool
	TrafficClass uint8
	FlowLabel    uint32
	// Payload is the number of bytes after the ICMPv6 or UDP header.
	Payload int
}

// Packet builds one probe, with the SRH inserted as in the draft's section 6.
func (p *Probe) Packet(number uint32, hopLimit uint8) []byte {
	next, srh, message := p.Protocol, p.srh(), p.message(number)
	if srh != nil {
		next = routing
	}
	header := be.AppendUint32(nil, 6<<28|uint32(p.TrafficClass)<<20|p.FlowLabel)
	header = append(be.AppendUint16(header, uint16(len(srh)+len(message))), byte(next), hopLimit)
	return slices.Concat(header, p.Source.AsSlice(), p.Segments[0].AsSlice(), srh, message)
}

func (p *Probe) srh() []byte {
	n := byte(len(p.Segments))
	if n == 1 && !p.OFlag {
		return nil
	}
	var flags byte
	if p.OFlag {
		flags = oFlag
	}
	srh := []byte{byte(p.Protocol), 2 * n, srhType, n - 1, n - 1, flags, 0, 0}
	for _, segment := range slices.Backward(p.Segments) {
		srh = append(srh, segment.AsSlice()...)
	}
	return srh
}

func (p *Probe) message(number uint32) []byte {
	m := make([]byte, upperSize+p.Payload)
	payload := m[upperSize:]
	be.PutUint32(payload, core.ProbeMagic)
	be.PutUint64(payload[4:], p.Session)
	be.PutUint32(payload[12:], number)
	for i := MinPayload; i < len(payload); i++ {
		payload[i] = byte(i)
	}
	target := p.Segments[len(p.Segments)-1]
	if p.Protocol == UDP {
		be.PutUint16(m, uint16(p.Session)|0xc000) // a dynamic port
		be.PutUint16(m[2:], udpPort)
		be.PutUint16(m[4:], uint16(len(m)))
		be.PutUint16(m[6:], cmp.Or(checksum(p.Source, target, UDP, m), 0xffff))
		return m
	}
	if m[0] = echoRequest; p.Loop {
		m[0] = echoReply
	}
	be.PutUint16(m[4:], uint16(p.Session))
	be.PutUint16(m[6:], uint16(number))
	be.PutUint16(m[2:], checksum(p.Source, target, ICMP, m))
	return m
}

// Intact reports whether an echo reply has brought the whole payload back.
func (p *Probe) Intact(reply *Answer) bool {
	return slices.Equal(reply.payload, p.message(reply.Number)[upperSize:])
}
