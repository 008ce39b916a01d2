package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/integration/internal/harness"
	"github.com/sixrail/sixrail/integration/internal/packet"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// A channel is one of the rig's. Three share the east with routed traffic, and one
// has all of the north.
type channel struct {
	neighbour
	vlan int
	// name and fields are its intent, and argument selects it.
	name, fields, argument string
}

var (
	trading = channel{
		neighbour{"east", "02:00:00:00:02:0d", east.dutMAC}, 107,
		"trading", "carrier: metro, type: FGU, id: 7, peerMac: 02:00:00:00:02:0d, latency: 1500us", "2:0:7",
	}
	video   = channel{neighbour{"east", "ff:ff:ff:ff:ff:ff", east.dutMAC}, 108, "video", "carrier: metro, type: MTN, id: 7, slots: 1", "1:0:7"}
	private = channel{
		neighbour{"east", "02:00:00:00:02:0e", east.dutMAC}, 109,
		"private", "carrier: metro, type: FGU, id: 8, peerMac: 02:00:00:00:02:0e", "2:0:8",
	}
	leased = channel{
		neighbour{"north", "02:00:00:00:04:0a", "02:00:00:00:04:0b"}, 0,
		"leased", "carrier: optical, type: OTN, odu: ODU1, id: 0xfffffffe, peerMac: 02:00:00:00:04:0a", "3:ffff:fffe",
	}
)

const (
	// roomy is trading as it usually is. Its queue holds whatever a busy machine bunches up.
	roomy = "slots: 5, maxQueueDelay: 1s"
	metro = "name: metro, type: MTN, interface: east"

	// The SIDs without an argument.
	intoTrading, intoLeased, intoPrivate = "5f00:0:2:b0::", "5f00:0:2:d0::", "5f00:0:2:e0::"
	// The families of those with one, which list every channel but private.
	selecting, selectingFlavoured, selectingOrRouting = "5f00:0:2:c0:0:", "5f00:0:2:c4:0:", "5f00:0:2:cf:0:"
)

// The last digit of a SID is its flavour, as in everySID.
var channelIntents = `
vppConfig:
  srv6Localsids:
    - {sid: "5f00:0:2:b0::", endFunctionBxc: &vlan {channels: [trading]}}
    - {sid: "5f00:0:2:b1::", endFunctionBxc: {<<: *vlan, psp: true}}
    - {sid: "5f00:0:2:b2::", endFunctionBxc: {<<: *vlan, usp: true}}
    - {sid: "5f00:0:2:b3::", endFunctionBxc: {<<: *vlan, usd: true}}
    - {sid: "5f00:0:2:b4::", endFunctionBxc: {<<: *vlan, psp: true, usp: true, usd: true}}
    - {sid: "5f00:0:2:d0::", endFunctionBxc: &port {channels: [leased]}}
    - {sid: "5f00:0:2:d1::", endFunctionBxc: {<<: *port, psp: true}}
    - {sid: "5f00:0:2:d2::", endFunctionBxc: {<<: *port, usp: true}}
    - {sid: "5f00:0:2:d3::", endFunctionBxc: {<<: *port, usd: true}}
    - {sid: "5f00:0:2:d4::", endFunctionBxc: {<<: *port, psp: true, usp: true, usd: true}}
    - {sid: "5f00:0:2:e0::", endFunctionBxc: {channels: [private]}}
    - {sid: "5f00:0:2:c0::", prefixLength: 80, endFunctionBxc: &any {channels: [trading, video, leased]}}
    - {sid: "5f00:0:2:c4::", prefixLength: 80, endFunctionBxc: {<<: *any, psp: true, usp: true, usd: true}}
    - {sid: "5f00:0:2:cf::", prefixLength: 80, endFunctionBxc: {<<: *any, fallbackToRouting: true}}
    - {sid: "5f00:0:2:10::", baseEndFunction: {}}
    - {sid: "5f00:0:2:e::", prefixLength: 80, endFunctionM: {}}
sixrailConfig:
  carriers:
    - {` + metro + `, slots: 10}
    - {name: optical, type: OTN, interface: north, odu: ODU2}
  channels: [` + strings.Join([]string{trading.spelt(roomy), video.spelt(""), private.spelt("slots: 1"), leased.spelt("")}, ", ") + `]
`

func (c channel) spelt(more string) string {
	return fmt.Sprintf("{name: %s, vlan: %d, %s, %s}", c.name, c.vlan, c.fields, more)
}

// with is a configuration that has the channel, with some more fields.
func (c channel) with(more string) string {
	return "sixrailConfig: {channels: [" + c.spelt(more) + "]}"
}

func (c channel) key() string { return "config/sixrail/v1/channel/" + c.name }

func (c channel) gets(p packet.Packet) frame {
	return frame{c.link, p.In(packet.Ethernet{Source: c.dutMAC, Destination: c.mac, VLAN: c.vlan})}
}

// sends addresses its frames as a far end with the same settings would.
func (c channel) sends(p packet.Packet) frame {
	to := c.dutMAC
	if c == video {
		to = c.mac
	}
	return frame{c.link, p.In(packet.Ethernet{Source: "02:00:00:00:0f:0f", Destination: to, VLAN: c.vlan})}
}

// crossing is a packet for a SID, as it comes and as it goes on.
func crossing(payload packet.Packet, sid string) (in frame, out packet.Packet) {
	return west.sends(along(payload, 0, sid, lastSID)), along(payload, 1, sid, lastSID).Forwarded()
}

func towards(sid string) frame {
	in, _ := crossing(datagram(receiver6), sid)
	return in
}

// carries demands that a SID sends a packet to a channel or a neighbour.
func (r *rig) carries(t *testing.T, sid string, gets func(packet.Packet) frame) {
	t.Helper()
	in, out := crossing(datagram(receiver6), sid)
	r.exchange(t, in, gets(out))
}

// TestChannels follows the slides of draft-han-spring-srv6-underlay-tunnel-programming-02.
// Each part leaves the rig as it found it, but the last.
func TestChannels(t *testing.T) {
	harness.Dataplanes(t, func(t *testing.T, dataplane string) {
		network := harness.Start(t, dataplane, fmt.Sprintf(rigTopology, "kind: sixrail"))
		r := wireRig(t, network)
		r.Apply(t, rigIntents)
		r.Apply(t, channelIntents)
		for _, part := range []struct {
			name string
			tell func(*testing.T, *rig)
		}{
			{"into a channel", intoChannels},
			{"out of a channel", outOfChannels},
			{"status", channelStatus},
			{"drops and fallback", channelDrops},
			{"the port's link", func(t *testing.T, r *rig) { channelFollowsLink(t, r, network) }},
			{"MTU", channelMTU},
			{"one copy in a channel", redundancyOverAChannel},
			{"admission", channelAdmission},
			{"excess", channelExcess},
			{"other traffic", otherTrafficIsHeldOff},
			{"resizing", resizingUnderTraffic},
			{"the agent restarts", channelsOutliveTheAgent},
			{"the port vanishes", channelPortVanishes},
		} {
			if !t.Run(part.name, func(t *testing.T) { part.tell(t, r); r.expectNothing(t) }) {
				return
			}
		}
		t.Run("tshark", r.judge)
	})
}

func intoChannels(t *testing.T, r *rig) {
	var cases []packetCase
	for family, c := range map[string]channel{"5f00:0:2:b": trading, "5f00:0:2:d": leased} {
		for _, each := range endCases(c.name, family, c.neighbour) {
			each.want = c.gets(each.want.Packet[1:])
			cases = append(cases, each)
		}
	}
	inner := datagram(receiver6)
	for _, c := range []channel{trading, video, leased} {
		in, out := crossing(inner, selecting+c.argument)
		all := selectingFlavoured + c.argument
		cases = append(cases,
			packetCase{"argument/" + c.name, in, c.gets(out)},
			packetCase{"argument/PSP/" + c.name, west.sends(along(inner, 0, all, lastSID)), c.gets(inner.In(ipv6(lastSID)).Forwarded())},
			packetCase{"argument/USD/" + c.name, west.sends(along(datagram(receiver4), 1, nextSID, all)), c.gets(datagram(receiver4).Forwarded())},
			packetCase{
				"argument/USP/" + c.name, west.sends(along(along(inner, 0, all, nextSID, lastSID)[1:], 1, nextSID, all)),
				c.gets(along(inner, 1, all, nextSID, lastSID).Forwarded()),
			})
	}
	// The argument that counts is this segment's, and the next needs no route.
	list := []string{selecting + video.argument, "2001:db8:dead::2:0:7"}
	cases = append(cases, packetCase{"the next segment", west.sends(along(inner, 0, list...)), video.gets(along(inner, 1, list...).Forwarded())})
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) { r.exchange(t, c.in, c.want) })
	}
	r.refuses(t, "hop_limit", withHopLimit(along(inner, 0, intoTrading, lastSID), 1), timeExceeded6)
	r.refuses(t, "bad_srh", damaged(along(inner, 0, intoTrading, lastSID), segmentsLeftAt, 4), erroneousField(segmentsLeftAt))
}

func outOfChannels(t *testing.T, r *rig) {
	inner, list := datagram(receiver6), []string{"5f00:0:1:bc::", "5f00:0:2:10::", lastSID}
	for _, c := range []channel{trading, video, leased} {
		before := r.channelCount(t, c, "received")
		r.exchange(t, c.sends(along(inner, 1, list...)), east.gets(along(inner, 2, list...).Forwarded()))
		r.exchange(t, c.sends(along(inner, 1, list[0], "5f00:0:2:fff0::")), east.gets(inner.Forwarded()))
		r.exchange(t, c.sends(datagram(receiver4)), east.gets(datagram(receiver4).Forwarded()))
		r.exchange(t, c.sends(inner.Sized(9000)), east.gets(inner.Sized(9000).Forwarded()))
		r.exchange(t, c.sends(along(inner, 0, intoPrivate, lastSID)), private.gets(along(inner, 1, intoPrivate, lastSID).Forwarded()))
		if got := r.channelCount(t, c, "received") - before; got != 5 {
			t.Errorf("%s counts %d of 5 packets", c.name, got)
		}
	}
	// A VLAN that is no channel's leads nowhere.
	stranger := trading
	stranger.vlan = 110
	r.send(t, stranger.sends(inner))
	r.exchange(t, trading.sends(datagram(receiver4)), east.gets(datagram(receiver4).Forwarded()))
}

func (r *rig) channelCount(t *testing.T, c channel, what string) int {
	t.Helper()
	return int(r.Metric(t, "sixrail_channel_"+what+"_packets_total", fmt.Sprintf("channel=%q", c.name)))
}

// withoutChannel demands that a packet with an argument is dropped for one reason,
// or routed where the SID allows that.
func (r *rig) withoutChannel(t *testing.T, reason, argument string) {
	t.Helper()
	before := r.Metric(t, "sixrail_drops_total", `reason="channel_`) + 1
	r.drops(t, reason, towards(selecting+argument))
	routed := r.Events(t, "channel_fallback") + 1
	r.carries(t, selectingOrRouting+argument, east.gets)
	harness.Eventually(t, func() error {
		if drops, events := r.Metric(t, "sixrail_drops_total", `reason="channel_`), r.Events(t, "channel_fallback"); drops != before || events != routed {
			return fmt.Errorf("%v drops and %d fallbacks, not %v and %d", drops, events, before, routed)
		}
		return nil
	})
}

func channelDrops(t *testing.T, r *rig) {
	// The last two are a type with another's ID, and the argument of no channel.
	for _, argument := range []string{"2:0:9", "2:1:7", "3:0:7", "0:0:0"} {
		r.withoutChannel(t, "channel_unknown", argument)
	}
	r.withoutChannel(t, "channel_unlisted", private.argument)

	r.Apply(t, trading.with(roomy+", disabled: true"))
	r.withoutChannel(t, "channel_down", trading.argument)
	r.drops(t, "channel_down", towards(intoTrading))
	r.drops(t, "channel_down", trading.sends(datagram(receiver6)))
	r.awaitAlarm(t, trading.key(), "down: the channel is disabled")
	r.carries(t, selecting+video.argument, video.gets)

	r.Remove(t, trading.with(roomy))
	r.withoutChannel(t, "channel_deleted", trading.argument)
	r.awaitAlarm(t, localSIDKeys+intoTrading, `no channel: "trading" is not configured`)

	// Another channel takes its ID and VLAN, and gets none of its packets.
	heir := trading
	heir.name = "heir"
	r.Apply(t, heir.with(roomy))
	r.drops(t, "channel_deleted", towards(intoTrading))
	r.withoutChannel(t, "channel_unlisted", trading.argument)
	r.Remove(t, heir.with(roomy))

	r.Apply(t, trading.with(roomy))
	r.carries(t, intoTrading, trading.gets)
	r.carries(t, selectingOrRouting+trading.argument, trading.gets)
	r.awaitAlarm(t, localSIDKeys+intoTrading, "")
	r.awaitAlarm(t, trading.key(), "")
}

func channelFollowsLink(t *testing.T, r *rig, network *harness.Network) {
	harness.Must(t, network.Link("north").Cut())
	r.cut = "north"
	r.awaitAlarm(t, leased.key(), `down: the port "north"`)
	r.awaitChannel(t, leased, func(s *pb.ChannelStatus) bool { return !s.GetUp() })
	r.withoutChannel(t, "channel_down", leased.argument)
	r.carries(t, intoTrading, trading.gets)

	harness.Must(t, network.Link("north").Heal())
	r.cut = ""
	r.awaitAlarm(t, leased.key(), "")
	r.awaitChannel(t, leased, (*pb.ChannelStatus).GetUp)
	r.carries(t, intoLeased, leased.gets)
}

func channelMTU(t *testing.T, r *rig) {
	limits := func(mtu int) {
		t.Helper()
		in, out := crossing(datagram(receiver6).Sized(mtu-80), intoTrading)
		r.exchange(t, in, trading.gets(out))
		r.counts(t, "too_big", func() {
			large := datagram(receiver6).Sized(mtu - 79)
			r.send(t, west.sends(along(large, 0, intoTrading, lastSID)))
			// As after End, the segment has been advanced by then.
			r.expectError(t, along(large, 1, intoTrading, lastSID), packet.ICMP{Type: 2, Value: uint32(mtu)})
		})
	}
	r.Apply(t, trading.with(roomy+", mtu: 1400"))
	limits(1400)
	r.Apply(t, trading.with(roomy))
	r.Apply(t, "vppConfig: {interfaces: [{mtu: 2000, "+eastInterface+"}]}")
	limits(2000)
	r.Apply(t, "vppConfig: {interfaces: [{mtu: 9000, "+eastInterface+"}]}")
}

func redundancyOverAChannel(t *testing.T, r *rig) {
	inChannel, routed := []string{intoTrading, farFlow}, []string{nextSID, farFlow}
	r.steer(t, "redundancy: {}, "+segmentLists(inChannel, routed))
	inner := datagram(steered6)
	for range 3 {
		r.send(t, west.sends(inner))
		got := []output{r.next(t), r.next(t)}
		// The frame without a VLAN tag is the shorter.
		number := slices.MinFunc(got, func(a, b output) int { return len(a.bytes) - len(b.bytes) }).tag()
		advanced := inner.Forwarded().In(outerHeader(farFlow), packet.SRH{Segments: inChannel, Tag: number})
		r.compare(t, got, []frame{trading.gets(advanced), east.gets(tagged(encapsulated(inner.Forwarded(), routed...), number))})
	}

	f := r.mergeFlow(t, 1)
	for serial, from := range [][]func(packet.Packet) frame{{trading.sends, east.sends}, {east.sends, trading.sends}, {trading.sends}} {
		for _, sends := range from {
			r.send(t, sends(f.carrying(serialised(serial), serial)))
		}
		f.yields(t, serial)
	}
	r.AwaitFlow(t, f.name, harness.FlowCounters{Passed: 3, Duplicate: 2})
}

func channelPortVanishes(t *testing.T, r *rig) {
	r.Run(t, "ip", "link", "delete", "north")
	r.Await(t, pb.ValueState_PENDING, leased.key())
	r.Run(t, "sh", "-ec", "ip link add next mtu 9000 type veth peer name far mtu 9000; ip link set far up; ip link set next up")
	// The tester takes the new link for the north, and fences it.
	r.listen("north", r.Port(t, "far"))
	r.Apply(t, `
vppConfig:
  interfaces: [{name: next, type: AF_PACKET, afpacket: {hostIfName: next}, enabled: true, physAddress: "02:00:00:00:04:0b"}]
  srv6Localsids: [{sid: "5f00:0:2:fff2::", endFunctionDx2: {outgoingInterface: next}}]`)
	r.drops(t, "channel_deleted", towards(intoLeased))
	r.awaitAlarm(t, localSIDKeys+intoLeased, `no channel: "leased"`)

	// Only the carrier's intent moves the channel to the new port.
	r.Apply(t, "sixrailConfig: {carriers: [{name: optical, type: OTN, interface: next, odu: ODU2}]}")
	r.Await(t, pb.ValueState_CONFIGURED, leased.key())
	r.awaitChannel(t, leased, (*pb.ChannelStatus).GetUp)
	r.carries(t, intoLeased, leased.gets)
}
