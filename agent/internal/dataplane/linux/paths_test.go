package linux

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"
	"github.com/vishvananda/netlink"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// bothEnds makes the node both ends of two paths. The hosts send the packets back:
// east those of the working path, and west those of the protection path.
const bothEnds = `
srv6Global: {encapSourceAddress: "2001:db8:a::"}
srv6Localsids:
  - {sid: "2001:db8:b::1", endFunctionX: {outgoingInterface: west, nextHop: "2001:db8:1::2"}}
  - {sid: "2001:db8:b::2", endFunctionX: {outgoingInterface: east, nextHop: "2001:db8:2::2"}}
  - {sid: "2001:db8:b::6", endFunctionDx6: {outgoingInterface: west, nextHop: "2001:db8:1::7"}}
arps: [{interface: west, ipAddress: "2001:db8:1::7", physAddress: "02:00:00:00:09:09", static: true}]
srv6Policies:
  - {bsid: "2001:db8:b::a1", pathSegment: "2001:db8:5::a1", srhEncapsulation: true, segmentLists: [{segments: ["2001:db8:b::2", "2001:db8:b::6"]}]}
  - {bsid: "2001:db8:b::f1", pathSegment: "2001:db8:5::f1", srhEncapsulation: true, segmentLists: [{segments: ["2001:db8:b::2", "2001:db8:b::6"]}]}
  - {bsid: "2001:db8:b::a2", pathSegment: "2001:db8:5::a2", srhEncapsulation: true, segmentLists: [{segments: ["2001:db8:b::1", "2001:db8:b::6"]}]}
  - {bsid: "2001:db8:b::f2", pathSegment: "2001:db8:5::f2", srhEncapsulation: true, segmentLists: [{segments: ["2001:db8:b::1", "2001:db8:b::6"]}]}
srv6Steerings: [{name: six, policyBsid: "2001:db8:b::b1", l3Traffic: {prefixAddress: "2001:db8:c::/48"}}]
pathMonitors:
  - {name: work, policyBsid: "2001:db8:b::a1", reversePathSegment: "2001:db8:5::f1", continuity: {interval: 20ms, multiplier: 75},
     delay: {interval: 10ms}, loss: {interval: 10ms}}
  - {name: work-back, policyBsid: "2001:db8:b::f1", reversePathSegment: "2001:db8:5::a1", continuity: {interval: 20ms, multiplier: 75}}
  - {name: spare, policyBsid: "2001:db8:b::a2", reversePathSegment: "2001:db8:5::f2", continuity: {interval: 20ms, multiplier: 75}, payloadForm: true}
  - {name: spare-back, policyBsid: "2001:db8:b::f2", reversePathSegment: "2001:db8:5::a2", continuity: {interval: 20ms, multiplier: 75}}
protectionGroups: [{name: pair, bsid: "2001:db8:b::b1", working: work, protection: spare}]
`

func (p *peer) forward(t testing.TB, on string) {
	t.Helper()
	must(t, p.Sysctl(map[string]string{"ipv6/conf/all/forwarding": on}))
}

func (n *node) path(name string) dataplane.PathState {
	n.t.Helper()
	states, err := n.PathStates(n.t.Context())
	must(n.t, err)
	return states[name]
}

func (n *node) groupsSince(serial uint64) map[string]dataplane.GroupState {
	n.t.Helper()
	states, err := n.GroupStates(n.t.Context(), serial)
	must(n.t, err)
	return states
}

func TestGroupLeavesAFailedPath(t *testing.T) {
	n := start(t)
	n.west.forward(t, "1")
	n.east.forward(t, "1")
	n.put(bothEnds)
	n.expectDrift()
	west, east := n.west.wire(t), n.east.wire(t)
	cross := func(by *wire, pathSegment string) {
		t.Helper()
		west.send(plain(westHost, "2001:db8:c::1", 9, "across"))
		outer := by.await(func(frame []byte) bool { return len(frame) > 100 && bytes.HasSuffix(frame, []byte("across")) })
		if got := net.IP(outer[ethernetSize+ipv6Size+8+2*16:][:16]); got.String() != pathSegment {
			t.Fatalf("the Path Segment is %s, want %s", got, pathSegment)
		}
		west.await(func(frame []byte) bool { return bytes.HasSuffix(frame, plain(westHost, "2001:db8:c::1", 7, "across")) })
	}
	eventually(t, "both paths are up and measured", func() bool {
		work := n.path("work")
		return work.State == dataplane.SessionUp && work.Delay.RoundTrip > 0 && work.Loss.Samples > 0 && n.path("spare").State == dataplane.SessionUp
	})
	cross(east, "2001:db8:5::a1")
	eventually(t, "the packet is counted at both ends", func() bool {
		loss := n.path("work").Loss
		return loss.ForwardSent == 1 && loss.ForwardLost == 0 && n.path("work-back").Received == 1
	})

	serial := n.groupsSince(0)["pair"].Serial
	n.east.forward(t, "0")
	for !n.groupsSince(serial)["pair"].OnProtection {
		select {
		case <-n.PathsChanged():
		case <-time.After(patience):
			t.Fatal("the driver did not signal the failure")
		}
	}
	if g, p := n.groupsSince(0)["pair"], n.path("work"); g.Working == dataplane.Sound || g.Switches != 1 || p.Failures != 1 || g.SwitchedAt.Before(g.DetectedAt) {
		t.Errorf("the group stands at %+v, and its working path at %+v", g, p)
	}
	cross(west, "2001:db8:5::a2")

	// The group follows a change of its path's policy, and stays where it is.
	n.put(`srv6Policies: [{bsid: "2001:db8:b::a2", pathSegment: "2001:db8:5::a3", srhEncapsulation: true,
  segmentLists: [{segments: ["2001:db8:b::1", "2001:db8:b::6"]}]}]`)
	cross(west, "2001:db8:5::a3")

	n.east.forward(t, "1")
	pinned := dataplane.Selection{Pinned: true, Memo: 7}
	must(t, n.Select(t.Context(), map[string]dataplane.Selection{"pair": pinned, "unknown": {}}))
	if g := n.groupsSince(0)["pair"]; g.Selection != pinned || g.Switches != 2 {
		t.Errorf("after a selection the group stands at %+v", g)
	}
	cross(east, "2001:db8:5::a1")
	if got := n.groupsSince(1 << 40); len(got) > 0 {
		t.Errorf("these groups changed in the future: %v", got)
	}
	n.expectDrift()
}

func TestPathsRefuseWhatWouldBreakThem(t *testing.T) {
	n := start(t)
	n.put(`vrfs: [{id: 7, protocol: IPV6}]` + bothEnds)
	const lists = `srhEncapsulation: true, segmentLists: [{segments: ["2001:db8:e::1"]}]}]`
	for cause, text := range map[string]string{
		"needs a Path Segment":    `srv6Policies: [{bsid: "2001:db8:b::a1", ` + lists,
		"has this Path Segment":   `srv6Policies: [{bsid: "2001:db8:b::a1", pathSegment: "2001:db8:5::a2", ` + lists,
		"in one VRF":              `srv6Policies: [{bsid: "2001:db8:b::a1", pathSegment: "2001:db8:5::a1", installationVrfId: 7, ` + lists,
		"has this binding SID":    `srv6Policies: [{bsid: "2001:db8:b::b1", ` + lists,
		"a monitor needs a polic": `pathMonitors: [{name: more, policyBsid: "2001:db8:b::b1", reversePathSegment: "2001:db8:5::9"}]`,
		"another monitor":         `pathMonitors: [{name: more, policyBsid: "2001:db8:b::a1", reversePathSegment: "2001:db8:5::9"}]`,
		"another group":           `protectionGroups: [{name: more, bsid: "2001:db8:b::b2", working: work-back, protection: spare}]`,
		"not the group's own":     `protectionGroups: [{name: more, bsid: "2001:db8:b::a1", working: work-back, protection: spare-back}]`,
	} {
		if err := n.Put(t.Context(), nil, n.items(text)[0]); !errors.Is(err, dataplane.ErrRefused) || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s gave %v", text, err)
		}
		n.expectDrift()
	}
	// Nothing is left that leads to a policy which has gone.
	n.remove([]intent.Item{&intent.Policy{BSID: netip.MustParseAddr("2001:db8:b::a1")}})
	n.expectDrift(intent.PathMonitorKind.Prefix+"work", intent.ProtectionGroupKind.Prefix+"pair")
	n.west.wire(t).send(plain(westHost, "2001:db8:c::1", 9, "lost"))
	n.expectDrops("no_output", 1)
}

// option is a Destination Options header with an ACH6 message.
func option(kind byte, next layers.IPProtocol, channelType uint16, body []byte) []byte {
	b := slices.Concat([]byte{byte(next), 0, kind, byte(2 + len(body))}, bigEndian(channelType), body)
	b = append(b, make([]byte, -len(b)&7)...)
	b[1] = byte(len(b)/8 - 1)
	return b
}

// onPath is a packet from west on its way to segments[at], with a Path Segment.
func onPath(hops uint8, pathSegment string, segments []string, at int, next layers.IPProtocol, payload []byte) []byte {
	return routed(hops, append([]string{pathSegment}, segments...), at+1, 0, next, payload)
}

func endToEnd(pathSegment string, to string, channelType uint16, body []byte) []byte {
	return onPath(9, pathSegment, []string{to}, 0, layers.IPProtocolIPv6Destination, option(0x1e, layers.IPProtocolNoNextHeader, channelType, body))
}

const oneEnd = `
routes: [{dstNetwork: "2001:db8:e::/48", nextHopAddr: "2001:db8:2::2", outgoingInterface: east}]
arps: [{interface: east, ipAddress: "2001:db8:2::2", physAddress: "02:00:00:00:02:02", static: true}]
srv6Localsids: [{sid: "2001:db8:b::1", baseEndFunction: {}}]
srv6Policies: [{bsid: "2001:db8:b::b1", pathSegment: "2001:db8:5::a1", srhEncapsulation: true, segmentLists: [{segments: ["2001:db8:e::1"]}]}]
srv6Steerings: [{name: six, policyBsid: "2001:db8:b::b1", l3Traffic: {prefixAddress: "2001:db8:c::/48"}}]
`

func checkedEvery(interval string) string {
	return `pathMonitors: [{name: work, policyBsid: "2001:db8:b::b1", reversePathSegment: "2001:db8:5::f1", continuity: {interval: ` + interval + `}}]`
}

func TestMessagesAreAnsweredOrPunted(t *testing.T) {
	const echoType, ownType = 0x7ff8, 0x7ffa
	n := start(t)
	n.put(oneEnd + `ach6: {hopByHopOption: 0x3d}`)
	west, east := n.west.wire(t), n.east.wire(t)
	byHop := func(hops uint8, at int, channelType uint16, body []byte) []byte {
		p := onPath(hops, "2001:db8:5::f1", []string{"2001:db8:b::1", far}, at, layers.IPProtocolNoNextHeader, nil)
		return ip(westHost, net.IP(p[ipv6Destination:ipv6Size]).String(), hops, layers.IPProtocolIPv6Destination,
			append(option(0x3d, layers.IPProtocolIPv6Routing, channelType, body), p[ipv6Size:]...))
	}
	request := append([]byte{1, 1}, make([]byte, 42)...)
	west.send(byHop(9, 0, echoType, request))
	east.expect(byHop(8, 1, echoType, request))
	reply := slices.Concat(bigEndian(echoType), []byte{1, 2, 2, 1}, make([]byte, 8), net.ParseIP("2001:db8:5::f1"), net.ParseIP("2001:db8:b::1"))
	west.expect(ip("2001:db8:b::1", westHost, 64, ach6Payload, reply))

	answer := ip(westHost, westPort, 7, ach6Payload, reply)
	west.send(answer)
	n.expectPunt(dataplane.PuntChannel, "", answer)

	must(t, n.Listen(t.Context(), []uint16{ownType}))
	west.send(byHop(9, 0, ownType, []byte("mine")))
	punt := n.expectPunt(dataplane.PuntChannel, "2001:db8:b::1", byHop(9, 0, ownType, []byte("mine")))
	must(t, n.Inject(t.Context(), 0, punt.Packet))
	east.expect(byHop(9, 1, ownType, []byte("mine")))
	n.expectDrift()
}

func TestEveryGroupCanSpeakAtOnce(t *testing.T) {
	const protectionType = 0x0024
	n := start(t)
	n.put(oneEnd)
	west := n.west.wire(t)
	numbered := func(block, i int) netip.Addr { return netip.MustParseAddr(fmt.Sprintf("2001:db8:%x::%x", block, i)) }
	for i := range core.MaxMonitors {
		lists := []intent.SegmentList{{Segments: []netip.Addr{netip.MustParseAddr(far)}}}
		must(t, n.Put(t.Context(), nil, &intent.Policy{BSID: numbered(0xb1, i), PathSegment: numbered(0x51, i), Lists: lists}))
		must(t, n.Put(t.Context(), nil, &intent.PathMonitor{Name: fmt.Sprint(i), Policy: numbered(0xb1, i), Reverse: numbered(0x52, i)}))
	}
	// The last round finds the queue full.
	for range 4 {
		for i := range core.MaxMonitors {
			west.send(endToEnd(numbered(0x52, i).String(), "2001:db8:b::1", protectionType, []byte{0x6a, 0x80, 1, 1, 0, 0, 0, 0}))
		}
	}
	n.expectDrops("no_listener", core.MaxMonitors)
	if got := len(n.Punts(dataplane.PuntProtection)); got != 3*core.MaxMonitors {
		t.Errorf("%d messages wait for the agent", got)
	}
	if states, err := n.PathStates(t.Context()); err != nil || len(states) != core.MaxMonitors {
		t.Errorf("%d paths have a state (%v)", len(states), err)
	}
}

func TestChecksPassAFlood(t *testing.T) {
	n := start(t)
	n.put(oneEnd + checkedEvery("10s"))
	west := n.west.wire(t)
	check := binary.BigEndian.AppendUint64([]byte{0x20, 0x40, 3, 24, 0, 0, 0, 1, 0, 0, 0, 0}, 10_000_000<<32|10_000_000)
	check = append(check, 0, 0, 0, 0)
	flood := ip(westHost, "2001:db8:b::1", 9, layers.IPProtocolICMPv6, echo("2001:db8:b::1", layers.ICMPv6TypeEchoReply, core.ProbeMagic))
	passes := func(round uint64) {
		t.Helper()
		n.forwarder.change(func() {
			for range tapQueueLength + 1 {
				west.send(flood)
			}
			west.send(endToEnd("2001:db8:5::f1", "2001:db8:b::1", continuityCheck, check))
			west.send(onPath(9, "2001:db8:5::f1", []string{"2001:db8:b::1"}, 0, ach6Payload, append(bigEndian(continuityCheck), check...)))
		})
		eventually(t, "the checks have come", func() bool { return n.path("work").ChecksReceived == 2*round })
	}
	passes(1)
	n.signals(func() error { return netlink.LinkDel(device(t, expressName)) })
	n.expectDrift()
	passes(2)
	eventually(t, "the flood is counted", func() bool {
		drops := n.counters().Drops
		return drops["queue_full"] > 0 && drops["rate_limited"]+drops["no_listener"] > 0
	})
}
