package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/integration/internal/harness"
)

// chain is two Sixrail nodes round a Linux router, which has SIDs too:
//
//	h1 -- a -- k -- b -- h2      and a link for Ethernet between each host and its node
//
// It leaves open the MTUs of a-k and of k-b. h2 has many addresses, so that each
// case can have a policy and a path MTU of its own: see chainAddresses.
func chain(first, second int) string {
	var sids, addresses []string
	for _, sid := range kernelSIDs(16) {
		sids = append(sids, `"`+sid+`/128"`)
	}
	for i := range 40 {
		v6, v4 := chainAddresses(i)
		addresses = append(addresses, `"`+v6+`/64"`, v4+"/24")
	}
	return fmt.Sprintf(`
nodes:
  - {name: h1, kind: host, routes: [{to: "::/0", via: "2001:db8:1::1"}, {to: 0.0.0.0/0, via: 192.0.2.1}]}
  - {name: h2, kind: host, routes: [{to: "::/0", via: "2001:db8:4::1"}, {to: 0.0.0.0/0, via: 198.51.100.1}]}
  - name: k
    kind: router
    addresses: [%s]
    routes:
      - {to: "::/0", via: "2001:db8:2::1"}
      - {to: 0.0.0.0/0, via: 198.18.2.1}
      - {to: "5f00:0:b::/48", via: "2001:db8:3::2"}
      - {to: "5f00:1::/32", via: "2001:db8:3::2"}
      - {to: "2001:db8:4::/64", via: "2001:db8:3::2"}
      - {to: 198.51.100.0/24, via: 198.18.3.2}
  - name: a
    intents:
      vppConfig:
        interfaces: [{name: wire, type: AF_PACKET, enabled: true, afpacket: {hostIfName: wire}}]
        routes: [{dstNetwork: "5f00::/16", nextHopAddr: "2001:db8:2::2", outgoingInterface: k}]
        srv6Global: {encapSourceAddress: "2001:db8:a::"}
        srv6Localsids: [{sid: "5f00:0:a:2::", endFunctionDx2: {outgoingInterface: wire}}]
  - name: b
    intents:
      vppConfig:
        interfaces: [{name: wire, type: AF_PACKET, enabled: true, afpacket: {hostIfName: wire}}]
        routes:
          - {dstNetwork: "::/0", nextHopAddr: "2001:db8:3::1", outgoingInterface: k}
          - {dstNetwork: 0.0.0.0/0, nextHopAddr: 198.18.3.1, outgoingInterface: k}
        srv6Localsids:
          - {sid: "5f00:0:b:1::", baseEndFunction: {}}
          - {sid: "5f00:0:b:2::", endFunctionDx2: {outgoingInterface: wire}}
          - {sid: "5f00:0:b:46::", endFunctionDt46: {}}
          - {sid: "5f00:0:b:e::", prefixLength: 80, endFunctionM: {}}
links:
  - {a: {node: h1, addresses: ["2001:db8:1::2/64", 192.0.2.2/24]}, b: {node: a, addresses: ["2001:db8:1::1/64", 192.0.2.1/24]}, mtu: 9000}
  - {a: {node: a, addresses: ["2001:db8:2::1/64", 198.18.2.1/24]}, b: {node: k, addresses: ["2001:db8:2::2/64", 198.18.2.2/24]}, mtu: %d}
  - {a: {node: k, addresses: ["2001:db8:3::1/64", 198.18.3.1/24]}, b: {node: b, addresses: ["2001:db8:3::2/64", 198.18.3.2/24]}, mtu: %d}
  - {a: {node: b, addresses: ["2001:db8:4::1/64", 198.51.100.1/24]}, b: {node: h2, addresses: [%s]}, mtu: 9000}
  - {name: wire1, a: {node: h1, interface: wire, addresses: ["2001:db8:5::1/64", 203.0.113.1/24]}, b: {node: a, interface: wire}}
  - {name: wire2, a: {node: h2, interface: wire, addresses: ["2001:db8:5::2/64", 203.0.113.2/24]}, b: {node: b, interface: wire}}
`, strings.Join(sids, ", "), first, second, strings.Join(addresses, ", "))
}

const (
	bEnd  = "5f00:0:b:1::"
	bDT46 = "5f00:0:b:46::"
)

func chainAddresses(i int) (v6, v4 string) {
	return fmt.Sprintf("2001:db8:4::%d", 10+i), fmt.Sprintf("198.51.100.%d", 10+i)
}

func kernelSIDs(n int) (sids []string) {
	for i := range n {
		sids = append(sids, fmt.Sprintf("5f00:0:c:%x::", 1+i))
	}
	return sids
}

// A chainStory hands out addresses of h2, each pair steered into a new policy at a.
type chainStory struct {
	h1, a, b, h2 *harness.Node
	used         int
}

func onChain(t *testing.T, first, second int, story func(*testing.T, *chainStory)) {
	harness.Run(t, chain(first, second), func(t *testing.T, n *harness.Network) {
		story(t, &chainStory{h1: n.Node("h1"), a: n.Node("a"), b: n.Node("b"), h2: n.Node("h2")})
	})
}

// through returns addresses that are reached through a policy: one of each family
// that the policy can carry.
func (c *chainStory) through(t *testing.T, policy string) []string {
	v6, v4 := chainAddresses(c.used)
	c.used++
	bsid := fmt.Sprintf("5f00:0:a:b::%x", c.used)
	if !strings.Contains(policy, "srhEncapsulation") {
		c.a.Apply(t, steered(bsid, policy, v6+"/128"))
		return []string{v6}
	}
	c.a.Apply(t, steered(bsid, policy, v6+"/128", v4+"/32"))
	return []string{v6, v4}
}

func TestLinuxAsTransitAndFinalNode(t *testing.T) {
	onChain(t, 1500, 1500, func(t *testing.T, c *chainStory) {
		reaches := func(name, policy string) {
			t.Run(name, func(t *testing.T) {
				for _, address := range c.through(t, policy) {
					c.h1.FlowTo(t, c.h2, address)
				}
			})
		}
		for _, n := range listLengths {
			reaches(fmt.Sprint("transit in a list of ", n), "srhEncapsulation: true, "+segmentLists(append(kernelSIDs(n-1), bDT46)))
			reaches(fmt.Sprint("last in a list of ", n), "srhEncapsulation: true, "+segmentLists(kernelSIDs(n)))
			reaches(fmt.Sprint("transit and host of an inserted list of ", n), segmentLists(kernelSIDs(n)))
			// Linux refuses to be the segment that a reduced SRH leaves out, so b is.
			list := []string{bDT46}
			if n > 1 {
				list = slices.Concat([]string{bEnd}, kernelSIDs(n-1))
			}
			reaches(fmt.Sprint("a reduced list of ", n), "srhEncapsulation: true, reduced: true, "+segmentLists(list))
		}
	})
}

// The hosts' links are larger than the domain's, so TCP also has to find the MTU.
func TestTCPThroughEveryEncapsulation(t *testing.T) {
	onChain(t, 1800, 1800, func(t *testing.T, c *chainStory) {
		k, twoPaths := kernelSIDs(2), func(sid string) string {
			return segmentLists([]string{"5f00:0:c:1::", sid}, []string{"5f00:0:c:2::", "5f00:0:c:3::", sid})
		}
		c.a.Apply(t, `
vppConfig:
  srv6Localsids:
    - {sid: "5f00:0:a:b6::", endFunctionB6Encaps: {policyBsid: "5f00:0:a:f::1"}}
    - {sid: "5f00:0:a:a::", endFunctionR: {policyBsid: "5f00:0:a:f::2"}}
  srv6Policies:
    - {bsid: "5f00:0:a:f::1", srhEncapsulation: true, `+segmentLists([]string{k[0], bDT46})+`}
    - {bsid: "5f00:0:a:f::2", srhEncapsulation: true, redundancy: {}, `+twoPaths("5f00:0:b:e::1")+`}`)
		c.b.Apply(t, `
vppConfig:
  srv6Localsids:
    - {sid: "5f00:1:b::", baseEndFunction: {nextCsid: {}}}
    - {sid: "5f00:1:46::", endFunctionDt46: {}}
    - {sid: "5f00:0:b:f::", prefixLength: 80, endFunctionM: {sequenceField: {offset: 100, bits: 28}}}
sixrailConfig:
  mergeFlows:
    - {name: end-r, sids: ["5f00:0:b:e::1"]}
    - {name: head-end, sids: ["5f00:0:b:e::2"]}
    - {name: ordered, sids: ["5f00:0:b:e::3"], ordering: {}}
    - {name: frames, sids: ["5f00:0:b:e::4"], outgoingInterface: wire}
    - {name: wide, sids: ["5f00:0:b:f:0:1::"]}`)

		const encaps = "srhEncapsulation: true, "
		for _, e := range []struct{ name, policy string }{
			{"H.Encaps", encaps + segmentLists([]string{k[0], bDT46})},
			{"H.Encaps of 16", encaps + segmentLists(append(kernelSIDs(15), bDT46))},
			{"H.Encaps.Red without SRH", encaps + "reduced: true, " + segmentLists([]string{bDT46})},
			{"NEXT-CSID", encaps + "reduced: true, " + segmentLists([]string{"5f00:1:b:46::"})},
			{"insertion", segmentLists([]string{k[0], bEnd})},
			{"spray", encaps + "sprayBehaviour: true, " + twoPaths(bDT46)},
			{"End.B6.Encaps", encaps + segmentLists([]string{"5f00:0:a:b6::", bDT46})},
			{"End.R", encaps + segmentLists([]string{"5f00:0:a:a::", bDT46})},
			{"redundancy at the head end", encaps + "redundancy: {}, " + twoPaths("5f00:0:b:e::2")},
			{"redundancy with ordering", encaps + "redundancy: {}, " + twoPaths("5f00:0:b:e::3")},
			{"the number in the SID", encaps + "redundancy: {sequenceField: {offset: 100, bits: 28}}, " + twoPaths("5f00:0:b:f:0:1::")},
		} {
			t.Run(e.name, func(t *testing.T) {
				for _, address := range c.through(t, e.policy) {
					transfer(t, c.h1, c.h2, address)
				}
			})
		}
		c.b.Apply(t, steered("5f00:0:b:b::1", encaps+segmentLists([]string{k[0], "5f00:0:a:2::"}), "wire"))
		for name, policy := range map[string]string{
			"H.Encaps.L2":          segmentLists([]string{k[0], "5f00:0:b:2::"}),
			"redundancy of frames": "redundancy: {}, " + twoPaths("5f00:0:b:e::4"),
		} {
			t.Run(name, func(t *testing.T) {
				c.a.Apply(t, steered("5f00:0:a:f::3", encaps+policy, "wire"))
				transfer(t, c.h1, c.h2, "2001:db8:5::2")
				transfer(t, c.h1, c.h2, "203.0.113.2")
			})
		}
	})
}

func TestTheSenderLearnsTheUsableSize(t *testing.T) {
	for name, mtus := range map[string][2]int{"from the first link": {9000, 9000}, "from deeper in the domain": {9000, 1700}} {
		t.Run(name, func(t *testing.T) {
			onChain(t, mtus[0], mtus[1], func(t *testing.T, c *chainStory) {
				c.b.Apply(t, `sixrailConfig: {mergeFlows: [{name: one, sids: ["5f00:0:b:e::1"]}]}`)
				for _, e := range []struct {
					name, policy string
					overhead     int
				}{
					{"H.Encaps", "srhEncapsulation: true, " + segmentLists(append(kernelSIDs(1), bDT46)), 80},
					{"H.Encaps of 16", "srhEncapsulation: true, " + segmentLists(append(kernelSIDs(15), bDT46)), 304},
					{"no SRH", "srhEncapsulation: true, reduced: true, " + segmentLists([]string{bDT46}), 40},
					{"redundancy", "srhEncapsulation: true, redundancy: {}, " +
						segmentLists([]string{"5f00:0:c:1::", "5f00:0:b:e::1"}, []string{"5f00:0:c:2::", "5f00:0:b:e::1"}), 80},
				} {
					t.Run(e.name, func(t *testing.T) {
						for _, address := range c.through(t, e.policy) {
							if got, want := discoverMTU(t, c.h1, c.h2, address), mtus[1]-e.overhead; got != want {
								t.Errorf("to %s the sender uses %d bytes, and %d fit", address, got, want)
							}
						}
					})
				}
			})
		})
	}
}
