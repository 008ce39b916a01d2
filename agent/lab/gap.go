package lab

import (
	"context"
	"time"
)

// Pace sends a datagram at each interval until ctx ends.
func (f *Flow) Pace(ctx context.Context, interval time.Duration) error {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for ; ctx.Err() == nil; <-ticker.C {
		if err := f.Send(1); err != nil {
			return err
		}
	}
	return nil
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
