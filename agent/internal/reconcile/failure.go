package reconcile

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/google/btree"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	// The wait before a retry doubles from the first to the longest.
	firstRetry, longestRetry = 100 * time.Millisecond, 30 * time.Second
	// refusalsToProbe is how often the data plane may refuse again, after a
	// change, before the other refused intents are left to a later one.
	refusalsToProbe = 16
)

// failure is the last failed attempt on a slot.
type failure struct {
	err   error
	state pb.ValueState
	txn   *Txn
	wait  time.Duration
	due   time.Time
}

// obstructedError is the failure of a slot because of another's.
type obstructedError struct{ key string }

func (e *obstructedError) Error() string {
	return e.key + " must be deleted first and could not be; see its status"
}

func unavailable(err error) bool { return errors.Is(err, dataplane.ErrUnavailable) }

// schedule orders failed slots by when they are due.
type schedule = *btree.BTreeG[*slot]

func newSchedule() schedule {
	return btree.NewG(16, func(a, b *slot) bool {
		return cmp.Or(a.failure.due.Compare(b.failure.due), cmp.Compare(a.key, b.key)) < 0
	})
}

func (e *engine) fail(s *slot, err error) {
	f := &failure{err: err, txn: e.txn, wait: firstRetry}
	if s.failure != nil {
		f.wait = min(2*s.failure.wait, longestRetry)
	}
	e.forgetFailure(s)
	e.touch(s)
	s.failure = f
	switch put := s.operation != pb.TxnOperation_DELETE; {
	case put && errors.Is(err, dataplane.ErrUnimplemented):
		f.state = pb.ValueState_UNIMPLEMENTED
	case put && errors.Is(err, dataplane.ErrRefused):
		f.state, f.due = pb.ValueState_FAILED, time.Now()
		e.refusals.ReplaceOrInsert(s)
	default:
		f.state, f.due = pb.ValueState_RETRYING, time.Now().Add(f.wait)
		e.retries.ReplaceOrInsert(s)
	}
}

func (e *engine) forgetFailure(s *slot) {
	if s.failure != nil {
		e.retries.Delete(s)
		e.refusals.Delete(s)
		s.failure = nil
	}
}

// failedJustNow keeps a slot to one failure in a transaction, so that each ends.
func (e *engine) failedJustNow(s *slot) bool { return s.failure != nil && s.failure.txn == e.txn }

// nextRetry returns when a retry is due, if any is.
func (e *engine) nextRetry() (time.Time, bool) {
	if s, ok := e.retries.Min(); ok {
		return s.failure.due, true
	}
	return time.Time{}, false
}

func (e *engine) retryDue() {
	for due, ok := e.nextRetry(); ok && !due.After(time.Now()); due, ok = e.nextRetry() {
		s, _ := e.retries.DeleteMin()
		e.enqueue(s, gently)
	}
}

// retryRefused offers the room that a change made to the refused slots in turn.
func (e *engine) retryRefused(ctx context.Context) {
	for refused := 0; e.freed && e.away == nil && refused < refusalsToProbe; {
		s, ok := e.refusals.Min()
		if !ok {
			break
		}
		if s.failure.txn == e.txn {
			// The room may have been made after this refusal.
			s.failure.txn = nil
		}
		e.enqueue(s, gently)
		if e.program(ctx); s.failure != nil {
			refused++
		}
	}
	e.freed = false
}
