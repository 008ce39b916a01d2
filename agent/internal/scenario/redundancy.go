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

const (
	// Each protected flow sends at least this many packets. Two flows share a
	// policy, whose 16-bit number therefore wraps.
	packetsPerFlow = 50_000
	// After waiting so long for a path, the sender goes on, in case those packets are lost.
	nudge = 500 * time.Millisecond
)

// fault breaks the path through one node.
type fault struct {
	via, link string
	silent    bool
}

var faults = []fault{
	{via: "r3", link: "red-r3"},
	{via: "r4", link: "r4-mer"},
	{via: "r3", link: "r3-mer", silent: true},
	{via: "r4", link: "red-r4", silent: true},
}

var redundancyFlows = []FlowReport{
	{From: "h1", To: "h2", Address: netip.MustParseAddr("2001:db8:c:2::2")},
	{From: "h1", To: "h2", Address: netip.MustParseAddr("198.51.100.2")},
	{From: "h2", To: "h1", Address: netip.MustParseAddr("2001:db8:c:1::2")},
	{From: "h2", To: "h1", Address: netip.MustParseAddr("192.0.2.2")},
	{From: "h1", To: "h2", Address: netip.MustParseAddr("2001:db8:d:2::3"), OnlyVia: "r3"},
	{From: "h2", To: "h1", Address: netip.MustParseAddr("2001:db8:d:1::3"), OnlyVia: "r3"},
	{From: "h1", To: "h2", Address: netip.MustParseAddr("2001:db8:d:2::4"), OnlyVia: "r4"},
	{From: "h2", To: "h1", Address: netip.MustParseAddr("2001:db8:d:1::4"), OnlyVia: "r4"},
}

type flow struct {
	*lab.Flow
	FlowReport
}

func (f flow) perTick() int {
	if f.protected() {
		return burst
	}
	return 1
}

type redundancyRun struct {
	flows  []flow
	ticker *time.Ticker
	// broken is the node whose path is not expected to deliver.
	broken string
}

func redundancy(ctx context.Context, l *lab.Lab, progress func(string)) (Report, error) {
	r := &redundancyRun{ticker: time.NewTicker(tick)}
	defer r.ticker.Stop()
	for _, spec := range redundancyFlows {
		f, err := lab.NewFlow(l.Node(spec.From).Namespace, l.Node(spec.To).Namespace, spec.Address)
		if err != nil {
			return nil, err
		}
		defer f.Close()
		r.flows = append(r.flows, flow{f, spec})
	}
	if err := r.probe(ctx); err != nil {
		return nil, err
	}
	err := r.play(ctx, l, progress)
	if err == nil {
		// Probes queue behind the last copies on both paths, so no duplicate is missed.
		err = r.probe(ctx)
	}
	if err != nil && !errors.Is(err, errStuck) {
		return nil, err
	}
	return r.report(l.Dataplane, err), nil
}

func (r *redundancyRun) probe(ctx context.Context) error {
	for _, f := range r.flows {
		if err := probe(ctx, f.Flow); err != nil {
			return err
		}
	}
	return nil
}

func (r *redundancyRun) play(ctx context.Context, l *lab.Lab, progress func(string)) error {
	steps, done := 1+2*len(faults), 0
	step := func(text string) error {
		done++
		for range packetsPerFlow/burst/steps + 1 {
			if err := r.send(ctx); err != nil {
				return err
			}
		}
		protected, unprotected := r.settled()
		progress(fmt.Sprintf("[%d/%d] %-28s protected: %6d sent, %d lost   unprotected: %5d sent, %5d delivered",
			done, steps, text, protected.Sent, protected.Lost, unprotected.Sent, unprotected.Delivered))
		return nil
	}
	if err := step("both paths up"); err != nil {
		return err
	}
	for _, f := range faults {
		link, text := l.Link(f.link), "cut "+f.link+": carrier down"
		cut := link.Cut
		if f.silent {
			cut, text = func() error { return link.Mute("") }, "cut "+f.link+": silent drop"
		}
		r.broken = f.via
		if err := cut(); err != nil {
			return err
		}
		if err := step(text); err != nil {
			return err
		}
		if err := link.Heal(); err != nil {
			return err
		}
		if err := r.awaitRepair(ctx); err != nil {
			return err
		}
		if err := step("healed " + f.link); err != nil {
			return err
		}
	}
	return nil
}

// awaitRepair keeps sending until the broken path delivers again, which may have
// to wait for neighbour discovery.
func (r *redundancyRun) awaitRepair(ctx context.Context) error {
	for start := time.Now(); slices.ContainsFunc(r.flows, func(f flow) bool { return f.OnlyVia == r.broken && behind(f) }); {
		if time.Since(start) > giveUp {
			return fmt.Errorf("%w: the path through %s did not come back", errStuck, r.broken)
		}
		if err := r.send(ctx); err != nil {
			return err
		}
	}
	r.broken = ""
	return nil
}

func behind(f flow) bool { return f.Flow.Tally().InFlight >= ticksInFlight*f.perTick() }

// send sends one tick's packets, as soon as the working paths have room.
func (r *redundancyRun) send(ctx context.Context) error {
	late := func(f flow) bool { return (f.protected() || f.OnlyVia != r.broken) && behind(f) }
	for start, nudged := time.Now(), time.Now(); ; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-r.ticker.C:
		}
		i := slices.IndexFunc(r.flows, late)
		switch {
		case i < 0:
			return r.emit()
		case time.Since(start) > giveUp:
			return fmt.Errorf("%w: nothing reached %s for %s", errStuck, r.flows[i].Address, giveUp)
		case time.Since(nudged) > nudge:
			if err := r.emit(); err != nil {
				return err
			}
			nudged = time.Now()
		}
	}
}

func (r *redundancyRun) emit() error {
	for _, f := range r.flows {
		if err := f.Send(f.perTick()); err != nil {
			return err
		}
	}
	return nil
}

// settled sums the flows for a line of progress. What is still on its way is not
// lost.
func (r *redundancyRun) settled() (protected, unprotected lab.Tally) {
	for _, f := range r.flows {
		t := passedBy(f.Flow.Tally())
		if f.protected() {
			add(&protected, t)
		} else {
			add(&unprotected, t)
		}
	}
	return protected, unprotected
}

func (r *redundancyRun) report(dataplane string, stuck error) *RedundancyReport {
	report := &RedundancyReport{result: result{Lab: "redundancy", Dataplane: dataplane}}
	for _, f := range r.flows {
		f.FlowReport.Tally = f.Flow.Tally()
		report.Flows = append(report.Flows, f.FlowReport)
	}
	report.judge(stuck)
	return report
}

func init() { register("redundancy", redundancy) }
