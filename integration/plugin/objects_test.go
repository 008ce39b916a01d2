package plugin

import (
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"

	"go.fd.io/govpp/api"
	"go.fd.io/govpp/binapi/ip_types"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
)

// These are in the node's locator, 5f00:0:2::/48, with a prefix length of 80.
const (
	endSID    = "5f00:0:2:1::"
	egressSID = "5f00:0:2:46::"
	mergeSID  = "5f00:0:2:e::"
	labelSID  = "5f00:0:2:c::"
	bxcSID    = "5f00:0:2:bc::"
)

// The binding SIDs. The two paths lead back to the node, and each is the other's reverse.
const (
	redundant = "5f00:0:2:b::1"
	inserting = "5f00:0:2:b::2"
	longest   = "5f00:0:2:b::3"
	working   = "5f00:0:2:b::4"
	standby   = "5f00:0:2:b::5"
	protected = "5f00:0:2:b::6"
)

const (
	farSID         = "5f00:0:3:1::"
	workingSegment = "5f00:0:2:f::4"
	standbySegment = "5f00:0:2:f::5"
)

func ip6(text string) ip_types.IP6Address { return netip.MustParseAddr(text).As16() }

func prefix(text string) ip_types.Prefix {
	p, err := ip_types.ParsePrefix(text)
	if err != nil {
		panic(err)
	}
	return p
}

func sid(address string, behaviour sixrail.SixrailBehaviour, s sixrail.SixrailSid) api.Message {
	s.Prefix, s.Behaviour = ip_types.IP6Prefix{Address: ip6(address), Len: 80}, behaviour
	return &sixrail.SixrailSidSet{Sid: s}
}

func policy(bsid string, p sixrail.SixrailPolicy, lists ...[]string) api.Message {
	p.Bsid = ip6(bsid)
	for _, segments := range lists {
		list := sixrail.SixrailList{NSegments: uint8(len(segments))}
		for i, segment := range segments {
			list.Segments[i] = ip6(segment)
		}
		p.Lists = append(p.Lists, list)
	}
	return &sixrail.SixrailPolicySet{Policy: p}
}

func steering(traffic, bsid string) api.Message {
	return &sixrail.SixrailSteeringSet{Steering: sixrail.SixrailSteering{Name: traffic, Prefix: prefix(traffic), PolicyBsid: ip6(bsid)}}
}

func monitor(name, bsid, reverse string, intervalUs uint32) api.Message {
	return &sixrail.SixrailMonitorSet{Monitor: sixrail.SixrailMonitor{
		Name: name, PolicyBsid: ip6(bsid), ReversePathSegment: ip6(reverse), Multiplier: 3,
		CheckIntervalUs: intervalUs, DelayIntervalUs: 4 * intervalUs, LossIntervalUs: 4 * intervalUs, DelayByHop: true,
	}}
}

func channel(name string, id uint32, kbps uint64) api.Message {
	return &sixrail.SixrailChannelSet{Channel: sixrail.SixrailChannel{
		Name: name, Carrier: "line", Type: 2, ID: id, Vlan: uint16(id), Enabled: true, Kbps: kbps, MaxDelayUs: 20_000, SlotMap: []byte("1-4"),
	}}
}

// everything sets an object of each kind and a SID of each behaviour, in an order that works.
func everything(monitorIntervalUs uint32) []api.Message {
	type (
		sidFields    = sixrail.SixrailSid
		policyFields = sixrail.SixrailPolicy
	)
	neighbour4, neighbour6 := prefix("198.51.100.2/32").Address, prefix("2001:db8:2::2/128").Address
	flow := func(name string, f sixrail.SixrailFlow) api.Message {
		f.Name, f.NSids, f.Sids[0], f.Copies, f.Window, f.ResetTimeoutUs = name, 1, ip6(mergeSID+name), 2, 64, 1000
		return &sixrail.SixrailFlowSet{Flow: f}
	}
	label := func(in, out string) api.Message {
		return &sixrail.SixrailLabelSet{Label: sixrail.SixrailLabel{
			InSid: ip6(labelSID + in), OutSid: ip6(farSID + out), SwIfIndex: east, NextHop: neighbour6.Un.GetIP6(),
		}}
	}
	return []api.Message{
		&sixrail.SixrailGlobalSet{Settings: sixrail.SixrailGlobal{
			Source: ip6("2001:db8:a:2::"), NLocators: 1, Locators: [16]ip_types.IP6Prefix{{Address: ip6("5f00:0:2::"), Len: 48}},
		}},
		&sixrail.SixrailOamSet{CopyRate: 1000},
		&sixrail.SixrailAch6Set{},
		&sixrail.SixrailAch6Listen{NTypes: 1, Types: []uint16{0x7ffa}},
		&sixrail.SixrailEdgeSet{SwIfIndex: east, IsEdge: true},
		&sixrail.SixrailNoteSet{Key: "note", Value: []byte("text")},

		policy(redundant, policyFields{Mode: sixrail.SIXRAIL_API_REDUNDANT}, []string{farSID}, []string{endSID, mergeSID + "2"}),
		policy(inserting, policyFields{Insert: true, Reduced: true, OFlagEvery: 2}, []string{farSID}, []string{endSID, farSID}),
		policy(longest, policyFields{Mode: sixrail.SIXRAIL_API_SPRAY}, slices.Repeat([][]string{slices.Repeat([]string{farSID}, 16)}, 3)...),
		policy(working, policyFields{PathSegment: ip6(workingSegment)}, []string{endSID, egressSID}),
		policy(standby, policyFields{PathSegment: ip6(standbySegment), Reduced: true}, []string{egressSID}),
		monitor("working", working, standbySegment, monitorIntervalUs),
		monitor("standby", standby, workingSegment, monitorIntervalUs),
		&sixrail.SixrailGroupSet{Group: sixrail.SixrailGroup{
			Name: "group", Bsid: ip6(protected), Working: "working", Protection: "standby", Type: sixrail.SIXRAIL_API_ONE_PLUS_ONE,
		}},
		&sixrail.SixrailGroupsSelect{Groups: []sixrail.SixrailGroupSelection{{Name: "group", Selection: sixrail.SixrailSelection{OnProtection: true}}}},
		&sixrail.SixrailPolicerSet{Policer: sixrail.SixrailPolicer{Match: ip6(workingSegment), Kbps: 10_000}},
		&sixrail.SixrailCapacitySet{Capacity: sixrail.SixrailCapacity{SwIfIndex: east, Kbps: 1_000_000}},
		&sixrail.SixrailCarrierSet{Carrier: sixrail.SixrailCarrier{Name: "line", SwIfIndex: carrierPort, PortKbps: 1_000_000, Type: 2}},
		channel("slow", 1, 1000),
		channel("fast", 2, 500_000),

		sid(endSID, sixrail.SIXRAIL_API_END, sidFields{}),
		sid("5f00:0:2:2::", sixrail.SIXRAIL_API_END, sidFields{CsidBlock: 64, Psp: true, Usp: true, Usd: true}),
		sid("5f00:0:2:3::", sixrail.SIXRAIL_API_END_X, sidFields{SwIfIndex: east, NextHop: neighbour6, Usd: true}),
		sid("5f00:0:2:4::", sixrail.SIXRAIL_API_END_T, sidFields{LookupTableID: otherTable, Usd: true}),
		sid("5f00:0:2:5::", sixrail.SIXRAIL_API_END_DX2, sidFields{SwIfIndex: framePort, Vlan: 5}),
		sid("5f00:0:2:6::", sixrail.SIXRAIL_API_END_DX4, sidFields{SwIfIndex: east, NextHop: neighbour4}),
		sid("5f00:0:2:7::", sixrail.SIXRAIL_API_END_DX6, sidFields{SwIfIndex: east, NextHop: neighbour6}),
		sid("5f00:0:2:8::", sixrail.SIXRAIL_API_END_DT4, sidFields{}),
		sid("5f00:0:2:9::", sixrail.SIXRAIL_API_END_DT6, sidFields{}),
		sid(egressSID, sixrail.SIXRAIL_API_END_DT46, sidFields{}),
		sid("5f00:0:2:b6::", sixrail.SIXRAIL_API_END_B6_ENCAPS, sidFields{PolicyBsid: ip6(longest)}),
		sid("5f00:0:2:a::", sixrail.SIXRAIL_API_END_R, sidFields{PolicyBsid: ip6(redundant)}),
		sid(mergeSID, sixrail.SIXRAIL_API_END_M, sidFields{}),
		sid(bxcSID, sixrail.SIXRAIL_API_END_BXC, sidFields{Channels: []sixrail.SixrailName{{Name: "slow"}, {Name: "fast"}, {Name: "absent"}}}),
		sid(labelSID, sixrail.SIXRAIL_API_END_XCOPD, sidFields{}),
		sid("5f00:0:2:cc::", sixrail.SIXRAIL_API_END_COPC, sidFields{}),
		label("10", "11"),
		label("11", "3"),

		flow("1", sixrail.SixrailFlow{Output: sixrail.SIXRAIL_API_TO_INTERFACE, SwIfIndex: framePort}),
		flow("2", sixrail.SixrailFlow{OrderDepth: 32, OrderDelayUs: 1000}),
		flow("3", sixrail.SixrailFlow{OrderDepth: 32, OrderDelayUs: 1000, Output: sixrail.SIXRAIL_API_TO_POLICY, PolicyBsid: ip6(protected)}),
		steering("2001:db8:c:1::/64", redundant),
		steering("2001:db8:c:2::/64", inserting),
		steering("2001:db8:c:3::/64", protected),
		steering("198.18.0.0/16", longest),
		&sixrail.SixrailSteeringSet{Steering: sixrail.SixrailSteering{Name: "frames", IsL2: true, SwIfIndex: framePort, PolicyBsid: ip6(redundant)}},
	}
}

// named returns new messages whose names end alike.
func named(suffix string) (messages []api.Message) {
	for _, m := range sixrail.AllMessages() {
		if strings.HasSuffix(m.GetMessageName(), suffix) {
			messages = append(messages, blank(m))
		}
	}
	return messages
}

// kindOf is "sid" for sixrail_sid_set and sixrail_sid_details.
func kindOf(m api.Message) string { return strings.Split(m.GetMessageName(), "_")[1] }

// objectIn returns what a message sets or lists, without its counters and state.
func objectIn(m api.Message) reflect.Value {
	v := reflect.ValueOf(m).Elem()
	for _, field := range v.Fields() {
		if strings.EqualFold(field.Type().Name(), "Sixrail"+kindOf(m)) {
			return field
		}
	}
	return v
}

// deletion undoes what a message sets or lists. It is nil for a mere setting.
func deletion(m api.Message) api.Message {
	object := objectIn(m)
	var del api.Message
	switch kind := kindOf(m); kind {
	case "sid":
		s := object.Interface().(sixrail.SixrailSid)
		return &sixrail.SixrailSidDel{Owner: s.Owner, Address: s.Prefix.Address}
	case "note", "edge":
		del = named("_" + kind + "_set")[0]
	default:
		dels := named("_" + kind + "_del")
		if len(dels) == 0 {
			return nil
		}
		del = dels[0]
	}
	for _, key := range []string{"Owner", "Name", "Key", "Bsid", "InSid", "Match", "SwIfIndex"} {
		if field := reflect.ValueOf(del).Elem().FieldByName(key); field.IsValid() {
			field.Set(object.FieldByName(key))
		}
	}
	return del
}

// configuration lists all that is set, one line for each object.
func (r *rig) configuration() (lines []string) {
	for _, m := range r.send(named("_dump")...) {
		if kindOf(m) != "counter" {
			lines = append(lines, fmt.Sprintf("%s %v", kindOf(m), objectIn(m)))
		}
	}
	slices.Sort(lines)
	return lines
}

// deleteEverything deletes what the dumps list. What is in use goes in a later round.
func (r *rig) deleteEverything() {
	r.Helper()
	r.must(&sixrail.SixrailOamSet{}, &sixrail.SixrailAch6Set{})
	for range 6 {
		var deletions []api.Message
		for _, m := range r.send(named("_dump")...) {
			if del := deletion(m); del != nil {
				deletions = append(deletions, del)
			}
		}
		if len(deletions) == 0 {
			return
		}
		r.send(deletions...)
	}
	r.Fatalf("these cannot be deleted:\n%s", strings.Join(r.configuration(), "\n"))
}
