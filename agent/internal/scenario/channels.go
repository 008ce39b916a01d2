package scenario

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
)

func init() { register("channels", channels) }

const (
	// Each measured flow sends a small datagram at each tick.
	ticksPerStep, congestionSteps = 500, 3
	// The load has a datagram of this size for each tick that has passed, which is
	// about twice what the slow link carries. A sender that was kept waiting makes up
	// for at most mostLoad ticks.
	loadSize, mostLoad = 1400, 16
)

// direction is the flows from one host to the other.
type direction struct {
	from, to              string
	channel, routed, load *lab.Flow
}

type channelsRun struct {
	directions []*direction
	ticker     *time.Ticker
	// loadedUntil is the time up to which the load has been sent.
	loadedUntil time.Time
}

func channels(ctx context.Context, l *lab.Lab, progress func(string)) (Report, error) {
	r := &channelsRun{directions: []*direction{{from: "h1", to: "h2"}, {from: "h2", to: "h1"}}, ticker: time.NewTicker(tick)}
	defer r.ticker.Stop()
	for _, d := range r.directions {
		routed, inChannel := "2001:db8:c:"+d.to[1:]+"::2", "2001:db8:d:"+d.to[1:]+"::1"
		for _, f := range []struct {
			flow    **lab.Flow
			address string
			size    int
		}{{&d.channel, inChannel, lab.FlowPayload}, {&d.routed, routed, lab.FlowPayload}, {&d.load, routed, loadSize}} {
			flow, err := lab.NewSizedFlow(l.Node(d.from).Namespace, l.Node(d.to).Namespace, netip.MustParseAddr(f.address), f.size)
			if err != nil {
				return nil, err
			}
			defer flow.Close()
			if err := probe(ctx, flow); err != nil {
				return nil, err
			}
			*f.flow = flow
		}
	}
	progress("both paths work; loading the routed one with twice what its link p-pe2 carries")
	err := r.play(ctx, progress)
	if err != nil && !errors.Is(err, errStuck) {
		return nil, err
	}
	return r.report(l.Dataplane, err), nil
}

func (r *channelsRun) play(ctx context.Context, progress func(string)) error {
	r.loadedUntil = time.Now()
	for step := range congestionSteps {
		for range ticksPerStep {
			if err := r.send(ctx); err != nil {
				return err
			}
		}
		var inChannel, routed lab.Tally
		for _, d := range r.directions {
			add(&inChannel, passedBy(d.channel.Tally()))
			add(&routed, passedBy(d.routed.Tally()))
		}
		progress(fmt.Sprintf("[%d/%d] in the channel: %4d sent, %d lost   routed: %4d sent, %4d lost",
			step+1, congestionSteps, inChannel.Sent, inChannel.Lost, routed.Sent, routed.Lost))
	}
	// A probe queues behind the last datagram, so what is missing then is lost.
	for _, d := range r.directions {
		if err := probe(ctx, d.channel, d.routed); err != nil {
			return err
		}
	}
	return nil
}

// send sends one tick's datagrams. It waits while a channel's flow is behind: all
// flows share the links outside the metro, whose queues a busy machine would
// otherwise overflow.
func (r *channelsRun) send(ctx context.Context) error {
	late := func(d *direction) bool { return d.channel.Tally().InFlight >= ticksInFlight }
	for start, waiting := time.Now(), true; waiting; waiting = slices.ContainsFunc(r.directions, late) {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-r.ticker.C:
		}
		if time.Since(start) > giveUp {
			return fmt.Errorf("%w: nothing came through the channel for %s", errStuck, giveUp)
		}
	}
	owed := time.Since(r.loadedUntil).Truncate(tick)
	r.loadedUntil = r.loadedUntil.Add(owed)
	for _, d := range r.directions {
		// Always just behind the load, the routed flow would meet more than its share of full queues.
		ahead := d.routed.Tally().Sent % 2
		if err := errors.Join(d.routed.Send(ahead), d.load.Send(min(int(owed/tick), mostLoad)), d.routed.Send(1-ahead), d.channel.Send(1)); err != nil {
			return err
		}
	}
	return nil
}

func (r *channelsRun) report(dataplane string, stuck error) *ChannelsReport {
	report := &ChannelsReport{result: result{Lab: "channels", Dataplane: dataplane}}
	for _, d := range r.directions {
		report.Directions = append(report.Directions, DirectionReport{From: d.from, To: d.to, Channel: pathReport(d.channel), Routed: pathReport(d.routed)})
	}
	report.judge(stuck)
	return report
}
