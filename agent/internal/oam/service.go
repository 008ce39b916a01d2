// Package oam is the agent's part of draft-ietf-6man-spring-srv6-oam-04: ping,
// traceroute, loop probes, and what becomes of the O-flag's copies.
package oam

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/oam/ipfix"
	"github.com/sixrail/sixrail/agent/internal/service"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Service is the OAM layer of an agent.
type Service struct {
	dataplane.Driver
	env      service.Env
	exchange exchange
	// runs has an element for each ping and traceroute.
	runs     chan struct{}
	watchers watchers
	exporter *ipfix.Exporter
	// settings is nil without an OAM intent.
	settings atomic.Pointer[intent.OAM]

	mu sync.Mutex
	// monitors has the probe intents by name. It is nil once Run has ended.
	monitors map[string]*monitor
}

var _ service.Service = (*Service)(nil)

// New makes the service. It gets no answer and no copy until Run.
func New(env service.Env) *Service {
	return &Service{
		Driver: env.Next, env: env, exchange: exchange{packets: env.Plane}, runs: make(chan struct{}, maxRuns),
		watchers: watchers{missed: map[chan *Copy]int{}}, exporter: ipfix.NewExporter(env.Log), monitors: map[string]*monitor{},
	}
}

// Run implements service.Service.
func (s *Service) Run(ctx context.Context) {
	var tasks sync.WaitGroup
	tasks.Go(func() { s.exporter.Run(ctx) })
	tasks.Go(func() { consume(ctx, s.env.Plane.Punts(dataplane.PuntAnswer), s.exchange.deliver) })
	consume(ctx, s.env.Plane.Punts(dataplane.PuntCopy), func(punt dataplane.Punt) {
		s.exporter.Offer(punt)
		s.watchers.offer(punt)
	})
	tasks.Wait()
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, m := range s.monitors {
		m.stop()
	}
	s.monitors = nil
}

func consume[T any](ctx context.Context, queue <-chan T, take func(T)) {
	for {
		select {
		case element, open := <-queue:
			if !open {
				return
			}
			take(element)
		case <-ctx.Done():
			return
		}
	}
}

// DescribeNode implements service.Service.
func (*Service) DescribeNode(*pb.NodeStatus) {}

// Put implements dataplane.Driver.
func (s *Service) Put(ctx context.Context, old, item intent.Item) error {
	switch item := item.(type) {
	case *intent.Probe:
		return s.putProbe(item)
	case *intent.OAM:
		before, _ := old.(*intent.OAM)
		return s.changeSettings(ctx, before, item)
	}
	return s.Driver.Put(ctx, old, item)
}

// Delete implements dataplane.Driver.
func (s *Service) Delete(ctx context.Context, item intent.Item) error {
	switch item := item.(type) {
	case *intent.Probe:
		s.deleteProbe(item)
		return nil
	case *intent.OAM:
		return s.changeSettings(ctx, item, nil)
	}
	return s.Driver.Delete(ctx, item)
}

// Dump implements dataplane.Driver.
func (s *Service) Dump(ctx context.Context) ([]intent.Item, error) {
	items, err := s.Driver.Dump(ctx)
	if err != nil {
		return nil, err
	}
	at := slices.IndexFunc(items, func(item intent.Item) bool {
		_, ok := item.(*intent.OAM)
		return ok
	})
	switch settings := s.settings.Load(); {
	case settings != nil && at >= 0:
		items[at] = &intent.OAM{CopyRate: items[at].(*intent.OAM).CopyRate, Collector: settings.Collector}
	case settings != nil:
		items = append(items, &intent.OAM{Collector: settings.Collector})
	case at >= 0:
		// These are an earlier agent's. If they are what is wanted, no Put follows.
		s.settings.Store(items[at].(*intent.OAM))
	}
	for _, m := range s.loops() {
		items = append(items, m.Probe)
	}
	return items, nil
}

// changeSettings troubles the data plane only if its part changes. Either
// argument may be nil.
func (s *Service) changeSettings(ctx context.Context, old, next *intent.OAM) (err error) {
	switch held, wanted := planePart(old), planePart(next); {
	case intent.Equal(held, wanted):
	case wanted == nil:
		err = s.Driver.Delete(ctx, held)
	default:
		err = s.Driver.Put(ctx, held, wanted)
	}
	if err != nil {
		return err
	}
	var collector netip.AddrPort
	if next != nil {
		collector = next.Collector
	}
	s.exporter.SetCollector(collector)
	s.settings.Store(next)
	return nil
}

// planePart is what a driver holds of the settings, or nil.
func planePart(settings *intent.OAM) intent.Item {
	if settings == nil || settings.CopyRate == 0 {
		return nil
	}
	return &intent.OAM{CopyRate: settings.CopyRate}
}

func (s *Service) loops() []*monitor {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Values(s.monitors))
}

func (s *Service) putProbe(p *intent.Probe) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	old, rate := s.monitors[p.Name], 1/p.Interval.Seconds()
	for _, m := range s.monitors {
		if m != old {
			rate += 1 / m.Interval.Seconds()
		}
	}
	switch {
	case s.monitors == nil:
		return dataplane.ErrUnavailable
	case old == nil && len(s.monitors) == intent.MaxProbes:
		return fmt.Errorf("%w: the node is at the limit \"probes\" of %d", dataplane.ErrRefused, intent.MaxProbes)
	case int(rate) > intent.MaxProbeRate:
		return fmt.Errorf("%w: the node's probes would pass the limit \"probePacketsPerSecond\" of %d; lengthen an interval", dataplane.ErrRefused, intent.MaxProbeRate)
	case old != nil && intent.Equal(old.Probe, p):
		return nil
	case old != nil:
		old.stop()
	}
	s.monitors[p.Name] = s.startMonitor(p)
	return nil
}

func (s *Service) deleteProbe(p *intent.Probe) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if m := s.monitors[p.Name]; m != nil {
		m.stop()
		delete(s.monitors, p.Name)
		s.env.Report(p.Key(), nil)
	}
}
