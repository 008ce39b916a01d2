package linux

import (
	"time"

	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// clock is the core's time. It stands still while the forwarder is kept from
// running, because packets wait in their queues meanwhile. By the wall clock a
// merge flow would take such a stall for silence, forget its history, and pass
// the second copy of a packet whose first it had passed just before.
type clock struct {
	// now is the time as of the last tick, and at is when that was.
	now time.Duration
	at  time.Time
	// allowance is how much may pass before the next tick without being a stall.
	allowance time.Duration
	// steady is the time since start as of the last tick, stalls included. Rates go by it.
	steady time.Duration
	start  time.Time
	// stalled is the steady time at which a stall began, until the forwarder has
	// caught up with its queues. Otherwise it is 0.
	stalled time.Duration
}

// newClock starts in the past, so that no packet has arrived before it.
func newClock(wall time.Time) clock { return clock{at: wall, start: wall.Add(-maxAge)} }

func (c *clock) since(wall time.Time) time.Duration { return wall.Sub(c.start) }

func (c *clock) read(wall time.Time) time.Duration { return c.now + min(wall.Sub(c.at), c.allowance) }

func (c *clock) both(wall time.Time) core.Clock { return core.Clock{Now: c.read(wall), Wall: wall} }

// tick reports whether there was a stall since the last.
func (c *clock) tick(wall time.Time, allowance time.Duration) (stall bool) {
	if stall = wall.Sub(c.at) > c.allowance; stall && c.stalled == 0 {
		c.stalled = c.steady + max(0, c.allowance-shortestSleep-sleepSlack)
	}
	c.now, c.at, c.allowance, c.steady = c.read(wall), wall, allowance, c.since(wall)
	return stall
}
