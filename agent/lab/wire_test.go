package lab

import (
	"testing"
	"time"
)

func TestALineQueuesUntilItIsFull(t *testing.T) {
	const ms = time.Millisecond
	l, start := line{Impairment: Impairment{Mbps: 8, Queue: Duration(2 * ms)}}, time.Now()
	// A frame that is dropped leaves at 0.
	for i, c := range []struct{ comes, leaves time.Duration }{{0, ms}, {0, 2 * ms}, {0, 3 * ms}, {0, 0}, {ms, 4 * ms}, {ms, 0}, {9 * ms, 10 * ms}} {
		if left, fits := l.send(1000, start.Add(c.comes)); fits != (c.leaves != 0) || fits && left.Sub(start) != c.leaves {
			t.Errorf("frame %d: got %s, %t, want %s", i, left.Sub(start), fits, c.leaves)
		}
	}
}

func TestTiming(t *testing.T) {
	if got, want := timingOf([]time.Duration{10, 40, 20, 21}), (Timing{Median: 21, P99: 40, Jitter: 17}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
