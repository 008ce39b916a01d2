package integration

import (
	"fmt"
	"strings"

	"github.com/sixrail/sixrail/integration/internal/packet"
)

// The words in which the tests on a rig describe packets.

const (
	sender6   = "2001:db8:a:1::1"
	sender4   = "192.0.2.1"
	receiver6 = "2001:db8:c:1::1"
	receiver4 = "198.18.0.1"
	// Two SIDs of other nodes.
	nextSID = "5f00:0:3:1::"
	lastSID = "5f00:0:4:6::"

	// trafficClass is AF41, capable of ECN.
	trafficClass = 0x8a
	oFlag        = 0x20
)

var (
	udp     = packet.UDP{Source: 40001, Destination: 40002}
	message = packet.Data("never lose a packet")

	timeExceeded6   = packet.ICMP{Type: 3}
	timeExceeded4   = packet.ICMP{V4: true, Type: 11}
	portUnreachable = packet.ICMP{Type: 1, Code: 4}
)

func erroneousField(pointer uint32) packet.ICMP { return packet.ICMP{Type: 4, Value: pointer} }

func ipv6(destination string) packet.IPv6 {
	return packet.IPv6{Source: sender6, Destination: destination, Class: trafficClass, Label: 0x12345, HopLimit: 40}
}

func ipv4(destination string) packet.IPv4 {
	return packet.IPv4{Source: sender4, Destination: destination, TOS: trafficClass, TTL: 40}
}

// datagram is a host's packet to an IPv4 or IPv6 address.
func datagram(destination string) packet.Packet {
	if strings.Contains(destination, ":") {
		return packet.Packet{ipv6(destination), udp, message}
	}
	return packet.Packet{ipv4(destination), udp, message}
}

// customerFrame is an Ethernet payload, between stations that the node does not know.
func customerFrame(vlan int) packet.Packet {
	return datagram(receiver6).In(packet.Ethernet{Source: "02:00:00:00:aa:01", Destination: "02:00:00:00:aa:02", VLAN: vlan})
}

// along is a payload on its way along a list, at the segment with that index.
func along(payload packet.Packet, at int, list ...string) packet.Packet {
	return payload.In(ipv6(list[at]), packet.SRH{Segments: list, Left: len(list) - 1 - at})
}

// outerHeader is the one that the node adds to a packet of the usual traffic class.
func outerHeader(destination string) packet.IPv6 {
	return packet.IPv6{Source: "2001:db8:a:2::", Destination: destination, Class: trafficClass, Label: packet.Hashed, HopLimit: 64}
}

// encapsulated is what H.Encaps makes of a payload (RFC 8986, section 5.1). A
// frame has no traffic class to carry outward.
func encapsulated(payload packet.Packet, list ...string) packet.Packet {
	outer := outerHeader(list[0])
	if _, isFrame := payload[0].(packet.Ethernet); isFrame {
		outer.Class = 0
	}
	return payload.In(outer, packet.SRH{Segments: list, Left: len(list) - 1})
}

// reduced takes the first segment out of a packet's SRH, and with it an SRH that
// has no other (section 5.2).
func reduced(p packet.Packet) packet.Packet {
	if len(p[1].(packet.SRH).Segments) == 1 {
		return p[2:].In(p[0])
	}
	return editSRH(p, func(srh *packet.SRH) { srh.Segments = srh.Segments[1:] })
}

func editSRH(p packet.Packet, edit func(*packet.SRH)) packet.Packet {
	srh := p[1].(packet.SRH)
	edit(&srh)
	return p[2:].In(p[0], srh)
}

func tagged(p packet.Packet, tag int) packet.Packet {
	return editSRH(p, func(srh *packet.SRH) { srh.Tag = tag & 0xffff })
}

func withHopLimit(p packet.Packet, limit byte) packet.Packet {
	if ip, ok := p[0].(packet.IPv4); ok {
		ip.TTL = limit
		return p[1:].In(ip)
	}
	ip := p[0].(packet.IPv6)
	ip.HopLimit = limit
	return p[1:].In(ip)
}

// farSegments returns a list of n SIDs of other nodes.
func farSegments(n int) []string {
	list := make([]string, n)
	for i := range list {
		list[i] = fmt.Sprintf("5f00:0:%x:1::", 0x10+i)
	}
	return list
}

// segmentLists spells the field of that name.
func segmentLists(lists ...[]string) string {
	var spelt []string
	for _, list := range lists {
		spelt = append(spelt, `{segments: ["`+strings.Join(list, `", "`)+`"]}`)
	}
	return "segmentLists: [" + strings.Join(spelt, ", ") + "]"
}

// steered is a configuration with a policy, and a rule that steers each prefix, or
// interface, into it.
func steered(bsid, policy string, traffic ...string) string {
	text := fmt.Sprintf("vppConfig:\n  srv6Policies: [{bsid: %q, %s}]\n  srv6Steerings:\n", bsid, policy)
	for _, what := range traffic {
		match := fmt.Sprintf("l3Traffic: {prefixAddress: %q}", what)
		if !strings.Contains(what, "/") {
			match = fmt.Sprintf("l2Traffic: {interfaceName: %s}", what)
		}
		text += fmt.Sprintf("    - {name: %q, policyBsid: %q, %s}\n", "to-"+strings.NewReplacer("/", "_", ":", "_").Replace(what), bsid, match)
	}
	return text
}

// The offsets of fields in a packet whose SRH follows the IPv6 header.
const (
	payloadLengthAt = 4
	nextHeaderAt    = 6
	hopLimitAt      = 7
	destinationAt   = 24
	srhLengthAt     = 41
	routingTypeAt   = 42
	segmentsLeftAt  = 43
	lastEntryAt     = 44
	tagAt           = 46
)

// damaged is an IPv6 packet with one byte changed.
func damaged(p packet.Packet, at int, value byte) packet.Packet {
	bytes := p.Bytes()
	bytes[at] = value
	return rawIPv6(bytes)
}

func rawIPv6(bytes []byte) packet.Packet {
	return packet.Packet{packet.Raw{Protocol: packet.ProtocolIPv6, Bytes: bytes}}
}
