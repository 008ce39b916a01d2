package bench

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"time"

	"go.fd.io/govpp/api"
	"go.fd.io/govpp/binapi/ip_types"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
)

const (
	// flows is the number of inner flows, destinations and merge flows of the varied traffic.
	flows = 256
	// numbers is the length of a stream before it repeats: all 16-bit sequence numbers.
	numbers = 1 << 16
)

var (
	ip = netip.MustParseAddr

	source            = ip("2001:db8:a:2::")
	upper, lower      = ip("2001:db8:b:3:1::"), ip("2001:db8:b:4:1::")
	merging, last     = ip("2001:db8:b:5:e::7"), ip("2001:db8:b:6:6::")
	end, stockEnd     = ip("2001:db8:b:2:1::"), ip("2001:db8:b:2:101::")
	endX, stockEndX   = ip("2001:db8:b:2:2::"), ip("2001:db8:b:2:102::")
	endDT, stockEndDT = ip("2001:db8:b:2:6::"), ip("2001:db8:b:2:106::")
	endR, stockSpray  = ip("2001:db8:b:2:a::"), ip("2001:db8:b:2:10a::")
	endM              = ip("2001:db8:b:2:e::")
	endXCopd          = ip("2001:db8:b:2:d::")
	endBXC            = ip("2001:db8:b:2:bb::")
	redundant, single = ip("2001:db8:b:2:b::1"), ip("2001:db8:b:2:b::2")
)

// with returns an address with one 16-bit group replaced.
func with(a netip.Addr, group, value int) netip.Addr {
	b := a.As16()
	binary.BigEndian.PutUint16(b[2*group:], uint16(value))
	return netip.AddrFrom16(b)
}

// The destinations of flow i: routed, steered by Sixrail and steered by VPP.
func routed(i int) netip.Addr       { return with(ip("2001:db8:c::9"), 3, i) }
func steered(i int) netip.Addr      { return with(ip("2001:db8:d::9"), 4, i) }
func stockSteered(i int) netip.Addr { return with(ip("2001:db8:e::9"), 4, i) }

// program gives Sixrail and VPP's own sr the same work, in one FIB.
func (r *rig) program() {
	var routes strings.Builder
	for _, p := range []netip.Addr{upper, lower, merging, last} {
		fmt.Fprintf(&routes, "ip route add %s via 2001:db8:2::2 pg1\n", netip.PrefixFrom(p, 64).Masked())
	}
	for i := range flows {
		fmt.Fprintf(&routes, "ip route add %s via 2001:db8:2::2 pg1\n", netip.PrefixFrom(routed(i), 64).Masked())
	}
	r.configure(`%s
		set sr encaps source addr %s
		sr localsid address %s behavior end
		sr localsid address %s behavior end.x pg1 2001:db8:2::2
		sr localsid address %s behavior end.dt6 0
		sr policy add bsid %[6]s next %[7]s next %[9]s encap spray
		sr policy mod bsid %[6]s add sl next %[8]s next %[9]s
		sr policy add bsid 2001:db8:b:2:10b:: next %[7]s next %[10]s encap
		sr steer l3 2001:db8:e::/64 via bsid 2001:db8:b:2:10b::`,
		routes.String(), source, stockEnd, stockEndX, stockEndDT, stockSpray, upper, lower, merging, last)

	r.call(&sixrail.SixrailGlobalSet{Settings: sixrail.SixrailGlobal{Source: source.As16()}}, new(sixrail.SixrailGlobalSetReply))
	for _, p := range []sixrail.SixrailPolicy{
		{Bsid: redundant.As16(), Mode: sixrail.SIXRAIL_API_REDUNDANT, Lists: []sixrail.SixrailList{twoSegments(upper, merging), twoSegments(lower, merging)}},
		{Bsid: single.As16(), Lists: []sixrail.SixrailList{twoSegments(upper, last)}},
	} {
		r.call(&sixrail.SixrailPolicySet{Policy: p}, new(sixrail.SixrailPolicySetReply))
	}
	r.steer(netip.MustParsePrefix("2001:db8:d::/64"), single)
	hop, err := ip_types.ParseAddress("2001:db8:2::2")
	r.must(err)
	at := func(a netip.Addr, bits uint8) ip_types.IP6Prefix {
		return ip_types.IP6Prefix{Address: a.As16(), Len: bits}
	}
	for _, s := range []sixrail.SixrailSid{
		{Prefix: at(end, 128), Behaviour: sixrail.SIXRAIL_API_END},
		{Prefix: at(endX, 128), Behaviour: sixrail.SIXRAIL_API_END_X, SwIfIndex: 2, NextHop: hop},
		{Prefix: at(endDT, 128), Behaviour: sixrail.SIXRAIL_API_END_DT6},
		{Prefix: at(endR, 128), Behaviour: sixrail.SIXRAIL_API_END_R, PolicyBsid: redundant.As16()},
		{Prefix: at(endM, 80), Behaviour: sixrail.SIXRAIL_API_END_M},
		{Prefix: at(endXCopd, 80), Behaviour: sixrail.SIXRAIL_API_END_XCOPD},
	} {
		r.call(&sixrail.SixrailSidSet{Sid: s}, new(sixrail.SixrailSidSetReply))
	}
}

func (r *rig) steer(to netip.Prefix, bsid netip.Addr) {
	prefix, err := ip_types.ParsePrefix(to.String())
	r.must(err)
	r.call(&sixrail.SixrailSteeringSet{Steering: sixrail.SixrailSteering{Name: to.String(), PolicyBsid: bsid.As16(), Prefix: prefix}},
		new(sixrail.SixrailSteeringSetReply))
}

func twoSegments(first, second netip.Addr) sixrail.SixrailList {
	return sixrail.SixrailList{NSegments: 2, Segments: [16]ip_types.IP6Address{first.As16(), second.As16()}}
}

// switching swaps the label 16 + i of flow i for an address that is routed.
func (r *rig) switching(n int) subject {
	label := func(i int) netip.Addr { return with(with(endXCopd, 6, (16+i)>>16), 7, 16+i) }
	r.callMany(n, func(i int) api.Message {
		return &sixrail.SixrailLabelSet{Label: sixrail.SixrailLabel{
			InSid: label(i).As16(), OutSid: routed(i).As16(), SwIfIndex: 2, NextHop: ip("2001:db8:2::2").As16(),
		}}
	})
	s := transit("End.XCopd", endXCopd)
	s.packet = func(i, _ int) []byte { return srv6(udp(i, routed(i)), label(i), last, 1, 0) }
	return s
}

// channelled makes a channel of 100 Gbit/s on a port of its own, and a SID that names it.
func (r *rig) channelled() subject {
	const port, kbps = 3, 100_000_000
	r.configure("create packet-generator interface pg2\nset interface state pg2 up")
	r.call(&sixrail.SixrailCarrierSet{Carrier: sixrail.SixrailCarrier{Name: "bench", SwIfIndex: port, PortKbps: kbps, Type: 1}},
		new(sixrail.SixrailCarrierSetReply))
	r.call(&sixrail.SixrailChannelSet{Channel: sixrail.SixrailChannel{
		Name: "bench", Carrier: "bench", Type: 1, ID: 1, Vlan: 7, PeerMac: []byte{2, 0, 0, 0, 0, 3},
		Enabled: true, Kbps: kbps, Overhead: 24, MaxDelayUs: 1000,
	}}, new(sixrail.SixrailChannelSetReply))
	r.call(&sixrail.SixrailSidSet{Sid: sixrail.SixrailSid{
		Prefix: ip_types.IP6Prefix{Address: endBXC.As16(), Len: 128}, Behaviour: sixrail.SIXRAIL_API_END_BXC,
		Channels: []sixrail.SixrailName{{Name: "bench"}},
	}}, new(sixrail.SixrailSidSetReply))
	s := transit("End.BXC, shaper on", endBXC)
	s.port = "pg2"
	return s
}

// addFlows makes a set of n merge flows and returns the SID of each.
func (r *rig) addFlows(set, n int, resetTimeout time.Duration) func(i int) netip.Addr {
	id := func(i int) netip.Addr { return with(with(endM, 6, set), 7, i) }
	r.callMany(n, func(i int) api.Message {
		return &sixrail.SixrailFlowSet{Flow: sixrail.SixrailFlow{
			Name: id(i).String(), NSids: 1, Sids: [8]ip_types.IP6Address{id(i).As16()},
			Copies: 2, Window: 4096, ResetTimeoutUs: uint32(resetTimeout.Microseconds()),
		}}
	})
	return id
}

// udp is an IPv6 packet of flow i with 16 bytes of payload, 64 bytes in all.
func udp(i int, to netip.Addr) []byte {
	datagram := make([]byte, 24)
	binary.BigEndian.PutUint16(datagram, uint16(1024+i))
	binary.BigEndian.PutUint16(datagram[2:], 9)
	binary.BigEndian.PutUint16(datagram[4:], uint16(len(datagram)))
	return ipv6(with(ip("2001:db8:f::"), 7, i+1), to, 17, datagram)
}

func ipv6(from, to netip.Addr, next byte, payload []byte) []byte {
	header := []byte{0x60, 0, 0, 0, byte(len(payload) >> 8), byte(len(payload)), next, 64}
	return slices.Concat(header, from.AsSlice(), to.AsSlice(), payload)
}

// srv6 wraps a packet in an SRH of two segments, of which `left` are left.
func srv6(inner []byte, first, second netip.Addr, left byte, tag int) []byte {
	srh := []byte{41, 4, 4, left, 1, 0, byte(tag >> 8), byte(tag)}
	to := []netip.Addr{second, first}[left]
	return ipv6(ip("2001:db8:a:1::"), to, 43, slices.Concat(srh, second.AsSlice(), first.AsSlice(), inner))
}

// identified wraps a packet as it comes to the second of two segments, with a Path Segment.
func identified(inner []byte, first, second, pathSegment netip.Addr) []byte {
	srh := slices.Concat([]byte{41, 6, 4, 0, 2, 0, 0, 0}, second.AsSlice(), first.AsSlice(), pathSegment.AsSlice())
	return ipv6(ip("2001:db8:a:1::"), second, 43, slices.Concat(srh, inner))
}

// traffic gives the flow of each packet of a stream: always 0, or every flow
// equally often in a seeded random order.
func traffic(n int) []int {
	order := make([]int, numbers)
	for i := range order {
		order[i] = i % n
	}
	rand.New(rand.NewPCG(1, 2)).Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
	return order
}

// subject is one thing to measure.
type subject struct {
	name string
	// packet makes the nth packet of flow i.
	packet func(i, nth int) []byte
	// out gives the destination and the size of each packet that leaves for one of flow i.
	out func(i int) []sent
	// port is where they leave, if not by pg1.
	port string
}

type sent struct {
	to   netip.Addr
	size int
}

const inner, outer = 64, 80

func transit(name string, sid netip.Addr) subject {
	return subject{
		name:   name,
		packet: func(i, _ int) []byte { return srv6(udp(i, routed(i)), sid, routed(i), 1, 0) },
		out:    func(i int) []sent { return []sent{{routed(i), inner + outer}} },
	}
}

func replicating(name string, sid netip.Addr) subject {
	s := transit(name, sid)
	s.out = func(int) []sent { return []sent{{upper, inner + 2*outer}, {lower, inner + 2*outer}} }
	return s
}

func encapsulating(name string, to func(int) netip.Addr) subject {
	return subject{
		name:   name,
		packet: func(i, _ int) []byte { return udp(i, to(i)) },
		out:    func(int) []sent { return []sent{{upper, inner + outer}} },
	}
}

func delivered(i int) []sent { return []sent{{routed(i % flows), inner}} }

func final(name string, sid func(i int) netip.Addr, tag func(nth int) int) subject {
	return subject{name: name, packet: func(i, nth int) []byte { return srv6(udp(i, routed(i%flows)), upper, sid(i), 0, tag(nth)) }, out: delivered}
}
