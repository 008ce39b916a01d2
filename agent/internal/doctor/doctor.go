// Package doctor finds out whether this machine can run an agent and labs, and says
// how to fix what is missing. It changes nothing outside namespaces of its own.
package doctor

import (
	"context"
	"slices"

	"github.com/sixrail/sixrail/agent/internal/dataplane/vpp"
)

// Use is something that Sixrail can do on a machine.
type Use string

// The uses.
const (
	AgentOnVPP   Use = "agent-vpp"
	AgentOnLinux Use = "agent-linux"
	LabOnVPP     Use = "lab-vpp"
	LabOnLinux   Use = "lab-linux"
)

var (
	uses   = []Use{AgentOnVPP, AgentOnLinux, LabOnVPP, LabOnLinux}
	agents = []Use{AgentOnVPP, AgentOnLinux}
	labs   = []Use{LabOnVPP, LabOnLinux}
	linux  = []Use{AgentOnLinux, LabOnLinux}
)

// Result is the outcome of a check.
type Result string

// The results. A check is Untried when it needs something that another has found missing.
const (
	OK      Result = "ok"
	Missing Result = "missing"
	Untried Result = "untried"
)

// Check is one thing that has been looked at.
type Check struct {
	Name   string `json:"name"`
	Result Result `json:"result"`
	Detail string `json:"detail"`
	Remedy string `json:"remedy,omitempty"`
	// NeededFor is empty for what only some commands or intents need.
	NeededFor []Use `json:"neededFor,omitempty"`
}

// judge completes a check: it has passed with a detail unless there is an error.
func (c Check) judge(detail string, err error, remedy string) Check {
	if c.Result, c.Detail = OK, detail; err != nil {
		c.Result, c.Detail, c.Remedy = Missing, err.Error(), remedy
	}
	return c
}

func (c Check) untried(why string) Check {
	c.Result, c.Detail = Untried, why
	return c
}

// Report is all checks, and what follows from them.
type Report struct {
	Checks []Check `json:"checks"`
	// Ready and NotReady divide the uses by whether they lack anything.
	Ready    []Use `json:"ready"`
	NotReady []Use `json:"notReady"`
}

// Options are the flags that the agent would get.
type Options struct {
	Label string
	Etcd  []string
	VPP   vpp.Options
}

// Examine makes every check. It runs this program again in a sandbox, with the same
// arguments, where it must call Trial.
func Examine(ctx context.Context, o Options) *Report {
	r := &Report{Ready: []Use{}, NotReady: []Use{}}
	r.Checks = slices.Concat(checkHost(), checkKernel(ctx), checkVPP(ctx, o.VPP), []Check{checkEtcd(ctx, o.Etcd, o.Label)})
	for _, use := range uses {
		if slices.ContainsFunc(r.Checks, func(c Check) bool { return c.Result == Missing && slices.Contains(c.NeededFor, use) }) {
			r.NotReady = append(r.NotReady, use)
		} else {
			r.Ready = append(r.Ready, use)
		}
	}
	return r
}
