package ach6

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/sixrail/sixrail/agent/internal/ach6/wire"
	"github.com/sixrail/sixrail/agent/internal/oam"
)

// PingEvent is a step of a ping's report.
type PingEvent = oam.Step[PingPath, PingProbe, PingSummary]

// PingPath is a path that is about to be probed.
type PingPath struct {
	// Number counts from 1 to Of.
	Number      int          `json:"number"`
	Of          int          `json:"of"`
	Monitor     string       `json:"monitor,omitempty"`
	Policy      netip.Addr   `json:"policy"`
	PathSegment netip.Addr   `json:"pathSegment"`
	Source      netip.Addr   `json:"source,omitzero"`
	Segments    []netip.Addr `json:"segments"`
	// Size is that of a whole IPv6 packet. It is 0 if none can be sent.
	Size int `json:"size,omitempty"`
}

// PingProbe is one request, and its answers in the order of the path.
type PingProbe struct {
	Number  uint32   `json:"number"`
	Answers []Answer `json:"answers"`
	// Error is set if the request could not be sent.
	Error string `json:"error,omitempty"`
}

// Egress returns the answer from the end of the path, or nil.
func (p *PingProbe) Egress() *Answer {
	for i, a := range p.Answers {
		if a.Role != MidPoint {
			return &p.Answers[i]
		}
	}
	return nil
}

// Role is what an endpoint is to a path.
type Role string

// The roles.
const (
	MidPoint Role = "mid-point"
	Egress   Role = "egress"
	// UnmonitoredEgress has no monitor for the path, and so answers by plain routing.
	UnmonitoredEgress Role = "unmonitored egress"
)

var roles = map[wire.EchoCode]Role{wire.MidPoint: MidPoint, wire.Egress: Egress, wire.UnknownPath: UnmonitoredEgress}

// Hop is an endpoint that has answered.
type Hop struct {
	// Segment is its place in the segment list, from 1.
	Segment int        `json:"segment"`
	SID     netip.Addr `json:"sid"`
	Role    Role       `json:"role"`
}

// Answer is one reply.
type Answer struct {
	Hop
	RoundTrip oam.Milliseconds `json:"roundTripMs"`
}

// HopSummary is the answers of one endpoint.
type HopSummary struct {
	Hop
	oam.Tally
}

// PingSummary is the outcome of a path. Its Tally is about the egress.
type PingSummary struct {
	// Sent counts the requests that have an outcome.
	Sent int `json:"sent"`
	oam.Tally
	Hops []HopSummary `json:"hops,omitempty"`
	// Conclusion says what is amiss, if anything is.
	Conclusion string `json:"conclusion,omitempty"`

	// unsent counts those of Sent that never left the node.
	unsent int
}

// Add counts a probe.
func (s *PingSummary) Add(p *PingProbe) {
	if s.Sent++; p.Error != "" {
		s.unsent++
	}
	if a := p.Egress(); a != nil {
		s.Count(a.RoundTrip)
	}
	for _, a := range p.Answers {
		at := slices.IndexFunc(s.Hops, func(h HopSummary) bool { return h.Hop == a.Hop })
		if at < 0 && len(s.Hops) == maxAnswers {
			continue
		} else if at < 0 {
			at, s.Hops = len(s.Hops), append(s.Hops, HopSummary{Hop: a.Hop})
		}
		s.Hops[at].Count(a.RoundTrip)
	}
	slices.SortStableFunc(s.Hops, func(a, b HopSummary) int { return cmp.Compare(a.Segment, b.Segment) })
}

func (s *PingSummary) conclude(path *PingPath, hopByHop bool) {
	if s.unsent == s.Sent {
		s.Conclusion = "Nothing was sent: the data plane of this node took no request."
		return
	}
	var last Hop
	if len(s.Hops) > 0 {
		last = s.Hops[len(s.Hops)-1].Hop
	}
	switch {
	case last.Role == UnmonitoredEgress:
		s.Conclusion = fmt.Sprintf("The egress has no monitor whose reversePathSegment is %s, so it answered by plain routing.", path.PathSegment)
	case s.Reached > 0:
	case !hopByHop:
		s.Conclusion = "The egress does not answer; --hop-by-hop shows how far the requests get."
	case last.Segment == 0:
		s.Conclusion = fmt.Sprintf("No endpoint answers: the path breaks before %s, or nothing has a route back to %s.", path.Segments[0], path.Source)
	default:
		s.Conclusion = fmt.Sprintf("The last answer came from segment %d (%s). The path breaks after it, or on the way back from the egress.", last.Segment, last.SID)
	}
	if s.Reached == 0 && path.Monitor == "" {
		s.Conclusion += " An egress with a monitor answers on that monitor's path, and this policy has none here to take the answer."
	}
}
