package web

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
)

const (
	// samplePatience is how long a view waits for a reading, and sampleTimeout how long
	// the reading may take.
	samplePatience, sampleTimeout = 200 * time.Millisecond, 5 * time.Second
	// sampleLife is the age at which a reading is no longer shown.
	sampleLife = 3 * time.Second
	// rateSpan is the least time over which a rate is taken.
	rateSpan = time.Second
)

// Sample is what a data plane knows and etcd does not.
type Sample struct {
	At       time.Time
	Links    map[string]bool
	Counters dataplane.Counters
	Paths    map[string]dataplane.PathState
	Channels map[string]dataplane.ChannelState
}

// Sampler reads one node's data plane.
type Sampler func(context.Context) (*Sample, error)

// Plane is the part of a data plane that the page reads.
type Plane interface {
	dataplane.Driver
	dataplane.Links
	dataplane.Paths
	dataplane.Channels
}

// Local samples the agent's own data plane.
func Local(plane Plane) Sampler {
	return func(ctx context.Context) (*Sample, error) {
		counters, err := plane.Counters(ctx)
		if err != nil {
			return nil, err
		}
		s := &Sample{At: time.Now(), Counters: *counters}
		var linksErr, pathsErr, channelsErr error
		s.Links, linksErr = plane.LinkStates(ctx)
		s.Paths, pathsErr = plane.PathStates(ctx)
		s.Channels, channelsErr = plane.ChannelStates(ctx)
		return s, errors.Join(linksErr, pathsErr, channelsErr)
	}
}

// Remote samples through the page of the agent at an address.
func Remote(client *http.Client, address string) Sampler {
	return func(ctx context.Context) (*Sample, error) {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address+samplePath, nil)
		if err != nil {
			return nil, err
		}
		response, err := client.Do(request)
		if err != nil {
			return nil, err
		}
		defer response.Body.Close()
		if response.StatusCode != http.StatusOK {
			return nil, fmt.Errorf("the agent answers %s", response.Status)
		}
		s := new(Sample)
		return s, json.NewDecoder(response.Body).Decode(s)
	}
}

// reading is a sample, and an earlier one for rates. Either may be nil.
type reading struct{ now, before *Sample }

// rate is the growth of a counter in a second, or 0 if that is not known.
func (r reading) rate(counter func(*Sample) uint64) float64 {
	if r.now == nil || r.before == nil || counter(r.now) < counter(r.before) {
		return 0
	}
	return float64(counter(r.now)-counter(r.before)) / r.now.At.Sub(r.before.At).Seconds()
}

// feed samples a node on demand, one reading at a time, however many ask.
type feed struct {
	sample Sampler

	mu     sync.Mutex
	latest reading
	// mark becomes latest.before once it is rateSpan old.
	mark *Sample
	// next is when a reading may start, and stale when the latest is no longer shown.
	next, stale time.Time
	busy        bool
}

// refresh starts a reading if one is due. The channel is closed when that has ended,
// and at once if none was started.
func (f *feed) refresh(ctx context.Context) <-chan struct{} {
	f.mu.Lock()
	defer f.mu.Unlock()
	done, start := make(chan struct{}), time.Now()
	if f.busy || start.Before(f.next) {
		close(done)
		return done
	}
	f.busy = true
	go func() {
		defer close(done)
		ctx, cancel := context.WithTimeout(ctx, sampleTimeout)
		defer cancel()
		s, err := f.sample(ctx)
		if err != nil {
			// The node's status says what is wrong.
			s = nil
		}
		f.take(s, time.Since(start))
	}()
	return done
}

func (f *feed) take(s *Sample, took time.Duration) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.busy, f.next = false, time.Now().Add(pauseAfter(took))
	f.stale = f.next.Add(sampleLife)
	switch {
	case s == nil || f.mark == nil || s.At.Sub(f.mark.At) > idleTime:
		f.latest, f.mark = reading{now: s}, s
	case s.At.Sub(f.mark.At) >= rateSpan:
		f.latest, f.mark = reading{s, f.mark}, s
	default:
		f.latest.now = s
	}
}

func (f *feed) get() reading {
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Now().After(f.stale) {
		return reading{}
	}
	return f.latest
}

// gather refreshes the feeds side by side. A node that is slow holds up one view only.
func gather(ctx context.Context, feeds map[string]*feed, patience time.Duration) map[string]reading {
	var pending []<-chan struct{}
	for _, f := range feeds {
		pending = append(pending, f.refresh(ctx))
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for _, done := range pending {
		select {
		case <-done:
		case <-ctx.Done():
		}
	}
	readings := make(map[string]reading, len(feeds))
	for name, f := range feeds {
		readings[name] = f.get()
	}
	return readings
}
