package reconcile

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

// engine is the reconciler's state and logic. One goroutine uses it.
//
// A change goes through three stages, each with a work list, so that it costs
// what it touches and no more: admit decides what is wanted, program makes the
// data plane hold that, and report tells what came of it.
type engine struct {
	driver dataplane.Driver
	// publish takes the statuses that may have changed.
	publish func([]Status)
	slots   map[string]*slot

	unjudged []*slot
	// wanted has the claims of every slot's want.
	wanted *intent.Ledger
	// stuck remembers, until the ledger changes, the slots that cannot move and
	// what stops them.
	stuck map[*slot]*slot

	queues [efforts][]*slot
	// held, providers and dependants have the claims, offers and needs of every
	// slot's have. Waiting has the needs of the wants that are not satisfied.
	held                *intent.Ledger
	providers           map[intent.Resource]*slot
	dependants, waiting needIndex
	retries, refusals   schedule
	// freed is set when a change may have made room for what was refused.
	freed bool
	// inForce counts the haves of each kind, for any goroutine to read.
	inForce []atomic.Int64

	// adopted is set once the data plane has been read back.
	adopted bool
	// away is why the data plane cannot be programmed until it is read back.
	away error
	// interrupted is the slot whose step that ended.
	interrupted *slot
	// doubt is set when it must be read back before the next step.
	doubt bool

	unreported []*slot
	// done lists the slots that were settled since lastReport.
	done       []*slot
	lastReport time.Time
	txn        *Txn
}

func newEngine(driver dataplane.Driver, publish func([]Status)) *engine {
	return &engine{
		driver: driver, publish: publish, slots: map[string]*slot{},
		wanted: intent.NewLedger(), stuck: map[*slot]*slot{},
		held: intent.NewLedger(), providers: map[intent.Resource]*slot{},
		dependants: newNeedIndex(), waiting: newNeedIndex(),
		retries: newSchedule(), refusals: newSchedule(),
		inForce: make([]atomic.Int64, len(intent.Kinds)),
		away:    dataplane.ErrUnavailable,
	}
}

func (e *engine) slot(key string) *slot {
	s := e.slots[key]
	if s == nil {
		s = &slot{key: key, rank: slices.Index(intent.Kinds, intent.KindOfKey(key))}
		e.slots[key] = s
	}
	return s
}

// store takes in changed values. If they are complete, it deletes all others.
func (e *engine) store(values map[string]Value, complete bool) {
	if complete {
		for _, s := range e.slots {
			for _, v := range s.values {
				if _, listed := values[v.Key]; !listed && !v.Deleted {
					values[v.Key] = Value{Key: v.Key, Deleted: true}
				}
			}
		}
	}
	for _, v := range values {
		s := e.slot(intent.CanonicalKey(v.Key))
		s.store(v)
		e.judge(s)
		e.judgeRivals(s)
	}
}

// converge does all the work that can be done now.
func (e *engine) converge(ctx context.Context) {
	e.lastReport = time.Now()
	e.retryDue()
	for e.adopted {
		if e.admit(); e.doubt && e.away == nil {
			e.readBack(ctx)
		}
		if e.program(ctx); len(e.unjudged) > 0 {
			continue
		}
		if e.retryRefused(ctx); len(e.unjudged) == 0 {
			break
		}
	}
	e.reportAll()
}
