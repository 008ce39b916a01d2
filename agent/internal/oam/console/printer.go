package console

import (
	"cmp"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"

	"github.com/sixrail/sixrail/agent/internal/oam"
)

// printer writes the draft's figure 2 for a ping, and 3 and 4 for a trace.
type printer struct {
	out     io.Writer
	tool    oam.Tool
	request oam.Request
	// line has the probes of the line, or the hop, that is not finished.
	line []*oam.Probe
}

const marksInLine = 70

var marks = map[oam.Outcome]string{oam.Reached: "!", oam.Lost: ".", oam.Expired: "T", oam.Failed: "E", oam.Duplicate: "D"}

func (p *printer) printf(format string, args ...any) { fmt.Fprintf(p.out, format, args...) }

func (p *printer) begin(r *Result) {
	if r.Number > 1 {
		p.printf("\n")
	}
	if p.request.Policy.IsValid() {
		p.printf("Policy %s, list %d of %d\n", p.request.Policy, r.Number, r.Of)
	}
	where := r.Target.String()
	if len(r.Via) > 0 {
		where += " via " + Join(r.Via, ", ")
	}
	switch {
	case r.Size == 0:
	case p.tool == oam.Traceroute:
		p.printf("Tracing the route from %s to %s\n", r.Source, where)
	default:
		p.printf("Sending %d, %d-byte %s probes from %s to %s, timeout is %s:\n",
			p.request.Count, r.Size, strings.ToUpper(p.request.Protocol), r.Source, where, p.request.Timeout)
	}
}

// Join writes a list of addresses.
func Join(addresses []netip.Addr, separator string) string {
	texts := make([]string, len(addresses))
	for i, a := range addresses {
		texts[i] = a.String()
	}
	return strings.Join(texts, separator)
}

func (p *printer) probe(probe *oam.Probe) {
	full := p.request.Count
	if p.tool == oam.Ping {
		full = marksInLine
		p.printf("%s", marks[probe.Outcome])
	} else if probe.Outcome == oam.Duplicate {
		return
	}
	if p.line = append(p.line, probe); len(p.line) == full {
		p.finishLine()
	}
}

func (p *printer) finishLine() {
	if len(p.line) == 0 {
		return
	}
	if p.tool == oam.Traceroute {
		p.hop(p.line)
	}
	p.printf("\n")
	p.line = nil
}

func (p *printer) hop(probes []*oam.Probe) {
	slices.SortFunc(probes, func(a, b *oam.Probe) int { return cmp.Compare(a.Number, b.Number) })
	p.printf("%2d", probes[0].HopLimit)
	var from netip.Addr
	var quotes []string
	for _, probe := range probes {
		if !probe.From.IsValid() {
			p.printf("  *")
			continue
		}
		if probe.From != from {
			from = probe.From
			p.printf("  %s", from)
		}
		p.printf("  %.3f ms", probe.RoundTrip)
		if text := quoted(probe.Quote); text != "" && !slices.Contains(quotes, text) {
			quotes = append(quotes, text)
		}
	}
	for _, text := range quotes {
		p.printf("\n    %s", text)
	}
}

// quoted also gives the destination where the SRH does not show it, as with a
// label or a compressed SID.
func quoted(q *oam.Quote) string {
	switch {
	case q == nil || q.SRH == nil:
		return ""
	case q.SRH.Segment(int(q.SRH.Left)) != q.Destination:
		return fmt.Sprintf("SRH: %s  DA: %s", q.SRH, q.Destination)
	}
	return fmt.Sprintf("SRH: %s", q.SRH)
}

func (p *printer) end(r *Result) {
	p.finishLine()
	if p.tool == oam.Ping && r.Summary.Sent > 0 {
		p.causes(r.Probes)
		p.successRate(r.Summary)
	}
	if r.Summary.Conclusion != "" {
		p.printf("%s\n", r.Summary.Conclusion)
	}
}

// causes gives each error once, in the order of their coming.
func (p *printer) causes(probes []*oam.Probe) {
	told := map[string]bool{}
	for _, probe := range probes {
		if cause := probe.Cause(); probe.Explanation != "" && !told[cause] {
			told[cause] = true
			p.printf("%s: %s\n", marks[probe.Outcome], cause)
		}
	}
}

func (p *printer) successRate(s oam.Summary) {
	p.printf("Success rate is %d percent (%d/%d)", 100*s.Reached/s.Sent, s.Reached, s.Sent)
	if s.Duplicates > 0 {
		p.printf(", duplicates %d", s.Duplicates)
	}
	if s.Reached > 0 {
		p.printf(", round-trip min/avg/max = %.3f/%.3f/%.3f ms", s.Min, s.Mean, s.Max)
	}
	p.printf("\n")
}
