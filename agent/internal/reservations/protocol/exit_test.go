package protocol

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func TestWhereAPacketLeaves(t *testing.T) {
	r := newNetwork(t, 1, nil).routers[0]
	prefix, addr := netip.MustParsePrefix, netip.MustParseAddr
	moved := &intent.LocalSID{Prefix: prefix("a0::9/128"), Behaviour: intent.EndX, Interface: "old"}
	for _, item := range []intent.Item{
		&intent.LocalSID{Prefix: prefix("a0::1/128"), Behaviour: intent.EndX, Interface: "east"},
		&intent.LocalSID{Prefix: prefix("a0::2/128"), Behaviour: intent.EndT, LookupTable: 7},
		&intent.LocalSID{Prefix: prefix("a0::3/128"), Behaviour: intent.EndX, Interface: "red", Table: 7},
		&intent.LocalSID{Prefix: prefix("a0::4/128"), Behaviour: intent.EndDT4},
		&intent.LocalSID{Prefix: prefix("a0::5/128"), Behaviour: intent.End, PSP: true},
		&intent.LocalSID{Prefix: prefix("a0::6/128"), Behaviour: intent.EndB6Encaps},
		&intent.LocalSID{Prefix: prefix("a0::7/128"), Behaviour: intent.EndBXC, Channels: []string{"two"}},
		&intent.LocalSID{Prefix: prefix("a0:0:0:0:b::/80"), Behaviour: intent.EndBXC, Channels: []string{"gone", "one", "two"}},
		&intent.LocalSID{Prefix: prefix("a0:0:c::/48"), Behaviour: intent.End, CSIDBlock: 32},
		&intent.LocalSID{Prefix: prefix("a0:0:0:0:d::/80"), Behaviour: intent.EndXCopd},
		moved, &intent.LocalSID{Prefix: moved.Prefix, Behaviour: intent.EndX, Interface: "new"},
		&intent.Channel{Name: "one", Type: pb.ChannelType_FGU, ID: 1}, &intent.Channel{Name: "two", Type: pb.ChannelType_FGU, ID: 2},
		&intent.LabelSwap{In: addr("a0::d:0:0:10"), Out: addr("a1::d:0:0:20"), Interface: "west"},
		&intent.LabelSwap{In: addr("a0::d:0:0:11"), Out: addr("a1::d:0:0:3"), Interface: "west", KeepSRH: true},
		&intent.LabelSwap{In: addr("a0::d:0:0:12"), Out: addr("a1::d:0:0:3"), Interface: "west"},
		&intent.Route{Destination: prefix("a4::/15"), Interface: "to4"}, &intent.Route{Destination: prefix("a4::/15"), Interface: "to5"},
		&intent.Route{Destination: prefix("a5::/16"), Interface: "to5"}, &intent.Route{Destination: prefix("a5::/16"), Interface: "to4", Preference: 1},
	} {
		r.Note(item, true)
	}
	for list, want := range map[string]struct {
		outcome string
		record  uint32
	}{
		"a1::e":                {`interface "to1"`, 0},
		"a0::e a2::e":          {`interface "to2"`, 1},
		"a0::e a0::1 a2::e":    {`interface "east"`, 3},
		"a0::2 a0::3 a2::e":    {`interface "red"`, 3},
		"a0::9 a2::e":          {`interface "new"`, 1},
		"a0::e a0::4":          {"ends", 3},
		"a0::5 a1::e a2::e":    {`interface "to1"`, 1},
		"a0::7 a1::e":          {`channel "two"`, 1},
		"a0::b:2:0:1 a1::e":    {`channel "one"`, 1},
		"a0::d:0:0:10 a1::e":   {`interface "west"`, 0},
		"a0::d:0:0:11 a1::e":   {`interface "west"`, 1},
		"a0:0:c:: a1::e":       {`interface "to1"`, 1},
		"a5::e":                {`interface "to5"`, 0},
		"a4::e":                {"spread over several links", 0},
		"a0::b:2:0:3 a1::e":    {"selects no channel", 1},
		"a0::d:0:0:12 a1::e":   {"set keepSrh", 1},
		"a0::d:0:0:13 a1::e":   {"no such static label", 1},
		"a0::5 a1::e":          {"PSP removes the Path Segment", 1},
		"a0::6 a1::e":          {"End.B6.Encaps hides", 1},
		"a0::4 a1::e":          {"End.DT4 can only be the last", 1},
		"a0:0:c:1:: a1::e":     {"NEXT-CSID", 1},
		"a0::1 a1::e a0::e ::": {"comes back", 1},
	} {
		var segments []netip.Addr
		for text := range strings.FieldsSeq(list) {
			segments = append(segments, addr(text))
		}
		x, failure := r.follow(0, segments[0], segments, 0)
		got := x.link.String()
		if x.ends {
			got = "ends"
		} else if failure.Refusal() {
			got = failure.Reason()
		}
		if !strings.Contains(got, want.outcome) || x.record != want.record {
			t.Errorf("%s gives %s and the record %b, want %+v", list, got, x.record, want)
		}
	}
}
