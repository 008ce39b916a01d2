package protocol

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/sixrail/sixrail/agent/internal/connections/wire"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/schedule"
	"github.com/sixrail/sixrail/agent/internal/signalling"
)

// arrival is a message at a hop other than the first.
type arrival struct {
	*wire.Message
	hop int
	sid *intent.LocalSID
}

func (a arrival) last() bool { return a.hop == len(a.Hops)-1 }

// transit is what a hop between the first and the last knows of a path.
type transit struct {
	exchange
	// head is nil after adoption and after a Release, until the next Setup.
	head *headEnd
	// in is unset until the path is confirmed.
	in     netip.Addr
	wish   uint32
	life   time.Duration
	expiry schedule.Timer
}

// exchange is a hop's dealings with the next about one path.
type exchange struct {
	link Link
	// asked is the sequence of the last request. No answer up to settled counts.
	asked, settled uint64
	// unanswered counts the Setups since the last answer.
	unanswered int
}

// accepts reports whether a message answers a request and is not overtaken. The
// news of a displacement follows the Confirm of its request.
func (e *exchange) accepts(m *wire.Message) bool {
	if m.Sequence < e.settled || m.Sequence == e.settled && m.Failure.Cause != wire.Displaced || m.Sequence > e.asked {
		return false
	}
	if e.unanswered = 0; m.Type == wire.Confirm {
		e.settled = m.Sequence
	}
	return true
}

// ask notes a Setup, and reports whether the next hop has been silent for too long.
func (e *exchange) ask(sequence uint64, link Link) (silent bool) {
	e.asked, e.link = sequence, link
	e.unanswered++
	return e.unanswered > signalling.Patience
}

// headEnd has what the limits need to know of one.
type headEnd struct {
	requests *rate.Limiter
	paths    int
	idle     schedule.Timer
}

func (n *Node) headEnd(sid netip.Addr) *headEnd {
	h := n.heads[sid]
	if h == nil {
		h = &headEnd{requests: rate.NewLimiter(rate.Limit(n.options.Rate), n.options.Rate)}
		h.idle.Fire = func() {
			if h.paths == 0 && h.requests.TokensAt(n.Now) >= float64(n.options.Rate) {
				delete(n.heads, sid)
			} else {
				n.Set(&h.idle, schedule.LongestDelay)
			}
		}
		n.heads[sid] = h
		n.Set(&h.idle, time.Second)
	}
	return h
}

func (n *Node) newTransit(tag uint64, life time.Duration) *transit {
	t := &transit{life: life}
	t.expiry.Fire = func() {
		n.vacate(t)
		delete(n.transits, tag)
	}
	n.transits[tag] = t
	n.Set(&t.expiry, life)
	return t
}

// vacate takes from a path all that it holds.
func (n *Node) vacate(t *transit) {
	if t.in.IsValid() {
		n.retire(t.in, t.life)
	}
	if t.head != nil {
		t.head.paths--
	}
	t.in, t.head = netip.Addr{}, nil
}

func (n *Node) relay(a arrival) {
	t := n.transits[transitTag(a.Message)]
	switch request := a.Type.Downstream(); {
	case request && !n.headEnd(a.Hops[0].SID).requests.AllowN(n.Now, 1):
		n.reject(signalling.RateLimited)
	case request && t != nil && a.Sequence <= t.asked:
		n.reject(signalling.Stale)
	case a.Type == wire.Setup:
		n.setUp(a, t)
	case a.Type == wire.Release:
		n.release(a, t)
	case a.Type != wire.Released && (t == nil || !t.accepts(a.Message)):
		n.reject(signalling.Stale)
	case a.Type == wire.Confirm:
		n.confirm(a, t)
	default:
		n.back(a, a.Message)
	}
}

func (n *Node) back(a arrival, m *wire.Message) { n.send(a.sid.Table, m, a.hop-1) }

func (n *Node) fail(a arrival, failure wire.Failure) {
	m := a.Answer(wire.Failed)
	m.Failure = failure
	n.back(a, m)
}

func (n *Node) setUp(a arrival, t *transit) {
	link, failure := n.onward(a.sid.Table, a.Hops, a.hop)
	if failure.Cause == 0 && !a.last() {
		var in netip.Addr
		if t != nil {
			in = t.in
		}
		failure = n.check(in, link.Interface, a.Message, a.hop)
	}
	head := n.headEnd(a.Hops[0].SID)
	switch {
	case a.Unknown != 0:
		n.fail(a, wire.Failure{Hop: a.hop, Cause: wire.Unsupported, Detail: fmt.Sprint("TLV ", a.Unknown)})
	case failure.Cause != 0:
		n.fail(a, failure)
	case a.last():
		m := a.Answer(wire.Confirm)
		m.Bandwidth, m.Record = a.Bandwidth, []netip.Addr{intent.WithLabel(a.sid.DataSID, intent.LastHopLabel)}
		n.back(a, m)
	case head.paths >= n.options.Labels && (t == nil || t.head == nil && !t.in.IsValid()):
		n.fail(a, wire.Failure{Hop: a.hop, Cause: wire.HeadEndLimit, Detail: fmt.Sprint(n.options.Labels)})
	case t == nil && len(n.transits) >= intent.MaxLabels:
		n.fail(a, wire.Failure{Hop: a.hop, Cause: wire.NoLabel})
	default:
		n.pass(a, t, head, link)
	}
}

// pass sends an admitted Setup on.
func (n *Node) pass(a arrival, t *transit, head *headEnd, link Link) {
	if t == nil {
		t = n.newTransit(transitTag(a.Message), schedule.Lifetime(a.Refresh))
	}
	if t.head == nil {
		t.head, t.settled = head, a.Sequence-1
		head.paths++
	}
	// Only a Confirm renews a label: the next hop's may be gone.
	if !t.in.IsValid() {
		n.Set(&t.expiry, t.life)
	}
	if len(a.Wishes) > 0 {
		t.wish = a.Wishes[a.hop]
	}
	if t.ask(a.Sequence, link) {
		n.fail(a, wire.Failure{Hop: a.hop + 1, Cause: wire.NoAnswer})
	}
	n.send(a.sid.Table, a.Message, a.hop+1)
}

func (n *Node) confirm(a arrival, t *transit) {
	in := t.in
	if sid, _ := intent.SplitLabel(in); sid != a.sid.DataSID {
		var ok bool
		if in, ok = n.labels.pick(a.sid.DataSID, t.wish); !ok {
			n.fail(a, wire.Failure{Hop: a.hop, Cause: wire.NoLabel})
			return
		}
	}
	displaced := func(why string) { n.fail(a, wire.Failure{Hop: a.hop, Cause: wire.Displaced, Detail: why}) }
	if err := n.install(swap(in, t.link, a.Message, transitTag(a.Message)), a.Hops[0].SID, a.Bandwidth, displaced); err != nil {
		if in != t.in {
			n.free(in)
		}
		n.fail(a, failureOf(err, a.hop))
		return
	}
	if old, life := t.in, t.life; old.IsValid() && old != in {
		// The End.Copc SID has another dataSid now. The hop before has yet to hear.
		n.Set(&schedule.Timer{Fire: func() { n.retire(old, life) }}, life)
	}
	t.in, t.life = in, schedule.Lifetime(a.Refresh)
	n.Set(&t.expiry, t.life)
	a.Record = slices.Insert(a.Record, 0, in)
	n.back(a, a.Message)
}

func (n *Node) release(a arrival, t *transit) {
	if t != nil {
		// What stays keeps a late Setup from bringing the path back.
		n.vacate(t)
		t.exchange = exchange{asked: a.Sequence, settled: a.Sequence}
		n.Set(&t.expiry, schedule.LongestDelay)
	}
	if _, failure := n.onward(a.sid.Table, a.Hops, a.hop); a.last() || failure.Cause == wire.Loop {
		n.back(a, a.Answer(wire.Released))
	} else {
		n.send(a.sid.Table, a.Message, a.hop+1)
	}
}
