package scenario

import (
	"fmt"
	"net/netip"

	"github.com/sixrail/sixrail/agent/lab"
)

// RedundancyReport is what the hosts of the redundancy lab counted.
type RedundancyReport struct {
	result
	// Protected and Unprotected are sums over Flows.
	Protected   lab.Tally    `json:"protected"`
	Unprotected lab.Tally    `json:"unprotected"`
	Flows       []FlowReport `json:"flows"`
}

// FlowReport is one flow between two hosts.
type FlowReport struct {
	From    string     `json:"from"`
	To      string     `json:"to"`
	Address netip.Addr `json:"address"`
	// OnlyVia is the one path of an unprotected flow.
	OnlyVia string `json:"onlyVia,omitempty"`
	lab.Tally
}

func (f FlowReport) protected() bool { return f.OnlyVia == "" }

// judge sums the flows and decides. Stuck is why the run ended early, if it did.
func (r *RedundancyReport) judge(stuck error) {
	unharmed := ""
	for _, f := range r.Flows {
		if f.protected() {
			add(&r.Protected, f.Tally)
			continue
		}
		add(&r.Unprotected, f.Tally)
		if f.Lost == 0 {
			unharmed = f.OnlyVia
		}
	}
	switch p := r.Protected; {
	case stuck != nil:
		r.Summary = stuck.Error()
	case p.Lost+p.Duplicated+p.Corrupted > 0:
		r.Summary = fmt.Sprintf("of %d protected packets, %d were lost, %d duplicated and %d corrupted",
			p.Sent, p.Lost, p.Duplicated, p.Corrupted)
	case unharmed != "":
		r.Summary = fmt.Sprintf("an unprotected flow through %s lost nothing, so the cuts prove nothing", unharmed)
	default:
		r.Passed = true
		r.Summary = fmt.Sprintf("each of %d protected packets arrived exactly once; the same cuts cost the unprotected flows %d of %d",
			p.Sent, r.Unprotected.Lost, r.Unprotected.Sent)
	}
}

// Table implements Report.
func (r *RedundancyReport) Table() [][]any {
	table := [][]any{{"FLOW", "PATHS", "SENT", "DELIVERED", "LOST", "DUPLICATED"}}
	row := func(name, paths string, t lab.Tally) {
		table = append(table, []any{name, paths, t.Sent, t.Delivered, t.Lost, t.Duplicated})
	}
	for _, f := range r.Flows {
		family, paths := "IPv6", "r3 and r4"
		if f.Address.Is4() {
			family = "IPv4"
		}
		if !f.protected() {
			paths = f.OnlyVia + " only"
		}
		row(fmt.Sprintf("%s > %s, %s", f.From, f.To, family), paths, f.Tally)
	}
	row("all protected", "", r.Protected)
	row("all unprotected", "", r.Unprotected)
	return table
}
