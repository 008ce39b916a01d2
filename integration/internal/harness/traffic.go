package harness

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
)

const (
	burst = 8
	// mostInFlight keeps a busy machine's queues from overflowing.
	mostInFlight = 64
	// stall is how long a sender waits for room before it sends anyway.
	stall = time.Second
)

// Stream sends on a flow, at up to 4,000 datagrams a second, for as long as during
// takes and a little on either side. It then waits for the flow to drain, and
// returns the tally.
func Stream(t testing.TB, flow *lab.Flow, during func()) lab.Tally {
	t.Helper()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	failure := make(chan error, 1)
	go func() { failure <- send(ctx, flow) }()
	SendMore(t, flow, 200)
	during()
	SendMore(t, flow, 200)
	stop()
	Must(t, <-failure)
	// A probe follows the last datagram, on whichever paths there are.
	Must(t, flow.Probe(Context(t)))
	return flow.Tally()
}

// SendMore waits, within Stream, until count more datagrams have been sent.
func SendMore(t testing.TB, flow *lab.Flow, count int) {
	t.Helper()
	// Each step has the whole patience, so that a slow flow does not pass for a stuck one.
	const step = 1000
	for goal := flow.Tally().Sent + count; flow.Tally().Sent < goal; {
		next := min(goal, flow.Tally().Sent+step)
		Eventually(t, func() error {
			if tally := flow.Tally(); tally.Sent < next {
				return fmt.Errorf("the flow is stuck at %+v", tally)
			}
			return nil
		})
	}
}

func send(ctx context.Context, flow *lab.Flow) error {
	ticker := time.NewTicker(2 * time.Millisecond)
	defer ticker.Stop()
	for last := time.Now(); ctx.Err() == nil; <-ticker.C {
		if flow.Tally().InFlight < mostInFlight || time.Since(last) > stall {
			if err := flow.Send(burst); err != nil {
				return err
			}
			last = time.Now()
		}
	}
	return nil
}

// Hitless fails the test unless every datagram arrived exactly once.
func Hitless(t testing.TB, tally lab.Tally) {
	t.Helper()
	if tally.Sent == 0 || tally.Lost+tally.Duplicated+tally.Corrupted > 0 {
		t.Errorf("the flow suffered: %+v", tally)
	}
}
