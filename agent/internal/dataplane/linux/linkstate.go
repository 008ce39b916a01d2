package linux

import (
	"context"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
)

var _ dataplane.Links = (*Driver)(nil)

// LinkStates implements dataplane.Links.
func (d *Driver) LinkStates(ctx context.Context) (map[string]bool, error) {
	if err := d.enter(ctx); err != nil {
		return nil, err
	}
	defer d.mu.Unlock()
	states := make(map[string]bool, len(d.ports))
	for name, p := range d.ports {
		states[name] = p.alive.Load()
	}
	return states, nil
}
