package scenario

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/lab"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	// protectionPace is the time between a flow's datagrams, and so how exact a gap is.
	protectionPace = time.Millisecond
	// calmWithin is how long paths may flap at the start before the checks are slowed.
	calmWithin = 5 * time.Second
)

var (
	protectionEnds     = [2]string{"r1", "r2"}
	protectionMonitors = [2]string{"via-r3", "via-r4"}
	// checkIntervals starts with the topology's. The others are for a machine that keeps
	// the lab's nodes waiting for longer than three checks.
	checkIntervals = []time.Duration{10 * time.Millisecond, 100 * time.Millisecond, time.Second}

	errBusy = errors.New("a path failed that was not cut")
)

// standing is what the two ends have published.
type standing [2]struct {
	group *pb.ProtectionStatus
	paths [2]*pb.PathStatus
}

func (s *standing) both(state pb.ProtectionStatus_State, active pb.ProtectionStatus_Path) bool {
	for _, end := range s {
		if end.group == nil || end.group.GetState() != state || end.group.GetActive() != active {
			return false
		}
	}
	return true
}

func (s *standing) all(holds func(end, path int, status *pb.PathStatus) bool) bool {
	for end := range s {
		if !holds(end, 0, s[end].paths[0]) || !holds(end, 1, s[end].paths[1]) {
			return false
		}
	}
	return true
}

func (s *standing) calm() bool {
	return s.both(pb.ProtectionStatus_NORMAL, pb.ProtectionStatus_WORKING) &&
		s.all(func(_, _ int, p *pb.PathStatus) bool { return p.GetState() == pb.PathStatus_UP })
}

// protectionRun is one try at one interval.
type protectionRun struct {
	*lab.Lab
	progress func(string)
	flows    [2]*lab.Flow
	// first is the standing before the traffic, if there is one yet, and last the latest.
	first *standing
	last  standing
	cuts  uint64
}

func protection(ctx context.Context, l *lab.Lab, progress func(string)) (Report, error) {
	for i := 0; ; i++ {
		r := &protectionRun{Lab: l, progress: progress}
		final := i == len(checkIntervals)-1
		err := r.try(ctx, final)
		switch {
		case errors.Is(err, errBusy) && !final:
			progress(fmt.Sprintf("%v: this machine is too busy for checks every %s, so again with %s", err, checkIntervals[i], checkIntervals[i+1]))
			if err := errors.Join(l.Link("r3-r2").Heal(), r.slowChecks(ctx, checkIntervals[i+1])); err != nil {
				return nil, err
			}
		case err == nil || errors.Is(err, errBusy) || errors.Is(err, errStuck):
			return r.report(checkIntervals[i], err), nil
		default:
			return nil, err
		}
	}
}

func (r *protectionRun) try(ctx context.Context, final bool) error {
	if err := r.begin(ctx, map[bool]time.Duration{false: calmWithin, true: giveUp}[final]); errors.Is(err, errStuck) && !final {
		return errBusy
	} else if err != nil {
		return err
	}
	for i, hosts := range [2][2]string{{"h1", "h2"}, {"h2", "h1"}} {
		flow, err := lab.NewFlow(r.Node(hosts[0]).Namespace, r.Node(hosts[1]).Namespace, netip.MustParseAddr(fmt.Sprintf("2001:db8:c:%d::2", 2-i)))
		if err != nil {
			return err
		}
		defer flow.Close()
		r.flows[i] = flow
	}
	if err := probe(ctx, r.flows[:]...); err != nil {
		return err
	}
	sending, stop := context.WithCancel(ctx)
	var senders errgroup.Group
	for _, flow := range r.flows {
		senders.Go(func() error { return flow.Pace(sending, protectionPace) })
	}
	err := r.play(ctx)
	stop()
	if err := errors.Join(err, senders.Wait()); err != nil {
		return err
	}
	// A probe follows the last datagram.
	if err := probe(ctx, r.flows[:]...); err != nil {
		return err
	}
	return r.await(ctx, giveUp, "the monitors did not count all the traffic", func() bool { return r.counted(0) && r.counted(1) })
}

// begin waits for calm, and for figures that are newer than an earlier try's traffic.
func (r *protectionRun) begin(ctx context.Context, patience time.Duration) error {
	if err := r.read(ctx); err != nil {
		return err
	}
	old := r.last
	err := r.await(ctx, patience, "both paths did not come up and get measured", func() bool {
		return r.last.calm() && r.last.all(func(end, path int, p *pb.PathStatus) bool {
			return p.GetLoss() != nil && p.GetDelay().GetSamples() > old[end].paths[path].GetDelay().GetSamples()
		})
	})
	r.first = new(r.last)
	return err
}

func (r *protectionRun) play(ctx context.Context) error {
	link, s := r.Link("r3-r2"), &r.last
	if err := r.await(ctx, giveUp, "the traffic did not arrive", func() bool { return r.flows[0].Tally().Delivered > 500 }); err != nil {
		return err
	}
	r.tell(1, "both paths up")

	r.cuts = 1
	if err := link.Mute("r3"); err != nil {
		return err
	}
	// Datagrams on their way at the cut do not count as having got round it.
	resumed := r.flows[0].Tally().Sent + 100
	if err := r.await(ctx, giveUp, "the ends did not both switch", func() bool {
		return s.both(pb.ProtectionStatus_PROTECTING_FAILURE, pb.ProtectionStatus_PROTECTION) && r.flows[0].Tally().Delivered > resumed
	}); err != nil {
		return err
	}
	r.tell(2, "r3 > r2 drops silently")

	if err := link.Heal(); err != nil {
		return err
	}
	if err := r.await(ctx, giveUp, "the working path did not recover", func() bool {
		return s.both(pb.ProtectionStatus_WAIT_TO_RESTORE, pb.ProtectionStatus_PROTECTION) || s.calm()
	}); err != nil {
		return err
	}
	r.tell(3, "healed")
	if err := r.await(ctx, giveUp, "the ends did not both revert", s.calm); err != nil {
		return err
	}
	r.tell(4, "the wait is over")
	return nil
}

func (r *protectionRun) tell(step int, text string) {
	var line strings.Builder
	fmt.Fprintf(&line, "[%d/4] %-23s", step, text)
	for i, end := range r.last {
		fmt.Fprintf(&line, "   %s on %-10s sends %-8s", protectionEnds[i], end.group.GetActive(), end.group.GetSent())
	}
	r.progress(strings.TrimSpace(line.String()))
}

// outbound is what an end's monitor has counted on its way out, in this try.
func (r *protectionRun) outbound(end, path int) (sent, lost uint64) {
	first, last := r.first[end].paths[path].GetLoss(), r.last[end].paths[path].GetLoss()
	return last.GetForwardSent() - first.GetForwardSent(), last.GetForwardLost() - first.GetForwardLost()
}

func (r *protectionRun) counted(end int) bool {
	working, _ := r.outbound(end, 0)
	protection, _ := r.outbound(end, 1)
	return int(working+protection) >= r.flows[end].Tally().Sent
}

func (r *protectionRun) await(ctx context.Context, patience time.Duration, otherwise string, done func() bool) error {
	for deadline := time.Now().Add(patience); ; time.Sleep(50 * time.Millisecond) {
		switch err := r.read(ctx); {
		case err != nil:
			return err
		case r.disturbed():
			return errBusy
		case done():
			return nil
		case time.Now().After(deadline):
			return stuckError(otherwise)
		}
	}
}

// stuckError is errStuck in other words.
type stuckError string

func (e stuckError) Error() string      { return string(e) }
func (stuckError) Is(target error) bool { return target == errStuck }

func (r *protectionRun) read(ctx context.Context) error {
	for i, name := range protectionEnds {
		status, err := r.Node(name).Status(ctx, intent.ProtectionGroupKind.Prefix+"hosts")
		if err != nil {
			return err
		}
		r.last[i].group = status.GetProtection()
		for j, monitor := range protectionMonitors {
			if status, err = r.Node(name).Status(ctx, intent.PathMonitorKind.Prefix+monitor); err != nil {
				return err
			}
			r.last[i].paths[j] = status.GetPath()
		}
	}
	return nil
}

func (r *protectionRun) disturbed() bool {
	if r.first == nil {
		return false
	}
	for i, end := range r.last {
		if end.paths[0].GetFailures() > r.first[i].paths[0].GetFailures()+r.cuts || end.paths[1].GetFailures() > r.first[i].paths[1].GetFailures() {
			return true
		}
	}
	return false
}

func (r *protectionRun) slowChecks(ctx context.Context, interval time.Duration) error {
	for _, name := range protectionEnds {
		node, monitors := r.Node(name), &pb.SixrailConfig{}
		for _, monitor := range protectionMonitors {
			stored, err := r.Client.Get(ctx, node.Prefix()+intent.PathMonitorKind.Prefix+monitor)
			if err != nil {
				return err
			}
			for _, kv := range stored.Kvs {
				m := &pb.PathMonitor{}
				if err := protojson.Unmarshal(kv.GetValue(), m); err != nil {
					return err
				}
				m.Continuity.Interval = durationpb.New(interval)
				monitors.PathMonitors = append(monitors.PathMonitors, m)
			}
		}
		keys, err := node.Put(ctx, document.EncodeValue(&pb.Config{SixrailConfig: monitors}))
		if err == nil {
			err = node.Await(ctx, pb.ValueState_CONFIGURED, keys...)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func init() { register("protection", protection) }
