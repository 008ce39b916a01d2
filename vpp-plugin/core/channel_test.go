package core

import (
	"math"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

func newChannel(t *testing.T, kbps uint64, maxDelay time.Duration) Channel {
	t.Helper()
	ch := NewChannel(0)
	t.Cleanup(ch.Free)
	must(t, ch.Set(ChannelConfig{Kbps: kbps, Overhead: 24, MaxDelay: maxDelay}))
	return ch
}

// lineTime is how long a frame takes in nanoseconds, padded and with its FCS, preamble and gap.
func lineTime(bytes int, kbps uint64) float64 {
	return float64(max(bytes, 60)+24) * 8e6 / float64(kbps)
}

func TestTheShaperHoldsItsRate(t *testing.T) {
	const frames = 20000
	// The second start is just before the shaper's ticks wrap.
	for _, start := range []Time{time.Minute, 1<<54 - 5000} {
		for _, kbps := range []uint64{10_000, 1_238_954, 5_000_000, 100_000_000, 104_355_975} {
			for _, bytes := range []int{42, 64, 1514, 9014} {
				each := lineTime(bytes, kbps)
				maxDelay := Time(20 * each)
				ch := newChannel(t, kbps, maxDelay)
				ch.Shape(bytes, start-10*time.Second)
				sent, last := 0, start
				for i := range frames {
					now := start + Time(float64(i)*each/2)
					if due := ch.Shape(bytes, now); due != Never {
						if due < last || due < now || due > now+maxDelay {
							t.Fatalf("%d kbit/s: a frame that came at %d leaves at %d, after one at %d", kbps, now, due, last)
						}
						sent, last = sent+1, due
					}
				}
				if ratio := float64(sent-1) * each / float64(last-start); math.Abs(ratio-1) > 0.0002 {
					t.Errorf("%d kbit/s, %d bytes, offered twice over: %.5f of the rate left", kbps, bytes, ratio)
				}
			}
		}
	}
}

func TestAnIdleChannelSavesNoCredit(t *testing.T) {
	ch := newChannel(t, 10_000, time.Second)
	for _, now := range []Time{time.Second, time.Hour, 150 * 24 * time.Hour} {
		first, second := ch.Shape(1226, now), ch.Shape(1226, now)
		if first != now || second != now+time.Millisecond {
			t.Errorf("at %s, two frames of 1 ms leave after %s and %s", now, first-now, second-now)
		}
	}
}

func TestResizingKeepsTheBacklog(t *testing.T) {
	ch := newChannel(t, 10_000, time.Second)
	ch.Shape(1226, 0)
	must(t, ch.Set(ChannelConfig{Kbps: 20_000, Overhead: 24, MaxDelay: time.Second}))
	if first, second := ch.Shape(1226, 0), ch.Shape(1226, 0); first != time.Millisecond || second != 1500*time.Microsecond {
		t.Errorf("the frames leave at %s and %s", first, second)
	}
}

func TestThreadsShareOneRate(t *testing.T) {
	ch := newChannel(t, 100_000_000, time.Millisecond)
	var sent atomic.Int64
	var threads sync.WaitGroup
	for range 4 {
		threads.Go(func() {
			for range 20000 {
				if ch.Shape(1226, time.Second) != Never {
					sent.Add(1)
				}
			}
		})
	}
	threads.Wait()
	// A frame takes 100 ns, and the last one that fits waits the whole millisecond.
	if sent.Load() != 10001 {
		t.Errorf("%d frames fit the queue", sent.Load())
	}
}
