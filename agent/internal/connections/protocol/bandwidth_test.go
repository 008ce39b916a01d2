package protocol

import (
	"slices"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/internal/bandwidth"
	"github.com/sixrail/sixrail/agent/internal/signalling"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// expectReserved demands the rates that the first routers have booked and police.
func (n *network) expectReserved(want ...uint64) {
	n.Helper()
	got := make([]uint64, len(want))
	for i, r := range n.routers[:len(want)] {
		balances, _ := r.ledger.Balances()
		for _, b := range balances {
			got[i] += b.Reserved
		}
		for in := range r.policers.Held {
			if r.table[in] == nil {
				n.Errorf("router %d polices %s, which is no label", i, in)
			}
		}
	}
	if !slices.Equal(got, want) {
		n.Fatalf("the routers have booked %v, not %v; c is %v", got, want, n.routers[0].statuses["c"])
	}
}

// withRate is five routers of 10,000 kbit/s, the third of 8,000, and the connection c
// of 6,000 through the first four.
func withRate(t *testing.T) *network {
	n := newNetwork(t, 1, 5, signalling.Options{})
	for i, kbps := range []uint64{10000, 10000, 8000, 10000, 10000} {
		n.routers[i].setCapacity(kbps)
	}
	n.connectAt("c", time.Second, bandwidth.Demand{KBPS: 6000}, 0, 1, 2, 3)
	n.run(moment)
	n.expectPath("c", 0, 1, 2, 3)
	n.expectReserved(6000, 6000, 6000, 0, 0)
	return n
}

func TestARefusedRateKeepsTheOldOne(t *testing.T) {
	n := withRate(t)
	const refusal = `hops[2] (a2::c:0:0:0): it cannot give the bandwidth: interface "port" has 8000 kbit/s for priority 0, not 9000`
	n.connectAt("c", time.Second, bandwidth.Demand{KBPS: 9000}, 0, 1, 2, 3)
	for range 2 {
		n.runUnbroken(time.Minute)
		n.expectState(pb.ConnectionStatus_REROUTING, refusal)
		n.expectReserved(6000, 6000, 6000, 0, 0)
		n.routers[0].start()
		n.routers[2].start()
	}
	n.routers[2].setCapacity(9000)
	n.runUnbroken(2 * time.Second)
	n.expectPath("c", 0, 1, 2, 3)
	n.expectReserved(9000, 9000, 9000, 0, 0)
	n.connect("c", time.Second, 0, 1, 2, 3)
	n.runUnbroken(moment)
	n.expectReserved(0, 0, 0, 0, 0)
}

func TestARerouteSharesTheRateOnCommonLinks(t *testing.T) {
	n := withRate(t)
	n.connectAt("c", time.Second, bandwidth.Demand{KBPS: 7000}, 0, 1, 4, 3)
	n.runUnbroken(moment)
	n.expectPath("c", 0, 1, 4, 3)
	n.expectReserved(7000, 7000, 6000, 0, 7000)
	n.runUnbroken(drainTime + moment)
	n.expectReserved(7000, 7000, 0, 0, 7000)
}

func TestOnlyAHigherPriorityDisplaces(t *testing.T) {
	for name, c := range map[string]struct {
		through []int
		trouble string
		left    []uint64
	}{
		"on the way":      {[]int{4, 2, 3}, "hops[2] (a2::c:0:0:0): it has displaced the connection: a path of priority 1", []uint64{0, 0, 5000, 0, 5000}},
		"at the head end": {[]int{4, 0, 3}, "hops[0] (a0::c:0:0:0): it has displaced the connection", []uint64{5000, 0, 0, 0, 5000}},
	} {
		t.Run(name, func(t *testing.T) {
			n := withRate(t)
			n.connectAt("d", time.Second, bandwidth.Demand{KBPS: 5000}, c.through...)
			n.runUnbroken(5 * time.Second)
			n.expectReserved(6000, 6000, 6000, 0, 0)

			n.connectAt("d", time.Second, bandwidth.Demand{KBPS: 5000, Priority: 1}, c.through...)
			for _, wait := range []time.Duration{moment, time.Minute} {
				n.run(wait)
				n.expectPath("d", c.through...)
				n.expectState(pb.ConnectionStatus_DOWN, c.trouble)
				n.expectReserved(c.left...)
			}

			n.routers[4].disconnect("d")
			n.run(2 * time.Second)
			n.expectPath("c", 0, 1, 2, 3)
			n.expectReserved(6000, 6000, 6000, 0, 0)
		})
	}
}

func TestOfTwoSetupsInFlightTheLoserHoldsNothing(t *testing.T) {
	n := withRate(t)
	n.routers[0].disconnect("c")
	n.run(moment)
	n.connectAt("d", time.Second, bandwidth.Demand{KBPS: 6000}, 4, 1, 3)
	n.connectAt("c", time.Second, bandwidth.Demand{KBPS: 6000}, 0, 1, 2, 3)
	n.run(moment)
	n.expectState(pb.ConnectionStatus_DOWN, "hops[1] (a1::c:0:0:0): it cannot give the bandwidth")
	n.expectReserved(0, 6000, 0, 0, 6000)
}
