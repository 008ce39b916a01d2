package reconcile

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// effort is how much a step may disturb. All that can be done with less effort
// is done first, which is what makes before it breaks: a steering moves to its
// new policy before the old one goes.
type effort int

const (
	// gently puts an item only if nothing is in its way.
	gently effort = iota
	// firmly first clears the way.
	firmly
	// finally also removes what is not wanted or cannot be.
	finally
	efforts
)

// callTimeout is the last defence against a call that never returns.
const callTimeout = time.Minute

func (e *engine) enqueue(s *slot, how effort) {
	e.touch(s)
	if !s.queued[how] {
		s.queued[how], e.queues[how] = true, append(e.queues[how], s)
	}
}

// program works until the queues are empty or the data plane goes away.
func (e *engine) program(ctx context.Context) {
	if e.away != nil {
		return
	}
	slices.SortFunc(e.queues[gently], func(a, b *slot) int {
		return cmp.Or(cmp.Compare(a.rank, b.rank), cmp.Compare(a.seniority(), b.seniority()), cmp.Compare(a.key, b.key))
	})
	for how := gently; how < efforts; {
		if len(e.queues[how]) == 0 {
			e.queues[how] = nil
			how++
			continue
		}
		s := e.queues[how][0]
		s.queued[how], e.queues[how] = false, e.queues[how][1:]
		if e.step(ctx, s, how); e.away != nil {
			// A slot that is interrupted every time must not starve the others.
			if e.interrupted == s {
				how = finally
			}
			e.interrupted = s
			e.enqueue(s, how)
			return
		}
		e.reportProgress(s)
		how = gently
	}
	e.interrupted = nil
}

// step brings s nearer to what it wants, or queues it for more effort.
func (e *engine) step(ctx context.Context, s *slot, how effort) {
	e.touch(s)
	s.stepping = true
	defer func() { s.stepping = false }()
	for again := true; again && e.away == nil; {
		if s.missing = nil; s.want != nil {
			s.missing = e.missing(s)
		}
		e.setWaiting(s, s.missing != nil || s.want != nil && !s.satisfied())
		switch {
		case s.missing == nil && s.satisfied():
			s.edited = false
			e.forgetFailure(s)
			e.wake(s.have)
			return
		case s.missing == nil && s.want != nil:
			again = e.advance(ctx, s, how)
		case how != finally:
			e.enqueue(s, finally)
			return
		default:
			e.retire(ctx, s)
			return
		}
	}
}

// retire leaves s out of the data plane.
func (e *engine) retire(ctx context.Context, s *slot) {
	if e.takeDown(ctx, s) {
		e.forgetFailure(s)
		if s.standIn() {
			e.judge(s)
		}
	}
}

// advance puts want, whose needs are met. If it must clear the way instead, it
// reports that s is to be looked at again.
func (e *engine) advance(ctx context.Context, s *slot, how effort) (again bool) {
	if e.failedJustNow(s) {
		return false
	}
	obstacles := func() []*slot { return e.strandedBy(s, s.want) }
	if s.have != nil && intent.Replaces(s.have.item, s.want.item) {
		obstacles = func() []*slot { return []*slot{s} }
	}
	inTheWay := obstacles()
	if inTheWay == nil {
		conflict := e.held.Put(s.key, s.want.Claims)
		if conflict == nil {
			e.put(ctx, s)
			return false
		}
		inTheWay = []*slot{e.slots[conflict.Holder]}
	}
	if how == gently {
		e.enqueue(s, firmly)
		return false
	}
	// An update that one of them has coming may move it aside without a gap.
	moved := false
	for _, o := range inTheWay {
		if had := o.have; !o.stepping && o.want != nil && !o.satisfied() {
			e.step(ctx, o, firmly)
			moved = moved || o.have != had
		}
	}
	return moved || e.takeDownFor(ctx, s, inTheWay)
}

func (e *engine) put(ctx context.Context, s *slot) {
	var old intent.Item
	if s.operation = pb.TxnOperation_CREATE; s.have != nil {
		old, s.operation = s.have.item, pb.TxnOperation_UPDATE
	}
	if !e.call(ctx, s, old, s.want.item) {
		// Nothing has taken the old claims meanwhile.
		_ = e.held.Put(s.key, s.have.claims())
		return
	}
	s.edited = false
	e.setWaiting(s, false)
	e.setHave(s, s.want)
}

// takeDown deletes what s has, after all that depends on it.
func (e *engine) takeDown(ctx context.Context, s *slot) bool {
	if s.have == nil || s.falling {
		return true
	}
	if e.away != nil || e.failedJustNow(s) && s.operation == pb.TxnOperation_DELETE {
		return false
	}
	s.falling = true
	defer func() { s.falling = false }()
	if s.operation = pb.TxnOperation_DELETE; !e.takeDownFor(ctx, s, e.strandedBy(s, nil)) || !e.call(ctx, s, s.have.item, nil) {
		return false
	}
	e.held.Delete(s.key)
	e.setHave(s, nil)
	if e.touch(s); s.want != nil {
		e.enqueue(s, gently)
	}
	return true
}

// takeDownFor takes others down for the sake of s, which fails if one stays.
func (e *engine) takeDownFor(ctx context.Context, s *slot, others []*slot) bool {
	for _, o := range others {
		if !e.takeDown(ctx, o) {
			if e.away == nil && o != s {
				e.fail(s, &obstructedError{key: o.key})
			}
			return false
		}
	}
	return true
}

// call makes one change in the data plane: a Put of next, or else a Delete of old.
func (e *engine) call(ctx context.Context, s *slot, old, next intent.Item) bool {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	var err error
	if next != nil {
		err = e.driver.Put(ctx, old, next)
	} else {
		err = e.driver.Delete(ctx, old)
	}
	e.txn.add(Operation{Operation: s.operation, Key: s.key, Old: old, New: next, Err: err})
	switch {
	case err == nil:
		e.forgetFailure(s)
		e.freed = e.freed || old != nil
		s.doubtful, s.refused = false, s.refused && next == nil
	case ctx.Err() != nil || unavailable(err):
		e.away = err
	default:
		e.fail(s, err)
		s.refused = s.refused || old == nil && s.failure.state == pb.ValueState_FAILED
		s.doubtful = s.doubtful || s.failure.state == pb.ValueState_RETRYING
	}
	return err == nil
}
