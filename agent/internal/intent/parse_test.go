package intent_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

func parse(t *testing.T, kind *intent.Kind, text string) (intent.Item, error) {
	t.Helper()
	m := kind.New()
	if err := document.DecodeValue([]byte(text), m); err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return kind.Parse(m)
}

func mustParse(t *testing.T, kind *intent.Kind, text string) intent.Item {
	t.Helper()
	item, err := parse(t, kind, text)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return item
}

// series makes a list of n entries that differ in a number.
func series(n int, format string) string {
	entries := make([]string, n)
	for i := range entries {
		entries[i] = fmt.Sprintf(format, i+1)
	}
	return "[" + strings.Join(entries, ", ") + "]"
}

// refusals holds, by kind, messages with exactly one fault and how its report starts.
var refusals = map[*intent.Kind][][2]string{
	intent.InterfaceKind: {
		{`{type: DPDK}`, "name: a name is required"},
		{`{type: DPDK, name: "a\nb"}`, `name: "a\nb" has a control character`},
		{`{type: DPDK, name: ` + strings.Repeat("n", 64) + `}`, `name: 64 is past the limit "nameLength" of 63`},
		{`{name: a}`, "type: one of AF_PACKET"},
		{`{"name": "a", "type": 77}`, "type: one of AF_PACKET"},
		{`{name: a, type: DPDK, tap: {}}`, "tap: an interface of type DPDK does not have it"},
		{`{name: a, type: AF_PACKET}`, "afpacket.hostIfName: a name is required"},
		{`{name: a, type: AF_PACKET, afpacket: {hostIfName: a/b}}`, `afpacket.hostIfName: "a/b" is not a Linux interface name`},
		{`{name: a, type: TAP, tap: {hostIfName: sixteen-bytes-long}}`, "tap.hostIfName:"},
		{`{name: a, type: TAP, tap: {rxRingSize: 100}}`, "tap.rxRingSize: 100 is not a power of two"},
		{`{name: a, type: TAP, tap: {enableTunnel: true}, physAddress: 02:00:00:00:00:01}`, "physAddress: this kind"},
		{`{name: a, type: SUB_INTERFACE, sub: {parentName: a, subId: 1}}`, "sub.parentName: an interface cannot be its own parent"},
		{`{name: a, type: SUB_INTERFACE, sub: {parentName: b, subId: 4095}}`, "sub.subId: 4095 is outside 1 to 4094"},
		{`{name: a, type: MEMIF, memif: {socketFilename: relative}}`, "memif.socketFilename: it must be an absolute path"},
		{`{name: a, type: MEMIF, memif: {secret: ` + strings.Repeat("s", 24) + `}}`, "memif.secret: it is longer than 23 bytes"},
		{`{name: a, type: DPDK, physAddress: 01:00:5e:00:00:01}`, "physAddress: 01:00:5e:00:00:01 is not a unicast MAC"},
		{`{name: a, type: DPDK, physAddress: 02:00:00:00:00:00:00:01}`, `physAddress: "02:00:00:00:00:00:00:01" is not a MAC`},
		{`{name: a, type: DPDK, mtu: 9217}`, `mtu: 9217 is past the limit "mtu" of 9216`},
		{`{name: a, type: DPDK, mtu: 67}`, "mtu: 67 is outside"},
		{`{name: a, type: DPDK, mtu: 1279, ipAddresses: [a::1/64]}`, "mtu: 1279 is below the 1280"},
		{`{name: a, type: DPDK, ipAddresses: [192.0.2.1]}`, `ipAddresses[0]: "192.0.2.1" has no prefix length`},
		{`{name: a, type: DPDK, ipAddresses: [192.0.2.1/33]}`, `ipAddresses[0]: "192.0.2.1/33" needs a prefix length from 0 to 32`},
		{`{name: a, type: DPDK, ipAddresses: [192.0.002.1/24]}`, `ipAddresses[0]: "192.0.002.1/24" has a leading zero`},
		{`{name: a, type: DPDK, ipAddresses: ["::ffff:192.0.2.1/120"]}`, `ipAddresses[0]: "::ffff:192.0.2.1/120" is IPv4 in IPv6 form; write 192.0.2.1`},
		{`{name: a, type: DPDK, ipAddresses: [ff02::1/64]}`, "ipAddresses[0]: ff02::1/64 is not an address that an interface can have"},
		{`{name: a, type: DPDK, ipAddresses: [a::1/64, A:0::1/48]}`, "ipAddresses[1]: a::1 is listed twice"},
		{`{name: a, type: DPDK, ipAddresses: ` + series(1025, "a::%d/128") + `}`, `ipAddresses: 1025 is past the limit "addresses"`},
		{`{name: a, type: DPDK, ipAddresses: [a::1/64], unnumbered: {interfaceWithIp: b}}`, "unnumbered: it must name another"},
		{`{name: a, type: DPDK, rxModes: [{queue: 1}]}`, "rxModes[0].mode: one of POLLING"},
		{`{name: a, type: DPDK, rxModes: [{mode: POLLING}, {mode: INTERRUPT}]}`, "rxModes[1]: an earlier entry"},
		{`{name: a, type: DPDK, rxPlacements: [{worker: 1}, {worker: 2}]}`, "rxPlacements[1]: an earlier entry"},
	},
	intent.RouteKind: {
		{`{nextHopAddr: a::1}`, "dstNetwork: an address with a prefix length is required"},
		{`{dstNetwork: nowhere, nextHopAddr: a::1}`, `dstNetwork: "nowhere" is not an address`},
		{`{dstNetwork: b::/64}`, "nextHopAddr: the route leads nowhere"},
		{`{dstNetwork: b::/64, nextHopAddr: a::1/64}`, `nextHopAddr: "a::1/64" is not an address; leave out the prefix length`},
		{`{dstNetwork: b::/64, nextHopAddr: 192.0.2.1}`, "nextHopAddr: an IPv6 route cannot have the IPv4 next hop"},
		{`{dstNetwork: b::/64, nextHopAddr: fe80::1}`, "outgoingInterface: the link-local next hop"},
		{`{dstNetwork: b::/64, nextHopAddr: "fe80::1%e", outgoingInterface: e}`, `nextHopAddr: "fe80::1%e" has a zone`},
		{`{dstNetwork: b::/64, nextHopAddr: a::1, weight: 256}`, "weight: 256 is outside 1 to 255"},
		{`{dstNetwork: b::/64, nextHopAddr: a::1, preference: 256}`, "preference: 256 is outside"},
		{`{dstNetwork: b::/64, nextHopAddr: a::1, viaVrfId: 1}`, "viaVrfId: only a route of type INTER_VRF"},
		{`{dstNetwork: b::/64, nextHopAddr: a::1, type: DROP}`, "type: a DROP route has neither"},
		{`{"dstNetwork": "b::/64", "nextHopAddr": "a::1", "type": 9}`, "type: 9 is not a route type"},
	},
	intent.VRFKind: {
		{`{"id": 1, "protocol": 2}`, "protocol: 2 is outside"},
		{`{id: 1, label: "\e[2J"}`, `label: "\x1b[2J" has a control character`},
	},
	intent.NeighbourKind: {
		{`{ipAddress: a::1, physAddress: 02:00:00:00:00:01}`, "interface: a name is required"},
		{`{interface: e, ipAddress: 224.0.0.1, physAddress: 02:00:00:00:00:01}`, "ipAddress: 224.0.0.1 is not a unicast address"},
		{`{interface: e, ipAddress: a::1}`, `physAddress: "" is not a MAC`},
	},
	intent.GlobalKind: {
		{`{encapSourceAddress: 192.0.2.1}`, "encapSourceAddress: 192.0.2.1 is not an IPv6 address"},
		{`{locators: [192.0.2.0/24]}`, "locators[0]: 192.0.2.0/24 is not a routable IPv6 prefix"},
		{`{sidBlocks: [::/0]}`, "sidBlocks[0]: ::/0 is not a routable IPv6 prefix"},
		{`{locators: ` + series(17, "a:%d::/64") + `}`, `locators: 17 is past the limit "prefixes" of 16`},
	},
	intent.LocalSIDKind: {
		{`{baseEndFunction: {}}`, "sid: an address is required"},
		{`{sid: a::}`, "endFunction: a behaviour is required"},
		{`{sid: fe80::1, baseEndFunction: {}}`, "sid: fe80::1 cannot be routed"},
		{`{sid: a::1, prefixLength: 80, baseEndFunction: {}}`, "sid: a::1 has bits set past its prefix length 80; write a::"},
		{`{sid: a::, prefixLength: 129, baseEndFunction: {}}`, "prefixLength: 129 is outside 16 to 128"},
		{`{sid: a::, endFunctionX: {nextHop: a::1}}`, "endFunctionX.outgoingInterface: a name is required"},
		{`{sid: a::, endFunctionDx4: {outgoingInterface: e, nextHop: a::1}}`, "endFunctionDx4.nextHop: a::1 is not an IPv4 address"},
		{`{sid: a::, endFunctionDx6: {outgoingInterface: e, nextHop: 192.0.2.1}}`, "endFunctionDx6.nextHop: 192.0.2.1 is not an IPv6"},
		{`{sid: a::, endFunctionDx2: {outgoingInterface: e, vlanTag: 4095}}`, "endFunctionDx2.vlanTag: 4095 is outside"},
		{`{sid: a::, endFunctionBxc: {}}`, "endFunctionBxc.channels: exactly one is required"},
		{`{sid: a::, prefixLength: 81, endFunctionBxc: {channels: [a, b]}}`, "endFunctionBxc.channels: exactly one is required"},
		{`{sid: a::, prefixLength: 80, endFunctionBxc: {channels: [a, a]}}`, `endFunctionBxc.channels[1]: "a" is listed twice`},
		{`{sid: a::, prefixLength: 80, endFunctionBxc: {channels: ` + series(65, "c%d") + `}}`, `endFunctionBxc.channels: 65 is past the limit "sidChannels"`},
		{`{sid: a::, endFunctionXcopd: {}}`, "prefixLength: 128 leaves no room for a label"},
		{`{sid: a::, prefixLength: 109, endFunctionCopc: {dataSid: b::}}`, "prefixLength: 109 leaves no room for a label"},
		{`{sid: a::, prefixLength: 80, endFunctionCopc: {}}`, "endFunctionCopc.dataSid: an address is required"},
		{`{sid: a::, endFunctionR: {}}`, "endFunctionR.policyBsid: an address is required"},
		{`{sid: a::, baseEndFunction: {nextCsid: {blockLength: 33}}}`, "baseEndFunction.nextCsid: blockLength and csidLength must be multiples of 8"},
		{`{sid: a::, baseEndFunction: {nextCsid: {blockLength: 112}}}`, "baseEndFunction.nextCsid.csidLength: 16 is outside 8 to 8"},
		{`{sid: a::, prefixLength: 64, baseEndFunction: {nextCsid: {}}}`, "prefixLength: 64 is not blockLength + csidLength, 48"},
		{`{sid: a::, endFunctionM: {sequenceField: {offset: 112, bits: 16}}}`, "prefixLength: 128 takes in the sequence number"},
		{`{sid: a::, prefixLength: 64, endFunctionM: {sequenceField: {offset: 113, bits: 16}}}`, "endFunctionM.sequenceField.offset: 113 is outside 64 to 112"},
		{`{sid: a::, prefixLength: 64, endFunctionM: {sequenceField: {offset: 64, bits: 29}}}`, "endFunctionM.sequenceField.bits: 29 is outside 8 to 28"},
	},
	intent.PolicyKind: {
		{`{bsid: b::, pathSegment: f::, segmentLists: [{segments: [c::]}]}`, "srhEncapsulation: pathSegment needs encapsulation"},
		{`{bsid: b::, srhEncapsulation: true, pathSegment: f::, redundancy: {}, segmentLists: [{segments: [c::]}]}`, "pathSegment: it names one path"},
		{`{bsid: b::, srhEncapsulation: true, pathSegment: f::, segmentLists: [{segments: [c::]}, {segments: [d::]}]}`, "pathSegment: it names one path"},
		{`{bsid: b::, srhEncapsulation: true, pathSegment: c::, segmentLists: [{segments: [c::]}]}`, "pathSegment: c:: is also the binding SID or a segment"},
		{`{bsid: b::}`, "segmentLists: at least one list"},
		{`{bsid: b::, segmentLists: [{}]}`, "segmentLists[0].segments: at least one segment"},
		{`{bsid: b::, segmentLists: [{segments: [a::, B::]}]}`, "segmentLists[0].segments[1]: the policy's own binding SID"},
		{`{bsid: b::, segmentLists: [{segments: ` + series(17, "a::%d") + `}]}`, `segmentLists[0].segments: 17 is past the limit "segments" of 16`},
		{`{bsid: b::, segmentLists: ` + series(33, "{segments: [a::%d]}") + `}`, `segmentLists: 33 is past the limit "segmentLists" of 32`},
		{`{bsid: b::, sprayBehaviour: true, segmentLists: ` + series(9, "{segments: [a::%d]}") + `}`, `segmentLists: 9 is past the limit "copies" of 8`},
		{`{bsid: b::, redundancy: {}, segmentLists: [{segments: [a::]}]}`, "srhEncapsulation: redundancy needs encapsulation"},
		{`{bsid: b::, srhEncapsulation: true, sprayBehaviour: true, redundancy: {}, segmentLists: [{segments: [a::]}]}`, "sprayBehaviour:"},
		{`{bsid: b::, srhEncapsulation: true, redundancy: {mergingPrefixLength: 64}, segmentLists: [{segments: [a::]}]}`, "redundancy.mergingPrefixLength: only"},
		{
			`{bsid: b::, srhEncapsulation: true, redundancy: {sequenceField: {offset: 100, bits: 16}}, segmentLists: [{segments: [a::1000]}]}`,
			"segmentLists[0].segments[0]: a::1000 has bits set where sequenceField puts the number",
		},
	},
	intent.SteeringKind: {
		{`{name: s, l3Traffic: {prefixAddress: a::/64}}`, "policyBsid: an address is required"},
		{`{name: s, policyBsid: b::}`, "l3Traffic: either l3Traffic or l2Traffic"},
		{`{name: s, policyBsid: b::, l2Traffic: {}}`, "l2Traffic.interfaceName: a name is required"},
	},
	intent.MergeFlowKind: {
		{`{name: f}`, "sids: at least one merging SID"},
		{`{name: f, sids: [a::1, A::1]}`, "sids[1]: a::1 is listed twice"},
		{`{name: f, sids: ` + series(9, "a::%d") + `}`, `sids: 9 is past the limit "flowSids" of 8`},
		{`{name: f, sids: [a::1], window: 1}`, "window: 1 is outside 2 to"},
		{`{name: f, sids: [a::1], copies: 258}`, `copies: 258 is past the limit "copies" of 8`},
		{`{name: f, sids: [a::1], resetTimeout: -1s}`, "resetTimeout: -1s is outside 1ms to 1h"},
		{`{name: f, sids: [a::1], ordering: {maxDelay: 11s}}`, "ordering.maxDelay: 11s is outside"},
		{`{name: f, sids: [a::1], ordering: {maxPackets: 65537}}`, `ordering.maxPackets: 65537 is past the limit "orderingDepth"`},
		{`{name: f, sids: [a::1], policyBsid: b::, outgoingInterface: e}`, "outgoingInterface: the packets go to policyBsid"},
	},
	intent.CarrierKind: {
		{`{name: c, type: MTN, slots: 10}`, "interface: a name is required"},
		{`{name: c, interface: e, type: FGU, slots: 10}`, "type: one of MTN, OTN is required"},
		{`{name: c, interface: e, type: MTN}`, "slots: the number of slots is required; each is 5000 Mbit/s"},
		{`{name: c, interface: e, type: MTN, slots: 161}`, "slots: 161 is outside 1 to 160"},
		{`{name: c, interface: e, type: MTN, slots: 1, odu: ODU2}`, "odu: MTN has no containers"},
		{`{name: c, interface: e, type: MTN, slots: 1, portMbps: 800001}`, "portMbps: 800001 is outside"},
		{`{name: c, interface: e, type: OTN}`, "odu: one of ODU1, ODU2, ODU3, ODU4 is required"},
		{`{name: c, interface: e, type: OTN, odu: ODUFLEX}`, "odu: one of ODU1, ODU2, ODU3, ODU4 is required"},
		{`{name: c, interface: e, type: OTN, odu: ODU2, slots: 10}`, "slots: an ODU2 offers 8"},
	},
	intent.ChannelKind: {
		{`{name: c, type: FGU, slots: 1}`, "carrier: a name is required"},
		{`{name: c, carrier: m}`, "type: one of MTN, FGU, OTN is required"},
		{`{"name": "c", "carrier": "m", "type": 9}`, "type: one of MTN, FGU, OTN is required"},
		{`{name: c, carrier: m, type: FGU}`, "slots: the number of slots is required; each is 10 Mbit/s"},
		{`{name: c, carrier: m, type: FGU, slots: 76801}`, "slots: 76801 is outside 1 to 76800"},
		{`{name: c, carrier: m, type: FGU, slots: 1, odu: ODU0}`, "odu: FGU has no containers"},
		{`{name: c, carrier: m, type: OTN}`, "odu: one of ODU0, ODU1, ODU2, ODU2E, ODU3, ODU4, ODUFLEX is required"},
		{`{name: c, carrier: m, type: OTN, odu: ODUFLEX}`, "slots: the number of slots is required"},
		{`{name: c, carrier: m, type: OTN, odu: ODU1, slots: 2}`, "slots: an ODU1 has a size of its own"},
		{`{name: c, carrier: m, type: MTN, slots: 1, vlan: 4095}`, "vlan: 4095 is outside"},
		{`{name: c, carrier: m, type: MTN, slots: 1, mtu: 1279}`, "mtu: 1279 is outside 1280 to 9216"},
		{`{name: c, carrier: m, type: MTN, slots: 1, peerMac: 01:00:5e:00:00:01}`, "peerMac: 01:00:5e:00:00:01 is not a unicast MAC"},
		{`{name: c, carrier: m, type: MTN, slots: 1, maxQueueDelay: 2s}`, "maxQueueDelay: 2s is outside"},
		{`{name: c, carrier: m, type: MTN, slots: 1, latency: -1ms}`, "latency: -1ms is outside"},
	},
	intent.OAMKind: {
		{`{oFlag: {enabled: true, packetsPerSecond: 100001}}`, "oFlag.packetsPerSecond: 100001 is outside"},
		{`{ipfixCollector: 192.0.2.1}`, `ipfixCollector: "192.0.2.1" is not an address and port`},
	},
	intent.ProbeKind: {
		{`{name: p, segments: [a::]}`, "segments: at least two are required"},
		{`{name: p, segments: ` + series(17, "a::%d") + `}`, `segments: 17 is past the limit "segments"`},
		{`{name: p, segments: [a::, b::], interval: 1ms}`, "interval: 1ms is outside"},
		{`{name: p, segments: [a::, b::], trafficClass: 256}`, "trafficClass: 256 is outside"},
	},
	intent.LabelSwapKind: {
		{`{inSid: a::f, outSid: b::10, outgoingInterface: e, nextHop: c::1}`, "inSid: the label 0xf is reserved"},
		{`{inSid: a::10, outSid: b::4, outgoingInterface: e, nextHop: c::1}`, "outSid: the label 0x4 is reserved"},
		{`{inSid: a::10, outgoingInterface: e, nextHop: c::1}`, "outSid: an address is required"},
		{`{inSid: a::10, outSid: b::10, outgoingInterface: e, nextHop: 192.0.2.1}`, "nextHop: 192.0.2.1 is not an IPv6 address"},
	},
	intent.ConnectionKind: {
		{`{name: c, finalSid: f::, hops: [{sid: a::}]}`, "hops: at least two are required"},
		{`{name: c, finalSid: f::, hops: ` + series(33, "{sid: \"a:%d::\"}") + `}`, `hops: 33 is past the limit "hops"`},
		{`{name: c, finalSid: f::, hops: [{sid: a::}, {sid: A::}]}`, "hops[1].sid: a:: is listed twice"},
		{`{name: c, finalSid: f::, hops: [{sid: a::}, {sid: b::10}]}`, "hops[1].sid: b::10 has a label"},
		{`{name: c, finalSid: f::, hops: [{sid: a::, outgoingInterface: e}, {sid: b::}]}`, "hops[0].nextHop: an address is required"},
		{`{name: c, finalSid: f::, hops: [{sid: a::}, {sid: b::}], kbps: 999}`, "kbps: 999 is outside 1000 to"},
		{`{name: c, finalSid: f::, hops: [{sid: a::}, {sid: b::}], priority: 1}`, "priority: only a connection with kbps"},
	},
	intent.ACH6Kind: {
		{`{endToEndOption: 1}`, "endToEndOption: 1 is the type of padding"},
		{`{endToEndOption: 64}`, "endToEndOption: 64 is not a type that nodes without ACH6 skip"},
		{`{hopByHopOption: 318}`, "hopByHopOption: 318 is not a type that nodes without ACH6 skip"},
		{`{hopByHopOption: 29}`, "hopByHopOption: an option of type 29 may not change on the way"},
		{`{endToEndOption: 62}`, "endToEndOption: 62 is also the type of hopByHopOption"},
	},
	intent.LinkCapacityKind: {
		{`{kbps: 1000}`, "interface: a name is required"},
		{`{interface: e}`, "kbps: 0 is outside"},
	},
	intent.PathMonitorKind: {
		{`{name: m, policyBsid: b::}`, "reversePathSegment: an address is required"},
		{`{name: m, policyBsid: b::, reversePathSegment: f::, continuity: {interval: 3ms}}`, "continuity.interval: 3ms is outside 3.3ms to 10s"},
		{`{name: m, policyBsid: b::, reversePathSegment: f::, continuity: {multiplier: 1}}`, "continuity.multiplier: 1 is outside 2 to 255"},
		{`{name: m, policyBsid: b::, reversePathSegment: f::, delay: {interval: 0s}}`, "delay.interval: 0s is outside"},
		{`{name: m, policyBsid: b::, reversePathSegment: f::, loss: {interval: 2h}}`, "loss.interval: 2h0m0s is outside"},
		{`{name: m, policyBsid: b::, reversePathSegment: f::, trafficClass: 256}`, "trafficClass: 256 is outside"},
	},
	intent.ProtectionGroupKind: {
		{`{name: g, bsid: b::, working: m, protection: m}`, `protection: "m" is also the working path`},
		{`{name: g, bsid: b::, working: m}`, "protection: a name is required"},
		{`{name: g, bsid: b::, working: m, protection: n, holdOff: 11s}`, "holdOff: 11s is outside"},
		{`{name: g, bsid: b::, working: m, protection: n, waitToRestore: 0s}`, "waitToRestore: 0s is outside"},
	},
	intent.ReservationKind: {
		{`{name: r, policyBsid: b::, kbps: 800000001}`, "kbps: 800000001 is outside"},
		{`{name: r, policyBsid: b::, kbps: 1000, priority: 8}`, "priority: 8 is outside 0 to 7"},
	},
}

func TestRefusals(t *testing.T) {
	for _, kind := range intent.Kinds {
		if len(refusals[kind]) == 0 {
			t.Errorf("there is no case for %s", kind.Name)
		}
		for _, c := range refusals[kind] {
			_, err := parse(t, kind, c[0])
			if p := intent.ProblemsOf(err); len(p) != 1 || !strings.HasPrefix(p[0].String(), c[1]) || p[0].Unimplemented {
				t.Errorf("%.150s\n got %v\nwant %s", c[0], err, c[1])
			}
		}
	}
}

func TestUnimplementedIsNamed(t *testing.T) {
	for _, c := range []struct {
		kind        *intent.Kind
		text, field string
	}{
		{intent.InterfaceKind, `{name: a, type: VXLAN_TUNNEL, vxlan: {vni: 1}}`, "type"},
		{intent.InterfaceKind, `{name: a, type: DPDK, setDhcpClient: true}`, "setDhcpClient"},
		{intent.InterfaceKind, `{name: a, type: DPDK, ip6Nd: {addressAutoconfig: true}}`, "ip6Nd"},
		{intent.InterfaceKind, `{name: a, type: DPDK, ipAddresses: [fe80::1/64]}`, "ipAddresses[0]"},
		{intent.InterfaceKind, `{name: a, type: DPDK, ipAddresses: ["alloc:net1"]}`, "ipAddresses[0]"},
		{intent.InterfaceKind, `{name: a, type: AF_PACKET, afpacket: {linuxInterface: v}}`, "afpacket.linuxInterface"},
		{intent.InterfaceKind, `{name: a, type: TAP, tap: {version: 1}}`, "tap.version"},
		{intent.InterfaceKind, `{name: a, type: TAP, tap: {toMicroservice: m}}`, "tap.toMicroservice"},
		{intent.InterfaceKind, `{name: a, type: SUB_INTERFACE, sub: {parentName: b, subId: 1, tagRwOption: POP1}}`, "sub.tagRwOption"},
		{intent.RouteKind, `{dstNetwork: a::/64, nextHopAddr: "alloc:net1/e/GW"}`, "nextHopAddr"},
		{intent.LocalSIDKind, `{sid: a::, endFunctionAd: {}}`, "endFunctionAd"},
		{intent.SteeringKind, `{name: s, policyIndex: 0, l2Traffic: {interfaceName: e}}`, "policyIndex"},
	} {
		_, err := parse(t, c.kind, c.text)
		if p := intent.ProblemsOf(err); len(p) != 1 || p[0].Field != c.field || !p[0].Unimplemented {
			t.Errorf("%s: got %v, want %s as unimplemented", c.text, err, c.field)
		}
	}
}

func TestAllFaultsAreReported(t *testing.T) {
	_, err := parse(t, intent.InterfaceKind, `{type: TAP, mtu: 1, ipAddresses: [x, y], setDhcpClient: true}`)
	var fields []string
	for _, p := range intent.ProblemsOf(err) {
		fields = append(fields, p.Field)
	}
	if want := []string{"name", "ipAddresses[0]", "ipAddresses[1]", "mtu", "setDhcpClient"}; !slices.Equal(fields, want) {
		t.Errorf("got %q, want %q", fields, want)
	}
	if (&intent.Error{Problems: intent.ProblemsOf(err)}).Unimplemented() {
		t.Error("a message with faults counts as merely unimplemented")
	}
}

func TestSpellingsGiveOneItem(t *testing.T) {
	for _, c := range []struct {
		kind      *intent.Kind
		a, b, key string
	}{
		{
			intent.LocalSIDKind, `{sid: a::, endFunctionDx2: {outgoingInterface: e}}`,
			`{sid: " 000A:0::0 ", prefixLength: 128, installationVrfId: 4294967295, endFunctionDx2: {outgoingInterface: e, vlanTag: 4294967295}}`,
			"config/vpp/srv6/v2/localsid/a::",
		},
		{
			intent.RouteKind, `{dstNetwork: 192.0.2.0/24, outgoingInterface: Eth0/1}`,
			`{dstNetwork: "192.0.2.7 / 24", outgoingInterface: Eth0/1, nextHopAddr: 0.0.0.0, weight: 1}`,
			"config/vpp/v2/route/if/Eth0/1/vrf/0/dst/192.0.2.0/24",
		},
		{
			intent.RouteKind, `{vrfId: 7, dstNetwork: ::/0, nextHopAddr: a::1}`, `{vrfId: 7, dstNetwork: 0::0/0, nextHopAddr: A::1, viaVrfId: 7}`,
			"config/vpp/v2/route/vrf/7/dst/::/0/gw/a::1",
		},
		{
			intent.NeighbourKind, `{interface: e, ipAddress: a::1, physAddress: 02:00:00:00:00:0a}`,
			`{interface: e, ipAddress: A::1, physAddress: 0200.0000.000A}`, "config/vpp/v2/arp/e/a::1",
		},
		{
			intent.InterfaceKind, `{name: m, type: MEMIF, ipAddresses: [a::1/64, 192.0.2.1/24]}`,
			`{name: m, type: MEMIF, ipAddresses: [192.0.2.1/24, A::1/64], memif: {ringSize: 1024, bufferSize: 2048, rxQueues: 1}}`,
			"config/vpp/v2/interfaces/m",
		},
		{
			intent.PolicyKind, `{bsid: b::, segmentLists: [{segments: [a::]}]}`, `{bsid: B::, segmentLists: [{weight: 1, segments: [A::]}]}`,
			"config/vpp/srv6/v2/policy/b::",
		},
		{
			intent.MergeFlowKind, `{name: f, sids: [a::1, a::2], ordering: {}}`,
			`{name: f, sids: [a::2, a::1], window: 4096, resetTimeout: 0.1s, copies: 2, ordering: {maxDelay: 50ms, maxPackets: 1024}}`,
			"config/sixrail/v1/merge-flow/f",
		},
		{
			intent.CarrierKind, `{name: c, interface: e, type: MTN, slots: 10}`, `{name: c, interface: e, type: MTN, slots: 10, portMbps: 50000}`,
			"config/sixrail/v1/carrier/c",
		},
		{
			intent.CarrierKind, `{name: c, interface: e, type: OTN, odu: ODU4}`, `{name: c, interface: e, type: OTN, odu: ODU4, slots: 80}`,
			"config/sixrail/v1/carrier/c",
		},
		{intent.GlobalKind, `{locators: [a::/64, b::/64]}`, `{locators: [b::1/64, a::/64, A::/64]}`, "config/vpp/srv6/v2/srv6-global"},
		{intent.VRFKind, `{id: 7}`, `{id: 7, protocol: ipv4}`, "config/vpp/v2/vrf-table/id/7/protocol/IPV4"},
	} {
		a, b := mustParse(t, c.kind, c.a), mustParse(t, c.kind, c.b)
		if !intent.Equal(a, b) || a.Key() != c.key {
			t.Errorf("%s and\n%s gave\n%+v and\n%+v under %s", c.a, c.b, a, b, a.Key())
		}
	}
}

func TestReadBackAndReplacement(t *testing.T) {
	tap := func(fields string) intent.Item {
		return mustParse(t, intent.InterfaceKind, `{name: a, type: TAP, `+fields+`}`)
	}
	open, chosen := tap(``), tap(`mtu: 1500, physAddress: 02:00:00:00:00:01`)
	if !intent.Satisfies(chosen, open) || intent.Satisfies(open, chosen) || intent.Satisfies(tap(`enabled: true`), open) {
		t.Error("only what the intent leaves open may differ")
	}
	if intent.Replaces(open, chosen) || !intent.Replaces(open, tap(`tap: {enableGso: true}`)) {
		t.Error("only a change of link replaces an interface")
	}
}

func TestPlacementIsTheAgentsChoice(t *testing.T) {
	want := mustParse(t, intent.ChannelKind, `{name: c, carrier: m, type: FGU, slots: 5}`)
	have := *want.(*intent.Channel)
	if have.Placement = (intent.Placement{Kbps: 50000, SlotMap: "1:1-5"}); !intent.Satisfies(&have, want) {
		t.Error("a placed channel does not satisfy its intent")
	}
	if have.Slots++; intent.Satisfies(&have, want) {
		t.Error("a channel of another size satisfies the intent")
	}
}

func TestSecretsAreRedactedAndRestored(t *testing.T) {
	stored := mustParse(t, intent.InterfaceKind, `{name: m, type: MEMIF, memif: {secret: sesame}}`)
	m := stored.Message()
	shown := string(document.EncodeValue(intent.Redacted(m)))
	if strings.Contains(shown, "sesame") || !strings.Contains(string(document.EncodeValue(m)), "sesame") {
		t.Fatalf("the copy is %s and the original %v", shown, m)
	}
	returned := mustParse(t, intent.InterfaceKind, shown)
	if item, ok := intent.Unredacted(returned, stored); !ok || !intent.Equal(item, stored) {
		t.Errorf("got %+v, %v", item, ok)
	}
	if _, ok := intent.Unredacted(returned, nil); ok {
		t.Error("a secret came from nowhere")
	}
}
