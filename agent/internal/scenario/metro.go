package scenario

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	// Each flow sends a packet at each metroTick, and a cut lasts until all that can
	// arrive have brought packetsPerCut more.
	metroTick     = 5 * time.Millisecond
	packetsPerCut = 30
)

// failure is a link, a channel or a shared risk.
type failure struct {
	name  string
	links []string
}

func failuresOf(plan *pb.Plan) (failures []failure) {
	risks := map[string][]string{}
	for _, l := range plan.GetLinks() {
		failures = append(failures, failure{l.GetName(), []string{l.GetName()}})
		for _, risk := range l.GetRisks() {
			risks[risk] = append(risks[risk], l.GetName())
		}
	}
	for _, risk := range slices.Sorted(maps.Keys(risks)) {
		failures = append(failures, failure{risk, risks[risk]})
	}
	return failures
}

// promise reads from the plan what a failure is to do to a service.
func (f failure) promise(s *pb.Plan_Service) Effect {
	cut := func(link string) bool { return slices.Contains(f.links, link) }
	switch {
	case slices.ContainsFunc(s.GetStoppedBy().GetLinks(), cut):
		return Stops
	case s.GetType() == pb.ServiceType_PROTECTED && slices.ContainsFunc(s.GetPaths()[0].GetLinks(), cut):
		return Switches
	}
	return NoLoss
}

// serviceFlow is one direction of a service, to one address.
type serviceFlow struct {
	*lab.Flow
	service *pb.Plan_Service
	// before is the tally when all was last well, and mark how many had been sent at
	// the last change.
	before lab.Tally
	mark   int
}

// sinceMark is how far the highest number that has come is beyond the mark.
func (f *serviceFlow) sinceMark() int {
	t := f.Tally()
	return t.Sent - t.InFlight - f.mark
}

// lost counts the gaps since all was last well.
func (f *serviceFlow) lost() int {
	return passedBy(f.Tally()).Lost - passedBy(f.before).Lost
}

type metroRun struct {
	*lab.Lab
	flows  []*serviceFlow
	watch  *linkWatch
	ticker *time.Ticker
}

func metro(ctx context.Context, l *lab.Lab, progress func(string)) (Report, error) {
	r := &metroRun{Lab: l, ticker: time.NewTicker(metroTick)}
	defer r.close()
	if err := r.open(ctx); err != nil {
		return nil, err
	}
	report, failures := &MetroReport{result: result{Lab: "metro", Dataplane: l.Dataplane}}, failuresOf(l.Network.Plan)
	err := r.recover(ctx)
	for i := 0; err == nil && i < len(failures); i++ {
		var cut CutReport
		if cut, err = r.fail(ctx, failures[i]); len(cut.Services) > 0 {
			report.Cuts = append(report.Cuts, cut)
			progress(fmt.Sprintf("[%d/%d] cut %-9s %s", i+1, len(failures), cut.Failure, cut))
		}
	}
	if err != nil && !errors.Is(err, errStuck) {
		return nil, err
	}
	for _, s := range l.Network.Plan.GetServices() {
		total := ServiceReport{Name: s.GetName(), Type: strings.ToLower(s.GetType().String()), Strays: r.watch.strays(s)}
		for _, f := range r.flowsOf(s) {
			add(&total.Tally, f.Tally())
		}
		report.Services = append(report.Services, total)
	}
	report.judge(err)
	return report, nil
}

func (r *metroRun) open(ctx context.Context) (err error) {
	if r.watch, err = watchLinks(r.Lab); err != nil {
		return err
	}
	for _, s := range r.Network.Plan.GetServices() {
		sites := r.Network.Sites[s.GetName()]
		for side, site := range sites {
			for _, address := range site.Addresses {
				f, err := lab.NewFlow(r.Node(sites[1-side].Host).Namespace, r.Node(site.Host).Namespace, address)
				if err != nil {
					return err
				}
				r.flows = append(r.flows, &serviceFlow{Flow: f, service: s})
				if err := probe(ctx, f); err != nil {
					return fmt.Errorf("%s: %w", s.GetName(), err)
				}
			}
		}
	}
	return nil
}

func (r *metroRun) close() {
	r.ticker.Stop()
	r.watch.close()
	for _, f := range r.flows {
		f.Close()
	}
}

func (r *metroRun) flowsOf(s *pb.Plan_Service) []*serviceFlow {
	return slices.DeleteFunc(slices.Clone(r.flows), func(f *serviceFlow) bool { return f.service != s })
}

func (r *metroRun) mark() {
	for _, f := range r.flows {
		f.mark = f.Tally().Sent
	}
}

// sendUntil keeps the traffic going until waiting, which says what for, returns "".
func (r *metroRun) sendUntil(ctx context.Context, patience time.Duration, waiting func() string) error {
	for start := time.Now(); ; {
		what := waiting()
		if what == "" {
			return nil
		}
		if time.Since(start) > patience {
			return fmt.Errorf("%w: %s", errStuck, what)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-r.ticker.C:
		}
		for _, f := range r.flows {
			if err := f.Send(1); err != nil {
				return err
			}
		}
	}
}

// sendUntilNone is sendUntil for as long as any flow is as a test says.
func (r *metroRun) sendUntilNone(ctx context.Context, patience time.Duration, test func(*serviceFlow) bool) error {
	return r.sendUntil(ctx, patience, func() string {
		if i := slices.IndexFunc(r.flows, test); i >= 0 {
			return r.flows[i].service.GetName()
		}
		return ""
	})
}

// recover waits until every service is on its usual links, and delivers.
func (r *metroRun) recover(ctx context.Context) error {
	r.watch.restart()
	if err := r.sendUntil(ctx, giveUp, r.watch.missing); err != nil {
		return err
	}
	r.mark()
	return r.sendUntilNone(ctx, giveUp, func(f *serviceFlow) bool { return f.sinceMark() < packetsPerCut/3 })
}

// fail cuts and heals under traffic, and reports what that did to each service.
func (r *metroRun) fail(ctx context.Context, f failure) (CutReport, error) {
	cut := CutReport{Failure: f.name, Links: f.links}
	for _, flow := range r.flows {
		flow.before = flow.Tally()
	}
	if err := r.each(f, (*lab.Link).Cut); err != nil {
		return cut, err
	}
	r.mark()
	// A service that does not come through shows in the report.
	if err := r.sendUntilNone(ctx, giveUp, func(flow *serviceFlow) bool {
		return f.promise(flow.service) != Stops && flow.sinceMark() < packetsPerCut
	}); err != nil && !errors.Is(err, errStuck) {
		return cut, err
	}
	arrived := map[*serviceFlow]bool{}
	for _, flow := range r.flows {
		arrived[flow] = flow.sinceMark() > 0
	}
	if err := r.each(f, (*lab.Link).Heal); err != nil {
		return cut, err
	}
	err := r.recover(ctx)
	if err == nil {
		// A gap may yet be filled from the slower path. One that stays shows in the report.
		err = r.sendUntilNone(ctx, giveUp/4, func(flow *serviceFlow) bool { return f.promise(flow.service) == NoLoss && flow.lost() > 0 })
		if errors.Is(err, errStuck) {
			err = nil
		}
	}
	for _, s := range r.Network.Plan.GetServices() {
		cut.Services = append(cut.Services, outcomeOf(s, f.promise(s), r.flowsOf(s), arrived))
	}
	return cut, err
}

func (r *metroRun) each(f failure, act func(*lab.Link) error) (err error) {
	for _, name := range f.links {
		err = errors.Join(err, act(r.Link(name)))
	}
	return err
}

func outcomeOf(s *pb.Plan_Service, promised Effect, flows []*serviceFlow, arrived map[*serviceFlow]bool) Outcome {
	o := Outcome{Service: s.GetName(), Promised: promised}
	var through int
	for _, f := range flows {
		if o.Lost += f.lost(); arrived[f] {
			through++
		}
	}
	switch {
	case through == 0:
		o.Seen = Stops
	case through < len(flows):
		o.Seen = OneWay
	case o.Lost > 0:
		o.Seen = Switches
	default:
		o.Seen = NoLoss
	}
	return o
}

func init() { register("metro", metro) }
