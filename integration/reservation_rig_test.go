package integration

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// bookingTopology has three ways from a to d. The router r is an endpoint that does
// not know ACH6.
//
//	       +-- b --+
//	h1 -- a -- c -- d -- h2
//	       +-- r --+
//
// Node X has the locator 5f00:X::/32, in which ::1 is End, ::4 End.X towards d, ::6
// End.DT6, c::/80 End.Copc and d::/80 End.XCopd. What h1 sends to bookedHost is steered
// by the stories, and what it sends to unbookedHost is routed through b.
const bookingTopology = `
nodes:
  - {name: h1, kind: host, routes: [{to: "::/0", via: "2001:db8:1::a"}]}
  - {name: h2, kind: host, addresses: ["2001:db8:f::2/128"], routes: [{to: "::/0", via: "2001:db8:2::d"}]}
  - {name: r, kind: router, addresses: ["5f00:e::1/128"], routes: [{to: "5f00:d::/32", via: "2001:db8:ed::d"}]}
  - name: a
    agentFlags: [--signalling-key-file, KEY]
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "::/0", nextHopAddr: "2001:db8:ab::b", outgoingInterface: b}
          - {dstNetwork: "5f00:c::/32", nextHopAddr: "2001:db8:ac::c", outgoingInterface: c}
          - {dstNetwork: "5f00:e::/32", nextHopAddr: "2001:db8:ae::e", outgoingInterface: r}
        srv6Global: {encapSourceAddress: "5f00:a::"}
        srv6Localsids:
          - {sid: "5f00:a::6", endFunctionDt6: {}}
          - {sid: "5f00:a:0:0:c::", prefixLength: 80, endFunctionCopc: {dataSid: "5f00:a:0:0:d::"}}
          - {sid: "5f00:a:0:0:d::", prefixLength: 80, endFunctionXcopd: {}}
      sixrailConfig: {linkCapacities: [{interface: b, kbps: 100000}, {interface: c, kbps: 100000}, {interface: r, kbps: 100000}]}
  - name: b
    agentFlags: [--signalling-key-file, KEY]
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "::/0", nextHopAddr: "2001:db8:bd::d", outgoingInterface: d}
          - {dstNetwork: "5f00:a::/32", nextHopAddr: "2001:db8:ab::a", outgoingInterface: a}
        srv6Global: {encapSourceAddress: "5f00:b::"}
        srv6Localsids:
          - {sid: "5f00:b::1", baseEndFunction: {}}
          - {sid: "5f00:b:0:0:c::", prefixLength: 80, endFunctionCopc: {dataSid: "5f00:b:0:0:d::"}}
          - {sid: "5f00:b:0:0:d::", prefixLength: 80, endFunctionXcopd: {}}
      sixrailConfig: {linkCapacities: [{interface: d, kbps: 10000}]}
  - name: c
    agentFlags: [--signalling-key-file, KEY]
    intents:
      vppConfig:
        routes: [{dstNetwork: "::/0", nextHopAddr: "2001:db8:ac::a", outgoingInterface: a}]
        srv6Global: {encapSourceAddress: "5f00:c::"}
        srv6Localsids:
          - {sid: "5f00:c::1", baseEndFunction: {}}
          - {sid: "5f00:c::4", endFunctionX: {outgoingInterface: d, nextHop: "2001:db8:cd::d"}}
  - name: d
    agentFlags: [--signalling-key-file, KEY]
    intents:
      vppConfig:
        routes:
          - {dstNetwork: "::/0", nextHopAddr: "2001:db8:bd::b", outgoingInterface: b}
          - {dstNetwork: "5f00:c::/32", nextHopAddr: "2001:db8:cd::c", outgoingInterface: c}
          - {dstNetwork: "2001:db8:f::/64", nextHopAddr: "2001:db8:2::2", outgoingInterface: h2}
        srv6Global: {encapSourceAddress: "5f00:d::"}
        srv6Localsids:
          - {sid: "5f00:d::6", endFunctionDt6: {}}
          - {sid: "5f00:d:0:0:c::", prefixLength: 80, endFunctionCopc: {dataSid: "5f00:d:0:0:d::"}}
          - {sid: "5f00:d:0:0:d::", prefixLength: 80, endFunctionXcopd: {}}
links:
  - {a: {node: h1, addresses: ["2001:db8:1::1/64"]}, b: {node: a, addresses: ["2001:db8:1::a/64"]}}
  - {a: {node: a, addresses: ["2001:db8:ab::a/64"]}, b: {node: b, addresses: ["2001:db8:ab::b/64"]}}
  - {a: {node: a, addresses: ["2001:db8:ac::a/64"]}, b: {node: c, addresses: ["2001:db8:ac::c/64"]}}
  - {a: {node: a, addresses: ["2001:db8:ae::a/64"]}, b: {node: r, addresses: ["2001:db8:ae::e/64"]}}
  - {a: {node: b, addresses: ["2001:db8:bd::b/64"]}, b: {node: d, addresses: ["2001:db8:bd::d/64"]}}
  - {a: {node: c, addresses: ["2001:db8:cd::c/64"]}, b: {node: d, addresses: ["2001:db8:cd::d/64"]}}
  - {a: {node: r, addresses: ["2001:db8:ed::e/64"]}, b: {node: d, addresses: ["2001:db8:ed::d/64"]}}
  - {a: {node: d, addresses: ["2001:db8:2::d/64"]}, b: {node: h2, addresses: ["2001:db8:2::2/64"]}}
`

const (
	reservationKeys          = "config/sixrail/v1/reservation/"
	bookedHost, unbookedHost = "2001:db8:f::2", "2001:db8:2::2"

	bookedByB, bookedByC = `"5f00:b::1", "5f00:d::6"`, `"5f00:c::4", "5f00:d::6"`
	// narrowKbps is the capacity of the link from b to d.
	narrowKbps = 10000
)

// bookings is a network of bookingTopology.
type bookings struct {
	*harness.Network
	a, b, c, d *harness.Node
}

func startBookings(t testing.TB, dataplane string) bookings {
	key := filepath.Join(t.TempDir(), "key")
	harness.Must(t, os.WriteFile(key, []byte(signallingKey), 0o600))
	n := harness.Start(t, dataplane, strings.ReplaceAll(bookingTopology, "KEY", fmt.Sprintf("%q", key)))
	return bookings{n, n.Node("a"), n.Node("b"), n.Node("c"), n.Node("d")}
}

// bookablePolicy has the binding SID 5f00:a::b:N and the Path Segment 5f00:a::f:N.
func bookablePolicy(n int, segments string) string {
	return fmt.Sprintf(`{bsid: "5f00:a::b:%[1]d", pathSegment: "5f00:a::f:%[1]d", srhEncapsulation: true, segmentLists: [{segments: [%s]}]}`, n, segments)
}

// booking is the policy N of a with the reservation rN, whose other fields are given.
func booking(n int, segments, fields string) string {
	return fmt.Sprintf("vppConfig: {srv6Policies: [%s]}\nsixrailConfig: {reservations: [{name: r%[2]d, policyBsid: \"5f00:a::b:%[2]d\", %s}]}",
		bookablePolicy(n, segments), n, fields)
}

func intoBooking(n int) string {
	return fmt.Sprintf(`vppConfig: {srv6Steerings: [{name: booked, policyBsid: "5f00:a::b:%d", l3Traffic: {prefixAddress: "2001:db8:f::/64"}}]}`, n)
}

func capacityTowardsD(kbps int) string {
	return fmt.Sprintf("sixrailConfig: {linkCapacities: [{interface: d, kbps: %d}]}", kbps)
}

// during keeps intents in force until the test ends.
func during(t testing.TB, n *harness.Node, configuration string) {
	t.Helper()
	n.Apply(t, configuration)
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), harness.Patience)
		defer cancel()
		keys, err := n.Delete(ctx, []byte(configuration))
		harness.Must(t, errors.Join(err, n.Node.Await(ctx, pb.ValueState_NONEXISTENT, keys...)))
	})
}

// awaitReservation waits for the state and rate of rN's first path, and for an alarm
// with a text, or for none.
func (k bookings) awaitReservation(t testing.TB, n int, state pb.ReservationStatus_State, kbps uint64, alarm string) (status *pb.ReservationStatus) {
	t.Helper()
	harness.Eventually(t, func() error {
		value := k.a.Status(t, fmt.Sprint(reservationKeys, "r", n))
		status = value.GetReservation()
		alarms := strings.Join(value.GetAlarms(), "\n")
		if paths := status.GetPaths(); len(paths) == 0 || paths[0].GetState() != state || paths[0].GetKbps() != kbps ||
			!strings.Contains(alarms, alarm) || alarm == "" && alarms != "" {
			return fmt.Errorf("want %s at %d with %q, got %v", state, kbps, alarm, value)
		}
		return nil
	})
	return status
}

// awaitBooks waits until the nodes' statuses in etcd have just these rates reserved, as
// in "a>b:4000 b>d:4000(1000 standby)", and their data planes so many policers.
func (k bookings) awaitBooks(t testing.TB, want string) {
	t.Helper()
	harness.Eventually(t, func() error {
		var got []string
		for _, n := range []*harness.Node{k.a, k.b, k.c, k.d} {
			var paths int
			for _, l := range n.NodeStatus(t).GetLinks() {
				if l.GetChannelKbps()+l.GetReservedKbps()+l.GetFreeKbps() != l.GetCapacityKbps() {
					return fmt.Errorf("the books of %s do not add up: %v", n.Name, l)
				}
				text := fmt.Sprintf("%s>%s%s:%d", n.Name, l.GetInterface(), l.GetChannel(), l.GetReservedKbps())
				if l.GetStandbyKbps() != 0 {
					text += fmt.Sprintf("(%d standby)", l.GetStandbyKbps())
				}
				if paths += int(l.GetReservations()); l.GetReservedKbps() != 0 {
					got = append(got, text)
				}
			}
			metrics := n.Get(t, "/metrics")
			if policers := strings.Count(metrics, `outcome="excess"}`); policers != paths || !strings.Contains(metrics, "sixrail_policer_counters_up 1") {
				return fmt.Errorf("%s has %d policers for %d paths, or cannot read them", n.Name, policers, paths)
			}
		}
		if strings.Join(got, " ") != want {
			return fmt.Errorf("the books have %q, not %q", got, want)
		}
		return nil
	})
}

// A contest is a flow with a rate of its own beside one without, on a narrow link.
type contest struct {
	booked, unbooked *lab.Flow
	// Each of the flows' datagrams takes so many bits of that link.
	bookedBits, unbookedBits float64
}

// The payloads of a contest, and what the line adds to an IPv6 datagram.
const bookedPayload, unbookedPayload, datagramOverhead = 400, 1200, 8 + 40 + 14 + 24

// contest opens the flows. The booked one has outer headers of a size on the link.
func (k bookings) contest(t testing.TB, outer int) contest {
	open := func(to string, size int) *lab.Flow {
		flow, err := lab.NewSizedFlow(k.Node("h1").Namespace, k.Node("h2").Namespace, netip.MustParseAddr(to), size)
		harness.Must(t, err)
		t.Cleanup(func() { harness.Must(t, flow.Close()) })
		harness.Must(t, flow.Probe(harness.Context(t)))
		return flow
	}
	return contest{
		open(bookedHost, bookedPayload), open(unbookedHost, unbookedPayload),
		8 * float64(bookedPayload+datagramOverhead+outer), 8 * (unbookedPayload + datagramOverhead),
	}
}

// flood offers the link several times its capacity, and the booked flow up to 3,000
// kbit/s, until done. That flow never has enough on its way for a stalled node to
// make a burst that a policer of 4,000 would cut.
func (c contest) flood(t testing.TB, done func(booked, unbooked lab.Tally) bool) {
	t.Helper()
	const burst, mostInFlight = 3, 6
	for start, last := time.Now(), time.Now(); !done(c.booked.Tally(), c.unbooked.Tally()); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > harness.Patience {
			t.Fatalf("the booked flow is at %+v, and the other at %+v", c.booked.Tally(), c.unbooked.Tally())
		}
		switch {
		case c.booked.Tally().InFlight <= mostInFlight:
			harness.Must(t, errors.Join(c.unbooked.Send(16), c.booked.Send(burst)))
		case time.Since(last) > time.Second:
			// Only a packet that arrives shows the earlier ones as lost, so this one has no flood ahead of it.
			harness.Must(t, c.booked.Send(1))
		default:
			continue
		}
		last = time.Now()
	}
}

// losesNothing demands that the booked flow gets through a flood whole.
func (c contest) losesNothing(t testing.TB) {
	t.Helper()
	before, other := c.booked.Tally(), c.unbooked.Tally()
	c.flood(t, func(booked, unbooked lab.Tally) bool {
		return booked.Sent > before.Sent+400 && unbooked.Lost-unbooked.InFlight > other.Lost+1000
	})
	harness.Must(t, c.booked.Probe(harness.Context(t)))
	if after := c.booked.Tally(); after.Lost != before.Lost {
		t.Errorf("the booked flow went from %+v to %+v", before, after)
	}
}

// overload has both flows offer the link more than it has, and returns what each got in
// kbit/s. Neither the booked flow nor the two together may pass their rates.
func (c contest) overload(t testing.TB, d time.Duration, bookedKbps, linkKbps float64) (booked, unbooked float64) {
	t.Helper()
	// slack is the bursts and queues that the limits allow.
	const slack = 80 * time.Millisecond
	drain := func() (booked, unbooked float64) {
		harness.Must(t, errors.Join(c.booked.Probe(harness.Context(t)), c.unbooked.Probe(harness.Context(t))))
		return float64(c.booked.Tally().Delivered) * c.bookedBits / 1000, float64(c.unbooked.Tally().Delivered) * c.unbookedBits / 1000
	}
	bookedBefore, unbookedBefore := drain()
	start := time.Now()
	for ; time.Since(start) < d; time.Sleep(4 * time.Millisecond) {
		harness.Must(t, errors.Join(c.unbooked.Send(8), c.booked.Send(12)))
	}
	sending := time.Since(start).Seconds()
	booked, unbooked = drain()
	booked, unbooked = booked-bookedBefore, unbooked-unbookedBefore
	if most := (time.Since(start) + slack).Seconds(); booked > bookedKbps*most || booked+unbooked > linkKbps*most {
		t.Fatalf("%.0f kbit came in the booked flow and %.0f beside it, in less than %.2f s", booked, unbooked, most)
	}
	return booked / sending, unbooked / sending
}

// divides demands that the booked flow gets its rate and the other the rest. A long
// round judges the rates from above. A busy machine can only lower them, so from below
// one good round is proof.
func (c contest) divides(t testing.TB, bookedKbps, linkKbps float64) {
	t.Helper()
	c.overload(t, time.Second, bookedKbps, linkKbps)
	harness.Eventually(t, func() error {
		if booked, unbooked := c.overload(t, 150*time.Millisecond, bookedKbps, linkKbps); booked < 0.8*bookedKbps || unbooked < 0.7*(linkKbps-bookedKbps) {
			return fmt.Errorf("the booked flow got %.0f kbit/s and the other %.0f", booked, unbooked)
		}
		return nil
	})
}
