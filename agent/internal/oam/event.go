package oam

import (
	"net/netip"
	"time"

	"github.com/sixrail/sixrail/agent/internal/oam/wire"
)

// Step is one step of a report, and has one of its fields. For each path there is a
// Path, its probes, and a Summary.
type Step[Path, Probe, Summary any] struct {
	Path    *Path    `json:"path,omitempty"`
	Probe   *Probe   `json:"probe,omitempty"`
	Summary *Summary `json:"summary,omitempty"`
}

// Event is a step of a tool's report.
type Event = Step[Path, Probe, Summary]

// Path is a segment list that is about to be probed.
type Path struct {
	// Number counts from 1 to Of.
	Number int          `json:"number"`
	Of     int          `json:"of"`
	Source netip.Addr   `json:"source,omitzero"`
	Via    []netip.Addr `json:"via,omitempty"`
	Target netip.Addr   `json:"target"`
	// Size is that of a whole IPv6 packet. It is 0 if none can be sent.
	Size int `json:"size,omitempty"`
}

// Outcome is what became of a probe.
type Outcome string

// The outcomes.
const (
	// Reached is an answer from the target.
	Reached Outcome = "reached"
	// Expired is Time Exceeded, and Failed any other error, here or on the way.
	Expired Outcome = "expired"
	Failed  Outcome = "failed"
	Lost    Outcome = "lost"
	// Duplicate is a further answer to a probe that has its outcome.
	Duplicate Outcome = "duplicate"
)

// Probe is one packet and its answer.
type Probe struct {
	Number    uint32       `json:"number"`
	HopLimit  int          `json:"hopLimit"`
	Outcome   Outcome      `json:"outcome"`
	From      netip.Addr   `json:"from,omitzero"`
	RoundTrip Milliseconds `json:"roundTripMs,omitempty"`
	Quote     *Quote       `json:"quote,omitempty"`
	// Explanation is set if the probe expired or failed.
	Explanation string `json:"explanation,omitempty"`
}

// Cause says who refused the probe, and why.
func (p *Probe) Cause() string {
	if !p.From.IsValid() {
		return p.Explanation
	}
	return p.From.String() + " says " + p.Explanation
}

// Quote is an ICMPv6 error, and the probe as it was at the node that sent that.
type Quote struct {
	Type        uint8      `json:"icmpType"`
	Code        uint8      `json:"icmpCode"`
	Destination netip.Addr `json:"destination"`
	SRH         *wire.SRH  `json:"srh,omitempty"`
}

// Milliseconds is a measured time.
type Milliseconds float64

// InMilliseconds converts a duration.
func InMilliseconds(d time.Duration) Milliseconds {
	return Milliseconds(d) / Milliseconds(time.Millisecond)
}

// Tally counts answers and sums up their round-trip times.
type Tally struct {
	Reached int          `json:"reached"`
	Min     Milliseconds `json:"minMs,omitempty"`
	Mean    Milliseconds `json:"meanMs,omitempty"`
	Max     Milliseconds `json:"maxMs,omitempty"`
}

// Count adds an answer.
func (t *Tally) Count(took Milliseconds) {
	if t.Reached++; t.Reached == 1 {
		t.Min = took
	}
	t.Min, t.Max = min(t.Min, took), max(t.Max, took)
	t.Mean += (took - t.Mean) / Milliseconds(t.Reached)
}

// Summary is the outcome of a path. Its Tally is about the target.
type Summary struct {
	// Sent counts the probes that have an outcome.
	Sent int `json:"sent"`
	Tally
	Duplicates int `json:"duplicates,omitempty"`
	// Conclusion says where a trace ended, or why nothing was sent.
	Conclusion string `json:"conclusion,omitempty"`
}

// Add counts a probe.
func (s *Summary) Add(p *Probe) {
	if p.Outcome == Duplicate {
		s.Duplicates++
		return
	}
	if s.Sent++; p.Outcome == Reached {
		s.Count(p.RoundTrip)
	}
}
