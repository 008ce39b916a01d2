package scenario

import (
	"fmt"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
)

// ProtectionReport is what the hosts and the two ends of the protection lab found.
type ProtectionReport struct {
	result
	// IntervalMs is the time between continuity checks, of which three may be missed.
	IntervalMs float64 `json:"intervalMs"`
	// Directions starts with the one that was cut.
	Directions []ProtectedDirection `json:"directions"`
}

// ProtectedDirection is a flow between the hosts, with the end that it enters at.
type ProtectedDirection struct {
	From string `json:"from"`
	To   string `json:"to"`
	lab.Tally
	GapMs    float64 `json:"gapMs"`
	Switches uint64  `json:"switches"`
	// Paths has the working path, and then the protection path.
	Paths []MonitoredPath `json:"paths"`
}

// MonitoredPath is what a monitor found in one direction.
type MonitoredPath struct {
	Monitor     string  `json:"monitor"`
	State       string  `json:"state"`
	Failures    uint64  `json:"failures"`
	RoundTripMs float64 `json:"roundTripMs"`
	JitterMs    float64 `json:"jitterMs"`
	Sent        uint64  `json:"sent"`
	Lost        uint64  `json:"lost"`
}

func (r *protectionRun) report(interval time.Duration, stuck error) *ProtectionReport {
	report := &ProtectionReport{result: result{Lab: "protection", Dataplane: r.Dataplane}, IntervalMs: milliseconds(interval)}
	for i, flow := range r.flows {
		if flow == nil {
			break
		}
		first, last := r.first[i], r.last[i]
		d := ProtectedDirection{
			From: protectionEnds[i], To: protectionEnds[1-i], Tally: flow.Tally(), GapMs: milliseconds(flow.Gap()),
			Switches: last.group.GetSwitches() - first.group.GetSwitches(),
		}
		for j, p := range last.paths {
			sent, lost := r.outbound(i, j)
			d.Paths = append(d.Paths, MonitoredPath{
				Monitor: protectionMonitors[j], State: p.GetState().String(), Failures: p.GetFailures() - first.paths[j].GetFailures(),
				RoundTripMs: milliseconds(p.GetDelay().GetRoundTrip().AsDuration()), JitterMs: milliseconds(p.GetDelay().GetJitter().AsDuration()),
				Sent: sent, Lost: lost,
			})
		}
		report.Directions = append(report.Directions, d)
	}
	report.judge(stuck)
	return report
}

// judge decides. Stuck is why the run ended early, if it did.
func (r *ProtectionReport) judge(stuck error) {
	if stuck != nil {
		r.Summary = stuck.Error()
		return
	}
	switch cut, back := r.Directions[0], r.Directions[1]; {
	case cut.Switches != 2 || back.Switches != 2:
		r.Summary = fmt.Sprintf("the ends switched %d and %d times, not twice each", cut.Switches, back.Switches)
	case cut.Duplicated+cut.Corrupted+back.Duplicated+back.Corrupted > 0:
		r.Summary = "packets were duplicated or corrupted"
	case back.Lost > 0:
		r.Summary = fmt.Sprintf("the direction that was not cut lost %d packets", back.Lost)
	case cut.Lost == 0:
		r.Summary = "the cut cost no packet, so it proves nothing"
	default:
		r.Passed = true
		r.Summary = fmt.Sprintf("both ends switched and reverted; with checks at %g ms x 3 the gap in the traffic was %.1f ms, or %d of %d packets, and the other direction lost none",
			r.IntervalMs, cut.GapMs, cut.Lost, cut.Sent)
	}
}

// Table implements Report.
func (r *ProtectionReport) Table() [][]any {
	table := [][]any{{"DIRECTION", "PATH", "CONTINUITY", "FAILURES", "ROUND TRIP", "JITTER", "SENT", "LOST"}}
	for _, d := range r.Directions {
		for _, p := range d.Paths {
			table = append(table, []any{
				d.From + " > " + d.To, p.Monitor, p.State, p.Failures,
				fmt.Sprintf("%.3f ms", p.RoundTripMs), fmt.Sprintf("%.3f ms", p.JitterMs), p.Sent, p.Lost,
			})
		}
	}
	return table
}
