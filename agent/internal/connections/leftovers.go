package connections

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// A leftover is unwanted once the reconciler has been silent for a grace, or has
// worked for longestWork, without putting it. The grace grows with the Dump that
// the reconciler has to take in first.
const (
	leastGrace, gracePerItem = 3 * time.Second, 200 * time.Microsecond
	longestWork              = 10 * time.Minute
)

// leftovers are in force but kept out of the Dump, until the reconciler puts them
// again or is seen not to want them.
//
// The data plane does not know a connection's name, so the first Dump cannot show
// the connection. It cannot show what is steered into it either, or the reconciler
// would take that down for lack of a policy.
type leftovers struct {
	items map[string]intent.Item
	// until, if set, is when they are swept. The reconciler's calls move it, but
	// not past latest.
	until, latest time.Time
	grace         time.Duration
}

func (l *leftovers) has(item intent.Item) bool {
	return len(l.items) > 0 && l.items[item.Key()] != nil
}

func (l *leftovers) add(item intent.Item) {
	l.items[item.Key()] = item
	l.arm()
}

func (l *leftovers) arm() { l.until, l.latest = time.Now().Add(l.grace), time.Now().Add(longestWork) }

func (l *leftovers) postpone() {
	if now := time.Now(); !l.until.IsZero() && now.Before(l.latest) {
		l.until = now.Add(l.grace)
	}
}

// refresh follows a Dump: it drops the leftovers that the data plane has lost.
func (l *leftovers) refresh(dumped []intent.Item) {
	kept := map[string]intent.Item{}
	for _, item := range dumped {
		if l.has(item) {
			kept[item.Key()] = item
		}
	}
	for key, item := range l.items {
		if _, ok := item.(*intent.Connection); ok {
			kept[key] = item
		}
	}
	l.items, l.grace = kept, leastGrace+time.Duration(len(dumped))*gracePerItem
	l.postpone()
}

// claim is the Put of an item under a leftover's key. It writes only what differs.
func (s *Service) claim(left, item intent.Item) (err error) {
	switch _, own := item.(*intent.Connection); {
	case !own && intent.Satisfies(left, item):
	case intent.Replaces(left, item):
		if err = s.delete(left); err == nil {
			delete(s.leftovers.items, item.Key())
			err = s.put(nil, item)
		}
	default:
		err = s.put(left, item)
	}
	if err == nil {
		delete(s.leftovers.items, item.Key())
	}
	return err
}

// sweep deletes the leftovers whose time is up, dependants first.
func (s *Service) sweep() {
	l := &s.leftovers
	if l.until.IsZero() || time.Now().Before(l.until) {
		return
	}
	if s.plane.away != nil {
		l.arm()
		return
	}
	rank := func(item intent.Item) int { return slices.Index(intent.Kinds, intent.KindOf(item)) }
	for _, item := range slices.SortedFunc(maps.Values(l.items), func(a, b intent.Item) int { return cmp.Compare(rank(b), rank(a)) }) {
		if err := s.delete(item); err != nil {
			s.env.Log.Warn("cannot remove what a connection left", "key", item.Key(), "error", err)
			l.arm()
			return
		}
		delete(l.items, item.Key())
	}
	s.node.Disinherit()
	l.until = time.Time{}
}
