// Package ach6 is the agent's part of the associated channel of
// draft-yang-spring-ach6-sr-00. It sends messages along paths, gives each that arrives
// to the handler of its channel type, and reports what the path monitors find.
package ach6

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/sixrail/sixrail/agent/internal/ach6/wire"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/service"
	"github.com/sixrail/sixrail/agent/internal/wake"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Service is the ACH6 layer of an agent. It programs nothing of its own, and follows
// what passes through it. Handle and Changes are for the time before Run; any goroutine
// may call the other methods at any time, also a handler or a layer above.
type Service struct {
	dataplane.Driver
	env         service.Env
	handlers    map[wire.Type]Handler
	subscribers []chan struct{}
	counts      counts
	sources     sources
	reporter    *reporter
	// pings has an element for each that runs, and echoes a chan reply for each identifier.
	pings  chan struct{}
	echoes sync.Map

	mu sync.RWMutex
	settings
}

// settings is what the data plane holds of the kinds that the channel depends on.
type settings struct {
	options wire.Options
	source  netip.Addr
	// monitors is by name, arrivals by reverse Path Segment, and the others by binding SID.
	monitors             map[string]*intent.PathMonitor
	arrivals, departures map[netip.Addr]*intent.PathMonitor
	groups               map[netip.Addr]*intent.ProtectionGroup
}

func newSettings() settings {
	return settings{
		options: wire.Options(intent.DefaultACH6), monitors: map[string]*intent.PathMonitor{},
		arrivals: map[netip.Addr]*intent.PathMonitor{}, departures: map[netip.Addr]*intent.PathMonitor{},
		groups: map[netip.Addr]*intent.ProtectionGroup{},
	}
}

func (c *settings) add(item intent.Item) {
	switch item := item.(type) {
	case *intent.ACH6:
		c.options = wire.Options(*item)
	case *intent.Global:
		c.source = item.Source
	case *intent.PathMonitor:
		c.remove(item)
		c.monitors[item.Name], c.arrivals[item.Reverse], c.departures[item.Policy] = item, item, item
	case *intent.ProtectionGroup:
		c.groups[item.BSID] = item
	}
}

func (c *settings) remove(item intent.Item) {
	switch item := item.(type) {
	case *intent.ACH6:
		c.options = wire.Options(intent.DefaultACH6)
	case *intent.Global:
		c.source = netip.Addr{}
	case *intent.PathMonitor:
		if held := c.monitors[item.Name]; held != nil {
			delete(c.monitors, held.Name)
			// Two monitors that swap a value both have it for a moment.
			if c.arrivals[held.Reverse] == held {
				delete(c.arrivals, held.Reverse)
			}
			if c.departures[held.Policy] == held {
				delete(c.departures, held.Policy)
			}
		}
	case *intent.ProtectionGroup:
		delete(c.groups, item.BSID)
	}
}

var _ service.Service = (*Service)(nil)

// New makes the service. It gets no message until Run.
func New(env service.Env) *Service {
	s := &Service{Driver: env.Next, env: env, handlers: map[wire.Type]Handler{}, settings: newSettings(), pings: make(chan struct{}, maxPings)}
	s.Handle(wire.Echo, s.deliverEcho)
	s.reporter = newReporter(env, s.Changes(), s.Monitor)
	return s
}

// Run implements service.Service.
func (s *Service) Run(ctx context.Context) {
	var tasks sync.WaitGroup
	defer tasks.Wait()
	tasks.Go(func() { s.receive(ctx, dataplane.PuntProtection) })
	tasks.Go(func() { s.receive(ctx, dataplane.PuntChannel) })
	tasks.Go(func() { s.reporter.run(ctx) })
	for {
		select {
		case <-ctx.Done():
			return
		case <-s.env.Plane.PathsChanged():
			s.announce()
		}
	}
}

// Changes returns a new channel that signals what dataplane.Paths.PathsChanged does,
// and every Dump. Signals are merged.
func (s *Service) Changes() <-chan struct{} {
	changes := make(chan struct{}, 1)
	s.subscribers = append(s.subscribers, changes)
	return changes
}

func (s *Service) announce() {
	for _, changes := range slices.Backward(s.subscribers) {
		wake.Signal(changes)
	}
}

// Monitor returns the monitor that the data plane holds under a name, or nil.
func (s *Service) Monitor(name string) *intent.PathMonitor {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.monitors[name]
}

// Group returns the group that the data plane holds under a binding SID, or nil.
func (s *Service) Group(bsid netip.Addr) *intent.ProtectionGroup {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.groups[bsid]
}

// DescribeNode implements service.Service.
func (*Service) DescribeNode(*pb.NodeStatus) {}

// Put implements dataplane.Driver.
func (s *Service) Put(ctx context.Context, old, item intent.Item) error {
	if err := s.admit(item); err != nil {
		return err
	}
	if err := s.Driver.Put(ctx, old, item); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.add(item)
	return nil
}

func (s *Service) admit(item intent.Item) error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	// Groups cannot reach their limit first, since each takes two monitors.
	if m, ok := item.(*intent.PathMonitor); ok && s.monitors[m.Name] == nil && len(s.monitors) >= intent.MaxPathMonitors {
		return fmt.Errorf("%w: the node is at the limit %q of %d", dataplane.ErrRefused, "pathMonitors", intent.MaxPathMonitors)
	}
	return nil
}

// Delete implements dataplane.Driver.
func (s *Service) Delete(ctx context.Context, item intent.Item) error {
	if err := s.Driver.Delete(ctx, item); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.remove(item)
	return nil
}

// Dump implements dataplane.Driver.
func (s *Service) Dump(ctx context.Context) ([]intent.Item, error) {
	items, err := s.Driver.Dump(ctx)
	if err != nil {
		return nil, err
	}
	held := newSettings()
	for _, item := range items {
		held.add(item)
	}
	s.mu.Lock()
	s.settings = held
	s.mu.Unlock()
	var types []uint16
	for _, t := range slices.Sorted(maps.Keys(s.handlers)) {
		types = append(types, uint16(t))
	}
	if err := s.env.Plane.Listen(ctx, types); err != nil {
		return nil, err
	}
	s.announce()
	return items, nil
}
