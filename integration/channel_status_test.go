package integration

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"google.golang.org/protobuf/testing/protocmp"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/sixrail/sixrail/integration/internal/harness"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const localSIDKeys = "config/vpp/srv6/v2/localsid/"

// awaitAlarm waits for an intent's only alarm to start with a text, or with "" for none.
func (r *rig) awaitAlarm(t *testing.T, key, text string) {
	t.Helper()
	harness.Eventually(t, func() error {
		alarms := r.Status(t, key).GetAlarms()
		if len(alarms) != min(len(text), 1) || !strings.HasPrefix(strings.Join(alarms, ""), text) {
			return fmt.Errorf("%s has the alarms %q, not %q", key, alarms, text)
		}
		return nil
	})
}

func (r *rig) awaitChannel(t *testing.T, c channel, holds func(*pb.ChannelStatus) bool) {
	t.Helper()
	harness.Eventually(t, func() error {
		carriers := r.NodeStatus(t).GetCarriers()
		for _, carrier := range carriers {
			if slices.ContainsFunc(carrier.GetChannels(), func(s *pb.ChannelStatus) bool { return s.GetName() == c.name && holds(s) }) {
				return nil
			}
		}
		return fmt.Errorf("%s is not as expected in %v", c.name, carriers)
	})
}

func (r *rig) awaitSlots(t *testing.T, c channel, slotMap string) {
	t.Helper()
	r.awaitChannel(t, c, func(s *pb.ChannelStatus) bool { return s.GetUp() && s.GetSlotMap() == slotMap })
}

func channelStatus(t *testing.T, r *rig) {
	selects := func(c channel) []string {
		return []string{selecting + c.argument, selectingFlavoured + c.argument, selectingOrRouting + c.argument}
	}
	flavours := func(family string) []string {
		return []string{family + "0::", family + "1::", family + "2::", family + "3::", family + "4::"}
	}
	want := []*pb.CarrierStatus{
		{Name: "metro", Type: pb.ChannelType_MTN, Interface: "east", Slots: 10, FreeSlots: 8, FreeFguSlots: 9*480 - 6, Channels: []*pb.ChannelStatus{
			{Name: "private", Type: pb.ChannelType_FGU, Id: 8, Up: true, RateKbps: 10_000, SlotMap: "1:1", Sids: []string{intoPrivate}},
			{
				Name: "trading", Type: pb.ChannelType_FGU, Id: 7, Up: true, RateKbps: 50_000, SlotMap: "1:2-6",
				Latency: durationpb.New(1500 * time.Microsecond), Sids: append(flavours("5f00:0:2:b"), selects(trading)...),
			},
			{Name: "video", Type: pb.ChannelType_MTN, Id: 7, Up: true, RateKbps: 5_000_000, SlotMap: "2", Sids: selects(video)},
		}},
		{Name: "optical", Type: pb.ChannelType_OTN, Interface: "north", Slots: 8, FreeSlots: 6, Channels: []*pb.ChannelStatus{{
			Name: "leased", Type: pb.ChannelType_OTN, Id: 0xfffffffe, Up: true, RateKbps: 2_488_320, SlotMap: "1-2",
			Sids: append(selects(leased), flavours("5f00:0:2:d")...),
		}}},
	}
	harness.Eventually(t, func() error {
		if diff := cmp.Diff(want, r.NodeStatus(t).GetCarriers(), protocmp.Transform()); diff != "" {
			return fmt.Errorf("the node's status (-want +got):\n%s", diff)
		}
		return nil
	})
	if r.VPP != nil {
		channelsInVppctl(t, r)
	}
}

func channelsInVppctl(t *testing.T, r *rig) {
	sees := func(command, pattern string) []string {
		t.Helper()
		out := r.Run(t, "vppctl", command)
		match := regexp.MustCompile(pattern).FindStringSubmatch(out)
		if match == nil {
			t.Fatalf("%s does not show %s:\n%s", command, pattern, out)
		}
		return match
	}
	sent, received := r.channelCount(t, trading, "sent"), r.channelCount(t, trading, "received")
	sees("show sixrail channels", `metro: MTN on host-east, 10 slots, other traffic up to 44940.000 Mbit/s`)
	sees("show sixrail channels", `leased: OTN 4294967294, channel\d+, the whole port, up\s+slots 1-2, 2488.320 Mbit/s`)
	name := sees("show sixrail channels", fmt.Sprintf(
		`trading: FGU 7, (channel\d+), VLAN 107, up\s+slots 1:2-6, 50.000 Mbit/s.*\s+sent %d, received %d, excess 0`, sent, received))[1]
	sees("show interface "+name, fmt.Sprintf(`(?s) up +9000/.*rx packets +%d\n.*tx packets +%d\n`, received, sent))
	sees("show hardware-interfaces "+name, `(?s) up .*Link speed: 50[.0]* Mbps.*Sixrail channel trading`)
}

func (r *rig) isRefused(t *testing.T, configuration, text string) {
	t.Helper()
	key := r.Put(t, configuration)[0]
	harness.Eventually(t, func() error {
		if s := r.Status(t, key); s.GetState() != pb.ValueState_FAILED && s.GetState() != pb.ValueState_INVALID || !strings.Contains(s.GetError(), text) {
			return fmt.Errorf("want a refusal with %q, got %v", text, s)
		}
		return nil
	})
}

func channelAdmission(t *testing.T, r *rig) {
	const bulk = "sixrailConfig: {channels: [{name: bulk, carrier: metro, type: MTN, %s}]}"
	r.isRefused(t, fmt.Sprintf(bulk, "id: 7, vlan: 200, slots: 1"), "MTN ID 8 is free")
	r.isRefused(t, fmt.Sprintf(bulk, "id: 1, vlan: 107, slots: 1"), `VLAN 110 on the carrier "metro" is free`)
	r.isRefused(t, fmt.Sprintf(bulk, "id: 1, vlan: 200, slots: 9"), "only 8 MTN slots or 4314 FGU slots free")

	// The refused channel gets in as soon as there is room.
	r.Apply(t, "sixrailConfig: {carriers: [{"+metro+", slots: 11}]}")
	r.awaitSlots(t, channel{name: "bulk"}, "3-11")
	r.isRefused(t, "sixrailConfig: {carriers: [{"+metro+", slots: 10}]}", `the channel "bulk" has the slots 3-11`)
	r.isRefused(t, trading.with("slots: 480"), "only 0 MTN slots or 479 FGU slots free")
	r.carries(t, intoTrading, trading.gets)
	r.awaitSlots(t, trading, "1:2-6")
	r.Apply(t, trading.with(roomy))
	r.Remove(t, fmt.Sprintf(bulk, "slots: 1"))
	r.Await(t, pb.ValueState_CONFIGURED, "config/sixrail/v1/carrier/metro")

	const northInterface = `vppConfig: {interfaces: [{name: north, type: AF_PACKET, afpacket: {hostIfName: north}, enabled: true,
	  physAddress: "02:00:00:00:04:0b", ipAddresses: [%s]}]}`
	r.isRefused(t, fmt.Sprintf(northInterface, "2001:db8:4::1/64"), "needs the whole port")
	r.carries(t, intoLeased, leased.gets)
	r.Apply(t, fmt.Sprintf(northInterface, ""))
}

func channelsOutliveTheAgent(t *testing.T, r *rig) {
	// An agent that started afresh would give out these slots otherwise.
	r.Apply(t, trading.with("slots: 500, maxQueueDelay: 1s"))
	r.awaitSlots(t, trading, "1:2-480 3:1-21")
	r.Agent.Kill()
	if r.VPP != nil {
		r.carries(t, intoTrading, trading.gets)
	}
	r.RestartAgent(t)
	r.Apply(t, private.with("slots: 1, latency: 1ms"))
	r.awaitChannel(t, private, func(s *pb.ChannelStatus) bool { return s.GetLatency() != nil })
	// The Linux data plane ends with the agent, and its channels are placed anew.
	if r.VPP != nil {
		r.awaitSlots(t, trading, "1:2-480 3:1-21")
		r.awaitSlots(t, video, "2")
		slotsOutliveVPP(t, r)
	}
	r.isRefused(t, trading.with("slots: 4320"), "only 8 MTN slots or 4319 FGU slots free")
	r.carries(t, intoTrading, trading.gets)
	r.exchange(t, leased.sends(datagram(receiver6)), east.gets(datagram(receiver6).Forwarded()))
	r.Apply(t, trading.with(roomy))
}

func slotsOutliveVPP(t *testing.T, r *rig) {
	r.VPP.Kill()
	harness.Must(t, r.VPP.Start(harness.Context(t)))
	// Flows are programmed after all that the channels need.
	r.mergeFlow(t, 2)
	if out := r.Run(t, "vppctl", "show sixrail channels"); !strings.Contains(out, "slots 1:2-480 3:1-21,") {
		t.Errorf("the new VPP has:\n%s", out)
	}
}
