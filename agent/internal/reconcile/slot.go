package reconcile

import (
	"cmp"
	"math"
	"slices"

	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// entry is an item with its relations worked out once.
type entry struct {
	item intent.Item
	intent.Relations
}

func newEntry(item intent.Item) *entry { return &entry{item, item.Relations()} }

func (en *entry) claims() []intent.Claim {
	if en == nil {
		return nil
	}
	return en.Claims
}

// slot is all that is known under one canonical key.
type slot struct {
	key string
	// rank is the index in intent.Kinds, or -1 for a key of no kind.
	rank int
	// values has one value for each spelling of the key, oldest first. A deleted
	// one stays until its status is withdrawn.
	values []*Value
	// owner is the value that speaks for the slot.
	owner *Value

	// want is what the data plane should hold. It came from source: it is that
	// value's item, or the one that stays in force while an edit is refused.
	want   *entry
	source *Value
	// conflict is why the owner's item is not wanted, and blockers are the slots
	// that must change first. Each of those has this one among its rivals.
	conflict *intent.Conflict
	blockers []*slot
	rivals   map[*slot]struct{}

	// have is what the data plane holds.
	have *entry
	// missing labels the needs that keep want out of the data plane.
	missing   []string
	failure   *failure
	operation pb.TxnOperation

	// edited is set when want has changed since it was last put. It is then put
	// even if the data plane was free to choose what it has.
	edited bool
	// doubtful is set when a failed Put may have left a part behind.
	doubtful bool
	// refused is set from when the data plane turned the item down until it takes it.
	refused bool
	// The slot is in the engine's collection of the same name.
	unjudged, unreported, waiting bool
	queued                        [efforts]bool
	// These mark the slots that a recursion has reached.
	moving, stepping, falling bool
}

func (s *slot) kind() *intent.Kind {
	if s.rank < 0 {
		return nil
	}
	return intent.Kinds[s.rank]
}

// seniority orders slots that compete for room, as after a restart of the data
// plane: the oldest key first, and last those that had no room before.
func (s *slot) seniority() int64 {
	if s.refused || s.owner == nil {
		return math.MaxInt64
	}
	return s.owner.Created
}

// candidate reports whether the owner has a valid item that is not wanted yet.
func (s *slot) candidate() bool {
	return s.owner != nil && s.owner.Item != nil && (s.want == nil || s.want.item != s.owner.Item)
}

// standIn reports whether want is an earlier version of a refused value.
func (s *slot) standIn() bool {
	return s.want != nil && s.owner != nil && s.want.item != s.owner.Item
}

// satisfied reports whether the data plane holds what is wanted.
func (s *slot) satisfied() bool {
	if s.have == nil || s.want == nil {
		return s.have == s.want
	}
	return s.have == s.want || !s.edited && intent.Satisfies(s.have.item, s.want.item)
}

// store records a write or a deletion.
func (s *slot) store(v Value) {
	i := slices.IndexFunc(s.values, func(old *Value) bool { return old.Key == v.Key })
	if i >= 0 && (v.Deleted || !s.values[i].Deleted && s.values[i].Created == v.Created) {
		*s.values[i] = v
		return
	}
	if i >= 0 {
		// The key was deleted and written anew, which makes it another value.
		s.values[i].Deleted = true
		s.values = slices.Delete(s.values, i, i+1)
	}
	s.values = append(s.values, &v)
	slices.SortFunc(s.values, func(a, b *Value) int {
		return cmp.Or(cmp.Compare(a.Created, b.Created), cmp.Compare(a.Key, b.Key))
	})
}

// elect keeps the owner for as long as it is valid or has an earlier version in
// force, and otherwise takes the oldest valid value.
func (s *slot) elect() {
	if o := s.owner; o != nil && !o.Deleted && (o.Item != nil || s.source == o && s.have != nil) {
		return
	}
	s.owner = s.first(func(v *Value) bool { return v.Item != nil })
}

// first returns the oldest value that is in etcd and passes the test, or nil.
func (s *slot) first(test func(*Value) bool) *Value {
	for _, v := range s.values {
		if !v.Deleted && test(v) {
			return v
		}
	}
	return nil
}
