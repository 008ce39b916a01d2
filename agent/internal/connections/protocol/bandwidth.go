package protocol

import (
	"cmp"
	"encoding/binary"
	"errors"
	"net/netip"
	"time"

	"github.com/sixrail/sixrail/agent/internal/bandwidth"
	"github.com/sixrail/sixrail/agent/internal/connections/wire"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/signalling"
)

// A hop checks a path's bandwidth when the Setup passes and books it when the Confirm
// comes back, so a Setup that fails holds and displaces nothing.

func demandOf(c *intent.Connection) bandwidth.Demand {
	return bandwidth.Demand{KBPS: c.KBPS, Priority: c.Priority}
}

func bandwidthOf(c *intent.Connection, d bandwidth.Demand) wire.Bandwidth {
	if d.KBPS == 0 {
		return wire.Bandwidth{}
	}
	return wire.Bandwidth{Demand: d, Connection: signalling.Digest([]byte(c.Name))}
}

func claimOf(link string, head netip.Addr, b wire.Bandwidth) bandwidth.Claim {
	return bandwidth.Claim{
		Link: bandwidth.Link{Name: link}, Demand: b.Demand, Share: signalling.Digest(binary.BigEndian.AppendUint64(head.AsSlice(), b.Connection)),
	}
}

// check says why a hop would not book a Setup's bandwidth under a label, if it has one.
func (n *Node) check(in netip.Addr, link string, m *wire.Message, hop int) wire.Failure {
	if m.Bandwidth.KBPS != 0 {
		if err := n.books.Check(in, claimOf(link, m.Hops[0].SID, m.Bandwidth)); err != nil {
			return wire.Failure{Hop: hop, Cause: wire.NoBandwidth, Detail: err.Error()}
		}
	}
	return wire.Failure{}
}

// outbid is the error of a booking for which another path has come first.
type outbid struct{ error }

// install books a label's bandwidth, or its lack of any, and then makes its entry.
func (n *Node) install(entry *intent.LabelSwap, head netip.Addr, b wire.Bandwidth, displaced func(why string)) error {
	if b.KBPS == 0 {
		n.unbook(entry.In)
		return n.host.Install(entry)
	}
	switch err := n.books.Hold(entry.In, claimOf(entry.Interface, head, b)); {
	case errors.Is(err, bandwidth.ErrUnenforced):
		return err
	case err != nil:
		return outbid{err}
	}
	n.onLoss[entry.In] = displaced
	return n.host.Install(entry)
}

func failureOf(err error, hop int) wire.Failure {
	if _, lost := errors.AsType[outbid](err); lost {
		return wire.Failure{Hop: hop, Cause: wire.NoBandwidth, Detail: err.Error()}
	}
	return wire.Failure{Hop: hop, Cause: wire.DataPlane, Detail: err.Error()}
}

// remove undoes install.
func (n *Node) remove(in netip.Addr) {
	n.host.Remove(in)
	n.unbook(in)
}

func (n *Node) unbook(in netip.Addr) {
	n.books.Release(in)
	delete(n.onLoss, in)
}

// ReleaseStrays follows Adopt. It gives up what an earlier run booked for labels that
// it did not leave.
func (n *Node) ReleaseStrays() {
	for in := range n.books.Claims() {
		if !n.labels.used[in] {
			n.unbook(in)
		}
	}
}

// Displaced tells the head ends of the bandwidth that the books have lost. One that
// does not hear it learns from its next refresh.
func (n *Node) Displaced(now time.Time) {
	n.Now = now
	for _, loss := range n.books.Losses() {
		if tell := n.onLoss[loss.Match]; tell != nil {
			delete(n.onLoss, loss.Match)
			tell(loss.Why)
		}
	}
}

// displacer is what follows a displacement at a connection's head end.
func (n *Node) displacer(c *connection) func(string) {
	return func(why string) {
		n.refused(cmp.Or(c.active, c.wanted), n.Sequence(), wire.Failure{Cause: wire.Displaced, Detail: why})
		n.report(c)
	}
}

// chooseBandwidth sets what a path's next Setup asks for. Answers to other requests no
// longer count.
func (n *Node) chooseBandwidth(p *path) {
	c := p.owner
	demand := demandOf(c.Connection)
	if p.carries() && (p.fallback || p != c.wanted) {
		demand = c.held
	}
	if next := bandwidthOf(c.Connection, demand); next != p.request.Bandwidth {
		p.request.Bandwidth, p.settled = next, n.Sequence()
	}
}

// carries reports whether the traffic takes the path, or one that an earlier run left
// and that may be the same.
func (p *path) carries() bool {
	c := p.owner
	return c.entry != nil && p == cmp.Or(c.active, c.wanted)
}

// refused takes the failure of a path's Setup, or the loss of its bandwidth.
func (n *Node) refused(p *path, sequence uint64, failure wire.Failure) {
	c, carries := p.owner, p.carries()
	if carries && p.request.Bandwidth.Demand != c.held && failure.Cause != wire.NoAnswer && failure.Cause != wire.Displaced {
		// Only the change has failed. What the path has must still be refreshed.
		p.refusal, p.fallback, p.settled = failure, true, n.Sequence()
		n.restart(p, 0)
		return
	}
	// That there is no room says less than why there is none.
	if was := p.failure; was.Cause != wire.Displaced || failure.Cause != wire.NoBandwidth || failure.Hop != was.Hop {
		p.note(sequence, failure)
	}
	if failure.Cause != wire.NoBandwidth && failure.Cause != wire.Displaced {
		return
	}
	if carries {
		n.restart(p, signalling.FirstWait)
		n.expire(c)
	}
	if p.owner != nil && p.asked != 0 {
		// The other hops may hold bandwidth that is of no use now. Should this Release be
		// lost, the next refusal brings another.
		release := p.request
		release.Type, release.Sequence = wire.Release, n.Sequence()
		p.asked, p.settled = release.Sequence, release.Sequence
		n.send(p.table, &release, 1)
	}
}
