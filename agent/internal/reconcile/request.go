package reconcile

import (
	"context"
	"errors"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// Resync reads the data plane back and repairs it.
func (r *Reconciler) Resync(ctx context.Context) (*Txn, error) {
	return ask(ctx, r, func(ctx context.Context) (*Txn, error) {
		r.transact(ctx, auditing)
		return r.engine.txn, r.engine.away
	})
}

// Dump reads the data plane back. What it finds amiss is repaired after that.
func (r *Reconciler) Dump(ctx context.Context) ([]intent.Item, error) {
	return ask(ctx, r, func(ctx context.Context) ([]intent.Item, error) {
		items := r.transact(ctx, dumping)
		return items, r.engine.away
	})
}

// Believed returns what the data plane was last known to hold.
func (r *Reconciler) Believed(ctx context.Context) ([]intent.Item, error) {
	return ask(ctx, r, func(context.Context) ([]intent.Item, error) { return r.engine.believed(), nil })
}

// ask has Run call f. The work goes on if ctx ends meanwhile.
func ask[T any](ctx context.Context, r *Reconciler, f func(context.Context) (T, error)) (none T, err error) {
	if err := r.Health(); errors.Is(err, errNotRead) {
		return none, err
	}
	var answer T
	answered := make(chan error, 1)
	request := func(ctx context.Context) {
		var err error
		answer, err = f(ctx)
		answered <- err
	}
	select {
	case r.requests <- request:
	case <-ctx.Done():
		return none, ctx.Err()
	}
	select {
	case err := <-answered:
		return answer, err
	case <-ctx.Done():
		return none, ctx.Err()
	}
}
