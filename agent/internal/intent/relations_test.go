package intent_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

type written struct {
	kind *intent.Kind
	text string
}

func sid(text string) written    { return written{intent.LocalSIDKind, text} }
func policy(text string) written { return written{intent.PolicyKind, text} }
func flow(text string) written   { return written{intent.MergeFlowKind, text} }
func route(text string) written  { return written{intent.RouteKind, text} }
func steer(text string) written  { return written{intent.SteeringKind, text} }
func link(text string) written   { return written{intent.InterfaceKind, text} }

func channel(fields string) written {
	return written{intent.ChannelKind, "{slots: 1, " + fields + "}"}
}

func named(bsid, pathSegment string) written {
	return policy("{bsid: " + bsid + ", srhEncapsulation: true, pathSegment: " + pathSegment + ", segmentLists: [{segments: [a::1, c::]}]}")
}

func monitor(text string) written     { return written{intent.PathMonitorKind, text} }
func group(text string) written       { return written{intent.ProtectionGroupKind, text} }
func reservation(text string) written { return written{intent.ReservationKind, text} }

func TestConflicts(t *testing.T) {
	wide := sid(`{sid: a::, prefixLength: 80, endFunctionM: {}}`)
	popping := sid(`{sid: a::1, baseEndFunction: {psp: true}}`)
	steering := steer(`{name: s, policyBsid: b::, l3Traffic: {prefixAddress: c::/64}}`)
	elsewhere := policy(`{bsid: b::, installationVrfId: 7, segmentLists: [{segments: [c::]}]}`)
	fine := channel(`name: a, carrier: m, type: FGU, id: 7, vlan: 4094`)
	for _, c := range []struct {
		a, b written
		want string
	}{
		{wide, popping, "overlaps"},
		{wide, sid(`{sid: a::1, installationVrfId: 1, baseEndFunction: {}}`), ""},
		{wide, sid(`{sid: a:0:0:0:1::, prefixLength: 80, endFunctionM: {}}`), ""},
		{popping, policy(`{bsid: a::1, segmentLists: [{segments: [c::]}]}`), "address a::1 is also used"},
		{popping, link(`{name: e, type: DPDK, ipAddresses: [a::1/64]}`), "address a::1 is also used"},
		{popping, link(`{name: e, type: DPDK, ipAddresses: [a::2/64]}`), ""},
		{popping, route(`{dstNetwork: a::1/128, type: DROP}`), "destination a::1 is also used"},
		{popping, policy(`{bsid: b::, srhEncapsulation: true, redundancy: {}, segmentLists: [{segments: [a::1, c::]}]}`), "PSP at the penultimate segment a::1"},
		{popping, policy(`{bsid: b::, srhEncapsulation: true, redundancy: {}, segmentLists: [{segments: [a::1, c::, d::]}]}`), ""},
		{popping, policy(`{bsid: b::, srhEncapsulation: true, redundancy: {sequenceField: {offset: 112, bits: 16}}, segmentLists: [{segments: [a::1, c::]}]}`), ""},
		{popping, named("b::", "f::"), "PSP at the penultimate segment a::1"},
		{named("b::1", "f::"), named("b::2", "f::"), "Path Segment f:: is also used"},
		{named("b::1", "f::1"), named("b::2", "f::2"), ""},
		{monitor(`{name: m, policyBsid: b::, reversePathSegment: f::1}`), monitor(`{name: n, policyBsid: b::, reversePathSegment: f::2}`), "the monitoring of the policy b::"},
		{monitor(`{name: m, policyBsid: b::1, reversePathSegment: f::}`), monitor(`{name: n, policyBsid: b::2, reversePathSegment: f::}`), "reverse Path Segment f::"},
		{group(`{name: g, bsid: b::1, working: m, protection: n}`), group(`{name: h, bsid: b::2, working: n, protection: o}`), `path monitor "n" is also used`},
		{group(`{name: g, bsid: b::, working: m, protection: n}`), named("b::", "f::"), "address b:: is also used"},
		{group(`{name: g, bsid: b::, working: m, protection: n}`), elsewhere, "binding SID b:: is also used"},
		{written{intent.ConnectionKind, `{name: c, bsid: b::, hops: [{sid: a::}, {sid: c::}], finalSid: d::}`}, elsewhere, "binding SID b:: is also used"},
		{reservation(`{name: r, policyBsid: b::, kbps: 1000}`), reservation(`{name: s, policyBsid: b::, kbps: 1000}`), "the reservation on the policy b::"},
		{steering, route(`{dstNetwork: c::/64, nextHopAddr: a::1}`), "destination c::/64 is also used"},
		{steering, route(`{dstNetwork: c::/48, nextHopAddr: a::1}`), ""},
		{route(`{dstNetwork: c::/64, nextHopAddr: a::2}`), route(`{dstNetwork: c::/64, nextHopAddr: a::1}`), ""},
		{flow(`{name: f, sids: [a::1, a::2]}`), flow(`{name: g, sids: [a::2]}`), "flow ID a::2 is also used"},
		{link(`{name: e, type: AF_PACKET, afpacket: {hostIfName: h}}`), link(`{name: f, type: AF_PACKET, afpacket: {hostIfName: h}}`), `host interface "h"`},
		{link(`{name: e, type: SUB_INTERFACE, sub: {parentName: p, subId: 7}}`), link(`{name: f, type: SUB_INTERFACE, sub: {parentName: p, subId: 7}}`), `VLAN 7 on "p"`},
		{written{intent.VRFKind, `{id: 0}`}, written{intent.VRFKind, `{id: 4294967295}`}, "the default IPV4 table is also used"},
		{written{intent.VRFKind, `{id: 0}`}, written{intent.VRFKind, `{id: 4294967295, protocol: IPV6}`}, ""},
		{fine, channel(`name: b, carrier: n, type: FGU, id: 7`), "; FGU ID 8 is free"},
		{fine, channel(`name: b, carrier: n, type: MTN, id: 7, vlan: 4094`), ""},
		{fine, channel(`name: b, carrier: m, type: FGU, id: 8, vlan: 4094`), `; VLAN 1 on the carrier "m" is free`},
		{fine, channel(`name: b, carrier: m, type: FGU, id: 8, vlan: 1`), ""},
		{fine, channel(`name: b, carrier: m, type: FGU, id: 8`), "a channel without a VLAN needs all of it"},
	} {
		for _, order := range [][2]written{{c.a, c.b}, {c.b, c.a}} {
			ledger, got := intent.NewLedger(), ""
			for _, w := range order {
				item := mustParse(t, w.kind, w.text)
				if conflict := ledger.Put(item.Key(), item.Relations().Claims); conflict != nil {
					got = conflict.Error()
				}
			}
			if (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
				t.Errorf("%s then %s: got %q, want %q", order[0].text, order[1].text, got, c.want)
			}
		}
	}
}

func meets(provider intent.Item, need intent.Need) bool {
	return slices.ContainsFunc(provider.Relations().Offers, func(offer intent.Resource) bool {
		covers := need.Covering && offer.Class == need.Resource.Class && offer.Prefix.Contains(need.Resource.Prefix.Addr())
		return (covers || offer == need.Resource) && (need.Accepts == nil || need.Accepts(provider))
	})
}

func TestNeeds(t *testing.T) {
	inserting := policy(`{bsid: b::, segmentLists: [{segments: [c::]}]}`)
	redundant := policy(`{bsid: b::, srhEncapsulation: true, redundancy: {}, segmentLists: [{segments: [c::]}]}`)
	tagged := sid(`{sid: a::, prefixLength: 80, endFunctionM: {}}`)
	numbered := sid(`{sid: a::, prefixLength: 80, endFunctionM: {sequenceField: {offset: 100, bits: 20}}}`)
	table4, table6 := written{intent.VRFKind, `{id: 7}`}, written{intent.VRFKind, `{id: 7, protocol: IPV6}`}
	protected := group(`{name: g, bsid: b::, working: m, protection: n}`)
	for _, c := range []struct{ item, met, unmet written }{
		{monitor(`{name: m, policyBsid: b::, reversePathSegment: f::}`), named("b::", "f::1"), protected},
		{reservation(`{name: r, policyBsid: b::, kbps: 1000}`), protected, redundant},
		{reservation(`{name: r, policyBsid: b::, kbps: 1000}`), named("b::", "f::1"), inserting},
		{sid(`{sid: a::, endFunctionB6Encaps: {policyBsid: b::}}`), protected, inserting},
		{sid(`{sid: a::, endFunctionR: {policyBsid: b::}}`), redundant, protected},
		{sid(`{sid: a::, endFunctionR: {policyBsid: b::}}`), redundant, inserting},
		{sid(`{sid: a::, endFunctionB6Encaps: {policyBsid: b::}}`), redundant, inserting},
		{sid(`{sid: a::, endFunctionDt4: {vrfId: 7}}`), table4, table6},
		{sid(`{sid: a::, installationVrfId: 7, baseEndFunction: {}}`), table6, table4},
		{sid(`{sid: a::, endFunctionDx2: {outgoingInterface: e}}`), link(`{name: e, type: DPDK}`), link(`{name: f, type: DPDK}`)},
		{steer(`{name: s, policyBsid: b::, l3Traffic: {prefixAddress: 192.0.2.0/24}}`), redundant, inserting},
		{steer(`{name: s, policyBsid: b::, l3Traffic: {prefixAddress: d::/64}}`), inserting, tagged},
		{route(`{dstNetwork: 192.0.2.0/24, nextHopAddr: a::1, type: INTER_VRF, viaVrfId: 7}`), table6, table4},
		{link(`{name: e, type: DPDK, vrf: 7, ipAddresses: [192.0.2.1/24]}`), table4, table6},
		{link(`{name: e, type: DPDK, srDomainEdge: true}`), written{intent.GlobalKind, `{sidBlocks: [a::/32]}`}, written{intent.GlobalKind, `{}`}},
		{
			written{intent.CarrierKind, `{name: c, interface: e, type: MTN, slots: 1}`},
			link(`{name: e, type: DPDK}`), link(`{name: e, type: SUB_INTERFACE, sub: {parentName: p, subId: 7}}`),
		},
		{flow(`{name: f, sids: [a::100]}`), tagged, numbered},
		{flow(`{name: f, sids: [a::1], window: 32769}`), numbered, tagged},
	} {
		needs := mustParse(t, c.item.kind, c.item.text).Relations().Needs
		if len(needs) != 1 || !meets(mustParse(t, c.met.kind, c.met.text), needs[0]) || meets(mustParse(t, c.unmet.kind, c.unmet.text), needs[0]) {
			t.Errorf("%s needs %v, which %s and not %s should meet", c.item.text, needs, c.met.text, c.unmet.text)
		}
	}
}
