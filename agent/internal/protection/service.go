// Package protection is the agent's layer for protection groups. It runs PSC for each,
// between the data plane's selector, the far end and the operator.
package protection

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/sixrail/sixrail/agent/internal/ach6"
	"github.com/sixrail/sixrail/agent/internal/ach6/wire"
	"github.com/sixrail/sixrail/agent/internal/auth"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/protection/psc"
	"github.com/sixrail/sixrail/agent/internal/service"
	"github.com/sixrail/sixrail/agent/internal/wake"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// The intervals that RFC 6378 4.1 recommends.
const (
	DefaultRapidInterval = 3300 * time.Microsecond
	DefaultInterval      = 5 * time.Second
)

const (
	// inboxSize has room for a message of every group. Behind it, the punt queue drops.
	inboxSize = intent.MaxPathMonitors / 2
	// orphanLifetime is how long a command waits for a data plane to get its group back.
	orphanLifetime = time.Minute
)

// Options is how a node speaks PSC.
type Options struct {
	// RapidInterval is the time between the three messages that announce a change, and
	// Interval that between the later ones.
	RapidInterval, Interval time.Duration
}

// Service is the layer. It programs no intent, so it may lie below the connections layer.
type Service struct {
	dataplane.Driver
	env     service.Env
	options Options
	channel *ach6.Service
	changes <-chan struct{}
	inbox   chan *ach6.Message
	// wake signals that the dirty groups or the timers have changed.
	wake chan struct{}
	view view

	// mu is held for each step, and while a group is put or deleted.
	mu     sync.Mutex
	guard  *auth.Guard
	groups map[string]*group
	// byMonitor has each group under the names of both its monitors.
	byMonitor map[string]*group
	orphans   map[string]orphan
	// dirty has the groups that the next step must look at, and unreported those that
	// steps have looked at since the last report.
	dirty, unreported map[*group]bool
	// serial is the newest GroupState's, and behind is set if there may be newer.
	serial uint64
	behind bool
	// due is no later than any group's, and zero without groups.
	due time.Time
}

// orphan is the command of a group that the data plane has lost.
type orphan struct {
	command psc.Cause
	until   time.Time
}

var _ service.Service = (*Service)(nil)

// New returns the layer. With a key, it seals its messages and takes only sealed ones.
func New(env service.Env, channel *ach6.Service, key auth.Key, options Options) *Service {
	options.RapidInterval, options.Interval = cmp.Or(options.RapidInterval, DefaultRapidInterval), cmp.Or(options.Interval, DefaultInterval)
	s := &Service{
		Driver: env.Next, env: env, options: options, channel: channel, changes: channel.Changes(),
		inbox: make(chan *ach6.Message, inboxSize), wake: make(chan struct{}, 1),
		groups: map[string]*group{}, byMonitor: map[string]*group{}, orphans: map[string]orphan{},
		dirty: map[*group]bool{}, unreported: map[*group]bool{},
	}
	s.view.statuses, s.view.authenticated = map[string]*pb.ValueStatus{}, len(key) > 0
	if len(key) > 0 {
		s.guard = auth.New(key, "sixrail PSC", time.Now())
	}
	channel.Handle(wire.Protection, func(ctx context.Context, m *ach6.Message) {
		select {
		case s.inbox <- m:
		case <-ctx.Done():
		}
	})
	return s
}

// DescribeNode implements service.Service.
func (*Service) DescribeNode(*pb.NodeStatus) {}

// Put implements dataplane.Driver.
func (s *Service) Put(ctx context.Context, old, item intent.Item) error {
	wanted, ok := item.(*intent.ProtectionGroup)
	if !ok {
		return s.Driver.Put(ctx, old, item)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.Driver.Put(ctx, old, item); err != nil {
		return err
	}
	s.put(time.Now(), wanted)
	return nil
}

// Delete implements dataplane.Driver.
func (s *Service) Delete(ctx context.Context, item intent.Item) error {
	unwanted, ok := item.(*intent.ProtectionGroup)
	if !ok {
		return s.Driver.Delete(ctx, item)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.Driver.Delete(ctx, item); err != nil {
		return err
	}
	if g := s.groups[unwanted.Name]; g != nil {
		s.remove(g)
	}
	return nil
}

// Dump implements dataplane.Driver.
func (s *Service) Dump(ctx context.Context) ([]intent.Item, error) {
	items, err := s.Driver.Dump(ctx)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	now, held := time.Now(), map[string]bool{}
	for _, item := range items {
		if item, ok := item.(*intent.ProtectionGroup); ok {
			held[item.Name] = true
			s.put(now, item)
		}
	}
	for name, g := range s.groups {
		if !held[name] {
			s.orphans[name] = orphan{max(g.inherited, g.machine.State().Command()), now.Add(orphanLifetime)}
			s.remove(g)
		}
	}
	s.serial = 0
	return items, nil
}

func (s *Service) put(now time.Time, item *intent.ProtectionGroup) {
	g := s.groups[item.Name]
	if g == nil {
		g = &group{inherited: s.orphans[item.Name].command}
		s.groups[item.Name] = g
		delete(s.orphans, item.Name)
	} else {
		s.unindex(g)
	}
	g.configure(now, item)
	s.byMonitor[item.Working], s.byMonitor[item.Protection] = g, g
	s.dirty[g], s.behind = true, true
	wake.Signal(s.wake)
}

func (s *Service) unindex(g *group) {
	for _, monitor := range []string{g.Working, g.Protection} {
		if s.byMonitor[monitor] == g {
			delete(s.byMonitor, monitor)
		}
	}
}

func (s *Service) remove(g *group) {
	s.unindex(g)
	delete(s.groups, g.Name)
	delete(s.dirty, g)
	delete(s.unreported, g)
	s.view.set(g.Name, nil)
	s.env.Report(g.Key(), nil)
}
