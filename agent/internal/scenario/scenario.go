// Package scenario holds the labs that come with the program. Each is a topology
// in configs/labs and, in a file of its name here, what `sixrail lab run` does on it.
package scenario

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/configs"
)

// Report is the outcome of a scenario. It is also what -o json prints.
type Report interface {
	// Table has a heading, then the rows.
	Table() [][]any
	// Verdict says in a sentence whether the lab kept its promise.
	Verdict() (passed bool, sentence string)
}

// result starts a report whose verdict is stored in it.
type result struct {
	Lab       string `json:"lab"`
	Dataplane string `json:"dataplane"`
	Passed    bool   `json:"passed"`
	// Summary says why.
	Summary string `json:"summary"`
}

// Verdict implements Report.
func (r *result) Verdict() (bool, string) { return r.Passed, r.Summary }

// Scenario plays on a running lab, and tells progress each step in a line.
type Scenario func(ctx context.Context, l *lab.Lab, progress func(string)) (Report, error)

var scenarios = map[string]Scenario{}

// register adds a lab. Its file calls this from init.
func register(name string, s Scenario) { scenarios[name] = s }

// Names lists the labs in order.
func Names() []string { return slices.Sorted(maps.Keys(scenarios)) }

// Find returns a lab by its name.
func Find(name string) (*lab.Topology, Scenario, error) {
	scenario, ok := scenarios[name]
	if !ok {
		return nil, nil, fmt.Errorf("there is no lab %q; the labs are: %s", name, strings.Join(Names(), ", "))
	}
	text, err := configs.Labs.ReadFile("labs/" + name + ".yaml")
	if err != nil {
		return nil, nil, err
	}
	topology, err := lab.ParseTopology(text)
	return topology, scenario, err
}
