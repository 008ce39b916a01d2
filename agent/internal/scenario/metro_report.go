package scenario

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/sixrail/sixrail/agent/lab"
)

// Effect is what a failure does to a service.
type Effect string

// The effects.
const (
	NoLoss Effect = "no loss"
	// Switches loses packets, and delivers again while the failure lasts.
	Switches Effect = "switches"
	Stops    Effect = "stops"
	// OneWay is some of a service's flows stopping and not others.
	OneWay Effect = "stops in part"
)

// MetroReport is what each failure did to each service of a planned network.
type MetroReport struct {
	result
	Cuts     []CutReport     `json:"cuts"`
	Services []ServiceReport `json:"services"`
}

// CutReport is one failure: a link, a channel, or all the links of a shared risk.
type CutReport struct {
	Failure  string    `json:"failure"`
	Links    []string  `json:"links"`
	Services []Outcome `json:"services"`
}

// Outcome is what a failure was to do to a service, and what it did.
type Outcome struct {
	Service  string `json:"service"`
	Promised Effect `json:"promised"`
	Seen     Effect `json:"seen"`
	Lost     int    `json:"lost"`
}

// ServiceReport is the sum of a service's flows over the run.
type ServiceReport struct {
	Name string `json:"name"`
	Type string `json:"type"`
	// Strays counts its packets on links that the plan does not give it.
	Strays int `json:"strays"`
	lab.Tally
}

func (o Outcome) kept() bool { return o.Seen == o.Promised }

func (o Outcome) String() string {
	text := string(o.Seen)
	if o.Seen == Switches {
		text = fmt.Sprintf("%s, %d lost", o.Seen, o.Lost)
	}
	if !o.kept() {
		text += fmt.Sprintf(" (promised: %s)", o.Promised)
	}
	return text
}

func (c CutReport) String() string {
	var parts []string
	for _, o := range c.Services {
		parts = append(parts, fmt.Sprintf("%s: %s", o.Service, o))
	}
	return strings.Join(parts, "; ")
}

// judge decides. Stuck is why the run ended early, if it did.
func (r *MetroReport) judge(stuck error) {
	var broken string
	for _, c := range r.Cuts {
		for _, o := range c.Services {
			if !o.kept() {
				broken = cmp.Or(broken, fmt.Sprintf("with %s cut, %s: %s", c.Failure, o.Service, o))
			}
		}
	}
	for _, s := range r.Services {
		if s.Strays+s.Duplicated+s.Corrupted > 0 {
			broken = cmp.Or(broken, fmt.Sprintf("of the packets of %s, %d left its paths, %d were duplicated and %d corrupted",
				s.Name, s.Strays, s.Duplicated, s.Corrupted))
		}
	}
	if stuck != nil {
		broken = cmp.Or(broken, stuck.Error())
	}
	r.Passed = broken == ""
	r.Summary = cmp.Or(broken, fmt.Sprintf("in %d failures, each of %d services did what the plan promised, and no packet left its planned paths",
		len(r.Cuts), len(r.Services)))
}

// Table implements Report.
func (r *MetroReport) Table() [][]any {
	table := [][]any{{"CUT"}}
	for _, s := range r.Services {
		table[0] = append(table[0], fmt.Sprintf("%s (%s)", s.Name, s.Type))
	}
	for _, c := range r.Cuts {
		cells := []any{c.Failure}
		if len(c.Links) > 1 {
			cells[0] = fmt.Sprintf("%s (%s)", c.Failure, strings.Join(c.Links, ", "))
		}
		for _, o := range c.Services {
			cells = append(cells, o)
		}
		table = append(table, cells)
	}
	return table
}
