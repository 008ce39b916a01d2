package cli

import (
	"errors"

	"github.com/sixrail/sixrail/agent/internal/planner/network"
	"github.com/sixrail/sixrail/agent/internal/planner/rollout"
	"github.com/sixrail/sixrail/agent/internal/store"
)

// loadNetwork loads a network file for a command that changes or compares all of it.
func (r *remote) loadNetwork(f file) (*network.Network, error) {
	if r.labelled() {
		return nil, usageError{errors.New("a network's nodes change together; leave --label out")}
	}
	return network.Load(f.name, f.data)
}

// rollOut takes a network through the steps of a rollout, waiting after each.
func (w *writeFlags) rollOut(f file, prepare func(*session, *network.Network) (*rollout.Rollout, error)) error {
	n, err := w.loadNetwork(f)
	if err != nil {
		return err
	}
	return w.write(func(s *session, o store.Options) ([]*store.Change, error) {
		r, err := prepare(s, n)
		if err != nil {
			return nil, err
		}
		options := rollout.Options{Progress: o.Progress}
		if s.advance(); !w.noWait {
			options.Settle = func(changes []*store.Change) error { return w.settle(s, changes, false) }
		}
		return r.Apply(s.ctx, options)
	})
}

func planRollout(s *session, n *network.Network) (*rollout.Rollout, error) {
	return rollout.Plan(s.ctx, s.client, n)
}

func removalRollout(s *session, n *network.Network) (*rollout.Rollout, error) {
	return rollout.Removal(s.ctx, s.client, n.Name)
}

func (r *remote) diffNetwork(f file) (changes []*store.Change, err error) {
	n, err := r.loadNetwork(f)
	if err != nil {
		return nil, err
	}
	err = r.run(func(s *session) error {
		next, err := planRollout(s, n)
		if s.advance(); err == nil {
			changes, err = next.Diff(s.ctx)
		}
		return err
	})
	return changes, err
}
