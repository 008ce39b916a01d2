package linux

import (
	"bytes"
	"context"
	"fmt"
	"net/netip"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

const maxMemo = 128

type policer struct {
	dataplane.Policer
	core core.Policer
}

// Police implements dataplane.Policers.
func (d *Driver) Police(ctx context.Context, p dataplane.Policer) error {
	if len(p.Memo) > maxMemo {
		return refused(fmt.Errorf("a policer's memo has %d bytes, and may have %d", len(p.Memo), maxMemo))
	}
	p.Memo = bytes.Clone(p.Memo)
	return d.between(ctx, func(f *forwarder) error {
		r, existed := f.policers[p.Match]
		if !existed {
			r = &policer{core: f.node.NewPolicer()}
		}
		err := r.core.Set(p.Match, p.KBPS)
		if err == nil {
			r.Policer, f.policers[p.Match] = p, r
		} else if !existed {
			r.core.Free()
		}
		return refused(err)
	})
}

// Unpolice implements dataplane.Policers.
func (d *Driver) Unpolice(ctx context.Context, match netip.Addr) error {
	return d.between(ctx, func(f *forwarder) error {
		if r := f.policers[match]; r != nil {
			delete(f.policers, match)
			r.core.Free()
		}
		return nil
	})
}

// Policers implements dataplane.Policers. None outlives its agent.
func (d *Driver) Policers(ctx context.Context) (states []dataplane.PolicerState, err error) {
	err = d.between(ctx, func(f *forwarder) error {
		visit(f, f.policers, func(_ netip.Addr, r *policer) {
			state := dataplane.PolicerState{Policer: r.Policer}
			state.Memo = bytes.Clone(r.Memo)
			state.Passed, state.Excess = r.core.Counts()
			states = append(states, state)
		})
		return d.Health()
	})
	return states, err
}
