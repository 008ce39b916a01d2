// Package reconcile makes a data plane hold the valid intents of a node, in
// whatever order they come, and says what became of each. It knows the kinds
// only by their relations, and nothing of etcd but revisions.
package reconcile

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/wake"
)

// errNotRead is the trouble of a reconciler before its first Replace.
var errNotRead = errors.New("the intents have not been read from etcd yet")

// Value is what etcd holds, or has ceased to hold, under one key.
type Value struct {
	// Key is as it was written.
	Key string
	// Created and Revision are the revisions of the key's first and last write.
	Created, Revision int64
	// One of these three is set.
	Item    intent.Item
	Err     *intent.Error
	Deleted bool
}

// Options connect a Reconciler. The functions are called from Run and must not
// block.
type Options struct {
	Driver dataplane.Driver
	// ResyncInterval is the time between unprompted reads of the data plane.
	ResyncInterval time.Duration
	// Publish takes the statuses that may have changed.
	Publish func([]Status)
	// Observe takes every transaction, also one that did nothing.
	Observe func(*Txn)
}

// Reconciler drives one data plane. Any goroutine may call its methods.
type Reconciler struct {
	options Options
	engine  *engine
	history history
	pace    pace
	// arrived signals that the inbox has something.
	arrived chan struct{}
	// requests are run by Run, between transactions.
	requests chan func(context.Context)

	mu sync.Mutex
	// inbox has the newest value of each key that Run has yet to take. It is
	// complete after a Replace.
	inbox    map[string]Value
	complete bool
	// delivered is the revision of the inbox, and reached that of the last
	// transaction. Closing ended tells of the next.
	delivered, reached int64
	ended              chan struct{}
	trouble            error
}

// New returns a Reconciler, which does nothing until Run.
func New(options Options) *Reconciler {
	return &Reconciler{
		options: options, engine: newEngine(options.Driver, options.Publish),
		pace:    pace{interval: options.ResyncInterval},
		arrived: make(chan struct{}, 1), requests: make(chan func(context.Context)),
		inbox: map[string]Value{}, ended: make(chan struct{}), trouble: errNotRead,
	}
}

// Replace hands over all the values there are at a revision. The data plane is
// not touched before the first call.
func (r *Reconciler) Replace(revision int64, values []Value) { r.deliver(revision, values, true) }

// Update hands over the changes up to a revision, which take effect together. It
// follows a Replace.
func (r *Reconciler) Update(revision int64, values []Value) { r.deliver(revision, values, false) }

func (r *Reconciler) deliver(revision int64, values []Value, complete bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.delivered = revision; complete {
		r.inbox, r.complete = make(map[string]Value, len(values)), true
	}
	for _, v := range values {
		r.inbox[v.Key] = v
	}
	wake.Signal(r.arrived)
}

// Health is nil once the intents have been programmed, for as long as the data
// plane can be.
func (r *Reconciler) Health() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.trouble
}

// Await returns when every value up to a revision has a status.
func (r *Reconciler) Await(ctx context.Context, revision int64) error {
	for {
		r.mu.Lock()
		reached, ended := r.reached, r.ended
		r.mu.Unlock()
		if reached >= revision {
			return nil
		}
		select {
		case <-ended:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// InForce returns how many items of a kind the data plane holds.
func (r *Reconciler) InForce(kind *intent.Kind) int {
	return int(r.engine.inForce[slices.Index(intent.Kinds, kind)].Load())
}

// Run reconciles until ctx ends.
func (r *Reconciler) Run(ctx context.Context) {
	select {
	case <-r.arrived:
	case <-ctx.Done():
		return
	}
	r.mu.Lock()
	r.trouble = errors.New("the intents are being programmed for the first time")
	r.mu.Unlock()
	r.transact(ctx, dumping)

	timer := time.NewTimer(0)
	defer timer.Stop()
	for ctx.Err() == nil {
		next := r.pace.next()
		if retry, ok := r.engine.nextRetry(); ok && retry.Before(next) {
			next = retry
		}
		timer.Reset(time.Until(next))
		select {
		case <-ctx.Done():
		case <-r.options.Driver.Changed():
			r.pace.prompted = true
		case <-r.arrived:
			r.transact(ctx, trusting)
		case <-timer.C:
			if r.pace.next().After(time.Now()) {
				r.transact(ctx, trusting)
			} else {
				r.transact(ctx, dumping)
			}
		case request := <-r.requests:
			request(ctx)
		}
	}
}

// reading is whether a transaction begins by reading the data plane back.
type reading int

const (
	trusting reading = iota
	dumping
	// auditing is dumping that enters the history even if nothing was amiss.
	auditing
)

// transact takes in the inbox and converges. It returns what it read back, if it did.
func (r *Reconciler) transact(ctx context.Context, how reading) (dumped []intent.Item) {
	r.mu.Lock()
	values, complete, revision := r.inbox, r.complete, r.delivered
	r.inbox, r.complete = map[string]Value{}, false
	r.mu.Unlock()

	e := r.engine
	txn := &Txn{Cause: CauseRetry, Start: time.Now(), Values: len(values), Revision: revision, Counts: map[Outcome]int{}}
	switch {
	case complete:
		txn.Cause = CauseList
	case len(values) > 0:
		txn.Cause = CauseChange
	case how != trusting:
		txn.Cause = CauseResync
	}
	e.txn = txn
	e.store(values, complete)
	if how != trusting {
		began := time.Now()
		dumped = e.readBack(ctx)
		r.pace.record(began, e.away == nil)
	}
	e.converge(ctx)
	r.pace.prompted = r.pace.prompted || e.away != nil

	if txn.Stop = time.Now(); complete || how == auditing || txn.Values > 0 || len(txn.Operations) > 0 {
		r.history.add(txn)
	}
	r.mu.Lock()
	close(r.ended)
	r.trouble, r.reached, r.ended = e.away, revision, make(chan struct{})
	r.mu.Unlock()
	r.options.Observe(txn)
	return dumped
}
