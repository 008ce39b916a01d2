// Package status keeps what has become of a node's intents, and publishes it in
// etcd.
package status

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/reconcile"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// maxText bounds each text of a status, which can quote what a user wrote.
const maxText = 4096

// Value is the status of one value.
type Value struct {
	reconcile.Status
	Alarms dataplane.FlowAlarms
	// Extra is what a service has reported, or nil.
	Extra *pb.ValueStatus
}

// Message returns the status as it is published.
func (v *Value) Message() *pb.ValueStatus {
	m := &pb.ValueStatus{
		Key: clean(v.Key), State: v.State, Error: clean(v.Error), LastOperation: v.Operation,
		Revision: v.Revision, Alarms: v.Alarms.Lines(),
	}
	for _, detail := range v.Details {
		m.Details = append(m.Details, clean(detail))
	}
	for _, alarm := range v.Extra.GetAlarms() {
		m.Alarms = append(m.Alarms, clean(alarm))
	}
	m.Probe, m.Connection = v.Extra.GetProbe(), v.Extra.GetConnection()
	m.Path, m.Protection, m.Reservation = v.Extra.GetPath(), v.Extra.GetProtection(), v.Extra.GetReservation()
	return m
}

func clean(s string) string { return strings.ToValidUTF8(s[:min(len(s), maxText)], "\uFFFD") }

// Class is a set of values that are counted together. Kind is nil for keys of
// no kind.
type Class struct {
	Kind  *intent.Kind
	State pb.ValueState
}

// Board holds the latest status of a node and of its values. It is safe for
// concurrent use, and no method waits for etcd.
type Board struct {
	mu     sync.Mutex
	values map[string]*record
	counts map[Class]int
	alarms map[string]dataplane.FlowAlarms
	// extras has the services' reports by canonical key, and spelt the key that each
	// was written under, where that differs.
	extras map[string]*pb.ValueStatus
	spelt  map[string]string
	node   *pb.NodeStatus

	// unsent lists the records that etcd lacks, oldest first. One that changes
	// again before it is sent is still sent once.
	unsent     []*record
	nodeUnsent bool
	// held lists the records whose alarms or reports have changed. The network can
	// cause that at any rate, so they join unsent at the publisher's pace.
	held     []*record
	nodeHeld bool
	changed  chan struct{}
}

// record stays on the board, as NONEXISTENT, until its removal is sent.
type record struct {
	reconcile.Status
	// unsent and held say which lists have the record, and reported that it has news
	// from a service or an alarm.
	unsent, held, reported bool
	// prompted counts the reports that have skipped the rounds since the intent was written.
	prompted uint8
}

// NewBoard returns an empty board.
func NewBoard() *Board {
	return &Board{
		values: map[string]*record{}, counts: map[Class]int{}, changed: make(chan struct{}, 1),
		extras: map[string]*pb.ValueStatus{}, spelt: map[string]string{},
	}
}

// Set takes statuses from the reconciler, and returns those that are news.
func (b *Board) Set(statuses []reconcile.Status) []reconcile.Status {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.DeleteFunc(statuses, func(s reconcile.Status) bool {
		r := b.values[s.Key]
		if r == nil {
			r = &record{}
			b.values[s.Key] = r
		} else {
			b.counts[Class{r.Kind, r.State}]--
		}
		b.counts[Class{s.Kind, s.State}]++
		b.noteSpelling(r.Status, s)
		same := r.Key == s.Key && r.Revision == s.Revision && r.State == s.State && r.Operation == s.Operation &&
			r.Error == s.Error && slices.Equal(r.Details, s.Details)
		if r.Revision != s.Revision {
			r.prompted = 0
		}
		if r.Status = s; !same {
			b.send(r)
		}
		return same
	})
}

// SetAlarms replaces the merge flows' alarms, which are by name, and returns the
// names of those that changed.
func (b *Board) SetAlarms(alarms map[string]dataplane.FlowAlarms) (changed []string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for name, old := range b.alarms {
		if alarms[name] != old {
			changed = append(changed, name)
		}
	}
	for name := range alarms {
		if _, known := b.alarms[name]; !known {
			changed = append(changed, name)
		}
	}
	b.alarms = alarms
	for _, name := range changed {
		if r := b.values[intent.MergeFlowKind.Prefix+name]; r != nil {
			b.hold(r)
		}
	}
	return changed
}

// noteSpelling follows which written key has the item in force under a canonical one.
func (b *Board) noteSpelling(old, next reconcile.Status) {
	if old.State == pb.ValueState_CONFIGURED && old.Item != nil {
		if key := old.Item.Key(); b.spelt[key] == old.Key {
			delete(b.spelt, key)
		}
	}
	if next.State == pb.ValueState_CONFIGURED && next.Item != nil && next.Item.Key() != next.Key {
		b.spelt[next.Item.Key()] = next.Key
	}
}

// promptReports is how many reports on signalling go out at once after an intent is written:
// its start, and the outcome that the writer waits for.
const promptReports = 2

// Report sets what a service adds to the status of the intent under a canonical
// key, or with nil takes it back. Extra must not be modified afterwards.
func (b *Board) Report(key string, extra *pb.ValueStatus) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if proto.Equal(b.extras[key], extra) {
		return
	}
	if b.extras[key] = extra; extra == nil {
		delete(b.extras, key)
	}
	switch r := b.values[cmp.Or(b.spelt[key], key)]; {
	case r == nil:
	case r.prompted < promptReports && (extra.GetConnection() != nil || extra.GetReservation() != nil):
		r.prompted++
		b.send(r)
	default:
		b.hold(r)
	}
}

// SetNode replaces the node's status, which must not be modified afterwards.
func (b *Board) SetNode(node *pb.NodeStatus) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !proto.Equal(b.node, node) {
		b.node, b.nodeHeld = node, true
		b.signal()
	}
}

// Get returns the status of the value under a key as it was written.
func (b *Board) Get(key string) Value {
	b.mu.Lock()
	defer b.mu.Unlock()
	if r := b.values[key]; r != nil && r.State != pb.ValueState_NONEXISTENT {
		return b.value(r)
	}
	return Value{Status: reconcile.Status{Key: key}}
}

// List returns the statuses whose keys start with prefix, sorted by key.
func (b *Board) List(prefix string) (values []Value) {
	b.mu.Lock()
	for key, r := range b.values {
		if strings.HasPrefix(key, prefix) && r.State != pb.ValueState_NONEXISTENT {
			values = append(values, b.value(r))
		}
	}
	b.mu.Unlock()
	slices.SortFunc(values, func(a, b Value) int { return cmp.Compare(a.Key, b.Key) })
	return values
}

// Counts returns the number of values in each class that has had any.
func (b *Board) Counts() map[Class]int {
	b.mu.Lock()
	defer b.mu.Unlock()
	counts := maps.Clone(b.counts)
	maps.DeleteFunc(counts, func(c Class, _ int) bool { return c.State == pb.ValueState_NONEXISTENT })
	return counts
}

// Unsent returns the number of statuses that wait to be written to etcd.
func (b *Board) Unsent() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.unsent) + len(b.held)
}

func (b *Board) value(r *record) Value {
	v := Value{Status: r.Status}
	if len(b.extras) > 0 && r.Item != nil {
		v.Extra = b.extras[r.Item.Key()]
	} else if r.Item == nil {
		// An earlier version may still be in force.
		v.Extra = b.extras[r.Key]
	}
	if r.Kind == intent.MergeFlowKind {
		v.Alarms = b.alarms[strings.TrimPrefix(r.Key, r.Kind.Prefix)]
	}
	return v
}
