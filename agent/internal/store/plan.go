package store

import (
	"cmp"
	"context"
	"slices"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

// Options modify a write. The zero value writes anonymously and drops nothing.
type Options struct {
	// Writer is a name, without a slash, under which the write is recorded.
	Writer string
	// Replace drops the values that Writer wrote last and the nodes now lack.
	Replace bool
	// Progress, if set, is called after each transaction.
	Progress func(done, total int)
}

// Action is what a write does to one intent.
type Action string

// The actions.
const (
	Create    Action = "create"
	Update    Action = "update"
	Remove    Action = "delete"
	Unchanged Action = "unchanged"
)

// Change is the effect of a write on one intent.
type Change struct {
	// Key is canonical.
	Label, Key string
	Action     Action
	// Old is nil unless a valid value was stored, and New is nil for Remove.
	Old, New intent.Item
	// Revision is that of the intent's value, or of its removal. It is 0 while
	// the change is still to be written.
	Revision int64

	// stored are the values under every spelling of Key.
	stored []*Value
	// yields spares a stored value that someone has rewritten since it was read.
	yields bool
}

// plan is the changes to one node.
type plan struct {
	snapshot *Snapshot
	changes  []*Change
}

// Diff returns what Apply would do, with the same errors, and writes nothing.
func Diff(ctx context.Context, kv clientv3.KV, nodes []*document.Node, o Options) ([]*Change, error) {
	plans, err := planApply(ctx, kv, nodes, o)
	return changesOf(plans), err
}

func changesOf(plans []plan) (changes []*Change) {
	for _, p := range plans {
		changes = append(changes, p.changes...)
	}
	return changes
}

func planApply(ctx context.Context, kv clientv3.KV, nodes []*document.Node, o Options) ([]plan, error) {
	var plans []plan
	var report document.Error
	for _, node := range nodes {
		s, err := Read(ctx, kv, node.Label)
		if err != nil {
			return nil, err
		}
		p := plan{s, s.compare(node, o, &report)}
		p.checkConflicts(node, &report)
		p.sort()
		plans = append(plans, p)
	}
	if err := report.OrNil(); err != nil {
		return nil, err
	}
	return plans, nil
}

// sort puts what others depend on first and removals last, so that a write in
// batches makes before it breaks.
func (p plan) sort() {
	slices.SortStableFunc(p.changes, func(a, b *Change) int { return cmp.Compare(a.rank(), b.rank()) })
}

func (c *Change) rank() int {
	rank := slices.Index(intent.Kinds, intent.KindOfKey(c.Key))
	if c.Action == Remove {
		return 2*len(intent.Kinds) - rank
	}
	return rank
}

// compare returns a change for each of the node's intents, in their order, and
// then the removals.
func (s *Snapshot) compare(node *document.Node, o Options, report *document.Error) []*Change {
	byID := s.byID()
	changes := make([]*Change, 0, len(node.Intents))
	for _, in := range node.Intents {
		key := in.Item.Key()
		c := s.change(key, Update, byID[key])
		delete(byID, key)
		var complete bool
		if c.New, complete = intent.Unredacted(in.Item, c.Old); !complete {
			report.Add(in.Problem("%s stands for the stored secret, but %s has none; write the secret itself", intent.Redaction, s.Label))
		}
		switch {
		case len(c.stored) == 0:
			c.Action = Create
		case len(c.stored) == 1 && c.stored[0].Key == key && intent.Equal(c.Old, c.New):
			c.Action = Unchanged
			// Another writer's value is written again, or that writer could still drop it.
			if v := c.stored[0]; v.Writer == "" || v.Writer == o.Writer {
				c.Revision = v.Revision
			}
		}
		changes = append(changes, c)
	}
	if !o.Replace || o.Writer == "" {
		return changes
	}
	for _, v := range s.Values {
		if v.Writer == o.Writer && byID[v.ID] != nil {
			c := s.change(v.ID, Remove, []*Value{v})
			c.yields = true
			changes = append(changes, c)
		}
	}
	return changes
}

func (s *Snapshot) change(key string, action Action, stored []*Value) *Change {
	c := &Change{Label: s.Label, Key: key, Action: action, stored: stored}
	if v := latest(stored); v != nil {
		c.Old = v.Item
	}
	return c
}

// checkConflicts reports the node's intents that clash with stored ones that
// stay. Where stored values clash among themselves, the older one counts.
func (p plan) checkConflicts(node *document.Node, report *document.Error) {
	ledger := intent.NewLedger()
	byAge := func(a, b *Value) int { return cmp.Compare(a.Revision, b.Revision) }
	for _, v := range slices.SortedStableFunc(slices.Values(p.snapshot.Values), byAge) {
		if v.Item != nil {
			_ = ledger.Put(v.ID, v.Item.Relations().Claims)
		}
	}
	for _, c := range p.changes {
		ledger.Delete(c.Key)
	}
	for _, in := range node.Intents {
		if c := ledger.Check(in.Item.Key(), in.Item.Relations().Claims); c != nil {
			c.Holder = intent.Describe(c.Holder)
			report.Add(in.Problem("conflict: %v, which is stored for %s; change or delete one of them", c, node.Label))
		}
	}
}

// planDelete removes every spelling of the targets' keys. A key that is absent
// is Unchanged.
func planDelete(ctx context.Context, kv clientv3.KV, targets []Target) ([]plan, error) {
	var plans []plan
	for _, t := range targets {
		s, err := Read(ctx, kv, t.Label)
		if err != nil {
			return nil, err
		}
		p, byID, seen := plan{snapshot: s}, s.byID(), map[string]bool{}
		for _, key := range t.Keys {
			id := intent.CanonicalKey(key)
			if seen[id] {
				continue
			}
			seen[id] = true
			c := s.change(id, Remove, byID[id])
			if len(c.stored) == 0 {
				c.Action, c.Revision = Unchanged, s.Revision
			}
			p.changes = append(p.changes, c)
		}
		p.sort()
		plans = append(plans, p)
	}
	return plans, nil
}
