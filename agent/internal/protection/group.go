package protection

import (
	"math/rand/v2"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/protection/psc"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// rapidMessages is how many announce a change (RFC 6378 4.1).
const rapidMessages = 3

var types = map[pb.ProtectionGroup_Type]psc.Type{
	pb.ProtectionGroup_BIDIRECTIONAL_1_TO_1:    psc.BidirectionalSelector,
	pb.ProtectionGroup_BIDIRECTIONAL_1_PLUS_1:  psc.BidirectionalPermanent,
	pb.ProtectionGroup_UNIDIRECTIONAL_1_PLUS_1: psc.UnidirectionalPermanent,
}

// group keeps a state machine and the data plane's selector in step. Either may move
// first: the machine for a request, the data plane for a failure.
type group struct {
	*intent.ProtectionGroup
	machine psc.Machine
	// plane is the data plane's state as last read. The machine starts with the first reading.
	plane   dataplane.GroupState
	started bool
	// unread is set from a switch that the agent asked for until the reading that has counted it.
	unread bool
	// inherited is a command from before the data plane lost the group.
	inherited psc.Cause
	// decided is the machine's path as of the last plan, and moving is set from a change
	// in it until the data plane is there too.
	decided, moving bool

	sent psc.Message
	// rapid counts the quick messages that are still to go, the next at sendAt.
	rapid  int
	sendAt time.Time

	watch
}

func (g *group) configure(now time.Time, item *intent.ProtectionGroup) {
	g.ProtectionGroup = item
	g.machine.Configure(now, psc.Config{Type: types[item.Type], Revertive: item.Revertive, WaitToRestore: item.WaitToRestore})
}

// observe takes a reading of the data plane.
func (g *group) observe(now time.Time, state dataplane.GroupState) {
	if !g.started {
		g.start(now, state.Memo)
	}
	// What was sent on a broken protection path is lost, and so was no silence of the far end's.
	if g.plane.Protection != dataplane.Sound && state.Protection == dataplane.Sound {
		g.heardAt = now
		g.announce(now)
	}
	g.plane, g.unread = state, false
	g.machine.Signal(now, state.Working == dataplane.SignalFail, state.Protection == dataplane.SignalFail)
}

func (g *group) start(now time.Time, memo uint64) {
	g.machine, g.started, g.heardAt = psc.Restore(memo), true, now
	g.decided = g.machine.State().OnProtection()
	g.configure(now, g.ProtectionGroup)
	if g.inherited != psc.Normal {
		g.machine.Command(now, g.inherited)
		g.inherited = psc.Normal
	}
	g.announce(now)
}

func (g *group) receive(now time.Time, m psc.Message) {
	// A far end that is new has missed what came before.
	if _, heard := g.machine.Received(); !heard {
		g.announce(now)
	}
	g.machine.Receive(now, m)
	g.hear(now, m.OnProtection != g.plane.OnProtection)
}

// unsettled says whether plan may have work, for which it needs a fresh reading.
func (g *group) unsettled() bool {
	return g.plane.Selection != g.selection(g.machine.State().OnProtection())
}

func (g *group) selection(onProtection bool) dataplane.Selection {
	return dataplane.Selection{OnProtection: onProtection, Pinned: g.machine.State().Pinned(), Memo: g.machine.Memo()}
}

// plan returns what the data plane should hold.
func (g *group) plan(now time.Time) dataplane.Selection {
	state, there := g.machine.State(), g.plane.OnProtection
	wanted := state.OnProtection()
	g.moving = wanted != there && (g.moving || wanted != g.decided)
	switch {
	case wanted == there || state.Pinned():
	case g.failed(wanted) && !g.failed(there):
		// The data plane knows of a failure that the far end's agent has yet to tell.
		wanted = there
	case !g.moving && g.machine.Adopt(now):
		// That failure has passed untold, and the far end's data plane has moved for it too.
		wanted = there
	}
	g.decided = g.machine.State().OnProtection()
	return g.selection(wanted)
}

// failed says whether the data plane would leave a path by itself.
func (g *group) failed(protection bool) bool {
	condition := g.plane.Working
	if protection {
		condition = g.plane.Protection
	}
	return condition == dataplane.SignalFail || condition == dataplane.RemoteFail && g.bidirectional()
}

func (g *group) bidirectional() bool { return g.Type != pb.ProtectionGroup_UNIDIRECTIONAL_1_PLUS_1 }

func (g *group) announce(now time.Time) { g.rapid, g.sendAt = rapidMessages, now }

// outgoing returns the message to send now, if one is due.
func (g *group) outgoing(now time.Time, o Options) (m psc.Message, due bool) {
	if m = g.machine.Message(); m != g.sent {
		g.sent = m
		g.announce(now)
	}
	if now.Before(g.sendAt) {
		return m, false
	}
	if g.rapid = max(g.rapid-1, 0); g.rapid > 0 {
		g.sendAt = now.Add(o.RapidInterval)
		return m, true
	}
	// Groups that switched together drift apart, and yet share the agent's waking.
	// Truncate drops the monotonic clock, which Add brings back.
	next := now.Add(o.Interval - rand.N(o.Interval/4)).Truncate(o.Interval / 64)
	g.sendAt = now.Add(next.Sub(now))
	return m, true
}

// due returns when the group next has work of its own.
func (g *group) due() time.Time {
	if at := g.machine.Due(); !at.IsZero() && at.Before(g.sendAt) {
		return at
	}
	return g.sendAt
}
