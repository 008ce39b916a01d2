package protocol

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/internal/auth"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/reservations/wire"
	"github.com/sixrail/sixrail/agent/internal/schedule"
	"github.com/sixrail/sixrail/agent/internal/signalling"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	requesting, reserved, refused = pb.ReservationStatus_REQUESTING, pb.ReservationStatus_RESERVED, pb.ReservationStatus_REFUSED

	standing = "0>1:6000 1>2:6000 2>3:6000"
)

// withReservation has "a" hold 6,000 kbit/s from router 0 through 1 and 2 to 3. The
// last link has 8,000.
func withReservation(t testing.TB, key auth.Key) (*network, *router) {
	n := newNetwork(t, 1, key)
	n.recording = true
	n.routers[2].setCapacity(3, 8000)
	n.run(auth.Ahead + moment)
	n.reserve("a", 6000, 0, 0, 1, 2, 3)
	n.routers[0].expect("a", requesting, 0, "")
	n.run(moment)
	n.routers[0].expect("a", reserved, 6000, "")
	n.expectBooked(standing)
	return n, n.routers[0]
}

// runBooked lets time pass, in which the books never differ.
func (n *network) runBooked(d time.Duration, want string) {
	n.Helper()
	n.runChecking(d, func() { n.expectBooked(want) })
}

func (n *network) writes() (sum int) {
	for _, r := range n.routers {
		sum += r.policers.Writes
	}
	return sum
}

func TestRefreshesAndRestartsWriteNothing(t *testing.T) {
	n, head := withReservation(t, nil)
	before := n.writes()
	for _, r := range n.routers {
		r.start()
		n.runBooked(time.Minute, standing)
	}
	head.expect("a", reserved, 6000, "")
	if sent := head.Stats().Sent; n.writes() != before || sent[wire.Reserve] < 350 || sent[wire.Reserve] > 361 || sent[wire.Query] != 0 {
		t.Errorf("six minutes took %d writes and the messages %v", n.writes()-before, sent)
	}
}

func TestAReleaseFreesAtOnceAndForGood(t *testing.T) {
	n, head := withReservation(t, nil)
	head.cancel("a")
	n.run(moment)
	for _, late := range n.sent {
		n.launch(late)
	}
	n.runBooked(schedule.LongestDelay+moment, "")
	n.expectNoTrace()
}

func TestWhatIsNotRefreshedExpires(t *testing.T) {
	n, head := withReservation(t, nil)
	head.Node = nil
	n.routers[2].start()
	n.runBooked(schedule.Lifetime(time.Second)-2*moment, standing)
	n.run(3 * moment)
	n.expectBooked("0>1:6000")
	head.cancel("a")
	head.start()
	n.run(schedule.Lifetime(time.Second) + moment)
	n.expectNoTrace()
}

func TestARefusalHoldsAndDisplacesNothing(t *testing.T) {
	n, head := withReservation(t, nil)
	n.routers[2].setCapacity(4, 0)
	n.routers[2].setCapacity(5, 4000)
	n.reserve("b", 5000, 7, 0, 1, 2, 5)
	n.reserve("c", 1000, 0, 0, 1, 2, 4)
	n.reserve("d", 5000, 0, 0, 1, 4)
	n.runBooked(time.Minute, standing)
	for name, want := range map[string][2]string{
		"b": {"a2::e", `segments[1] (a2::e): it cannot give the bandwidth: interface "to5" has 4000 kbit/s for priority 7, not 5000`},
		"c": {"a2::e", `segments[1] (a2::e): it cannot give the bandwidth: interface "to4" has no known rate; add it to sixrailConfig.linkCapacities`},
		"d": {"a0::b:d", `the head end: it cannot give the bandwidth: interface "to1" has 4000 kbit/s for priority 0, not 5000`},
	} {
		if by := head.expect(name, refused, 0, want[1]).GetRefusedBy(); by != want[0] {
			t.Errorf("%s is refused by %s", name, by)
		}
	}
	n.routers[2].setCapacity(4, 1000)
	n.run(time.Second + moment)
	head.expect("c", reserved, 1000, "")
}

func TestOfTwoRequestsInFlightTheLoserHoldsNothing(t *testing.T) {
	n := newNetwork(t, 1, nil)
	n.reserve("a", 6000, 0, 0, 1, 2, 3)
	n.reserve("b", 6000, 0, 4, 5, 2, 3)
	n.run(moment)
	n.expectBooked(standing)
	n.routers[4].expect("b", refused, 0, "segments[1] (a2::e): it cannot give")
	if n.routers[5].policers.Writes != 2 {
		t.Error("the two did not race")
	}
}

func TestARefusedChangeKeepsTheOldRate(t *testing.T) {
	n, head := withReservation(t, nil)
	n.reserve("a", 9000, 0, 0, 1, 2, 3)
	for range 2 {
		n.runBooked(time.Minute, standing)
		head.expect("a", reserved, 6000, `segments[1] (a2::e): it cannot give the bandwidth: interface "to3" has 8000 kbit/s for priority 0, not 9000`)
		head.start()
	}
	for kbps, want := range map[uint64]string{8000: "0>1:8000 1>2:8000 2>3:8000", 1000: "0>1:1000 1>2:1000 2>3:1000"} {
		n.reserve("a", kbps, 0, 0, 1, 2, 3)
		n.run(moment)
		head.expect("a", reserved, kbps, "")
		n.expectBooked(want)
	}
}

func TestAChangeThatLosesARaceIsTakenBack(t *testing.T) {
	n, head := withReservation(t, nil)
	n.reserve("a", 8000, 0, 0, 1, 2, 3)
	for head.current[pathOf("a", 0).PathSegment].granted.KBPS == 0 {
		n.step(n.clock.Now.Add(moment))
	}
	n.routers[2].setCapacity(3, 7000)
	n.run(moment)
	head.expect("a", reserved, 6000, "segments[1] (a2::e): it cannot give")
	n.expectBooked(standing)
}

func TestDisplacement(t *testing.T) {
	const byPriority = "segments[1] (a2::e): it has displaced the reservation: a path of priority 1"
	for name, c := range map[string]struct {
		cause         func(n *network)
		trouble, left string
	}{
		"by a higher priority": {func(n *network) { n.reserve("b", 3000, 1, 4, 2, 3) }, byPriority, "2>3:3000 4>2:3000"},
		"at the head end":      {func(n *network) { n.reserve("b", 5000, 1, 0, 1) }, "the head end: it has displaced", "0>1:5000"},
		"by a smaller capacity": {
			func(n *network) { n.routers[1].setCapacity(2, 5000) },
			`segments[0] (a1::e): it has displaced the reservation: interface "to2" has only 5000 kbit/s`, "",
		},
	} {
		t.Run(name, func(t *testing.T) {
			n, head := withReservation(t, auth.Key("sixteen bytes, or more"))
			c.cause(n)
			n.run(moment)
			head.expect("a", refused, 0, c.trouble)
			n.runBooked(time.Minute, c.left)
			head.expect("a", refused, 0, c.trouble)

			head.cancel("b")
			n.routers[4].cancel("b")
			n.routers[1].setCapacity(2, 6000)
			n.run(time.Second + moment)
			head.expect("a", reserved, 6000, "")
			n.expectBooked(standing)
		})
	}
}

func TestANewSegmentListTakesOverTheSharedLinks(t *testing.T) {
	n, head := withReservation(t, nil)
	n.reserve("a", 6000, 0, 0, 1, 4, 3)
	n.run(moment)
	head.expect("a", reserved, 6000, "")
	n.expectBooked("0>1:6000 1>4:6000 2>3:6000 4>3:6000")
	n.run(takeOverTime)
	n.runBooked(time.Minute, "0>1:6000 1>4:6000 4>3:6000")

	n.routers[4].setCapacity(5, 1000)
	n.reserve("a", 6000, 0, 0, 1, 4, 5)
	n.run(takeOverTime + moment)
	head.expect("a", refused, 0, "segments[1] (a4::e)")
	n.expectBooked("")
}

func TestARefreshFollowsTheRoutes(t *testing.T) {
	n, head := withReservation(t, nil)
	n.routers[1].detours[2] = 5
	n.run(time.Second)
	n.expectBooked("0>1:6000 1>5:6000 2>3:6000")
	n.routers[1].detours[2] = -1
	n.run(time.Second)
	head.expect("a", refused, 0, "segments[0] (a1::e): it has no route: a2::e")
	n.run(schedule.Lifetime(time.Second))
	n.expectBooked("")
}

func TestAGroupHoldsBothPathsAndTheFlagFollows(t *testing.T) {
	n := newNetwork(t, 1, nil)
	head := n.routers[0]
	w := wish{&intent.Reservation{Name: "g", KBPS: 6000, Refresh: time.Hour}, Paths{All: []Path{pathOf("1", 0, 1, 3), pathOf("2", 0, 2, 3)}}}
	for _, c := range []struct {
		selected int
		both     bool
		want     string
	}{
		{0, false, "0>1:6000 0>2:6000s 1>3:6000 2>3:6000s"},
		{1, false, "0>1:6000s 0>2:6000 1>3:6000s 2>3:6000"},
		{1, true, "0>1:6000 0>2:6000 1>3:6000 2>3:6000"},
	} {
		w.Selected, w.Both = c.selected, c.both
		head.ask(w)
		n.run(moment)
		n.expectBooked(c.want)
		if paths := head.statuses["g"].GetPaths(); !paths[c.selected].GetActive() || paths[1-c.selected].GetActive() != c.both {
			t.Errorf("the paths are %v", paths)
		}
	}
	n.routers[1].setCapacity(3, 0)
	n.run(moment)
	if head.expect("g", refused, 0, "segments[0]"); head.statuses["g"].GetState() != reserved {
		t.Errorf("the state is not that of the path in use: %v", head.statuses["g"])
	}

	err := head.Reserve(n.clock.Now, &intent.Reservation{Name: "h"}, Paths{All: w.All[1:]})
	if err == nil || !strings.Contains(err.Error(), `the reservation "g" holds the policy a0::b:2 already`) {
		t.Errorf("a second reservation on a path gives %v", err)
	}
	head.Suspend(n.clock.Now, "g", errors.New("no policy"))
	n.run(moment)
	head.expect("g", refused, 0, "no policy")
	n.expectBooked("")
}

func TestNodesThatDoNotTakePart(t *testing.T) {
	n, head := withReservation(t, nil)
	n.routers[4].unaware = true
	n.reserve("b", 1000, 0, 0, 4, 5, 3)
	n.reserve("c", 1000, 0, 0, 5, 4)
	n.run(5 * time.Second)
	head.expect("b", reserved, 1000, "segments[0] (a4::e): it does not know ACH6")
	head.expect("c", requesting, 0, "segments[1] (a4::e): it does not answer")
	head.cancel("b")

	n.routers[2].Node = nil
	n.run(4 * time.Second)
	head.expect("a", reserved, 6000, "segments[1] (a2::e): it does not answer")
	n.run(4 * time.Second)
	head.expect("a", requesting, 0, "segments[1] (a2::e): it does not answer")
	n.expectBooked("2>3:6000")
	n.routers[2].start()
	n.run(2 * time.Second)
	head.expect("a", reserved, 6000, "")
}

func TestEitherWayBackIsEnough(t *testing.T) {
	n, head := withReservation(t, auth.Key("sixteen bytes, or more"))
	egress := n.routers[3]
	egress.back = end(0)
	for _, monitored := range []bool{true, false} {
		egress.wayBack, egress.cut = monitored, monitored
		n.runChecking(time.Minute, func() { head.expect("a", reserved, 6000, "") })
		n.expectBooked(standing)
	}
}

func TestAPathSegmentHasOneHeadEnd(t *testing.T) {
	n, _ := withReservation(t, nil)
	p := pathOf("a", 4, 2, 5)
	p.PathSegment = pathOf("a", 0).PathSegment
	n.routers[4].ask(wish{&intent.Reservation{Name: "b", KBPS: 1000, Priority: 7, Refresh: time.Second}, Paths{All: []Path{p}}})
	n.runBooked(time.Second, standing)
	n.routers[4].expect("b", refused, 0, "segments[0] (a2::e): another head end has reserved the same Path Segment")
}

func TestSealsCoverTheBodyAndThePath(t *testing.T) {
	n, head := withReservation(t, auth.Key("sixteen bytes, or more"))
	hop := n.routers[1]
	head.cancel("a")
	n.recording, n.loss = false, 1
	n.run(moment)
	reserve := n.sent[4]
	for _, c := range []struct {
		old, changed []byte
		why          signalling.Rejection
	}{
		{nil, nil, signalling.Replayed},
		{[]byte{0x17, 0x70}, []byte{0x27, 0x10}, signalling.Forged},
		{end(3).AsSlice(), end(4).AsSlice(), signalling.Forged},
		{address(0, "f:a").AsSlice(), address(0, "f:b").AsSlice(), signalling.Forged},
		{address(0, "").AsSlice(), address(5, "").AsSlice(), signalling.Forged},
	} {
		before := hop.Stats().Rejected[c.why]
		if n.land(bytes.Replace(reserve, c.old, c.changed, 1)); hop.Stats().Rejected[c.why] != before+1 {
			t.Errorf("with %x for %x, the rejections are %v", c.changed, c.old, hop.Stats().Rejected)
		}
	}

	n.loss, n.routers[4].key = 0, nil
	n.routers[4].start()
	n.reserve("b", 1000, 0, 4, 1, 5)
	n.run(time.Minute)
	n.routers[4].expect("b", requesting, 0, "segments[0] (a1::e): it does not answer")
}
