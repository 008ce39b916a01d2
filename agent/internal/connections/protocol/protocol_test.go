package protocol

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/internal/auth"
	"github.com/sixrail/sixrail/agent/internal/connections/wire"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/schedule"
	"github.com/sixrail/sixrail/agent/internal/signalling"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const moment = 50 * time.Millisecond

// withPath is five routers with the connection c through the first four.
func withPath(t *testing.T, options signalling.Options) *network {
	n := newNetwork(t, 1, 5, options)
	n.recording = true
	n.run(auth.Ahead + moment)
	n.connect("c", time.Second, 0, 1, 2, 3)
	n.run(moment)
	n.expectPath("c", 0, 1, 2, 3)
	return n
}

func (n *network) expectState(state pb.ConnectionStatus_State, trouble string) {
	n.Helper()
	if s := n.routers[0].statuses["c"]; s.GetState() != state || !strings.Contains(s.GetError(), trouble) {
		n.Errorf("c is %v, want %s with %q", s, state, trouble)
	}
}

// runUnbroken lets time pass, in which every packet of c must arrive.
func (n *network) runUnbroken(d time.Duration) {
	n.runChecking(d, func() {
		if n.walk(n.routers[0], "c") == nil {
			n.Fatalf("the traffic stops; the status is %v", n.routers[0].statuses["c"])
		}
	})
}

func TestAReleaseFreesAtOnceAndHoldsDown(t *testing.T) {
	n := withPath(t, signalling.Options{})
	label := netip.MustParseAddr(n.routers[0].statuses["c"].GetHops()[1].GetInSid())
	n.routers[0].disconnect("c")
	n.run(moment)
	for _, late := range n.sent {
		n.launch(late)
	}
	n.run(moment)
	if err := n.routers[1].Vacant(label); n.signalled() != 0 || len(n.routers[0].paths) != 0 || !strings.Contains(fmt.Sprint(err), "held down") {
		t.Errorf("%d entries are left, and of the label: %v", n.signalled(), err)
	}
	n.run(schedule.Lifetime(time.Second) + schedule.LongestDelay)
	n.expectNoTrace()
}

func TestARerouteMakesBeforeItBreaks(t *testing.T) {
	n := withPath(t, signalling.Options{})
	head, first := n.routers[0], n.routers[0].entrances["c"]
	n.routers[4].noRoute = true
	n.connect("c", time.Second, 0, 4, 3)
	n.runUnbroken(time.Minute)
	n.expectState(pb.ConnectionStatus_REROUTING, "hops[1] (a4::c:0:0:0): it has no route")

	n.routers[4].noRoute, head.writes = false, 0
	n.runUnbroken(3 * time.Second)
	n.expectPath("c", 0, 4, 3)
	if head.entrances["c"] != first || head.writes != 1 || n.signalled() != 2 {
		t.Errorf("the label went from %s to %s in %d writes, and %d entries stand", first, head.entrances["c"], head.writes, n.signalled())
	}

	// Back to a path whose Release is on its way.
	n.connect("c", time.Second, 0, 1, 2, 3)
	n.runUnbroken(drainTime + 7*time.Millisecond)
	n.connect("c", time.Second, 0, 4, 3)
	n.runUnbroken(time.Minute)
	n.expectPath("c", 0, 4, 3)
}

func TestARestartedAgentWritesNothing(t *testing.T) {
	n := withPath(t, signalling.Options{Key: []byte("sixteen bytes, or more")})
	for _, r := range n.routers {
		r.Node, r.writes = nil, 0
		n.runUnbroken(time.Second)
		r.start()
		n.runUnbroken(time.Minute)
		if n.expectPath("c", 0, 1, 2, 3); r.writes != 0 {
			t.Errorf("router %d wrote %d times", r.number, r.writes)
		}
	}
}

func TestTheNextRefreshRepairsALostLabel(t *testing.T) {
	n := withPath(t, signalling.Options{})
	n.routers[1].writes = 0
	n.routers[2].wipe()
	n.routers[2].start()
	n.run(time.Second)
	if n.expectPath("c", 0, 1, 2, 3); n.routers[1].writes != 0 {
		t.Error("the label did not come back as it was")
	}
}

func TestWhatNobodyRefreshesExpires(t *testing.T) {
	n := withPath(t, signalling.Options{})
	n.routers[0].Node = nil
	n.routers[0].wipe()
	n.routers[2].start()
	n.run(schedule.Lifetime(time.Second) - 2*moment)
	if n.signalled() != 2 {
		t.Errorf("within their lifetime, %d entries stand", n.signalled())
	}
	if n.run(schedule.Lifetime(time.Second)); n.signalled() != 0 {
		t.Errorf("after it, %d entries stand", n.signalled())
	}
}

func TestErrorsNameTheHopAndTheCause(t *testing.T) {
	for want, spoil := range map[string]func(*network){
		"hops[0] (a0::c:0:0:0): it has no route":                 func(n *network) { n.routers[0].noRoute = true },
		"hops[2] (a2::c:0:0:0): it has no route":                 func(n *network) { n.routers[2].noRoute = true },
		"hops[1] (a1::c:0:0:0): it does not answer":              func(n *network) { n.routers[1].Node = nil },
		"hops[3] (a3::c:0:0:0): it does not answer":              func(n *network) { n.routers[3].Node = nil },
		"hops[2] (a2::c:0:0:0): it has no free label":            func(n *network) { n.routers[2].labels.span = 0 },
		"did not take the label: out of memory":                  func(n *network) { n.refusal = 1 },
		"hops[1] (a1::c:0:0:0): this head end has all":           func(n *network) { n.routers[1].Node.options.Labels = 0 },
		"hops[1] (a1::c:0:0:0): the path passes this node twice": func(n *network) { n.routers[1].sids[copc(3)] = &intent.LocalSID{} },
	} {
		n := newNetwork(t, 1, 4, signalling.Options{})
		spoil(n)
		n.connect("c", time.Second, 0, 1, 2, 3)
		n.run(10 * time.Second)
		if n.expectState(pb.ConnectionStatus_DOWN, want); n.signalled() != 0 {
			t.Errorf("%s: %d entries stand", want, n.signalled())
		}
	}
}

func TestSilenceTakesAPathDownOnlyAfterItsLifetime(t *testing.T) {
	n := withPath(t, signalling.Options{})
	n.routers[2].Node = nil
	n.runUnbroken(schedule.Lifetime(time.Second) - 2*moment)
	n.expectState(pb.ConnectionStatus_UP, "hops[2] (a2::c:0:0:0): it does not answer")
	n.run(3 * moment)
	if n.expectState(pb.ConnectionStatus_DOWN, "does not answer"); len(n.routers[0].table) != 0 {
		t.Error("the head end still sends to a label that may be another's")
	}
}

func TestEachHeadEndHasItsOwnLimits(t *testing.T) {
	n := newNetwork(t, 1, 4, signalling.Options{Labels: 3})
	transit := n.routers[2]
	transit.options.Rate = 10
	transit.start()
	for i := range 20 {
		n.connect(fmt.Sprint("greedy", i), time.Hour, 0, 2, 3)
	}
	n.connect("modest", time.Hour, 1, 2, 3)
	n.run(moment)
	n.expectPath("modest", 1, 2, 3)
	if s := transit.Stats(); s.Labels != 3+1 || s.Rejected[signalling.RateLimited] != 10 || s.Sent[wire.Failed] != 7 {
		t.Errorf("got %+v", s)
	}
	n.routers[0].disconnect("greedy0")
	n.run(time.Minute)
	if s := n.routers[0].Stats(); s.Connections[pb.ConnectionStatus_UP] != 3 {
		t.Errorf("the freed label went to nobody: %+v", s)
	}
}

func TestAHeadEndKeepsWithinTheRate(t *testing.T) {
	n := newNetwork(t, 1, 3, signalling.Options{Rate: 100})
	for i := range 200 {
		n.connect(fmt.Sprint("c", i), 10*time.Second, 0, 1, 2)
	}
	n.run(4*time.Second + moment)
	if head, transit := n.routers[0].Stats(), n.routers[1].Stats(); head.Connections[pb.ConnectionStatus_UP] != 200 || transit.Rejected != (Stats{}).Rejected {
		t.Errorf("got %+v and %+v", head, transit)
	}
}

func TestSlowAnswersAreNotAskedForTwice(t *testing.T) {
	n := newNetwork(t, 1, 5, signalling.Options{})
	n.delay = 100 * time.Millisecond
	n.connect("c", 10*time.Second, 0, 1, 2, 3, 4)
	n.run(5 * time.Second)
	before := n.routers[0].Stats().Sent[wire.Setup]
	n.connect("d", 10*time.Second, 0, 1, 2, 3, 4)
	n.run(2 * time.Second)
	if n.expectPath("d", 0, 1, 2, 3, 4); n.routers[0].Stats().Sent[wire.Setup] != before+1 {
		t.Errorf("after %d Setups for the first, there are %+v", before, n.routers[0].Stats())
	}
}

func TestAKeyStopsStrangersAndReplays(t *testing.T) {
	n := withPath(t, signalling.Options{Key: []byte("sixteen bytes, or more")})
	setup, transit := slices.Clone(n.sent[0]), n.routers[1]
	n.routers[0].disconnect("c")
	n.run(moment)
	disregarded := func(why signalling.Rejection) {
		t.Helper()
		before := transit.Stats()
		before.Rejected[why]++
		if transit.Receive(n.now, setup); transit.Stats() != before {
			t.Errorf("got %+v, want one more %s", transit.Stats(), why)
		}
	}
	disregarded(signalling.Replayed)
	transit.start()
	disregarded(signalling.Untimely)

	for _, key := range []auth.Key{nil, []byte("sixteen other bytes")} {
		stranger := n.routers[4]
		stranger.options.Key, n.sent = key, nil
		stranger.start()
		n.connect("d", time.Second, 4, 1, 2)
		n.run(2 * time.Second)
		setup = n.sent[0]
		disregarded(signalling.Forged)
	}
	if n.signalled() != 0 {
		t.Errorf("%d entries stand", n.signalled())
	}
}
