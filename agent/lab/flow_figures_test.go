package lab

import (
	"testing"
	"time"
)

func TestAGapNeedsALoss(t *testing.T) {
	sentAt := []time.Duration{0, 1, 100, 101, 102, 103, 104, 105}
	for arrivals, want := range map[string]time.Duration{"++++++++": 0, "+++-+--+": 3, "--++++--": 0, "+-++++++": 100} {
		var seen []bool
		for _, mark := range arrivals {
			seen = append(seen, mark == '+')
		}
		if got := gapOf(seen, sentAt); got != want {
			t.Errorf("%s: got %d, want %d", arrivals, got, want)
		}
	}
}

func TestTiming(t *testing.T) {
	if got, want := timingOf([]time.Duration{10, 40, 20, 21}), (Timing{Median: 21, P99: 40, Jitter: 17}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
