package console

import (
	"context"
	"io"
	"slices"

	"github.com/sixrail/sixrail/agent/internal/ach6"
	"github.com/sixrail/sixrail/agent/internal/oam"
)

// EchoResult is all that an ACH6 ping has reported about one path.
type EchoResult struct {
	ach6.PingPath
	Probes  []*ach6.PingProbe `json:"probes"`
	Summary ach6.PingSummary  `json:"summary"`
}

// EchoResults has one for each path, in order.
type EchoResults []*EchoResult

// Reached reports whether the egress of every path has answered.
func (r EchoResults) Reached() bool {
	return len(r) > 0 && len(r) == r[0].Of && !slices.ContainsFunc(r, func(p *EchoResult) bool { return p.Summary.Reached == 0 })
}

// Echo is Probe for an ACH6 ping.
func (c *Client) Echo(ctx context.Context, r ach6.PingRequest, out io.Writer) (results EchoResults, err error) {
	show := echoPrinter{&printer{out: out}, r}
	err = follow(ctx, c, "/oam/ach6/ping", r, func(path *ach6.PingPath) follower[ach6.PingProbe, ach6.PingSummary] {
		result := &EchoResult{PingPath: *path, Probes: []*ach6.PingProbe{}}
		results = append(results, result)
		show.begin(result)
		return follower[ach6.PingProbe, ach6.PingSummary]{
			paths: path.Of, summary: &result.Summary, end: func() { show.end(result) },
			probe: func(probe *ach6.PingProbe) {
				result.Probes = append(result.Probes, probe)
				result.Summary.Add(probe)
				show.probe(probe, len(result.Probes))
			},
		}
	})
	return results, err
}

// echoPrinter adds a line for each endpoint to what a ping prints.
type echoPrinter struct {
	*printer
	request ach6.PingRequest
}

func (p echoPrinter) begin(r *EchoResult) {
	if r.Number > 1 {
		p.printf("\n")
	}
	if r.Monitor != "" {
		p.printf("Monitor %s: ", r.Monitor)
	}
	p.printf("Policy %s, Path Segment %s\n", r.Policy, r.PathSegment)
	if r.Size > 0 {
		p.printf("Sending %d, %d-byte ACH6 echo requests from %s along %s, timeout is %s:\n",
			p.request.Count, r.Size, r.Source, Join(r.Segments, ", "), p.request.Timeout)
	}
}

func (p echoPrinter) probe(probe *ach6.PingProbe, nth int) {
	outcome := oam.Lost
	if probe.Error != "" {
		outcome = oam.Failed
	} else if probe.Egress() != nil {
		outcome = oam.Reached
	}
	if p.printf("%s", marks[outcome]); nth%marksInLine == 0 {
		p.printf("\n")
	}
}

func (p echoPrinter) end(r *EchoResult) {
	if len(r.Probes)%marksInLine != 0 {
		p.printf("\n")
	}
	if at := slices.IndexFunc(r.Probes, func(probe *ach6.PingProbe) bool { return probe.Error != "" }); at >= 0 {
		p.printf("%s: %s\n", marks[oam.Failed], r.Probes[at].Error)
	}
	if s := r.Summary; s.Sent > 0 {
		if p.request.HopByHop {
			p.hops(r)
		}
		p.successRate(oam.Summary{Sent: s.Sent, Tally: s.Tally})
	}
	if r.Summary.Conclusion != "" {
		p.printf("%s\n", r.Summary.Conclusion)
	}
}

func (p echoPrinter) hops(r *EchoResult) {
	for i, segment := range r.Segments {
		silent := true
		for _, h := range r.Summary.Hops {
			if h.Segment == i+1 {
				silent = false
				p.printf("%2d  %s  %s  %d/%d  %.3f/%.3f/%.3f ms\n", h.Segment, h.SID, h.Role, h.Reached, r.Summary.Sent, h.Min, h.Mean, h.Max)
			}
		}
		if silent {
			p.printf("%2d  %s  *\n", i+1, segment)
		}
	}
}
