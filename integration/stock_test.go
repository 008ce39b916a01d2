package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
	"github.com/sixrail/sixrail/integration/internal/packet"
)

// stockCommands give VPP's own sr feature the rig's links and routes, and the
// SIDs of everySID and the policies of stockPolicies that it has behaviours for.
const stockCommands = `
ip table add 4711
ip6 table add 4711
set interface ip table host-south 4711
set interface ip6 table host-south 4711
set interface ip address host-west 2001:db8:1::2/64
set interface ip address host-west 192.0.2.2/24
set interface ip address host-east 2001:db8:2::1/64
set interface ip address host-east 198.51.100.1/24
set interface ip address host-south 2001:db8:3::1/64
set interface ip address host-south 203.0.113.1/24
set ip neighbor host-east 2001:db8:2::2 02:00:00:00:02:0a static
set ip neighbor host-east 198.51.100.2 02:00:00:00:02:0a static
set ip neighbor host-east 2001:db8:2::3 02:00:00:00:02:0c static
set ip neighbor host-east 198.51.100.3 02:00:00:00:02:0c static
set ip neighbor host-south 2001:db8:3::2 02:00:00:00:03:0a static
set ip neighbor host-south 203.0.113.2 02:00:00:00:03:0a static
ip route add 5f00::/16 via 2001:db8:2::2 host-east
ip route add 2001:db8:c::/48 via 2001:db8:2::2 host-east
ip route add 198.18.0.0/16 via 198.51.100.2 host-east
ip route add ::/0 table 4711 via 2001:db8:3::2 host-south
ip route add 0.0.0.0/0 table 4711 via 203.0.113.2 host-south
set sr encaps source addr 2001:db8:a:2::
sr localsid address 5f00:0:2:10:: behavior end
sr localsid address 5f00:0:2:11:: behavior end psp
sr localsid address 5f00:0:2:20:: behavior end.x host-east 2001:db8:2::3
sr localsid address 5f00:0:2:21:: behavior end.x host-east 2001:db8:2::3 psp
sr localsid address 5f00:0:2:30:: behavior end.t 4711
sr localsid address 5f00:0:2:d2:: behavior end.dx2 host-north
sr localsid address 5f00:0:2:d4:: behavior end.dx4 host-east 198.51.100.3
sr localsid address 5f00:0:2:d6:: behavior end.dx6 host-east 2001:db8:2::3
sr localsid address 5f00:0:2:104:: behavior end.dt4 4711
sr localsid address 5f00:0:2:106:: behavior end.dt6 4711
sr localsid prefix 5f00:1:200::/48 behavior un 16
sr policy add bsid 5f00:0:2:b::1 next 5f00:0:10:1:: next 5f00:0:11:1:: encap
sr policy add bsid 5f00:0:2:b::11 next 5f00:0:10:1:: encap
sr policy add bsid 5f00:0:2:b::12 next 5f00:0:10:1:: next 5f00:0:11:1:: insert
sr policy add bsid 5f00:0:2:b::13 next 5f00:0:10:1:: next 5f00:0:11:1:: encap spray
sr policy mod bsid 5f00:0:2:b::13 add sl next 5f00:0:10:1:: next 5f00:0:11:1:: next 5f00:0:12:1::
sr steer l3 2001:db8:d::/48 via bsid 5f00:0:2:b::1
sr steer l3 198.19.0.0/16 via bsid 5f00:0:2:b::1
sr steer l2 host-north via bsid 5f00:0:2:b::1
sr steer l3 2001:db8:11::/48 via bsid 5f00:0:2:b::11
sr steer l3 2001:db8:12::/48 via bsid 5f00:0:2:b::12
sr steer l3 2001:db8:13::/48 via bsid 5f00:0:2:b::13
`

var stockPolicies = []string{
	steered(rigBSID, "srhEncapsulation: true, "+segmentLists(farSegments(2)), "2001:db8:d::/48", "198.19.0.0/16", "north"),
	steered("5f00:0:2:b::11", "srhEncapsulation: true, "+segmentLists(farSegments(1)), "2001:db8:11::/48"),
	steered("5f00:0:2:b::12", segmentLists(farSegments(2)), "2001:db8:12::/48"),
	steered("5f00:0:2:b::13", "srhEncapsulation: true, sprayBehaviour: true, "+segmentLists(farSegments(2), farSegments(3)), "2001:db8:13::/48"),
}

func newStockRig(t *testing.T) *rig {
	r := wireRig(t, harness.Start(t, "vpp", fmt.Sprintf(rigTopology, "kind: bare")))
	vpp, err := lab.StartVPP(harness.Context(t), lab.VPPOptions{Namespace: r.Namespace, WithoutPlugin: true})
	harness.Must(t, err)
	t.Cleanup(func() { harness.Must(t, vpp.Close()) })
	var script []string
	for name, end := range r.Ends {
		script = append(script, fmt.Sprintf("create host-interface name %s hw-addr %s", name, end.MAC), "set interface state host-"+name+" up")
	}
	for _, line := range append(script, strings.Split(strings.TrimSpace(stockCommands), "\n")...) {
		out, err := vpp.CLI(harness.Context(t), line)
		if out = strings.TrimSpace(out); err != nil || out != "" && !strings.HasPrefix(out, "host-") {
			t.Fatalf("%s: %s %v", line, out, err)
		}
	}
	return r
}

// TestAgainstVPPsOwnSR gives both the same valid packets. Their output must be the
// same, byte for byte, but for the differences that each case names.
func TestAgainstVPPsOwnSR(t *testing.T) {
	harness.Need(t, "vpp")
	v4, v6 := datagram(receiver4), datagram(receiver6)
	through := func(inner packet.Packet, list ...string) frame { return west.sends(along(inner, 0, list...)) }
	outerHeaders := []difference{oneHopLess, otherFlowLabel}
	cases := []struct {
		name        string
		in          frame
		copies      int
		differences []difference
	}{
		{"End", through(v6, "5f00:0:2:10::", nextSID, lastSID), 1, nil},
		{"End of a reduced SRH", west.sends(reduced(along(v6, 0, "5f00:0:2:10::", nextSID, lastSID))), 1, nil},
		{"End with PSP", through(v6, "5f00:0:2:11::", lastSID), 1, nil},
		{"End.X", through(v6, "5f00:0:2:20::", lastSID), 1, nil},
		{"End.X with PSP", through(v6, "5f00:0:2:21::", lastSID), 1, nil},
		{"End.T", through(v6, "5f00:0:2:30::", lastSID), 1, nil},
		{"End.DX2", through(customerFrame(0), "5f00:0:2:d2::"), 1, nil},
		{"End.DX4", through(v4, "5f00:0:2:d4::"), 1, nil},
		{"End.DX6", through(v6, "5f00:0:2:d6::"), 1, nil},
		{"End.DT4", through(v4, "5f00:0:2:104::"), 1, nil},
		{"End.DT6", through(v6, "5f00:0:2:106::"), 1, nil},
		{"End.DT4 without SRH", west.sends(v4.In(ipv6("5f00:0:2:104::"))), 1, nil},
		{"NEXT-CSID", west.sends(v6.In(ipv6("5f00:1:200:300:400::"))), 1, nil},
		{"H.Encaps of IPv6", west.sends(datagram(steered6)), 1, outerHeaders},
		{"H.Encaps of IPv4", west.sends(datagram(steered4)), 1, outerHeaders},
		{"H.Encaps.L2", north.sends(customerFrame(0)), 1, outerHeaders},
		{"H.Encaps of one segment", west.sends(datagram("2001:db8:11::1")), 1, []difference{oneHopLess, otherFlowLabel, noSRH}},
		{"insertion", west.sends(datagram("2001:db8:12::1")), 1, []difference{oneHopLess}},
		{"spray", west.sends(datagram("2001:db8:13::1")), 2, outerHeaders},
		{"binding SID", through(v6, rigBSID, lastSID), 1, outerHeaders},
	}
	collect := func(t *testing.T, r *rig, in frame, copies int) (outputs []output) {
		r.send(t, in)
		for range copies {
			outputs = append(outputs, r.next(t))
		}
		slices.SortFunc(outputs, func(a, b output) int { return len(a.bytes) - len(b.bytes) })
		return outputs
	}
	onRig(t, everySID, func(t *testing.T, r *rig) {
		stock := newStockRig(t)
		for _, policy := range stockPolicies {
			r.Apply(t, policy)
		}
		for _, c := range cases {
			t.Run(c.name, func(t *testing.T) {
				ours, theirs := collect(t, r, c.in, c.copies), collect(t, stock, c.in, c.copies)
				for i, o := range ours {
					explained := output{o.link, slices.Clone(o.bytes)}
					for _, d := range c.differences {
						before := slices.Clone(explained.bytes)
						explained.bytes = append(explained.bytes[:ethernetSize], d.apply(explained.bytes[ethernetSize:], theirs[i].bytes[ethernetSize:])...)
						if slices.Equal(before, explained.bytes) {
							t.Errorf("there is no difference in %s", d.name)
						}
					}
					if explained.link != theirs[i].link || !slices.Equal(explained.bytes, theirs[i].bytes) {
						t.Errorf("with the known differences, Sixrail sent %vVPP's own sr sent %v", explained, theirs[i])
					}
				}
			})
		}
	})
}

// A difference turns Sixrail's IPv6 packet into that of VPP's own sr.
type difference struct {
	name  string
	apply func(ours, theirs []byte) []byte
}

var (
	// VPP's sends a new header with 63 for Sixrail's 64, and charges an insertion two hops.
	oneHopLess = difference{"the hop limit", func(ours, _ []byte) []byte {
		ours[hopLimitAt]--
		return ours
	}}
	// Both hash the inner flow. VPP's keeps 16 bits, and Sixrail all 20.
	otherFlowLabel = difference{"the flow label", func(ours, theirs []byte) []byte {
		ours[1], ours[2], ours[3] = ours[1]&0xf0, theirs[2], theirs[3]
		return ours
	}}
	// VPP's leaves out the SRH of one segment. Sixrail does so only for a reduced policy.
	noSRH = difference{"the SRH", func(ours, _ []byte) []byte {
		ours[nextHeaderAt] = ours[40]
		ours[payloadLengthAt+1] -= 24
		return slices.Delete(ours, 40, 40+24)
	}}
)
