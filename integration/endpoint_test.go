package integration

import (
	"slices"
	"testing"

	"github.com/sixrail/sixrail/integration/internal/packet"
)

// One SID of each behaviour and flavour. The last digit of End, End.X and End.T
// is the flavour: none, PSP, USP, USD, all three.
const everySID = `
vppConfig:
  srv6Localsids:
    - {sid: "5f00:0:2:10::", baseEndFunction: {}}
    - {sid: "5f00:0:2:11::", baseEndFunction: {psp: true}}
    - {sid: "5f00:0:2:12::", baseEndFunction: {usp: true}}
    - {sid: "5f00:0:2:13::", baseEndFunction: {usd: true}}
    - {sid: "5f00:0:2:14::", baseEndFunction: {psp: true, usp: true, usd: true}}
    - {sid: "5f00:0:2:20::", endFunctionX: &x {outgoingInterface: east, nextHop: "2001:db8:2::3"}}
    - {sid: "5f00:0:2:21::", endFunctionX: {<<: *x, psp: true}}
    - {sid: "5f00:0:2:22::", endFunctionX: {<<: *x, usp: true}}
    - {sid: "5f00:0:2:23::", endFunctionX: {<<: *x, usd: true}}
    - {sid: "5f00:0:2:24::", endFunctionX: {<<: *x, psp: true, usp: true, usd: true}}
    - {sid: "5f00:0:2:30::", endFunctionT: {vrfId: 4711}}
    - {sid: "5f00:0:2:31::", endFunctionT: {vrfId: 4711, psp: true}}
    - {sid: "5f00:0:2:32::", endFunctionT: {vrfId: 4711, usp: true}}
    - {sid: "5f00:0:2:33::", endFunctionT: {vrfId: 4711, usd: true}}
    - {sid: "5f00:0:2:34::", endFunctionT: {vrfId: 4711, psp: true, usp: true, usd: true}}
    - {sid: "5f00:0:2:d2::", endFunctionDx2: {outgoingInterface: north}}
    - {sid: "5f00:0:2:d3::", endFunctionDx2: {outgoingInterface: north, vlanTag: 107}}
    - {sid: "5f00:0:2:d4::", endFunctionDx4: {outgoingInterface: east, nextHop: 198.51.100.3}}
    - {sid: "5f00:0:2:d6::", endFunctionDx6: *x}
    - {sid: "5f00:0:2:4::", endFunctionDt4: {}}
    - {sid: "5f00:0:2:6::", endFunctionDt6: {}}
    - {sid: "5f00:0:2:46::", endFunctionDt46: {}}
    - {sid: "5f00:0:2:104::", endFunctionDt4: {vrfId: 4711}}
    - {sid: "5f00:0:2:106::", endFunctionDt6: {vrfId: 4711}}
    - {sid: "5f00:0:2:146::", endFunctionDt46: {vrfId: 4711}}
    - {sid: "5f00:0:2:b6::", endFunctionB6Encaps: {policyBsid: "5f00:0:2:b::1"}}
    - {sid: "5f00:0:2:b7::", endFunctionB6Encaps: {policyBsid: "5f00:0:2:b::2"}}
    - {sid: "5f00:0:2:a::", endFunctionR: {policyBsid: "5f00:0:2:b::3"}}
    - {sid: "5f00:0:2:e::", prefixLength: 80, endFunctionM: {}}
    - {sid: "5f00:1:200::", baseEndFunction: {nextCsid: {}}}
    - {sid: "5f00:1:201::", endFunctionX: {<<: *x, nextCsid: {}}}
    - {sid: "5f00:1:202::", baseEndFunction: {nextCsid: {}, psp: true, usd: true}}
    - {sid: "5f00:2:0:aaaa:bbbb::", baseEndFunction: {nextCsid: {blockLength: 48, csidLength: 32}}}
    - {sid: "5f00:0:2:710::", installationVrfId: 4711, baseEndFunction: {}}
  srv6Policies:
    - {bsid: "5f00:0:2:b::1", srhEncapsulation: true, segmentLists: [&list {segments: ["5f00:0:10:1::", "5f00:0:11:1::"]}]}
    - {bsid: "5f00:0:2:b::2", srhEncapsulation: true, segmentLists: [*list], reduced: true}
    - {bsid: "5f00:0:2:b::3", srhEncapsulation: true, segmentLists: [*list, {segments: ["5f00:0:11:1::"]}], redundancy: {}}
sixrailConfig:
  mergeFlows: [{name: seven, sids: ["5f00:0:2:e::7"]}]
`

// A packetCase is a frame for the node and the one that it must send.
type packetCase struct {
	name     string
	in, want frame
}

// TestEndpointBehaviours follows RFC 8986, section 4, and RFC 9800, section 4.1.
func TestEndpointBehaviours(t *testing.T) {
	cases := slices.Concat(
		endCases("End", "5f00:0:2:1", east), endCases("End.X", "5f00:0:2:2", adjacent), endCases("End.T", "5f00:0:2:3", south),
		decapsulationCases(), bindingCases(), compressedCases(), routingCases())
	onRig(t, everySID, func(t *testing.T, r *rig) {
		for _, c := range cases {
			t.Run(c.name, func(t *testing.T) { r.exchange(t, c.in, c.want) })
		}
	})
}

// step is the case of a SID that advances a packet by one segment.
func step(name string, to neighbour, payload packet.Packet, at int, list ...string) packetCase {
	return packetCase{name, west.sends(along(payload, at, list...)), to.gets(along(payload, at+1, list...).Forwarded())}
}

// both applies a change to the packet as it arrives and as it leaves.
func (c packetCase) both(change func(packet.Packet) packet.Packet) packetCase {
	c.in.Packet, c.want.Packet = change(c.in.Packet[1:]).In(c.in.Packet[0]), change(c.want.Packet[1:]).In(c.want.Packet[0])
	return c
}

func endCases(name, family string, to neighbour) []packetCase {
	plain, psp, usp, usd, all := family+"0::", family+"1::", family+"2::", family+"3::", family+"4::"
	inner := datagram(receiver6)
	options := []packet.Layer{packet.Options(packet.HopByHop), packet.Options(packet.DestinationOptions)}
	withOptions := func(p packet.Packet) packet.Packet { return p[1:].In(options...).In(p[0]) }
	cases := []packetCase{
		step("first of three", to, inner, 0, plain, nextSID, lastSID),
		step("penultimate keeps the SRH", to, inner, 1, nextSID, plain, lastSID),
		step("ninth of 16", to, inner, 8, slices.Insert(farSegments(15), 8, plain)...),
		step("reduced SRH", to, inner, 0, plain, nextSID, lastSID).both(reduced),
		step("UDP behind the SRH", to, packet.Packet{udp, message}, 0, plain, receiver6),
		step("9000 bytes", to, inner.Sized(9000-80), 0, plain, lastSID),
		step("options, flags, Tag and TLVs pass", to, inner, 0, plain, lastSID).both(func(p packet.Packet) packet.Packet {
			return withOptions(editSRH(p, func(srh *packet.SRH) {
				srh.Flags, srh.Tag, srh.TLVs = oFlag, 0xbeef, []byte{124, 2, 0xab, 0xcd, 4, 2, 0, 0}
			}))
		}),
		step("PSP waits for the last segment", to, inner, 0, psp, nextSID, lastSID),
		step("USP leaves an active SRH", to, inner, 0, usp, lastSID),
		step("USD leaves an active SRH", to, inner, 0, usd, lastSID),
	}
	for flavours, sid := range map[string]string{"PSP": psp, "all flavours, penultimate": all} {
		popped := packetCase{flavours, west.sends(along(inner, 0, sid, lastSID)), to.gets(inner.In(ipv6(lastSID)).Forwarded())}
		cases = append(cases, popped, popped.both(withOptions))
		cases[len(cases)-1].name += " behind options"
	}
	// USP shows on the wire only if a second SRH follows the spent one.
	second := along(inner, 0, usp, nextSID, lastSID)[1:]
	cases = append(cases, packetCase{"USP", west.sends(along(second, 1, nextSID, usp)), to.gets(along(inner, 1, usp, nextSID, lastSID).Forwarded())})
	for family, inner := range map[string]packet.Packet{"IPv6": inner, "IPv4": datagram(receiver4)} {
		cases = append(cases,
			packetCase{"USD of " + family, west.sends(along(inner, 1, nextSID, usd)), to.gets(inner.Forwarded())},
			packetCase{"USD of " + family + " without SRH", west.sends(inner.In(ipv6(usd))), to.gets(inner.Forwarded())},
			packetCase{"all flavours, last, " + family, west.sends(along(inner, 1, nextSID, all)), to.gets(inner.Forwarded())})
	}
	for i := range cases {
		cases[i].name = name + "/" + cases[i].name
	}
	return cases
}

func decapsulationCases() (cases []packetCase) {
	v4, v6 := datagram(receiver4), datagram(receiver6)
	for _, c := range []struct {
		name, sid string
		inner     packet.Packet
		want      frame
	}{
		{"End.DX2", "5f00:0:2:d2::", customerFrame(0), north.gets(customerFrame(0))},
		{"End.DX2 of a tagged frame", "5f00:0:2:d2::", customerFrame(33), north.gets(customerFrame(33))},
		{"End.DX2 pushing a tag", "5f00:0:2:d3::", customerFrame(0), north.gets(customerFrame(107))},
		{"End.DX2 of 8900 bytes", "5f00:0:2:d2::", customerFrame(0).Sized(8900), north.gets(customerFrame(0).Sized(8900))},
		{"End.DX4", "5f00:0:2:d4::", v4, adjacent.gets(v4.Forwarded())},
		{"End.DX6", "5f00:0:2:d6::", v6, adjacent.gets(v6.Forwarded())},
		{"End.DT4", "5f00:0:2:4::", v4, east.gets(v4.Forwarded())},
		{"End.DT6", "5f00:0:2:6::", v6, east.gets(v6.Forwarded())},
		{"End.DT46 of IPv4", "5f00:0:2:46::", v4, east.gets(v4.Forwarded())},
		{"End.DT46 of IPv6", "5f00:0:2:46::", v6, east.gets(v6.Forwarded())},
		{"End.DT46 of 8900 bytes", "5f00:0:2:46::", v4.Sized(8900), east.gets(v4.Sized(8900).Forwarded())},
		{"End.DT4 in a VRF", "5f00:0:2:104::", v4, south.gets(v4.Forwarded())},
		{"End.DT6 in a VRF", "5f00:0:2:106::", v6, south.gets(v6.Forwarded())},
		{"End.DT46 of IPv4 in a VRF", "5f00:0:2:146::", v4, south.gets(v4.Forwarded())},
		{"End.DT46 of IPv6 in a VRF", "5f00:0:2:146::", v6, south.gets(v6.Forwarded())},
	} {
		cases = append(cases,
			packetCase{c.name + "/last of two", west.sends(along(c.inner, 1, nextSID, c.sid)), c.want},
			packetCase{c.name + "/only segment", west.sends(along(c.inner, 0, c.sid)), c.want},
			packetCase{c.name + "/without SRH", west.sends(c.inner.In(ipv6(c.sid))), c.want})
	}
	return cases
}

func bindingCases() (cases []packetCase) {
	inner := datagram(receiver4)
	for name, sid := range map[string]string{"End.B6.Encaps": "5f00:0:2:b6::", "binding SID": "5f00:0:2:b::1"} {
		want := encapsulated(along(inner, 1, sid, lastSID).Forwarded(), farSegments(2)...)
		cases = append(cases, packetCase{name, west.sends(along(inner, 0, sid, lastSID)), east.gets(want)})
	}
	for name, sid := range map[string]string{"End.B6.Encaps.Red": "5f00:0:2:b7::", "reduced binding SID": "5f00:0:2:b::2"} {
		want := reduced(encapsulated(along(inner, 1, sid, lastSID).Forwarded(), farSegments(2)...))
		cases = append(cases, packetCase{name, west.sends(along(inner, 0, sid, lastSID)), east.gets(want)})
	}
	return cases
}

func compressedCases() []packetCase {
	inner := datagram(receiver6)
	shift := func(name string, to neighbour, before, after string) packetCase {
		return packetCase{"NEXT-CSID/" + name, west.sends(inner.In(ipv6(before))), to.gets(inner.In(ipv6(after)).Forwarded())}
	}
	srh := packet.SRH{Segments: []string{"5f00:1:200:300::", lastSID}, Left: 1}
	return []packetCase{
		shift("End", east, "5f00:1:200:300:400:500:600:700", "5f00:1:300:400:500:600:700:0"),
		shift("End.X", adjacent, "5f00:1:201:300::", "5f00:1:300::"),
		shift("twice on this node", adjacent, "5f00:1:200:201:300::", "5f00:1:300::"),
		shift("32 bits in a block of 48", east, "5f00:2:0:aaaa:bbbb:cccc:dddd:0", "5f00:2:0:cccc:dddd::"),
		{"NEXT-CSID/a shift leaves the SRH", west.sends(inner.In(ipv6("5f00:1:200:300::"), srh)), east.gets(inner.In(ipv6("5f00:1:300::"), srh).Forwarded())},
		step("NEXT-CSID/End of a container", east, inner, 0, "5f00:1:200::", "5f00:1:300:400::"),
		step("NEXT-CSID/End.X of a container", adjacent, inner, 0, "5f00:1:201::", "5f00:1:300:400::"),
		{"NEXT-CSID/PSP", west.sends(along(inner, 0, "5f00:1:202::", lastSID)), east.gets(inner.In(ipv6(lastSID)).Forwarded())},
		{"NEXT-CSID/USD", west.sends(inner.In(ipv6("5f00:1:202::"))), east.gets(inner.Forwarded())},
	}
}

func routingCases() []packetCase {
	inner, twice := datagram(receiver6), []string{"5f00:0:2:10::", "5f00:0:2:20::", lastSID}
	transit, inVRF := along(inner, 0, nextSID, lastSID), []string{"5f00:0:2:710::", lastSID}
	return []packetCase{
		{"transit leaves the SRH", west.sends(transit), east.gets(transit.Forwarded())},
		{"two SIDs of the node are one hop", west.sends(along(inner, 0, twice...)), adjacent.gets(along(inner, 2, twice...).Forwarded())},
		{"End, then End.DT6 of the node", west.sends(along(inner, 0, "5f00:0:2:10::", "5f00:0:2:6::")), east.gets(inner.Forwarded())},
		{"a SID in a VRF", south.sends(along(inner, 0, inVRF...)), south.gets(along(inner, 1, inVRF...).Forwarded())},
		{"a VRF does not see the SIDs of table 0", south.sends(along(inner, 0, twice...)), south.gets(along(inner, 0, twice...).Forwarded())},
		step("hop limit 2 is enough", east, inner, 0, "5f00:0:2:10::", lastSID).withHopLimit(2),
		{"the last SID takes hop limit 1", west.sends(withHopLimit(inner.In(ipv6("5f00:0:2:6::")), 1)), east.gets(inner.Forwarded())},
	}
}

func (c packetCase) withHopLimit(limit byte) packetCase {
	c.in.Packet = withHopLimit(c.in.Packet[1:], limit).In(c.in.Packet[0])
	c.want.Packet = withHopLimit(c.want.Packet[1:], limit-1).In(c.want.Packet[0])
	return c
}
