// Package journey matches the copies that several SIDs took of one packet.
package journey

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/sixrail/sixrail/agent/internal/oam"
	"github.com/sixrail/sixrail/agent/internal/oam/wire"
)

// Sighting is a copy, and the node that took it.
type Sighting struct {
	Node string `json:"node"`
	oam.Copy
	// The rest is worked out from the copies.
	Source      netip.Addr `json:"source"`
	Destination netip.Addr `json:"destination"`
	HopLimit    uint8      `json:"hopLimit"`
	SRH         *wire.SRH  `json:"srh,omitempty"`
	Segment     *Segment   `json:"segment,omitempty"`

	// depth counts the IPv6 headers before the innermost.
	depth int
}

// Segment is the way to a sighting from the one before it on the packet's path.
type Segment struct {
	Node string     `json:"fromNode"`
	SID  netip.Addr `json:"fromSid"`
	// Delay includes the difference between the two nodes' clocks.
	Delay oam.Milliseconds `json:"delayMs"`
}

// Journey is the sightings of one packet, in the order of its travel.
type Journey struct {
	Sightings []*Sighting `json:"copies"`

	identity string
	due      time.Time
}

func (s *Sighting) segments() []netip.Addr {
	if s.SRH == nil {
		return nil
	}
	return s.SRH.Segments
}

func (s *Sighting) left() int {
	if s.SRH == nil {
		return 0
	}
	return int(s.SRH.Left)
}

// sameHeader reports whether two sightings are of one outer header.
func (s *Sighting) sameHeader(o *Sighting) bool {
	return s.Source == o.Source && slices.Equal(s.segments(), o.segments())
}

// samePlace reports whether two sightings cannot be of one packet.
func (s *Sighting) samePlace(o *Sighting) bool {
	return s.Node == o.Node && s.Destination == o.Destination && s.left() == o.left() && s.sameHeader(o)
}

// finish puts the sightings in order and works out the segments.
func (j *Journey) finish() {
	all := j.Sightings
	slices.SortStableFunc(all, func(a, b *Sighting) int { return a.Time.Compare(b.Time) })
	// One header shows the order, whatever the clocks say.
	if !slices.ContainsFunc(all, func(s *Sighting) bool { return !s.sameHeader(all[0]) }) {
		slices.SortStableFunc(all, func(a, b *Sighting) int {
			return cmp.Or(cmp.Compare(b.left(), a.left()), cmp.Compare(b.HopLimit, a.HopLimit))
		})
	}
	for i, s := range all {
		if from := s.predecessor(all[:i]); from != nil {
			s.Segment = &Segment{from.Node, from.SID, oam.InMilliseconds(s.Time.Sub(from.Time))}
		}
	}
}

// predecessor keeps the branches of a replicated packet apart: it is the last
// sighting with the same header, or else the last before that header was added.
func (s *Sighting) predecessor(earlier []*Sighting) *Sighting {
	for _, fits := range []func(*Sighting) bool{s.sameHeader, func(o *Sighting) bool { return o.depth != s.depth }} {
		for _, o := range slices.Backward(earlier) {
			if fits(o) {
				return o
			}
		}
	}
	return nil
}

// Beyond these, a journey ends early or takes no more sightings.
const (
	maxOpen  = 1 << 16
	maxAlike = 64
)

// Matcher gathers sightings into journeys. The zero value holds none back.
type Matcher struct {
	// Hold is how long a journey waits for more sightings after its first.
	Hold time.Duration

	open []*Journey
	// alike has the open journeys of each identity, oldest first.
	alike map[string][]*Journey
}

// Add takes a node's copy, unless it is not of an IPv6 packet.
func (m *Matcher) Add(node string, c oam.Copy, now time.Time) {
	h, ok := wire.Parse(c.Packet)
	if !ok {
		return
	}
	s := &Sighting{Node: node, Copy: c, Source: h.Source, Destination: h.Destination, HopLimit: h.HopLimit, SRH: h.SRH}
	_, s.depth = h.Innermost()
	identity := h.Identity()
	alike := m.alike[identity]
	for _, j := range alike {
		if !slices.ContainsFunc(j.Sightings, s.samePlace) {
			j.Sightings = append(j.Sightings, s)
			return
		}
	}
	if m.alike == nil {
		m.alike = map[string][]*Journey{}
	}
	j := &Journey{Sightings: []*Sighting{s}, identity: identity, due: now.Add(m.Hold)}
	m.open, m.alike[identity] = append(m.open, j), append(alike[max(0, len(alike)+1-maxAlike):], j)
}

// Due returns the journeys that have waited long enough, oldest first.
func (m *Matcher) Due(now time.Time) (due []*Journey) {
	for len(m.open) > maxOpen || len(m.open) > 0 && !now.Before(m.open[0].due) {
		j := m.open[0]
		m.open[0], m.open = nil, m.open[1:]
		if alike := m.alike[j.identity]; alike[0] == j && len(alike) == 1 {
			delete(m.alike, j.identity)
		} else if alike[0] == j {
			m.alike[j.identity] = alike[1:]
		}
		j.finish()
		due = append(due, j)
	}
	return due
}
