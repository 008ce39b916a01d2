package protocol

import (
	"errors"
	"math/bits"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/reservations/wire"
	"github.com/sixrail/sixrail/agent/internal/schedule"
	"github.com/sixrail/sixrail/agent/internal/signalling"
)

// traceAfter is how often a request is sent in vain before it is traced.
const traceAfter = 2

// leg is one version of one path of a reservation, as its head end signals it. It has
// one request under way at a time.
type leg struct {
	Path
	identity uint64
	// owner is nil while the leg is being released for good.
	owner   *reservation
	standby bool

	// held is what every hop has accepted, and granted what they have offered since.
	held, granted wire.Terms
	// unsettled is set while some hop may hold other than held.
	unsettled bool
	// confirmed, flagged and record are the time, the Standby and the Record of the last
	// Reserve that was accepted. The time is zero if nothing is held.
	confirmed time.Time
	flagged   bool
	record    uint32
	// expiry gives held and granted up, and at futile the hops have done so too.
	expiry schedule.Timer
	futile time.Time

	failure wire.Failure
	// retry is when a refused Query is sent again, after a pause that grows by half up to
	// the refresh interval.
	retry time.Time
	pause time.Duration

	exchange
	// since is the last sequence before the Reserves of what is held, and asked the last
	// of all.
	since, asked uint64
	// refresh is the interval that the hops were last told.
	refresh time.Duration
	next    schedule.Timer
	// paced is set while next waits for its turn among all the node's requests.
	paced bool
}

// exchange is a request and its repetitions.
type exchange struct {
	step
	// first is the sequence of the first attempt, and 0 before it.
	first    uint64
	attempts int
	wait     time.Duration
	// reached is the Record of the last attempt, as far as it is known.
	reached uint32
}

// step is what a request asks. Its zero value is no request.
type step struct {
	kind    wire.Type
	terms   wire.Terms
	standby bool
}

func (n *Node) newLeg(p Path, identity uint64) *leg {
	l := &leg{Path: p, identity: identity}
	l.next.Fire = func() { n.transmit(l) }
	l.expiry.Fire = func() {
		if l.failure.Cause == 0 {
			l.failure = l.silence()
		}
		n.lose(l, l.failure)
	}
	n.legs[identity] = l
	return l
}

// due returns the request that a leg has to make now, or else the time of the next.
func (n *Node) due(l *leg) (step, time.Time) {
	holding, refresh := l.held.KBPS != 0, l.confirmed.Add(l.held.Refresh)
	switch {
	case l.granted.KBPS != 0:
		return step{wire.Reserve, l.granted, l.standby}, n.Now
	case !holding && l.unsettled && n.Now.Before(l.futile):
		return step{kind: wire.Release}, n.Now
	case l.owner == nil:
		return step{}, n.Now
	case holding && (l.unsettled || l.flagged != l.standby || !n.Now.Before(refresh)):
		return step{wire.Reserve, l.held, l.standby}, n.Now
	case l.held == l.owner.terms():
		return step{}, refresh
	case !n.Now.Before(l.retry):
		return step{wire.Query, l.owner.terms(), l.standby}, n.Now
	case holding && refresh.Before(l.retry):
		return step{}, refresh
	}
	return step{}, l.retry
}

// begin ends a leg's exchange, and has it go on after a wait.
func (n *Node) begin(l *leg, wait time.Duration) {
	l.exchange, l.paced = exchange{}, false
	n.Set(&l.next, wait)
}

// proceed follows a change of what is wanted. A request that is still the right one
// keeps its pace.
func (n *Node) proceed(l *leg) {
	if next, _ := n.due(l); next != l.step || l.first == 0 {
		n.begin(l, 0)
	}
}

func (n *Node) transmit(l *leg) {
	next, at := n.due(l)
	switch {
	case next.kind == 0 && l.owner == nil:
		delete(n.legs, l.identity)
		return
	case next.kind == 0:
		n.begin(l, at.Sub(n.Now))
		return
	}
	if l.paced = !l.paced; l.paced {
		n.Set(&l.next, n.pace.Turn(n.Now))
		return
	}
	defer n.report(l.owner)
	if l.asked = n.Sequence(); next != l.step {
		l.exchange = exchange{step: next, first: l.asked, wait: signalling.FirstWait}
	}
	if l.attempts++; l.attempts > signalling.Patience && l.kind != wire.Release {
		l.failure = l.silence()
	}
	if l.kind != wire.Release {
		l.refresh = l.terms.Refresh
	}
	// While the hops are behind with their work, asking again would only add to it.
	n.Set(&l.next, min(max(l.wait, 2*n.roundTrip), signalling.LongestWait, l.refresh))
	l.wait = min(l.wait*3/2, signalling.LongestWait)
	if failure := n.send(l); failure.Cause != 0 && l.kind != wire.Release {
		failure.At = l.BSID
		n.failed(l, failure)
	}
}

// send has the head end take a leg's request as any hop would, and then the others.
func (n *Node) send(l *leg) wire.Failure {
	r := request{pathSegment: l.PathSegment, table: l.Table, Message: &wire.Message{
		Type: l.kind, Standby: l.step.standby, Trace: l.attempts > traceAfter,
		Path: l.identity, Sequence: l.asked, Terms: l.terms,
	}}
	var failure wire.Failure
	r.exit, failure = n.follow(l.Table, l.Segments[0], l.Segments, 0)
	source, err := n.host.Source(l.Table, l.Segments[0])
	if r.source, r.Record, l.reached = source, r.record, r.record; l.kind == wire.Release {
		n.release(r)
	}
	switch {
	case failure.Cause != 0:
		return failure
	case r.ends:
		return unenforceable("the path never leaves this node")
	case errors.Is(err, dataplane.ErrUnavailable):
		return wire.Failure{Cause: wire.DataPlane, Detail: err.Error()}
	case err != nil:
		return unenforceable("%v", err)
	case l.kind != wire.Release:
		if failure = n.admit(r); failure.Cause != 0 {
			return failure
		}
	}
	l.unsettled = l.unsettled || l.kind == wire.Reserve && l.step != step{wire.Reserve, l.held, l.flagged}
	n.host.Send(&l.Path, source, n.encode(wire.Envelope{PathSegment: l.PathSegment, Source: source, Segments: l.Segments}, r.Message))
	return failure
}

// silence blames the segment after the farthest that is known to have been reached.
func (l *leg) silence() wire.Failure {
	return wire.Failure{At: l.Segments[min(bits.Len32(l.reached), len(l.Segments)-1)], Cause: wire.NoAnswer}
}

// answered takes an answer at the head end.
func (n *Node) answered(m *wire.Message) {
	l := n.legs[m.Path]
	switch {
	case l == nil || m.Sequence > l.asked:
		n.stats.Rejected[signalling.Stale]++
		return
	case m.Failure.Cause == wire.Displaced && m.Sequence > l.since:
		n.lose(l, m.Failure)
	case l.first == 0 || m.Sequence < l.first:
		n.stats.Rejected[signalling.Stale]++
	case m.Type == wire.Progress:
		l.reached |= m.Record
	case m.Type == wire.Accept:
		n.accepted(l, m)
	case l.kind != wire.Release:
		n.failed(l, m.Failure)
	}
	n.report(l.owner)
}

func (n *Node) accepted(l *leg, m *wire.Message) {
	switch n.roundTrip = n.Age(m.Sequence); l.kind {
	case wire.Release:
		l.unsettled = false
	case wire.Query:
		// A shorter interval shortens the life of what the hops hold.
		if l.granted = l.terms; l.held.KBPS == 0 || l.granted.Refresh < l.held.Refresh {
			n.live(l, l.granted)
		}
	default:
		l.held, l.granted, l.unsettled = l.terms, wire.Terms{}, false
		l.confirmed, l.flagged, l.record = n.Now, l.step.standby, m.Record
		n.live(l, l.held)
		if l.held == l.owner.terms() {
			l.failure, l.pause = wire.Failure{}, 0
		} else if !l.failure.Refusal() {
			l.failure = wire.Failure{}
		}
	}
	n.begin(l, 0)
}

func (n *Node) live(l *leg, terms wire.Terms) {
	l.refresh = terms.Refresh
	n.Set(&l.expiry, schedule.Lifetime(terms.Refresh))
}

// failed takes a failure of the request that is under way.
func (n *Node) failed(l *leg, failure wire.Failure) {
	switch {
	case !failure.Refusal():
		l.failure, l.attempts = failure, 0
	case l.kind == wire.Reserve && (l.granted.KBPS == 0 || l.held.KBPS == 0):
		n.lose(l, failure)
	default:
		// What was held stands. Hops that took a change already are told so again.
		l.granted = wire.Terms{}
		n.refused(l, failure)
	}
}

// lose has a leg give up what it holds, and try again.
func (n *Node) lose(l *leg, failure wire.Failure) {
	if l.owner != nil {
		n.drop(l)
		n.refused(l, failure)
		n.report(l.owner)
	}
}

// drop has a leg release whatever the hops may hold.
func (n *Node) drop(l *leg) {
	if l.held.KBPS != 0 || l.granted.KBPS != 0 {
		l.unsettled, l.futile = true, n.Now.Add(schedule.Lifetime(max(l.held.Refresh, l.granted.Refresh)))
	}
	l.held, l.granted, l.confirmed, l.since = wire.Terms{}, wire.Terms{}, time.Time{}, l.asked
	n.Stop(&l.expiry)
}

func (n *Node) refused(l *leg, failure wire.Failure) {
	// That there is no room says less than why there is none.
	if l.failure.Cause != wire.Displaced || failure.Cause != wire.NoBandwidth || failure.At != l.failure.At {
		l.failure = failure
	}
	l.pause = min(max(l.pause*3/2, signalling.FirstWait), l.owner.terms().Refresh)
	l.retry = n.Now.Add(l.pause)
	n.begin(l, 0)
}
