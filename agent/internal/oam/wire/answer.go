package wire

import (
	"fmt"
	"net/netip"

	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// The ICMPv6 errors of RFC 4443.
const (
	unreachable      = 1
	tooBig           = 2
	timeExceeded     = 3
	parameterProblem = 4

	portUnreachable = 4
)

// Answer is an echo reply to a probe, or an error that quotes one.
type Answer struct {
	Session    uint64
	Number     uint32
	From       netip.Addr
	Type, Code uint8
	// Quote is the packet as the sender of an error got it, and nil in a reply.
	Quote *Headers

	// value is an error's pointer or MTU.
	value   uint32
	payload []byte
}

// ParseAnswer reads a packet, and returns nil unless it answers a probe.
//
// A reply's checksum is wrong if the target was a container of compressed SIDs,
// so replies are judged by Probe.Intact instead.
func ParseAnswer(packet []byte) *Answer {
	h, ok := Parse(packet)
	if !ok || h.Protocol != ICMP || len(h.Payload) < upperSize {
		return nil
	}
	message := h.Payload
	a := &Answer{From: h.Source, Type: message[0], Code: message[1], value: be.Uint32(message[4:])}
	if a.Type != echoReply {
		quote, ok := Parse(message[upperSize:])
		if !ok || a.Type >= echoRequest || checksum(h.Source, h.Destination, ICMP, message) != 0 {
			return nil
		}
		// A binding SID on the way may have wrapped the probe.
		probe, _ := quote.Innermost()
		a.Quote, message = &quote, probe.Payload
	}
	if len(message) < upperSize+MinPayload || be.Uint32(message[upperSize:]) != core.ProbeMagic {
		return nil
	}
	a.payload = message[upperSize:]
	a.Session, a.Number = be.Uint64(a.payload[4:]), be.Uint32(a.payload[12:])
	return a
}

// Reached reports whether the answer is the target's.
func (a *Answer) Reached() bool {
	return a.Quote == nil || a.Type == unreachable && a.Code == portUnreachable &&
		a.Quote.Protocol == UDP && (a.Quote.SRH == nil || a.Quote.SRH.Left == 0)
}

// Expired reports whether the probe's hop limit ran out.
func (a *Answer) Expired() bool { return a.Type == timeExceeded && a.Code == 0 }

// Explain puts an error into words.
func (a *Answer) Explain() string {
	switch to := a.Quote.Destination; {
	case a.Expired():
		return fmt.Sprintf("Time Exceeded: the hop limit ran out on the way to %s", to)
	case a.Type == tooBig:
		return fmt.Sprintf("Packet Too Big: the way to %s takes at most %d bytes", to, a.value)
	case a.Type == unreachable && int(a.Code) < len(unreachableCauses):
		return "Destination Unreachable: " + fmt.Sprintf(unreachableCauses[a.Code], to)
	case a.Type == parameterProblem:
		return "Parameter Problem: " + a.problem()
	default:
		return fmt.Sprintf("ICMPv6 error of type %d and code %d on the way to %s", a.Type, a.Code, to)
	}
}

var unreachableCauses = []string{
	"that node has no route to %s",
	"a filter forbids packets to %s",
	"%s is beyond the scope of the source address",
	"the next hop towards %s does not answer neighbour discovery",
	"a firewall rejects packets to %s",
	"a filter forbids this source address on the way to %s",
	"that node's route to %s rejects packets",
}

func (a *Answer) problem() string {
	const erroneousField, unknownHeader, upperLayer = 0, 1, 4
	to, inSRH := a.Quote.Destination, -1
	if a.Quote.SRH != nil {
		inSRH = int(a.value) - a.Quote.srhAt
	}
	switch {
	case a.Code == erroneousField && a.value == destinationAt:
		return fmt.Sprintf("%s is in that node's locator, but no such SID is programmed", to)
	case a.Code == erroneousField && inSRH == leftAt:
		return fmt.Sprintf("%s must be the last segment, but more follow it", to)
	case a.Code == erroneousField && inSRH == typeAt, a.Code == unknownHeader:
		return fmt.Sprintf("the node at %s does not understand the probe's headers; it may lack SRv6", to)
	case a.Code == upperLayer:
		return fmt.Sprintf("the SID %s does not take this kind of probe", to)
	default:
		return fmt.Sprintf("code %d, at byte %d of the packet for %s", a.Code, a.value, to)
	}
}
