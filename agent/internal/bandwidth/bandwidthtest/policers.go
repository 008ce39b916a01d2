// Package bandwidthtest has the policers of a simulated data plane.
package bandwidthtest

import (
	"errors"
	"net/netip"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
)

// Table is a bandwidth.Enforcer that outlives its ledgers. Its zero value is empty.
type Table struct {
	Held map[netip.Addr]dataplane.Policer
	// Writes counts the changes.
	Writes int
	// Fails, if set, is asked before each Police.
	Fails func() bool
}

// Police implements bandwidth.Enforcer.
func (t *Table) Police(p dataplane.Policer) error {
	const longestMemo = 128
	switch {
	case len(p.Memo) > longestMemo:
		return errors.New("the memo is too long")
	case t.Fails != nil && t.Fails():
		return errors.New("out of memory")
	case t.Held == nil:
		t.Held = map[netip.Addr]dataplane.Policer{}
	}
	t.Held[p.Match] = p
	t.Writes++
	return nil
}

// Unpolice implements bandwidth.Enforcer.
func (t *Table) Unpolice(match netip.Addr) {
	delete(t.Held, match)
	t.Writes++
}

// Policers implements bandwidth.Enforcer.
func (t *Table) Policers() (all []dataplane.PolicerState, _ error) {
	for _, p := range t.Held {
		all = append(all, dataplane.PolicerState{Policer: p})
	}
	return all, nil
}
