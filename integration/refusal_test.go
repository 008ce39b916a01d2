package integration

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/integration/internal/harness"
	"github.com/sixrail/sixrail/integration/internal/packet"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// The SIDs of everySID that advance a segment, and those that must come last.
var (
	advancingSIDs = map[string]string{
		"End": "5f00:0:2:10::", "End with all flavours": "5f00:0:2:14::", "End.X": "5f00:0:2:20::", "End.T": "5f00:0:2:30::",
		"End.B6.Encaps": "5f00:0:2:b6::", "binding SID": "5f00:0:2:b::1", "End.R": "5f00:0:2:a::", "NEXT-CSID": "5f00:1:200::",
	}
	finalSIDs = map[string]string{
		"End.DX2": "5f00:0:2:d2::", "End.DX4": "5f00:0:2:d4::", "End.DX6": "5f00:0:2:d6::", "End.DT4": "5f00:0:2:104::",
		"End.DT6": "5f00:0:2:106::", "End.DT46": "5f00:0:2:46::", "End.M": "5f00:0:2:e::7",
	}
)

func TestPacketsThatASIDRefuses(t *testing.T) {
	onRig(t, everySID, func(t *testing.T, r *rig) {
		inner := datagram(receiver6)
		for name, sid := range advancingSIDs {
			t.Run(name, func(t *testing.T) {
				p := along(inner, 0, sid, lastSID)
				r.refuses(t, "hop_limit", withHopLimit(p, 1), timeExceeded6)
				r.refuses(t, "bad_srh", damaged(p, segmentsLeftAt, 4), erroneousField(segmentsLeftAt))
				r.refuses(t, "bad_srh", damaged(p, segmentsLeftAt, 3), erroneousField(segmentsLeftAt))
				r.refuses(t, "bad_srh", damaged(p, lastEntryAt, 2), erroneousField(segmentsLeftAt))
				// The hop limit is checked first.
				r.refuses(t, "hop_limit", damaged(withHopLimit(p, 1), segmentsLeftAt, 4), timeExceeded6)
			})
		}
		for name, sid := range finalSIDs {
			t.Run(name, func(t *testing.T) {
				r.refuses(t, "segments_left", along(inner, 0, sid, lastSID), erroneousField(segmentsLeftAt))
				r.refuses(t, "upper_layer", along(packet.Packet{message}, 0, sid), packet.ICMP{Type: 4, Code: 4, Value: 64})
			})
		}
		t.Run("a payload of the wrong kind", func(t *testing.T) {
			for sid, payload := range map[string]packet.Packet{
				"5f00:0:2:4::": inner, "5f00:0:2:d4::": inner, "5f00:0:2:d2::": inner, "5f00:0:2:10::": inner,
				"5f00:0:2:6::": datagram(receiver4), "5f00:0:2:d6::": datagram(receiver4), "5f00:0:2:46::": customerFrame(0),
			} {
				r.refuses(t, "upper_layer", payload.In(ipv6(sid)), packet.ICMP{Type: 4, Code: 4, Value: 40})
			}
		})
		t.Run("a shift needs a hop too", func(t *testing.T) {
			r.refuses(t, "hop_limit", withHopLimit(inner.In(ipv6("5f00:1:200:300::")), 1), timeExceeded6)
		})
		t.Run("the inner packet expires", func(t *testing.T) {
			// The destinations differ, since VPP limits its own errors for each pair of addresses.
			for sid, c := range map[string]struct {
				to   string
				want packet.ICMP
			}{
				"5f00:0:2:4::": {receiver4, timeExceeded4}, "5f00:0:2:d4::": {"198.18.0.2", timeExceeded4},
				"5f00:0:2:6::": {receiver6, timeExceeded6}, "5f00:0:2:d6::": {"2001:db8:c:1::2", timeExceeded6},
			} {
				expiring := withHopLimit(datagram(c.to), 1)
				r.send(t, west.sends(expiring.In(ipv6(sid))))
				// This is ordinary forwarding, where VPP quotes the packet with its last hop
				// spent. RFC 1812, section 4.3.2.3 allows that.
				if r.Dataplane == "vpp" {
					expiring = expiring.Forwarded()
				}
				r.expectError(t, expiring, c.want)
			}
		})
		t.Run("a large packet is quoted in part", func(t *testing.T) {
			r.refuses(t, "hop_limit", withHopLimit(along(inner.Sized(8000), 0, "5f00:0:2:10::", lastSID), 1), timeExceeded6)
		})
		t.Run("malformed", func(t *testing.T) { malformedPackets(t, r) })
		t.Run("every SID answers", func(t *testing.T) { everySIDAnswers(t, r) })
		t.Run("unknown SID", func(t *testing.T) { unknownSID(t, r) })
		t.Run("domain edge", func(t *testing.T) { domainEdge(t, r) })
		t.Run("an interface's address as a SID", func(t *testing.T) { addressAsSID(t, r) })
		t.Run("errors are limited", func(t *testing.T) { errorsAreLimited(t, r) })
		t.Run("random damage", func(t *testing.T) { randomDamage(t, r) })
	})
}

func malformedPackets(t *testing.T, r *rig) {
	const end, dt46 = "5f00:0:2:10::", "5f00:0:2:46::"
	inner := datagram(receiver6)
	p := along(inner, 0, end, lastSID)
	r.refuses(t, "routing_type", damaged(p, routingTypeAt, 0), erroneousField(routingTypeAt))

	nine := p[1:].In(slices.Repeat([]packet.Layer{packet.Options(packet.DestinationOptions)}, 8)...).In(p[0])
	badChecksum := datagram(receiver4).Bytes()
	badChecksum[10]++
	fragment := packet.Raw{Protocol: 44, Bytes: []byte{packet.ProtocolIPv6, 0, 0, 1, 0, 0, 0, 9}}
	for _, c := range []struct {
		name, reason string
		packet.Packet
	}{
		{"SRH longer than the packet", "truncated", damaged(p, srhLengthAt, 200)},
		{"half an SRH", "truncated", packet.Packet{ipv6(end), packet.Raw{Protocol: packet.Routing, Bytes: p.Bytes()[40:60]}}},
		{"payload length beyond the frame", r.orKernel("truncated", "Ip6InTruncatedPkts"), damaged(p, payloadLengthAt, 1)},
		{"nine extension headers", "header_chain", nine},
		{"multicast segment", "unroutable", along(inner, 0, end, "ff02::1")},
		{"link-local segment", "unroutable", along(inner, 0, end, "fe80::1")},
		{"link-local inner destination", "unroutable", datagram("fe80::1").In(ipv6(dt46))},
		{"inner packet cut short", "bad_payload", rawIPv6(inner.Bytes()[:30]).In(ipv6(dt46))},
		{"IPv4 that claims to be IPv6", "bad_payload", rawIPv6(datagram(receiver4).Bytes()).In(ipv6(dt46))},
		{"wrong inner checksum", "bad_payload", packet.Packet{ipv6(dt46), packet.Raw{Protocol: packet.ProtocolIPv4, Bytes: badChecksum}}},
		{"fragment", "fragment", packet.Packet{fragment}.Sized(64).In(ipv6(dt46))},
		{"an error gets no error", "hop_limit", withHopLimit(along(inner.In(timeExceeded6), 0, end, lastSID), 1)},
	} {
		t.Run(c.name, func(t *testing.T) { r.drops(t, c.reason, west.sends(c.Packet)) })
	}
}

func everySIDAnswers(t *testing.T, r *rig) {
	sids := maps.Clone(advancingSIDs)
	maps.Copy(sids, finalSIDs)
	for name, sid := range sids {
		t.Run(name, func(t *testing.T) {
			echo := packet.Packet{packet.ICMP{Type: 128, Value: 0x00070001}, message}
			reply := packet.Packet{
				packet.IPv6{Source: sid, Destination: sender6, Class: trafficClass &^ 3, HopLimit: 64},
				packet.ICMP{Type: 129, Value: 0x00070001}, message,
			}
			r.exchange(t, west.sends(echo.In(ipv6(sid))), west.gets(reply))
			r.exchange(t, west.sends(withHopLimit(along(echo, 1, nextSID, sid), 1)), west.gets(reply))
			for _, probe := range []packet.Packet{withHopLimit(datagram(sid), 1), along(packet.Packet{udp, message}, 1, nextSID, sid)} {
				r.send(t, west.sends(probe))
				if source := r.expectError(t, probe, portUnreachable); source != sid {
					t.Errorf("Port Unreachable comes from %s, so a traceroute would not end", source)
				}
			}
		})
	}
}

// A route covers the locator, so a packet that was routed on would show in the east.
func unknownSID(t *testing.T, r *rig) {
	p := datagram(receiver4).In(ipv6("5f00:0:2:dead::"))
	r.refuses(t, "unknown_sid", p, erroneousField(destinationAt))
	traceroute := withHopLimit(along(packet.Packet{udp, message}, 1, nextSID, "5f00:0:2:dead::"), 1)
	r.refuses(t, "unknown_sid", traceroute, erroneousField(destinationAt))
	r.Apply(t, "vppConfig: {srv6Global: {unknownSid: DROP, "+rigGlobal+"}}")
	r.drops(t, "unknown_sid", west.sends(p))
}

func domainEdge(t *testing.T, r *rig) {
	inner := datagram(receiver6)
	own := along(inner, 0, "5f00:0:2:10::", lastSID)
	onward := east.gets(along(inner, 1, "5f00:0:2:10::", lastSID).Forwarded())
	r.Apply(t, "vppConfig: {interfaces: [{srDomainEdge: true, "+westInterface+"}]}")
	for _, p := range []packet.Packet{own, along(inner, 0, nextSID, lastSID), datagram(nextSID)} {
		r.counts(t, "domain_edge", func() { r.send(t, west.sends(p)) })
	}
	r.exchange(t, west.sends(inner), east.gets(inner.Forwarded()))
	r.exchange(t, east.sends(own), onward)

	// The node's own encapsulation of such traffic is inside the domain.
	r.Apply(t, steered("5f00:0:2:b::9", "srhEncapsulation: true, "+segmentLists(farSegments(2)), "2001:db8:d::/48"))
	customer := datagram("2001:db8:d::1")
	r.exchange(t, west.sends(customer), east.gets(encapsulated(customer.Forwarded(), farSegments(2)...)))

	r.Apply(t, "vppConfig: {interfaces: [{"+westInterface+"}]}")
	r.exchange(t, west.sends(own), onward)
}

func addressAsSID(t *testing.T, r *rig) {
	const sid = `vppConfig: {srv6Localsids: [{sid: "2001:db8:2::1", baseEndFunction: {}}]}`
	key := r.Put(t, sid)[0]
	r.Await(t, pb.ValueState_INVALID, key)
	if reason := r.Status(t, key).GetError(); !strings.Contains(reason, "interfaces/east") {
		t.Errorf("the reason does not name the interface: %s", reason)
	}
	r.expectNothing(t)
	r.Remove(t, sid)
}

func errorsAreLimited(t *testing.T, r *rig) {
	expiring := west.sends(withHopLimit(along(datagram(receiver6), 0, "5f00:0:2:10::", lastSID), 1))
	sent, answered, before := 0, 0, r.Drops(t, "hop_limit")
	// However slow the machine, at some point the errors come faster than they may.
	harness.Eventually(t, func() error {
		r.send(t, slices.Repeat([]frame{expiring}, 256)...)
		sent, answered = sent+256, answered+len(r.drain(t))
		if r.Events(t, "icmp_suppressed") < 100 {
			return fmt.Errorf("%d of %d packets were answered", answered, sent)
		}
		return nil
	})
	if answered == 0 || answered > sent-99 {
		t.Errorf("%d of %d packets were answered", answered, sent)
	}
	if counted := r.Drops(t, "hop_limit") - before; counted != sent {
		t.Errorf("%d of %d packets were counted", counted, sent)
	}
}

// Whatever becomes of these packets, the node must go on.
func randomDamage(t *testing.T, r *rig) {
	random := rand.New(rand.NewPCG(1, 2))
	var sound [][]byte
	for _, sid := range slices.Sorted(maps.Values(advancingSIDs)) {
		sound = append(sound, along(datagram(receiver6), 0, sid, lastSID).Bytes())
	}
	for _, sid := range slices.Sorted(maps.Values(finalSIDs)) {
		sound = append(sound, along(datagram(receiver4), 0, sid).Bytes(), along(datagram(receiver6), 0, sid).Bytes())
	}
	for range 30 {
		for range 100 {
			bytes := slices.Clone(sound[random.IntN(len(sound))])
			for range 1 + random.IntN(3) {
				bytes[40+random.IntN(32)] = byte(random.Uint32())
			}
			if random.IntN(4) == 0 {
				bytes = bytes[:40+random.IntN(len(bytes)-40)]
				bytes[payloadLengthAt+1] = byte(len(bytes) - 40)
			}
			r.send(t, west.sends(rawIPv6(bytes)))
		}
		r.drain(t)
	}
}
