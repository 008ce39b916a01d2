package protocol

import (
	"cmp"
	"time"

	"github.com/google/btree"
)

// timer calls fire once, at the time that it was last set to.
type timer struct {
	fire func()
	at   time.Time
	// serial orders the timers of one instant. It is 0 before the first setting.
	serial uint64
}

type timers struct {
	pending *btree.BTreeG[*timer]
	serial  uint64
}

func newTimers() timers {
	return timers{pending: btree.NewG(16, func(a, b *timer) bool {
		return cmp.Or(a.at.Compare(b.at), cmp.Compare(a.serial, b.serial)) < 0
	})}
}

func (n *Node) set(t *timer, wait time.Duration) {
	n.stop(t)
	n.timers.serial++
	t.at, t.serial = n.now.Add(wait), n.timers.serial
	n.timers.pending.ReplaceOrInsert(t)
}

func (n *Node) stop(t *timer) { n.timers.pending.Delete(t) }

// Due returns when Tick next has work, if it ever has.
func (n *Node) Due() (time.Time, bool) {
	if t, ok := n.timers.pending.Min(); ok {
		return t.at, true
	}
	return time.Time{}, false
}

// Tick does the first piece of work that is due, and reports whether there was one.
func (n *Node) Tick(now time.Time) bool {
	t, ok := n.timers.pending.Min()
	if !ok || t.at.After(now) {
		return false
	}
	n.now = now
	n.stop(t)
	t.fire()
	return true
}
