package linux

import (
	"cmp"
	"context"
	"runtime"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// between runs a function between two batches. It does without the driver's lock,
// so that no protocol waits for a Dump.
func (d *Driver) between(ctx context.Context, do func(*forwarder) error) error {
	f := d.forwarder
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := cmp.Or(ctx.Err(), d.Health()); err != nil {
		return err
	}
	return do(f)
}

// visit reads one of the forwarder's maps under its lock, and lets it run now and then.
func visit[K comparable, V any](f *forwarder, m map[K]V, read func(K, V)) {
	n := 0
	for key, value := range m {
		read(key, value)
		if n++; n%batch == 0 {
			f.mu.Unlock()
			runtime.Gosched()
			f.mu.Lock()
		}
	}
}

// Listen implements dataplane.Paths.
func (d *Driver) Listen(ctx context.Context, channelTypes []uint16) error {
	return d.between(ctx, func(f *forwarder) error { return refused(f.node.Listen(channelTypes)) })
}

// PathsChanged implements dataplane.Paths.
func (d *Driver) PathsChanged() <-chan struct{} { return d.forwarder.pathsChanged }

// PathStates implements dataplane.Paths.
func (d *Driver) PathStates(ctx context.Context) (map[string]dataplane.PathState, error) {
	states := map[string]dataplane.PathState{}
	return states, d.between(ctx, func(f *forwarder) error {
		visit(f, f.monitors, func(name string, m *monitor) { states[name] = pathState(m.core.Findings()) })
		return d.Health()
	})
}

func pathState(found core.Findings) dataplane.PathState {
	delay := found.Delay
	state := dataplane.PathState{
		State: dataplane.SessionState(found.State), Defect: dataplane.Defect(found.Defect), Since: found.Since,
		Failures: found.Failures, Misconnected: found.Misconnected, ChecksSent: found.ChecksSent, ChecksReceived: found.ChecksReceived,
		Sent: found.Sent, Received: found.Received, Loss: dataplane.Loss(found.Loss),
		Delay: dataplane.Delay{
			Samples: delay.Samples, RoundTrip: delay.RoundTrip, Forward: delay.Forward, Backward: delay.Backward,
			Jitter: delay.Jitter, Minimum: delay.Minimum, Maximum: delay.Maximum,
		},
	}
	for _, hop := range delay.Hops {
		state.Delay.Hops = append(state.Delay.Hops, dataplane.HopDelay(hop))
	}
	return state
}

// GroupStates implements dataplane.Paths. It reads all groups in one step, so
// that no change can hide behind a higher serial.
func (d *Driver) GroupStates(ctx context.Context, since uint64) (map[string]dataplane.GroupState, error) {
	states := map[string]dataplane.GroupState{}
	return states, d.between(ctx, func(f *forwarder) error {
		for name, g := range f.groups {
			if s := g.core.State(); s.Serial > since {
				states[name] = dataplane.GroupState{
					Selection: dataplane.Selection(s.Selection), Working: dataplane.Condition(s.Working), Protection: dataplane.Condition(s.Protection),
					Serial: s.Serial, Switches: s.Switches, DetectedAt: s.DetectedAt, SwitchedAt: s.SwitchedAt,
				}
			}
		}
		return nil
	})
}

// Select implements dataplane.Paths.
func (d *Driver) Select(ctx context.Context, selections map[string]dataplane.Selection) error {
	return d.between(ctx, func(f *forwarder) error {
		now := f.clock.both(time.Now())
		for name, selection := range selections {
			if g := f.groups[name]; g != nil {
				g.core.Select(core.Selection(selection), now)
			}
		}
		f.wake()
		return nil
	})
}
