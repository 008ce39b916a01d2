package integration

import (
	"slices"
	"testing"

	"github.com/sixrail/sixrail/integration/internal/harness"
	"github.com/sixrail/sixrail/integration/internal/packet"
)

// The SIDs that the public captures address, and routes for what comes of them.
const capturedSIDs = `
vppConfig:
  routes: [{dstNetwork: "::/0", nextHopAddr: "2001:db8:2::2", outgoingInterface: east}]
  srv6Localsids:
    - {sid: "a:b:c:2::f1:0", baseEndFunction: {}}
    - {sid: "c::2", endFunctionDx2: {outgoingInterface: north}}
    - {sid: "c4::6", endFunctionDt6: {}}
    - {sid: "cafe:1::2", baseEndFunction: {}}
    - {sid: "fd01::ff", baseEndFunction: {}}
`

// TestPublicCaptures replays packets that other implementations made.
func TestPublicCaptures(t *testing.T) {
	// read returns the IP packets of a capture.
	read := func(name string) (packets [][]byte) {
		for _, frame := range harness.ReadPcap(t, harness.Shared(t, "captures/"+name+".pcap")) {
			packets = append(packets, frame[ethernetSize:])
		}
		return packets
	}
	encapsulation, ethernet := read("tcpdump-ipv6-srh-ext-header")[0], read("tcpdump-ipv6-srh-ipproto-ether")[0]
	withTLVs := slices.Concat(read("tcpdump-ipv6-srh-tlv-hmac"), read("tcpdump-ipv6-srh-tlv-pad1-padn-5"))
	hops := [][][]byte{read("p4srv6-end.am-vtap1"), read("p4srv6-end.am-vtap2"), read("p4srv6-end.am-vtap4")}
	fromVPP := read("vpplab-dump_srh2")

	onRig(t, capturedSIDs, func(t *testing.T, r *rig) {
		t.Run("End", func(t *testing.T) {
			want := slices.Clone(encapsulation)
			want[hopLimitAt]--
			want[segmentsLeftAt]--
			copy(want[destinationAt:40], want[48:])
			r.exchange(t, west.sends(rawIPv6(encapsulation)), east.gets(rawIPv6(want)))
		})
		t.Run("End.DX2", func(t *testing.T) {
			r.exchange(t, west.sends(rawIPv6(ethernet)), north.gets(packet.Packet{packet.Data(ethernet[40+24:])}))
		})
		t.Run("End.DT6", func(t *testing.T) {
			for _, p := range fromVPP {
				want := slices.Clone(p[40+40:])
				want[hopLimitAt]--
				r.exchange(t, west.sends(rawIPv6(p)), east.gets(rawIPv6(want)))
			}
		})
		t.Run("TLVs", func(t *testing.T) {
			for _, p := range withTLVs {
				// As captured, it has arrived and carries nothing.
				r.drops(t, "upper_layer", west.sends(rawIPv6(p)))
				// With a segment left, it is a reduced SRH whose TLVs must pass.
				in, want := slices.Clone(p), slices.Clone(p)
				in[segmentsLeftAt] = 1
				in[48+15], want[48+15], want[destinationAt+15] = 3, 3, 3
				want[hopLimitAt]--
				r.exchange(t, west.sends(rawIPv6(in)), east.gets(rawIPv6(want)))
			}
		})
		t.Run("the hops of one echo request", func(t *testing.T) {
			r.exchange(t, west.sends(rawIPv6(hops[0][0])), east.gets(rawIPv6(hops[1][0])))
			r.Apply(t, `vppConfig: {srv6Localsids: [{sid: "fdfe::2", baseEndFunction: {}}]}`)
			r.exchange(t, west.sends(rawIPv6(hops[1][0])), east.gets(rawIPv6(hops[2][0])))
			r.Apply(t, `vppConfig: {srv6Localsids: [{sid: "fdff::4", baseEndFunction: {}}]}`)
			request := hops[2][0][40+56:]
			reply := packet.Packet{
				packet.IPv6{Source: "fdff::4", Destination: "fd01::1", HopLimit: 64},
				packet.ICMP{Type: 129, Value: 1190<<16 | 1}, packet.Data(request[8:]),
			}
			r.exchange(t, west.sends(rawIPv6(hops[2][0])), east.gets(reply))
		})
		// What tshark thinks of others' payloads is not about the node.
		r.passed = nil
	})
}
