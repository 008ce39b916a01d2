package protocol

import (
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	ach6 "github.com/sixrail/sixrail/agent/internal/ach6/wire"
	"github.com/sixrail/sixrail/agent/internal/bandwidth"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/reservations/wire"
	"github.com/sixrail/sixrail/agent/internal/schedule"
	"github.com/sixrail/sixrail/agent/internal/signalling"
)

// hold is what a node knows of one Path Segment. After a Release or a displacement it
// stays for a while without bandwidth, so that a late Reserve cannot bring that back.
type hold struct {
	holder
	booked bool
	// sequence is that of the last Reserve or Release, and 0 after a restart.
	sequence uint64
	// table and sid are where that met the node.
	table  uint32
	sid    netip.Addr
	expiry schedule.Timer
}

// holder is whose a hold is. It is the note of the claim, and so outlives the agent.
type holder struct {
	Source  [16]byte
	Path    uint64
	Refresh time.Duration
}

// is reports whether a request is of the holder's head end. An edit of a policy changes
// Path, and one of the node or its routes Source.
func (h holder) is(other holder) bool { return h.Source == other.Source || h.Path == other.Path }

// request is a request at one of the path's nodes, the head end included.
type request struct {
	*wire.Message
	source, pathSegment netip.Addr
	table               uint32
	exit
}

func (r request) holder() holder { return holder{r.source.As16(), r.Path, r.Terms.Refresh} }

func (r request) claim() bandwidth.Claim {
	note, _ := binary.Append(nil, binary.BigEndian, r.holder()) // Its size is fixed.
	return bandwidth.Claim{Link: r.link, Demand: r.Terms.Demand, Standby: r.Standby, Note: string(note)}
}

// Adopt takes over the claims that an earlier run left. Each has another lifetime in
// which to be refreshed.
func (n *Node) Adopt(now time.Time) {
	n.Now = now
	claims := n.books.Claims()
	for _, pathSegment := range slices.SortedFunc(maps.Keys(claims), netip.Addr.Compare) {
		h := n.holdFor(pathSegment)
		_, err := binary.Decode([]byte(claims[pathSegment].Note), binary.BigEndian, &h.holder)
		if h.booked = true; err == nil {
			n.Set(&h.expiry, schedule.Lifetime(h.Refresh))
		} else {
			n.Set(&h.expiry, 0)
		}
	}
}

func (n *Node) holdFor(pathSegment netip.Addr) *hold {
	h := n.holds[pathSegment]
	if h == nil {
		h = &hold{}
		h.expiry.Fire = func() {
			if delete(n.holds, pathSegment); h.booked {
				n.books.Release(pathSegment)
				n.stats.Expired++
			}
		}
		n.holds[pathSegment] = h
	}
	return h
}

// relay takes a request at a hop other than the head end.
func (n *Node) relay(table uint32, arrived *ach6.Message, m *wire.Message) {
	r := request{Message: m, source: arrived.Source, pathSegment: arrived.PathSegment, table: table}
	if h := n.holds[r.pathSegment]; h != nil && m.Type != wire.Query && h.is(r.holder()) && m.Sequence <= h.sequence {
		n.stats.Rejected[signalling.Stale]++
		return
	}
	var failure wire.Failure
	r.exit, failure = n.arrive(table, arrived)
	m.Record |= r.record
	if m.Type == wire.Release {
		n.release(r)
	} else if failure.Cause == 0 {
		failure = n.admit(r)
	}
	switch {
	case failure.Cause != 0 && m.Type != wire.Release:
		refusal := m.Answer(wire.Refuse)
		refusal.Failure, refusal.Failure.At = failure, r.sid
		n.answer(table, r.source, refusal)
	case r.ends:
		// The routes to the head end may cross the very fault that this path is there to
		// avoid. They are the second choice.
		body := n.encode(wire.Envelope{}, m.Answer(wire.Accept))
		if !n.host.AnswerBack(r.pathSegment, body) || m.Trace {
			n.host.Answer(table, r.source, body)
		}
	case failure.Refusal():
		n.answer(table, r.source, m.Answer(wire.Accept))
	default:
		if m.Trace {
			n.answer(table, r.source, m.Answer(wire.Progress))
		}
		n.host.PassOn(table, arrived, n.encode(wire.EnvelopeOf(arrived), m))
	}
}

// arrive finds the exit of a request that has come to this node.
func (n *Node) arrive(table uint32, arrived *ach6.Message) (exit, wire.Failure) {
	at := len(arrived.Segments) - 1 - int(arrived.Left)
	here := exit{record: 1 << at, sid: arrived.Destination, ends: arrived.Left == 0}
	switch sid := n.exits.sid(table, arrived.Destination); {
	case arrived.Destination != arrived.Segments[at] && (sid == nil || sid.Behaviour != intent.EndXCopd):
		return here, compressed
	case sid != nil:
		return n.follow(table, arrived.Destination, arrived.Segments[at:], at)
	case here.ends:
		return here, wire.Failure{}
	}
	return here, unenforceable("the segment is none of its SIDs")
}

func (n *Node) answer(table uint32, to netip.Addr, m *wire.Message) {
	n.host.Answer(table, to, n.encode(wire.Envelope{}, m))
}

// admit checks a Query, or books a Reserve.
func (n *Node) admit(r request) wire.Failure {
	h := n.holds[r.pathSegment]
	var err error
	switch {
	case r.Unknown != 0:
		return wire.Failure{Cause: wire.Unsupported, Detail: fmt.Sprint("sub-TLV ", r.Unknown)}
	case r.ends:
		return wire.Failure{}
	case h != nil && h.booked && !h.is(r.holder()):
		return wire.Failure{Cause: wire.Taken, Detail: netip.AddrFrom16(h.Source).String()}
	case r.Type == wire.Query:
		err = n.books.Check(r.pathSegment, r.claim())
	default:
		if err = n.books.Hold(r.pathSegment, r.claim()); err == nil {
			n.keep(r, true, schedule.Lifetime(r.Terms.Refresh))
		}
	}
	switch {
	case errors.Is(err, bandwidth.ErrUnenforced):
		return wire.Failure{Cause: wire.DataPlane, Detail: err.Error()}
	case err != nil:
		return wire.Failure{Cause: wire.NoBandwidth, Detail: err.Error()}
	}
	return wire.Failure{}
}

func (n *Node) keep(r request, booked bool, life time.Duration) {
	h := n.holdFor(r.pathSegment)
	h.holder, h.booked, h.sequence, h.table, h.sid = r.holder(), booked, r.Sequence, r.table, r.sid
	n.Set(&h.expiry, life)
}

// release leaves alone what another version of the path, or another head end, holds.
func (n *Node) release(r request) {
	h := n.holds[r.pathSegment]
	if h == nil && (r.ends || len(n.holds) >= 2*intent.MaxReservations) || h != nil && h.booked && h.Path != r.Path {
		return
	}
	n.books.Release(r.pathSegment)
	n.keep(r, false, schedule.LongestDelay)
}

// Displaced tells the head ends of the claims that the books have lost. One that does
// not hear it learns from its next refresh.
func (n *Node) Displaced(now time.Time) {
	n.Now = now
	for _, loss := range n.books.Losses() {
		h := n.holdFor(loss.Match)
		h.booked = false
		n.Set(&h.expiry, schedule.LongestDelay)
		failure := wire.Failure{At: h.sid, Cause: wire.Displaced, Detail: loss.Why}
		if l := n.legs[h.Path]; l != nil {
			failure.At = l.BSID
			n.lose(l, failure)
		} else if h.sequence != 0 {
			n.answer(h.table, netip.AddrFrom16(h.Source), &wire.Message{Type: wire.Refuse, Path: h.Path, Sequence: h.sequence, Failure: failure})
		}
	}
}
