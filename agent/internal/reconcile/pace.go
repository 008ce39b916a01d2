package reconcile

import "time"

// The gap between prompted reads doubles while they keep coming, as they do when
// a repair is itself seen as a change, or someone keeps undoing it.
const shortestGap, longestGap = 20 * time.Millisecond, 2 * time.Second

// pace says when to read the data plane back.
type pace struct {
	interval time.Duration
	// prompted is set when there is a reason not to wait for the interval.
	prompted bool
	last     time.Time
	// took is how long the last read was, if it succeeded.
	gap, took time.Duration
}

// next keeps reading to a fifth of the time when prompted, and a fiftieth when not.
func (p *pace) next() time.Time {
	if p.prompted {
		return p.last.Add(max(p.gap, 4*p.took))
	}
	return p.last.Add(max(p.interval, 49*p.took))
}

func (p *pace) record(began time.Time, succeeded bool) {
	if began.Sub(p.last) > 2*p.gap+time.Second/4 {
		p.gap = shortestGap
	} else {
		p.gap = min(2*p.gap, longestGap)
	}
	p.last, p.prompted, p.took = time.Now(), false, 0
	if succeeded {
		p.took = p.last.Sub(began)
	}
}
