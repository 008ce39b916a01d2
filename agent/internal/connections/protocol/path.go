package protocol

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"github.com/sixrail/sixrail/agent/internal/connections/wire"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/schedule"
	"github.com/sixrail/sixrail/agent/internal/signalling"
)

// path is one version of a connection, as its head end signals it.
type path struct {
	exchange
	// request is the Setup or, once the path has no owner, the Release.
	request wire.Message
	table   uint32
	owner   *connection
	// record is that of the last Confirm.
	record []netip.Addr
	// failure is the answer to the request with the sequence failed.
	failure wire.Failure
	failed  uint64
	// refusal is why the path does not have the connection's bandwidth. After each,
	// fallback is set until the bandwidth that it has is refreshed.
	refusal  wire.Failure
	fallback bool

	next schedule.Timer
	wait time.Duration
	// sent is when the request was last sent, and zero before the first attempt.
	sent time.Time
	// paced is set while next waits for its turn among all the node's requests.
	paced bool
	// futile is when a released path has expired anyway.
	futile time.Time
}

// identity is the same after a restart, so that the head end refreshes the paths
// of its earlier run.
func identity(c *intent.Connection) uint64 {
	b := fmt.Appendf(nil, "%q %d %t", c.Name, c.Refresh.Milliseconds(), c.KeepSRH)
	for _, h := range c.Hops {
		b = append(fmt.Appendf(append(b, h.SID.AsSlice()...), "%q", h.Interface), h.NextHop.AsSlice()...)
	}
	return signalling.Digest(b)
}

// pathFor returns the path that a connection asks for, and has it signalled.
func (n *Node) pathFor(c *connection) *path {
	id := identity(c.Connection)
	p := n.paths[id]
	if p != nil && p.owner == c {
		return p
	}
	if p != nil {
		n.Stop(&p.next)
	}
	p = &path{owner: c, table: n.sids[c.Hops[0].SID].Table, request: wire.Message{
		Type: wire.Setup, Path: id, Hops: c.Hops, Refresh: c.Refresh.Truncate(time.Millisecond), KeepSRH: c.KeepSRH,
	}}
	p.settled, p.next.Fire = n.Sequence(), func() { n.transmit(p) }
	n.paths[id] = p
	n.restart(p, 0)
	return p
}

// restart sends a path's request after a wait, as a first attempt.
func (n *Node) restart(p *path, wait time.Duration) {
	p.wait, p.paced, p.sent = min(signalling.FirstWait, p.request.Refresh), false, time.Time{}
	n.Set(&p.next, wait)
}

// abandon releases a path, if there is one, after a wait.
func (n *Node) abandon(p *path, wait time.Duration) {
	switch {
	case p == nil || p.owner == nil:
	case p.asked == 0:
		n.forget(p)
	default:
		p.owner, p.request.Type, p.settled = nil, wire.Release, p.asked
		p.futile = n.Now.Add(schedule.Lifetime(p.request.Refresh))
		n.restart(p, wait)
	}
}

func (n *Node) forget(p *path) {
	p.owner = nil
	n.Stop(&p.next)
	delete(n.paths, p.request.Path)
}

func (n *Node) transmit(p *path) {
	if p.owner == nil && n.Now.After(p.futile) {
		n.forget(p)
		return
	}
	// While the hops are behind with their work, asking again would only add to it.
	if early := p.sent.Add(min(2*n.roundTrip, signalling.LongestWait, p.request.Refresh)).Sub(n.Now); early > 0 && !p.paced {
		n.Set(&p.next, early)
		return
	}
	if p.paced = !p.paced; p.paced {
		n.Set(&p.next, n.pace.Turn(n.Now))
		return
	}
	n.Set(&p.next, p.wait)
	p.sent, p.wait = n.Now, min(p.wait*3/2, signalling.LongestWait, p.request.Refresh)
	m := &p.request
	if p.owner != nil {
		n.chooseBandwidth(p)
	}
	m.Sequence = n.Sequence()
	if p.owner == nil {
		p.asked = m.Sequence
		n.send(p.table, m, 1)
		return
	}
	defer n.report(p.owner)
	if sid := n.sids[m.Hops[0].SID]; sid != nil {
		p.table = sid.Table
	}
	link, failure := n.onward(p.table, m.Hops, 0)
	if failure.Cause == 0 {
		failure = n.check(p.owner.first, link.Interface, m, 0)
	}
	if failure.Cause != 0 {
		n.refused(p, m.Sequence, failure)
		return
	}
	if p.ask(m.Sequence, link) {
		p.note(m.Sequence, wire.Failure{Hop: 1, Cause: wire.NoAnswer})
	}
	m.Origin = cmp.Or(link.Source, m.Hops[0].SID)
	n.send(p.table, m, 1)
}

// note keeps the newest failure. When silence makes each hop blame the next, the
// farthest is right.
func (p *path) note(sequence uint64, failure wire.Failure) {
	if sequence > p.failed || sequence == p.failed && failure.Hop > p.failure.Hop {
		p.failed, p.failure = sequence, failure
	}
}

// broken reports whether a hop has refused the path. Silence proves nothing about
// its labels: an agent may be restarting.
func (p *path) broken() bool { return p.failure.Cause != 0 && p.failure.Cause != wire.NoAnswer }

// answered takes a message at the head end.
func (n *Node) answered(m *wire.Message) {
	p := n.paths[m.Path]
	switch {
	case p != nil && p.owner != nil && m.Type == wire.Released && m.Sequence == p.settled:
		// The path was released only to free its bandwidth.
	case p == nil || len(m.Hops) != len(p.request.Hops) || (m.Type == wire.Released) != (p.owner == nil) || !p.accepts(m):
		n.reject(signalling.Stale)
	case m.Type == wire.Released:
		n.forget(p)
	case m.Type == wire.Failed:
		defer n.report(p.owner)
		n.refused(p, m.Sequence, m.Failure)
	default:
		n.confirmed(p, m)
	}
}

func (n *Node) confirmed(p *path, m *wire.Message) {
	c := p.owner
	defer n.report(c)
	n.roundTrip = n.Age(m.Sequence)
	p.record, p.request.Wishes = m.Record, make([]uint32, len(m.Hops))
	for i, in := range m.Record {
		_, p.request.Wishes[1+i] = intent.SplitLabel(in)
	}
	if err := n.carry(c, p, m); err != nil {
		n.refused(p, m.Sequence, failureOf(err, 0))
		return
	}
	if p.failure, p.fallback = (wire.Failure{}), false; c.held == demandOf(c.Connection) {
		p.refusal = wire.Failure{}
	}
	n.restart(p, p.request.Refresh)
}
