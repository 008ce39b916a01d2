package store

import (
	"cmp"
	"context"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/internal/etcd"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// An intent may be PENDING or in conflict only until the agent reaches the rest
// of a write, and an agent may be restarting. So bad news counts once nothing
// has changed for a while, and for longer where the agent is still trying.
const (
	settleTime = 2 * time.Second
	retryTime  = 5 * time.Second
)

// Outcome returns what the agent says of a change: nil while it has not
// reported, and REMOVED once a removal has taken effect.
func (s *Status) Outcome(c *Change) *pb.ValueStatus {
	if c.New != nil {
		return s.Of(c.Key, c.Revision)
	}
	if s.Node == nil {
		return nil
	}
	for _, stored := range c.stored {
		// A later revision is about a value that someone has written since.
		if v := s.Values[stored.Key]; v != nil && v.GetRevision() <= c.Revision && v.GetState() != pb.ValueState_REMOVED {
			if v.GetLastOperation() == pb.TxnOperation_DELETE {
				return v
			}
			return nil
		}
	}
	return &pb.ValueStatus{Key: c.Key, State: pb.ValueState_REMOVED}
}

// Await follows a node's status until its written changes have all taken effect
// or have come to rest, or it is clear that no agent runs. It calls progress
// whenever more of them are reported on. When ctx ends first, it returns the
// last status that it has, if any, with the error.
func Await(ctx context.Context, client *clientv3.Client, label string, changes []*Change, progress func(reported int)) (*Status, error) {
	var last *Status
	for {
		s, err := ReadStatus(ctx, client, label)
		if err == nil {
			if last = s; newTally(s, changes).follow(ctx, client, label, progress) {
				return s, nil
			}
		} else if !etcd.Interrupted(err) {
			return last, err
		}
		// The read or the watch broke off, as in an election or after a compaction.
		select {
		case <-ctx.Done():
			return last, cmp.Or(err, ctx.Err())
		case <-time.After(100 * time.Millisecond):
		}
	}
}

// tally counts changes by their outcomes, with NONEXISTENT for none.
type tally struct {
	status *Status
	byKey  map[string]*Change
	states map[*Change]pb.ValueState
	counts map[pb.ValueState]int
}

func newTally(s *Status, changes []*Change) *tally {
	t := &tally{status: s, byKey: map[string]*Change{}, states: map[*Change]pb.ValueState{}, counts: map[pb.ValueState]int{}}
	for _, c := range changes {
		t.byKey[c.Key], t.states[c] = c, s.Outcome(c).GetState()
		t.counts[t.states[c]]++
		for _, v := range c.stored {
			if c.New == nil {
				t.byKey[v.Key] = c
			}
		}
	}
	return t
}

// take reports whether the events change any state on the node.
func (t *tally) take(events []*clientv3.Event) (news bool) {
	for _, e := range events {
		key, changed := t.status.note(e.GetKv(), e.GetType() == clientv3.EventTypeDelete)
		news = news || changed
		if key == etcd.NodeStatusKey && changed {
			for c := range t.states {
				t.recount(c)
			}
		} else if c := t.byKey[key]; c != nil {
			news = t.recount(c) || news
		}
	}
	return news
}

func (t *tally) recount(c *Change) (changed bool) {
	old, state := t.states[c], t.status.Outcome(c).GetState()
	t.counts[old]--
	t.counts[state]++
	t.states[c] = state
	return old != state
}

// rest returns a channel that fires when the outcome is to be taken as final.
func (t *tally) rest() <-chan time.Time {
	switch {
	case t.status.Node == nil:
		return time.After(settleTime)
	case t.counts[pb.ValueState_CONFIGURED]+t.counts[pb.ValueState_REMOVED] == len(t.states):
		return time.After(0)
	case t.counts[pb.ValueState_NONEXISTENT] > 0:
		return nil
	case t.counts[pb.ValueState_RETRYING] > 0:
		return time.After(retryTime)
	}
	return time.After(settleTime)
}

// follow reports whether the changes came to rest before the watches ended.
func (t *tally) follow(ctx context.Context, w clientv3.Watcher, label string, progress func(int)) bool {
	ctx, cancel := context.WithCancel(clientv3.WithRequireLeader(ctx))
	defer cancel()
	from := clientv3.WithRev(t.status.revision + 1)
	node := w.Watch(ctx, etcd.Prefix(label)+etcd.NodeStatusKey, from)
	values := w.Watch(ctx, etcd.Prefix(label)+etcd.StatusPrefix, from, clientv3.WithPrefix())
	for rested, told := t.rest(), 0; ; {
		if reported := len(t.states) - t.counts[pb.ValueState_NONEXISTENT]; reported > told {
			told = reported
			progress(told)
		}
		var reply clientv3.WatchResponse
		var open bool
		select {
		case <-rested:
			return true
		case reply, open = <-node:
		case reply, open = <-values:
		}
		if !open || reply.Err() != nil {
			return false
		}
		if t.take(reply.Events) {
			rested = t.rest()
		}
	}
}
