package scenario

import (
	"fmt"

	"github.com/sixrail/sixrail/agent/lab"
)

// ChannelsReport is what the hosts of the channels lab measured.
type ChannelsReport struct {
	result
	Directions []DirectionReport `json:"directions"`
}

// DirectionReport is two flows that one host sent to the other at the same time.
type DirectionReport struct {
	From    string     `json:"from"`
	To      string     `json:"to"`
	Channel PathReport `json:"channel"`
	Routed  PathReport `json:"routed"`
}

// PathReport is a flow's tally and its lab.Timing.
type PathReport struct {
	lab.Tally
	DelayMs    float64 `json:"delayMs"`
	DelayP99Ms float64 `json:"delayP99Ms"`
	JitterMs   float64 `json:"jitterMs"`
}

func pathReport(f *lab.Flow) PathReport {
	t := f.Timing()
	return PathReport{Tally: f.Tally(), DelayMs: milliseconds(t.Median), DelayP99Ms: milliseconds(t.P99), JitterMs: milliseconds(t.Jitter)}
}

// judge decides by the counts alone, since the delays depend on the machine's load.
// Stuck is why the run ended early, if it did.
func (r *ChannelsReport) judge(stuck error) {
	var inChannel, routed lab.Tally
	unharmed := ""
	for _, d := range r.Directions {
		add(&inChannel, d.Channel.Tally)
		add(&routed, d.Routed.Tally)
		if d.Routed.Lost == 0 {
			unharmed = d.From
		}
	}
	switch c := inChannel; {
	case stuck != nil:
		r.Summary = stuck.Error()
	case c.Lost+c.Duplicated+c.Corrupted > 0:
		r.Summary = fmt.Sprintf("of %d packets in the channel, %d were lost, %d duplicated and %d corrupted", c.Sent, c.Lost, c.Duplicated, c.Corrupted)
	case unharmed != "":
		r.Summary = fmt.Sprintf("the routed flow from %s lost nothing, so the load proves nothing", unharmed)
	default:
		r.Passed = true
		r.Summary = fmt.Sprintf("the channel lost none of %d packets; the congested routed path lost %d of %d", c.Sent, routed.Lost, routed.Sent)
	}
}

// Table implements Report.
func (r *ChannelsReport) Table() [][]any {
	table := [][]any{{"FLOW", "PATH", "SENT", "LOST", "MEDIAN DELAY", "99TH PERCENTILE", "JITTER"}}
	ms := func(value float64) string { return fmt.Sprintf("%.2f ms", value) }
	for _, d := range r.Directions {
		row := func(path string, p PathReport) {
			table = append(table, []any{d.From + " > " + d.To, path, p.Sent, p.Lost, ms(p.DelayMs), ms(p.DelayP99Ms), ms(p.JitterMs)})
		}
		row("channel", d.Channel)
		row("routed", d.Routed)
	}
	return table
}
