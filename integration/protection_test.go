package integration

import (
	"encoding/binary"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
)

// diamond is two Sixrail nodes with a path through each of p and q:
//
//	          +-- p --+
//	h1 -- a --+       +-- b -- h2
//	          +-- q --+
//
// It leaves open what p is and what b is.
const diamond = `
nodes:
  - {name: h1, kind: host, routes: [{to: "::/0", via: "2001:db8:1::1"}]}
  - {name: h2, kind: host, routes: [{to: "::/0", via: "2001:db8:2::1"}]}
  - name: a
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "5f00:0:3::/48", nextHopAddr: "2001:db8:a3::3", outgoingInterface: p}
          - {dstNetwork: "5f00:0:4::/48", nextHopAddr: "2001:db8:a4::4", outgoingInterface: q}
  - {name: p, %s}
  - {name: q, kind: router, addresses: ["5f00:0:4:1::/128", "5f00:0:4:2::/128"], routes: [{to: "5f00:0:b::/48", via: "2001:db8:b4::b"}]}
  - {name: b, %s intents: {vppConfig: {srv6Localsids: [{sid: "5f00:0:b:e::", prefixLength: 80, endFunctionM: {}}]}}}
links:
  - {a: {node: h1, addresses: ["2001:db8:1::2/64"]}, b: {node: a, addresses: ["2001:db8:1::1/64"]}}
  - {a: {node: a, addresses: ["2001:db8:a3::a/64"]}, b: {node: p, addresses: ["2001:db8:a3::3/64"]}}
  - {a: {node: a, addresses: ["2001:db8:a4::a/64"]}, b: {node: q, addresses: ["2001:db8:a4::4/64"]}}
  - {a: {node: p, addresses: ["2001:db8:b3::3/64"]}, b: {node: b, addresses: ["2001:db8:b3::b/64"]}}
  - {a: {node: q, addresses: ["2001:db8:b4::4/64"]}, b: {node: b, addresses: ["2001:db8:b4::b/64"]}}
  - {a: {node: b, addresses: ["2001:db8:2::1/64"]}, b: {node: h2, addresses: ["2001:db8:2::2/64"]}}
`

const (
	linuxP = `kind: router, addresses: ["5f00:0:3:1::/128", "5f00:0:3:2::/128"], routes: [{to: "5f00:0:b::/48", via: "2001:db8:b3::b"}]`
	viaP   = "5f00:0:3:1::"
	viaQ   = "5f00:0:4:1::"
	atH2   = "2001:db8:2::2"
)

// protect sends a copy of all that is for h2 through each of the SIDs.
func protect(t *testing.T, n *harness.Network, via ...string) {
	t.Helper()
	var lists [][]string
	for _, sid := range via {
		lists = append(lists, []string{sid, "5f00:0:b:e::1"})
	}
	n.Node("a").Apply(t, steered("5f00:0:a:b::1", "srhEncapsulation: true, redundancy: {}, "+segmentLists(lists...), "2001:db8:2::/64"))
}

func merge(t *testing.T, n *harness.Network, settings string) {
	t.Helper()
	n.Node("b").Apply(t, `sixrailConfig: {mergeFlows: [{name: flow, sids: ["5f00:0:b:e::1"], window: 32768, resetTimeout: 30s, `+settings+`}]}`)
}

// protectedFlow opens a flow, and shows that each path carries it alone.
func protectedFlow(t *testing.T, n *harness.Network) *lab.Flow {
	t.Helper()
	merge(t, n, "")
	protect(t, n, viaP)
	flow := n.Node("h1").FlowTo(t, n.Node("h2"), atH2)
	protect(t, n, viaQ)
	n.Node("h1").FlowTo(t, n.Node("h2"), atH2)
	protect(t, n, viaP, viaQ)
	return flow
}

func TestListsAreEditedUnderTraffic(t *testing.T) {
	harness.Run(t, fmt.Sprintf(diamond, linuxP, ""), func(t *testing.T, n *harness.Network) {
		flow := protectedFlow(t, n)
		harness.Hitless(t, harness.Stream(t, flow, func() {
			for range 3 {
				for _, via := range [][]string{{viaP}, {viaP, viaQ}, {viaQ}, {"5f00:0:3:2::", viaQ, viaP, "5f00:0:4:2::"}, {viaP}, {viaQ}} {
					protect(t, n, via...)
					harness.SendMore(t, flow, 100)
				}
			}
		}))
	})
}

// arrivals records which of a flow's numbers come to b, on either path.
type arrivals struct {
	mu     sync.Mutex
	copies map[uint64]int
}

func watchArrivals(t *testing.T, n *harness.Network) *arrivals {
	a := &arrivals{copies: map[uint64]int{}}
	for _, from := range []string{"p", "q"} {
		port := n.Node("b").Port(t, from)
		go func() {
			for frame, err := port.Read(); err == nil; frame, err = port.Read() {
				// A datagram ends with its number. That of a probe is all ones.
				if number := binary.BigEndian.Uint64(frame[len(frame)-8:]); !isLinkChatter(frame) && number < 1<<32 {
					a.mu.Lock()
					a.copies[number]++
					a.mu.Unlock()
				}
			}
		}()
	}
	return a
}

func (a *arrivals) count() (once, twice int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, n := range a.copies {
		if n == 1 {
			once++
		} else {
			twice++
		}
	}
	return once, twice
}

func TestOnlyWhatBothPathsLoseIsMissing(t *testing.T) {
	const packets = 20_000
	for name, settings := range map[string]string{"as they come": "", "in order": "ordering: {maxDelay: 3s, maxPackets: 8192}"} {
		t.Run(name, func(t *testing.T) {
			harness.Run(t, fmt.Sprintf(diamond, linuxP, ""), func(t *testing.T, n *harness.Network) {
				protectedFlow(t, n)
				merge(t, n, settings)
				harness.Must(t, n.Link("a-p").Impair(lab.Impairment{Loss: 0.01, Seed: 1}))
				harness.Must(t, n.Link("a-q").Impair(lab.Impairment{Loss: 0.01, Seed: 1, Delay: lab.Duration(20 * time.Millisecond)}))
				seen, flow := watchArrivals(t, n), n.Node("h1").FlowTo(t, n.Node("h2"), atH2)

				harness.Stream(t, flow, func() { harness.SendMore(t, flow, packets) })
				// With the fast path cut, a probe comes after the slow path's last copy.
				harness.Must(t, n.Link("a-p").Mute(""))
				n.Node("h1").FlowTo(t, n.Node("h2"), atH2)

				harness.Eventually(t, func() error {
					if once, twice := seen.count(); flow.Tally().Delivered != once+twice {
						return fmt.Errorf("%d packets came on one path and %d on both, and the host has %+v", once, twice, flow.Tally())
					}
					return nil
				})
				tally := flow.Tally()
				once, _ := seen.count()
				t.Logf("%d came on one path only; the host has %+v", once, tally)
				if once < packets/100 || once > packets*3/100 || tally.Lost > packets/1000 {
					t.Error("the paths do not lose 1% each")
				}
				if tally.Duplicated+tally.Corrupted > 0 {
					t.Error("packets are duplicated or corrupted")
				}
				if ordered := settings != ""; ordered != (tally.OutOfOrder == 0) {
					t.Errorf("ordering is %t, and %d packets are out of order", ordered, tally.OutOfOrder)
				}
			})
		})
	}
}

// The transit SID is that of VPP's own sr feature, on a VPP that also runs Sixrail.
// The two ends run different data planes, each way round.
func TestBetweenDataPlanesThroughVPPsOwnEnd(t *testing.T) {
	harness.Need(t, "vpp")
	const p = `dataplane: vpp, intents: {vppConfig: {
	  routes: [{dstNetwork: "5f00:0:b::/48", nextHopAddr: "2001:db8:b3::b", outgoingInterface: b}],
	  srv6Localsids: [{sid: "5f00:0:3:2::", baseEndFunction: {}}]}}`
	harness.Dataplanes(t, func(t *testing.T, dataplane string) {
		other := map[string]string{"linux": "vpp", "vpp": "linux"}[dataplane]
		n := harness.Start(t, dataplane, fmt.Sprintf(diamond, strings.ReplaceAll(p, "\n\t", ""), "dataplane: "+other+","))
		transit := n.Node("p")
		transit.Run(t, "vppctl", "sr localsid address "+viaP+" behavior end")
		flow := protectedFlow(t, n)
		protect(t, n, viaP, "5f00:0:3:2::")
		harness.Must(t, n.Link("a-q").Cut())
		tally := harness.Stream(t, flow, func() { harness.SendMore(t, flow, 1000) })
		harness.Hitless(t, tally)

		var good int
		_, counters, _ := strings.Cut(transit.Run(t, "vppctl", "show sr localsids"), "Good traffic:")
		if _, err := fmt.Sscanf(strings.TrimSpace(counters), "[%d packets", &good); err != nil || good < tally.Sent {
			t.Errorf("VPP's own End has not seen the %d packets: %s", tally.Sent, counters)
		}
		if duplicates := n.Node("b").Flow(t, "flow").Duplicate; duplicates < tally.Sent {
			t.Errorf("both Ends together delivered only %d second copies of %d packets", duplicates, tally.Sent)
		}
	})
}
