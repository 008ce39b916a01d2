package reconcile

import (
	"cmp"
	"slices"
	"time"

	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// progressInterval is how often a long transaction reports what it has done.
const progressInterval = 200 * time.Millisecond

// Status is what became of a value. The state NONEXISTENT withdraws it.
type Status struct {
	// Key is as it was written.
	Key      string
	Revision int64
	// Kind is nil for a key of no kind, and Item for a value that is not valid.
	Kind      *intent.Kind
	Item      intent.Item
	State     pb.ValueState
	Operation pb.TxnOperation
	Error     string
	Details   []string
}

// touch notes that the status of s may have changed.
func (e *engine) touch(s *slot) {
	if !s.unreported {
		s.unreported, e.unreported = true, append(e.unreported, s)
	}
}

func (s *slot) busy() bool { return s.unjudged || s.queued != [efforts]bool{} }

// reportProgress notes a step on s, and now and then reports the finished slots.
func (e *engine) reportProgress(s *slot) {
	if e.done = append(e.done, s); time.Since(e.lastReport) >= progressInterval {
		e.report(slices.DeleteFunc(e.done, (*slot).busy))
	}
}

func (e *engine) reportAll() {
	e.report(e.unreported)
	e.unreported = nil
}

func (e *engine) report(slots []*slot) {
	statuses := make([]Status, 0, len(slots))
	for _, s := range slots {
		if !s.unreported {
			continue
		}
		s.unreported = false
		s.values = slices.DeleteFunc(s.values, func(v *Value) bool {
			status := e.status(s, v)
			statuses = append(statuses, status)
			return status.State == pb.ValueState_NONEXISTENT
		})
		if len(s.values) == 0 && s.have == nil && s.want == nil && e.slots[s.key] == s {
			e.forgetFailure(s)
			delete(e.slots, s.key)
		}
	}
	if len(statuses) > 0 {
		e.publish(statuses)
	}
	e.done, e.lastReport = nil, time.Now()
}

func (e *engine) status(s *slot, v *Value) Status {
	status := Status{Key: v.Key, Revision: v.Revision, Kind: s.kind(), Item: v.Item, Operation: s.operation}
	refuse := func(state pb.ValueState, cause string, details ...string) {
		if v == s.owner && s.standIn() {
			cause += "; the earlier version stays in force"
		}
		status.State, status.Operation, status.Error, status.Details = state, pb.TxnOperation_VALIDATE, cause, details
	}
	switch {
	case v.Deleted && (s.have == nil || s.want != nil):
		status.State = pb.ValueState_NONEXISTENT
	case v.Err != nil:
		state, fields := pb.ValueState_INVALID, []string(nil)
		if v.Err.Unimplemented() {
			state = pb.ValueState_UNIMPLEMENTED
		}
		for _, p := range v.Err.Problems {
			if p.Field != "" {
				fields = append(fields, p.Field)
			}
		}
		refuse(state, v.Err.Error(), fields...)
	case !v.Deleted && s.owner != nil && s.owner != v:
		refuse(pb.ValueState_INVALID, "the key is another spelling of "+s.owner.Key+"; delete one of the two", s.owner.Key)
	case s.conflict != nil:
		refuse(pb.ValueState_INVALID, s.conflict.Error()+"; change or delete one of the two", s.conflict.Holder)
	case s.busy() && e.away != nil:
		status.State, status.Error = pb.ValueState_RETRYING, e.away.Error()
	case s.failure != nil:
		status.State, status.Error = s.failure.state, s.failure.err.Error()
	case s.missing != nil:
		status.State, status.Details = pb.ValueState_PENDING, s.missing
	default:
		status.State, status.Operation = pb.ValueState_CONFIGURED, cmp.Or(s.operation, pb.TxnOperation_CREATE)
	}
	return status
}
