package linux

import "time"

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
}

func (c *clock) read(wall time.Time) time.Duration { return c.now + min(wall.Sub(c.at), c.allowance) }

func (c *clock) tick(wall time.Time, allowance time.Duration) {
	c.now, c.at, c.allowance = c.read(wall), wall, allowance
}
