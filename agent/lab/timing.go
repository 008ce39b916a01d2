package lab

import (
	"slices"
	"time"
)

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
