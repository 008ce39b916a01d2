package cli

import (
	"io"
	"regexp"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/store"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const transportIntents = `
sixrailConfig:
  carriers: [{name: line, type: MTN, interface: east, slots: 10}]
  channels: [{name: gold, type: FGU, id: 7, carrier: line, slots: 5, vlan: 7}]
  labelSwaps: [{inSid: "a::117", outSid: "b::3", outgoingInterface: east, nextHop: "fe80::1"}]
  connections: [{name: c, hops: [{sid: "a:c::"}, {sid: "b:c::"}], finalSid: "b:4::"}]
  probes: [{name: p, segments: ["b::1", "a:1::"]}]
  pathMonitors: [{name: m, policyBsid: "a:b::1", reversePathSegment: "a:f::1"}]
  protectionGroups: [{name: g, bsid: "a:b::9", working: m, protection: o}]
  reservations: [{name: r, policyBsid: "a:b::9", kbps: 2500, priority: 3}]
  linkCapacities: [{interface: east, kbps: 50000000}]
`

var transportNode = &pb.NodeStatus{
	Ready: true, Signalling: &pb.SignallingStatus{Labels: 1},
	Links: []*pb.LinkStatus{{Interface: "east", CapacityKbps: 50000000, ChannelKbps: 50000, ReservedKbps: 2500, FreeKbps: 49947500, Reservations: 1}},
	Carriers: []*pb.CarrierStatus{{
		Name: "line", Type: pb.ChannelType_MTN, Interface: "east", Slots: 10, FreeSlots: 9, FreeFguSlots: 4795,
		Channels: []*pb.ChannelStatus{{Name: "gold", Up: true, RateKbps: 50000, SlotMap: "10:1-5"}},
	}},
}

var transportStatuses = map[*intent.Kind]*pb.ValueStatus{
	intent.ConnectionKind: {Connection: &pb.ConnectionStatus{
		State: pb.ConnectionStatus_UP, Hops: []*pb.ConnectionStatus_Hop{{Sid: "a:c::", InSid: "a::1:1"}, {Sid: "b:c::", InSid: "b::3"}},
	}},
	intent.ProbeKind: {Alarms: []string{"no answer"}, Probe: &pb.ProbeStatus{
		State: pb.ProbeStatus_DOWN, Sent: 9, Lost: 3, Loss: 0.25, RoundTrip: durationpb.New(1500 * time.Microsecond),
	}},
	intent.PathMonitorKind: {Path: &pb.PathStatus{
		State: pb.PathStatus_UP, Failures: 2, Loss: &pb.PathStatus_Loss{ForwardSent: 100, ForwardLost: 7, BackwardSent: 50},
		Delay: &pb.PathStatus_Delay{
			RoundTrip: durationpb.New(2 * time.Millisecond), Jitter: durationpb.New(40100 * time.Nanosecond),
			Hops: []*pb.PathStatus_Delay_Hop{{Sid: "b::1", Delay: durationpb.New(time.Millisecond)}},
		},
	}},
	intent.ProtectionGroupKind: {Protection: &pb.ProtectionStatus{
		Active: pb.ProtectionStatus_PROTECTION, State: pb.ProtectionStatus_PROTECTING_FAILURE, Remote: true, Sent: "NR(0,1)", Switches: 1,
	}},
	intent.ReservationKind: {Reservation: &pb.ReservationStatus{State: pb.ReservationStatus_RESERVED, Paths: []*pb.ReservationStatus_Path{
		{PathSegment: "b:f::1", State: pb.ReservationStatus_RESERVED, Kbps: 2500, Active: true}, {PathSegment: "b:f::2"},
	}}},
}

// squeezed shows a table with a bar between its columns.
func squeezed(t *testing.T, table func(io.Writer)) string {
	t.Helper()
	var out strings.Builder
	if err := writeTable(&out, table); err != nil {
		t.Fatal(err)
	}
	return regexp.MustCompile(`  +`).ReplaceAllString(strings.TrimSpace(out.String()), "|")
}

func TestTablesOfTheTransportKinds(t *testing.T) {
	nodes, err := document.Load("test", strings.NewReader(transportIntents), "n")
	if err != nil {
		t.Fatal(err)
	}
	// Each kind with an agent, and without.
	want := map[*intent.Kind][2]string{
		intent.CarrierKind:    {"n|line|CONFIGURED|MTN|east|10|9|4795|1", "n|line|-|MTN|east|-|-|-|-"},
		intent.ChannelKind:    {"n|gold|CONFIGURED|FGU|7|line|UP|10:1-5|50", "n|gold|-|FGU|7|line|-|-|-"},
		intent.LabelSwapKind:  {"n|a::117|CONFIGURED|b::3|east|fe80::1|next segment", "n|a::117|-|b::3|east|fe80::1|next segment"},
		intent.ConnectionKind: {"n|c|CONFIGURED|UP|a:c::|a::1:1\n|b:c::|b::3", "n|c|-|-|a:c::|-\n|b:c::|-"},
		intent.ProbeKind:      {"n|p|CONFIGURED|DOWN|9|3|25%|1.5ms|alarm: no answer", "n|p|-|-|-|-|-|-"},

		intent.PathMonitorKind:     {"n|m|CONFIGURED|UP|2|2ms|40µs|7 of 100|0 of 50\n|1ms to b::1", "n|m|-|-|-|-|-|-|-"},
		intent.ProtectionGroupKind: {"n|g|CONFIGURED|a:b::9|PROTECTION|PROTECTING_FAILURE (remote)|NR(0,1)|-|1", "n|g|-|a:b::9|-|-|-|-|-"},
		intent.ReservationKind:     {"n|r|CONFIGURED|2.5|3|b:f::1|RESERVED|2.5\n|b:f::2|REQUESTING (standby)|0", "n|r|-|2.5|3|-|-|-"},
		intent.LinkCapacityKind:    {"n|east|CONFIGURED|50000|50|2.5|0|49947.5", "n|east|-|50000|-|-|-|-"},
	}
	snapshot, status := &store.Snapshot{Label: "n"}, &store.Status{Node: transportNode, Values: map[string]*pb.ValueStatus{}}
	for _, in := range nodes[0].Intents {
		kind, v := intent.KindOf(in.Item), &store.Value{Key: in.Item.Key(), Item: in.Item}
		own := &pb.ValueStatus{State: pb.ValueState_CONFIGURED}
		proto.Merge(own, transportStatuses[kind])
		snapshot.Values, status.Values[v.Key] = append(snapshot.Values, v), own
		for i, l := range []listed{{v, newIntentReport("n", v.Key, "", own), own, transportNode}, {v, newIntentReport("n", v.Key, "", nil), nil, nil}} {
			if got := squeezed(t, func(w io.Writer) {
				for _, cells := range viewOf(kind).rows(l) {
					row(w, cells...)
				}
			}); got != want[kind][i] {
				t.Errorf("got %q, want %q", got, want[kind][i])
			}
		}
	}

	const standing = `NODE|PART|STANDING
n|signalling|1 label; no key: any sender is believed (see --signalling-key-file)
n|connections|1 UP
n|probes|1 DOWN
n|monitors|1 UP
n|groups|1 PROTECTING_FAILURE
n|reservations|1 RESERVED
n|carrier line|MTN on east; 9 of 10 slots free; 1 of 1 channel up
n|link east|49947.5 of 50000 Mbit/s free; 1 reservation`
	if got := squeezed(t, statusReport{Nodes: []nodeReport{newNodeReport(snapshot, status)}}.transport); got != standing {
		t.Errorf("got\n%s", got)
	}
}
