package ach6

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/service"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	// surveyInterval is the time between readings while no path changes.
	surveyInterval = time.Second
	// giveWay is the time from a change to its reading, in which the protection groups
	// have the data plane to themselves.
	giveWay = 100 * time.Millisecond
	// A monitor's new figures are reported every figuresEvery, and those of at most
	// figuresAtOnce monitors in one surveyInterval.
	figuresEvery  = 2 * time.Second
	figuresAtOnce = 100
	readTimeout   = 5 * time.Second
	loggedAtOnce  = 20
)

// reporter keeps the monitors' statuses up to date. One goroutine uses it.
type reporter struct {
	env     service.Env
	changes <-chan struct{}
	monitor func(name string) *intent.PathMonitor
	last    map[string]report
}

type report struct {
	at      time.Time
	monitor *intent.PathMonitor
	state   dataplane.PathState
}

func newReporter(env service.Env, changes <-chan struct{}, monitor func(string) *intent.PathMonitor) *reporter {
	return &reporter{env: env, changes: changes, monitor: monitor, last: map[string]report{}}
}

func (r *reporter) run(ctx context.Context) {
	tick := time.NewTicker(surveyInterval)
	defer tick.Stop()
	for soon := (<-chan time.Time)(nil); ; {
		select {
		case <-ctx.Done():
			return
		case <-r.changes:
			if soon == nil {
				soon = time.After(giveWay)
			}
		case <-soon:
			soon = nil
			r.survey(ctx, 0)
		case <-tick.C:
			if soon == nil {
				r.survey(ctx, figuresAtOnce)
			}
		}
	}
}

// survey reports every change of state, and the figures of up to `figures` other
// monitors, those first that have waited longest.
func (r *reporter) survey(ctx context.Context, figures int) {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	// The last statuses stand while the data plane is silent, which the node's shows.
	states, err := r.env.Plane.PathStates(ctx)
	if err != nil {
		return
	}
	now, logged := time.Now(), 0
	fresh := map[string]report{}
	for name, state := range states {
		next, last := report{now, r.monitor(name), state}, r.last[name]
		switch {
		case next.monitor == nil:
		case last.monitor == nil || *last.monitor != *next.monitor || stateDiffers(last.state, state):
			if last.state.Defect != state.Defect && logged < loggedAtOnce {
				logged++
				r.log(next)
			}
			r.report(next)
		case now.Sub(last.at) > figuresEvery-surveyInterval/2 && figuresDiffer(last.state, state):
			fresh[name] = next
		}
	}
	waiting := slices.SortedFunc(maps.Keys(fresh), func(a, b string) int { return r.last[a].at.Compare(r.last[b].at) })
	for _, name := range waiting[:min(len(waiting), figures)] {
		r.report(fresh[name])
	}
	for name, last := range r.last {
		if _, held := states[name]; !held {
			delete(r.last, name)
			r.env.Report(last.monitor.Key(), nil)
		}
	}
}

func stateDiffers(a, b dataplane.PathState) bool {
	return a.State != b.State || a.Defect != b.Defect || a.Failures != b.Failures
}

func figuresDiffer(a, b dataplane.PathState) bool {
	return a.Delay.Samples != b.Delay.Samples || a.Loss.Samples != b.Loss.Samples
}

func (r *reporter) log(next report) {
	if text := alarm(next.monitor, next.state.Defect); text != "" {
		r.env.Log.Warn("alarm", "monitor", next.monitor.Name, "alarms", []string{text})
	} else {
		r.env.Log.Info("alarms cleared", "monitor", next.monitor.Name)
	}
}

func (r *reporter) report(next report) {
	r.last[next.monitor.Name] = next
	status := &pb.ValueStatus{Path: pathStatus(next.state)}
	if text := alarm(next.monitor, next.state.Defect); text != "" {
		status.Alarms = []string{text}
	}
	r.env.Report(next.monitor.Key(), status)
}

func alarm(m *intent.PathMonitor, defect dataplane.Defect) string {
	switch defect {
	case dataplane.LossOfContinuity:
		return fmt.Sprintf("loss of continuity: no checks arrive with the Path Segment %s; the way back is broken, or the far end sends none", m.Reverse)
	case dataplane.Misconnection:
		return fmt.Sprintf("misconnection: another path's checks arrive with the Path Segment %s; "+
			"compare pathSegment and reversePathSegment at both ends", m.Reverse)
	case dataplane.RemoteDefect:
		return "remote defect: the far end does not get this end's checks; find the break with sixrail ping --ach6 --hop-by-hop"
	}
	return ""
}

// The enumerations of the contract and of the status share their numbers.
func pathStatus(state dataplane.PathState) *pb.PathStatus {
	status := &pb.PathStatus{State: pb.PathStatus_State(state.State), Defect: pb.PathStatus_Defect(state.Defect), Failures: state.Failures}
	if !state.Since.IsZero() {
		status.Since = timestamppb.New(state.Since)
	}
	if d := state.Delay; d.Samples > 0 {
		status.Delay = &pb.PathStatus_Delay{
			RoundTrip: durationpb.New(d.RoundTrip), Forward: durationpb.New(d.Forward), Backward: durationpb.New(d.Backward),
			Jitter: durationpb.New(d.Jitter), Minimum: durationpb.New(d.Minimum), Maximum: durationpb.New(d.Maximum), Samples: d.Samples,
		}
		for _, hop := range d.Hops {
			status.Delay.Hops = append(status.Delay.Hops, &pb.PathStatus_Delay_Hop{Sid: hop.SID.String(), Delay: durationpb.New(hop.Delay)})
		}
	}
	if l := state.Loss; l.Samples > 0 {
		status.Loss = &pb.PathStatus_Loss{
			ForwardSent: l.ForwardSent, ForwardLost: l.ForwardLost, BackwardSent: l.BackwardSent, BackwardLost: l.BackwardLost,
		}
	}
	return status
}
