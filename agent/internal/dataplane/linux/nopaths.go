package linux

import (
	"context"
	"net/netip"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
)

// Listen implements dataplane.Paths.
func (*Driver) Listen(context.Context, []uint16) error { return nil }

// PathsChanged implements dataplane.Paths.
func (*Driver) PathsChanged() <-chan struct{} { return nil }

// PathStates implements dataplane.Paths.
func (*Driver) PathStates(context.Context) (map[string]dataplane.PathState, error) { return nil, nil }

// GroupStates implements dataplane.Paths.
func (*Driver) GroupStates(context.Context, uint64) (map[string]dataplane.GroupState, error) {
	return nil, nil
}

// Select implements dataplane.Paths.
func (*Driver) Select(context.Context, map[string]dataplane.Selection) error { return nil }

// Police implements dataplane.Policers.
func (*Driver) Police(context.Context, dataplane.Policer) error { return dataplane.ErrUnimplemented }

// Unpolice implements dataplane.Policers.
func (*Driver) Unpolice(context.Context, netip.Addr) error { return nil }

// Policers implements dataplane.Policers.
func (*Driver) Policers(context.Context) ([]dataplane.PolicerState, error) { return nil, nil }
