// Package schedule keeps the time of the protocols that are pure logic: their timers
// run on a clock that the caller moves.
package schedule

import (
	"cmp"
	"time"

	"github.com/google/btree"
)

// LongestDelay is the most that a message is taken to spend on its way.
const LongestDelay = 10 * time.Second

// Lifetime is how long soft state outlives its last refresh. The constant part lets
// an agent restart however short the interval is.
func Lifetime(refresh time.Duration) time.Duration { return 3*refresh + 3*time.Second }

// Timer calls Fire once, at the time that it was last set to.
type Timer struct {
	Fire func()
	at   time.Time
	// serial orders the timers of one instant. It is 0 before the first setting.
	serial uint64
}

// Clock has the time and the timers, for one goroutine at a time.
type Clock struct {
	// Now is the time of the call in progress.
	Now           time.Time
	pending       *btree.BTreeG[*Timer]
	serial, stamp uint64
}

// New returns a clock without timers.
func New(now time.Time) Clock {
	return Clock{Now: now, pending: btree.NewG(16, func(a, b *Timer) bool {
		return cmp.Or(a.at.Compare(b.at), cmp.Compare(a.serial, b.serial)) < 0
	})}
}

// Set has a timer fire after a wait, and not before.
func (c *Clock) Set(t *Timer, wait time.Duration) {
	c.Stop(t)
	c.serial++
	t.at, t.serial = c.Now.Add(max(wait, 0)), c.serial
	c.pending.ReplaceOrInsert(t)
}

// Stop keeps a timer from firing, if it is set.
func (c *Clock) Stop(t *Timer) { c.pending.Delete(t) }

// Due returns when Tick next has work, if it ever has.
func (c *Clock) Due() (time.Time, bool) {
	if t, ok := c.pending.Min(); ok {
		return t.at, true
	}
	return time.Time{}, false
}

// Tick does the first piece of work that is due, and reports whether there was one.
func (c *Clock) Tick(now time.Time) bool {
	t, ok := c.pending.Min()
	if !ok || t.at.After(now) {
		return false
	}
	c.Now = now
	c.Stop(t)
	t.Fire()
	return true
}

// Sequence returns a number above all that it has returned. It follows the time, and
// so also grows across a restart.
func (c *Clock) Sequence() uint64 {
	c.stamp = max(c.stamp+1, uint64(c.Now.UnixNano()))
	return c.stamp
}

// Age is the time since Sequence returned a number.
func (c *Clock) Age(sequence uint64) time.Duration { return c.Now.Sub(time.Unix(0, int64(sequence))) }
