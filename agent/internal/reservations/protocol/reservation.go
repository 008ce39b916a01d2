package protocol

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/sixrail/sixrail/agent/internal/bandwidth"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/reservations/wire"
	"github.com/sixrail/sixrail/agent/internal/signalling"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// takeOverTime is how long the hops that two versions of a path share are given to
// hear of the new one, before the old one is released.
const takeOverTime = time.Second

// Path is the way of a policy with a Path Segment.
type Path struct {
	BSID, PathSegment netip.Addr
	Table             uint32
	Segments          []netip.Addr
}

// identity is the same after a restart, so that the head end refreshes the holds of its
// earlier run.
func (p *Path) identity() uint64 {
	b := binary.BigEndian.AppendUint32(slices.Concat(p.BSID.AsSlice(), p.PathSegment.AsSlice()), p.Table)
	for _, segment := range p.Segments {
		b = append(b, segment.AsSlice()...)
	}
	return signalling.Digest(b)
}

// Paths is where a reservation is wanted: on a policy's path, or on a group's two.
type Paths struct {
	All []Path
	// Selected is the index of the one in use. The other stands by, unless Both is set.
	Selected int
	Both     bool
}

// reservation is an intent at its head end.
type reservation struct {
	*intent.Reservation
	legs     []*leg
	selected int
	// trouble is why it has no legs.
	trouble error
	// status is the last that was reported, and edited is set if the intent is newer.
	status *pb.ReservationStatus
	edited bool
}

func (r *reservation) terms() wire.Terms {
	return wire.Terms{Demand: bandwidth.Demand{KBPS: r.KBPS, Priority: r.Priority}, Refresh: r.Refresh.Truncate(time.Millisecond)}
}

// Reserve takes a new or a changed reservation, or the same with other paths. After an
// error nothing has changed.
func (n *Node) Reserve(now time.Time, want *intent.Reservation, paths Paths) error {
	n.Now = now
	r := n.reservations[want.Name]
	if r == nil && len(n.reservations) >= intent.MaxReservations {
		return fmt.Errorf("the node is at the limit %q of %d", "reservations", intent.MaxReservations)
	}
	for _, p := range paths.All {
		if l := n.current[p.PathSegment]; l != nil && l.owner != r {
			return fmt.Errorf("policyBsid: the reservation %q holds the policy %s already, and a path has one; remove either", l.owner.Name, p.BSID)
		}
	}
	if r == nil {
		r = &reservation{Reservation: want}
		n.reservations[want.Name] = r
	}
	edited := *r.Reservation != *want
	r.Reservation, r.selected, r.trouble, r.edited = want, paths.Selected, nil, edited
	n.retireLegs(r, paths.All)
	for i, p := range paths.All {
		l, fresh := n.legFor(r, p)
		r.legs = append(r.legs, l)
		if edited {
			l.failure, l.retry, l.pause = wire.Failure{}, time.Time{}, 0
		}
		if standby := i != paths.Selected && !paths.Both; fresh || edited || standby != l.standby {
			l.standby = standby
			n.proceed(l)
		}
	}
	n.report(r)
	return nil
}

// retireLegs empties a reservation's legs, and has those released that are none of the
// paths.
func (n *Node) retireLegs(r *reservation, paths []Path) {
	for _, l := range r.legs {
		if slices.ContainsFunc(paths, func(p Path) bool { return p.identity() == l.identity }) {
			continue
		}
		var wait time.Duration
		if slices.ContainsFunc(paths, func(p Path) bool { return p.PathSegment == l.PathSegment }) {
			wait = takeOverTime
		}
		delete(n.current, l.PathSegment)
		l.owner = nil
		n.drop(l)
		n.begin(l, wait)
	}
	r.legs = nil
}

func (n *Node) legFor(r *reservation, p Path) (l *leg, fresh bool) {
	id := p.identity()
	if l = n.legs[id]; l != nil && l.owner == r {
		return l, false
	}
	if l == nil {
		l = n.newLeg(p, id)
	}
	l.owner, l.failure, l.retry, n.current[p.PathSegment] = r, wire.Failure{}, time.Time{}, l
	// What an earlier run held stands until a change is granted, and so does what has
	// yet to be released.
	if h, demand := n.holds[p.PathSegment], n.books.Demand(p.PathSegment); h != nil && h.Path == id && demand.KBPS != 0 {
		l.held, l.unsettled = wire.Terms{Demand: demand, Refresh: h.Refresh}, true
		n.live(l, l.held)
	}
	return l, true
}

// Suspend releases what a reservation holds, until Reserve is called again, since its
// paths cannot be had.
func (n *Node) Suspend(now time.Time, name string, why error) {
	if r := n.reservations[name]; r != nil {
		n.Now, r.trouble = now, why
		n.retireLegs(r, nil)
		n.report(r)
	}
}

// Cancel releases a reservation, if the node has one of that name.
func (n *Node) Cancel(now time.Time, name string) {
	if r := n.reservations[name]; r != nil {
		n.Now = now
		n.retireLegs(r, nil)
		delete(n.reservations, name)
		n.stats.Reservations[r.status.GetState()]--
		n.host.Report(r.Reservation, nil)
	}
}

func (n *Node) report(r *reservation) {
	if r == nil {
		return
	}
	status := &pb.ReservationStatus{}
	for _, l := range r.legs {
		status.Paths = append(status.Paths, l.describe())
	}
	if r.trouble != nil {
		status.Paths, r.selected = []*pb.ReservationStatus_Path{{State: pb.ReservationStatus_REFUSED, Error: r.trouble.Error()}}, 0
	}
	if status.State = status.GetPaths()[r.selected].GetState(); r.status != nil {
		if proto.Equal(status, r.status) && !r.edited {
			return
		}
		n.stats.Reservations[r.status.GetState()]--
	}
	r.status, r.edited = status, false
	n.stats.Reservations[status.GetState()]++
	n.host.Report(r.Reservation, status)
}

func (l *leg) describe() *pb.ReservationStatus_Path {
	s := &pb.ReservationStatus_Path{PathSegment: l.PathSegment.String(), Active: !l.standby}
	switch {
	case !l.confirmed.IsZero():
		s.State, s.Kbps, s.Error = pb.ReservationStatus_RESERVED, l.held.KBPS, l.bystanders()
	case l.failure.Refusal():
		s.State = pb.ReservationStatus_REFUSED
	}
	if l.failure.Cause == 0 {
		return s
	}
	if l.failure.Refusal() {
		s.RefusedBy = l.failure.At.String()
	}
	place := l.failure.At.String()
	if i := slices.Index(l.Segments, l.failure.At); i >= 0 {
		place = fmt.Sprintf("segments[%d] (%s)", i, place)
	} else if l.failure.At == l.BSID {
		place = "the head end"
	}
	s.Error = place + ": " + l.failure.Reason()
	return s
}

// bystanders names the segments whose nodes have passed the last Reserve on unseen.
func (l *leg) bystanders() string {
	var names []string
	for i, segment := range l.Segments {
		if l.record&(1<<i) == 0 {
			names = append(names, fmt.Sprintf("segments[%d] (%s)", i, segment))
		}
	}
	if names == nil {
		return ""
	}
	return strings.Join(names, ", ") + ": it does not know ACH6, so nothing is reserved on the link that leaves it"
}
