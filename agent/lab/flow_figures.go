package lab

import (
	"slices"
	"time"
)

// Missing counts the datagrams that have not arrived, of those that were sent while
// Tally's Sent went from one value to another.
func (f *Flow) Missing(from, to int) (n int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, seen := range f.seen[from:to] {
		if !seen {
			n++
		}
	}
	return n
}

// Gap is the longest outage so far: the time from sending the last datagram that arrived
// before a loss to sending the first that arrived after it. Without such a loss it is 0.
func (f *Flow) Gap() time.Duration {
	f.mu.Lock()
	defer f.mu.Unlock()
	return gapOf(f.seen, f.sentAt)
}

func gapOf(seen []bool, sentAt []time.Duration) (longest time.Duration) {
	last := -1
	for i, arrived := range seen {
		if !arrived {
			continue
		}
		if last >= 0 && i > last+1 {
			longest = max(longest, sentAt[i]-sentAt[last])
		}
		last = i
	}
	return longest
}

// Timing is the one-way delay of a flow's delivered datagrams, from socket to socket.
type Timing struct {
	Median, P99 time.Duration
	// Jitter is the mean difference between the delays of successive datagrams.
	Jitter time.Duration
}

// Timing returns the figures so far.
func (f *Flow) Timing() Timing {
	f.mu.Lock()
	defer f.mu.Unlock()
	return timingOf(f.delays)
}

func timingOf(delays []time.Duration) (t Timing) {
	if len(delays) == 0 {
		return t
	}
	for i, delay := range delays[1:] {
		t.Jitter += (delay - delays[i]).Abs()
	}
	t.Jitter /= time.Duration(max(len(delays)-1, 1))
	sorted := slices.Sorted(slices.Values(delays))
	t.Median, t.P99 = sorted[len(sorted)/2], sorted[len(sorted)*99/100]
	return t
}
