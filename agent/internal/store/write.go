package store

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/etcd"
)

// A batch fits an etcd with default settings, 128 operations and 1.5 MiB, with
// room for the writer's record and for nested transactions.
const (
	batchOps   = 126
	batchBytes = 1 << 20
)

// guardedTries is how often a write starts again because the node's intents
// changed after they were checked. Then it goes ahead, so that a busy writer
// cannot starve it; the agent still reports any conflict.
const guardedTries = 3

// Apply writes the nodes' intents under their canonical keys, in one
// transaction if the server takes it and otherwise in batches. It returns a
// change for each intent and each removal. A conflict with what is stored is a
// *document.Error, and nothing is written.
func Apply(ctx context.Context, kv clientv3.KV, nodes []*document.Node, o Options) ([]*Change, error) {
	return write(ctx, kv, o, func() ([]plan, error) { return planApply(ctx, kv, nodes, o) })
}

// Target names intents of one node by their keys, in any spelling.
type Target struct {
	Label string
	Keys  []string
}

// Delete removes intents, whoever wrote them. Of the options it uses Progress.
func Delete(ctx context.Context, kv clientv3.KV, targets []Target, o Options) ([]*Change, error) {
	return write(ctx, kv, Options{Progress: o.Progress}, func() ([]plan, error) { return planDelete(ctx, kv, targets) })
}

var errOvertaken = errors.New("the intents changed meanwhile")

func write(ctx context.Context, kv clientv3.KV, o Options, makePlans func() ([]plan, error)) ([]*Change, error) {
	var written []*Change
	for try := 0; ; try++ {
		plans, err := makePlans()
		if etcd.Interrupted(err) && try < guardedTries {
			continue
		} else if err != nil {
			return nil, partly(err, written)
		}
		w := writer{kv: kv, Options: o, guarded: try < guardedTries}
		err = w.write(ctx, plans)
		earlier := written
		written = append(written, w.written...)
		if err == nil {
			return merge(earlier, changesOf(plans)), nil
		}
		// A transaction that was interrupted may have been applied; the next read tells.
		if !w.guarded || !errors.Is(err, errOvertaken) && !etcd.Interrupted(err) {
			return nil, partly(fmt.Errorf("writing to etcd: %w", etcd.Explain(err)), written)
		}
	}
}

func partly(err error, written []*Change) error {
	if len(written) == 0 {
		return err
	}
	return fmt.Errorf("%w\n%d changes were written before that; repeat the request for the rest", err, len(written))
}

// merge lets the changes of earlier tries stand for what the last found done.
func merge(earlier, last []*Change) []*Change {
	if len(earlier) == 0 {
		return last
	}
	index := make(map[[2]string]int, len(last))
	for i, c := range last {
		index[[2]string{c.Label, c.Key}] = i
	}
	for _, c := range earlier {
		if i, ok := index[[2]string{c.Label, c.Key}]; !ok {
			last = append(last, c)
		} else if last[i].Action == Unchanged {
			last[i] = c
		}
	}
	return last
}

// step is the operations that must not be split over transactions.
type step struct {
	snapshot *Snapshot
	// change is nil when the step only tidies up.
	change *Change
	ops    []clientv3.Op
	bytes  int
}

func (s *step) add(op clientv3.Op, key string) {
	s.ops, s.bytes = append(s.ops, op), s.bytes+2*len(key)+len(op.ValueBytes())+32
}

// steps returns the plan's operations. They end by removing the writers'
// records that no value refers to any more.
func (p plan) steps() []step {
	prefix := etcd.Prefix(p.snapshot.Label)
	gone := map[string]bool{}
	var steps []step
	for _, c := range p.changes {
		if c.Revision != 0 {
			continue
		}
		s := step{snapshot: p.snapshot, change: c}
		if c.New != nil {
			s.add(clientv3.OpPut(prefix+c.Key, string(document.EncodeValue(c.New.Message()))), prefix+c.Key)
		}
		for _, v := range c.stored {
			if gone[v.Key] = true; c.New != nil && v.Key == c.Key {
				continue
			}
			op := clientv3.OpDelete(prefix + v.Key)
			if c.yields {
				untouched := clientv3.Compare(clientv3.ModRevision(prefix+v.Key), "=", v.Revision)
				op = clientv3.OpTxn([]clientv3.Cmp{untouched}, []clientv3.Op{op}, nil)
			}
			s.add(op, prefix+v.Key)
		}
		steps = append(steps, s)
	}
	if len(steps) == 0 {
		return nil
	}
	spent := maps.Clone(p.snapshot.records)
	for _, v := range p.snapshot.Values {
		if !gone[v.Key] {
			delete(spent, v.Revision)
		}
	}
	for _, key := range spent {
		s := step{snapshot: p.snapshot}
		s.add(clientv3.OpDelete(prefix+key), prefix+key)
		steps = append(steps, s)
	}
	return steps
}

// writer makes one try at writing plans.
type writer struct {
	Options
	kv      clientv3.KV
	guarded bool
	total   int
	written []*Change
}

func (w *writer) write(ctx context.Context, plans []plan) error {
	byNode := make([][]step, len(plans))
	for i, p := range plans {
		byNode[i] = p.steps()
		for _, s := range byNode[i] {
			if s.change != nil {
				w.total++
			}
		}
	}
	if w.total == 0 {
		return nil
	}
	if err := w.commit(ctx, slices.Concat(byNode...), w.guarded); !etcd.TooLarge(err) {
		return err
	}
	for _, steps := range byNode {
		for first := true; len(steps) > 0; first = false {
			n := batchLength(steps)
			if err := w.commit(ctx, steps[:n], w.guarded && first); err != nil {
				return err
			}
			steps = steps[n:]
		}
	}
	return nil
}

func batchLength(steps []step) int {
	ops, bytes := 0, 0
	for i, s := range steps {
		if ops, bytes = ops+len(s.ops), bytes+s.bytes; i > 0 && (ops > batchOps || bytes > batchBytes) {
			return i
		}
	}
	return len(steps)
}

// commit writes steps, which are grouped by node, in one transaction. If it is
// guarded, it fails when a node's intents were written after its snapshot.
func (w *writer) commit(ctx context.Context, steps []step, guarded bool) error {
	var guards []clientv3.Cmp
	var ops []clientv3.Op
	var checked, recorded *Snapshot
	for _, s := range steps {
		prefix := etcd.Prefix(s.snapshot.Label)
		if guarded && checked != s.snapshot {
			checked = s.snapshot
			guards = append(guards, clientv3.Compare(clientv3.ModRevision(prefix+etcd.ConfigPrefix), "<", checked.Revision+1).WithPrefix())
		}
		if w.Writer != "" && recorded != s.snapshot && s.change != nil && s.change.New != nil {
			recorded = s.snapshot
			ops = append(ops, clientv3.OpPut(prefix+writerPrefix+w.Writer+"/"+rand.Text(), ""))
		}
		ops = append(ops, s.ops...)
	}
	reply, err := w.kv.Txn(ctx).If(guards...).Then(ops...).Commit()
	if err != nil {
		return err
	}
	if !reply.Succeeded {
		return errOvertaken
	}
	for _, s := range steps {
		if s.change != nil {
			s.change.Revision = reply.Header.GetRevision()
			w.written = append(w.written, s.change)
		}
	}
	if w.Progress != nil {
		w.Progress(len(w.written), w.total)
	}
	return nil
}
