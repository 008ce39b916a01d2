package scenario

import (
	"fmt"

	"github.com/sixrail/sixrail/agent/lab"
)

// ConnectionReport is what the links and hosts of the connection lab saw.
type ConnectionReport struct {
	result
	Captures []Capture    `json:"captures"`
	Traffic  lab.Tally    `json:"traffic"`
	Labels   []LabelCount `json:"labels"`
}

// LabelCount is how many labels each node's data plane held after a step.
type LabelCount struct {
	Step   string         `json:"step"`
	Labels map[string]int `json:"labels"`
}

// judge decides. Unmet is why the run ended early, if it did.
func (r *ConnectionReport) judge(unmet error) {
	switch t := r.Traffic; {
	case unmet != nil:
		r.Summary = unmet.Error()
	case t.Lost+t.Duplicated+t.Corrupted > 0:
		r.Summary = fmt.Sprintf("of %d packets, %d were lost, %d duplicated and %d corrupted", t.Sent, t.Lost, t.Duplicated, t.Corrupted)
	default:
		r.Passed = true
		r.Summary = fmt.Sprintf("the links carried the draft's addresses, all %d IPv4 packets arrived across a reroute, and no label is left", t.Sent)
	}
}

// Table implements Report.
func (r *ConnectionReport) Table() [][]any {
	table := [][]any{{"STEP", "LINK", "<SOURCE, DESTINATION>"}}
	for _, c := range r.Captures {
		table = append(table, []any{c.Step, c.From + " > " + c.To, c.addresses()})
	}
	heading := []any{"LABELS"}
	for _, n := range draftPath {
		heading = append(heading, nodeName(n))
	}
	table = append(table, nil, heading)
	for _, count := range r.Labels {
		cells := []any{count.Step}
		for _, n := range draftPath {
			cells = append(cells, count.Labels[nodeName(n)])
		}
		table = append(table, cells)
	}
	return table
}
