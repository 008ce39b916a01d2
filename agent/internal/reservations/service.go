// Package reservations is the agent's layer for bandwidth along policies
// (draft-yang-spring-ach6-sr-00, section 3.3). It joins the signalling of package
// protocol to the associated channel and to the node's books.
package reservations

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sixrail/sixrail/agent/internal/ach6"
	ach6wire "github.com/sixrail/sixrail/agent/internal/ach6/wire"
	"github.com/sixrail/sixrail/agent/internal/bandwidth"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/reservations/protocol"
	"github.com/sixrail/sixrail/agent/internal/service"
	"github.com/sixrail/sixrail/agent/internal/signalling"
	"github.com/sixrail/sixrail/agent/internal/wake"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	// stepTimeout bounds the calls to the data plane for one message or timer.
	stepTimeout = 30 * time.Second
	// followAfter is the time from an edit of a policy, or a group's switch, to the
	// signalling of it. It gathers many, and leaves the switch the processor.
	followAfter = 200 * time.Millisecond
)

// Groups knows which path each protection group uses.
type Groups interface {
	OnProtection(name string) bool
	// Moves returns a new channel that signals when that may have changed.
	Moves() <-chan struct{}
}

// Service signals reservations. It must lie above the channels, and so above the books.
type Service struct {
	dataplane.Driver
	env     service.Env
	channel *ach6.Service
	groups  Groups
	books   *bandwidth.Tenant
	// stats is the node's as of the last step, for those who cannot wait.
	stats atomic.Pointer[protocol.Stats]
	// stepped signals that the node's timers may have changed, and edited and moves that
	// the reservations' paths may have.
	stepped, edited chan struct{}
	moves           <-chan struct{}
	// behind is set from an edit of a path until the reservations have followed it.
	behind atomic.Bool

	// mu is held for each step.
	mu   sync.Mutex
	node *protocol.Node
	host *host
	// wanted has the reservations by name.
	wanted map[string]*intent.Reservation
	// adopted is set after the first Dump.
	adopted bool
}

var _ service.Service = (*Service)(nil)

// New returns the layer, which signals once it runs and has been dumped.
func New(env service.Env, channel *ach6.Service, groups Groups, books *bandwidth.Tenant, options signalling.Options) *Service {
	s := &Service{
		Driver: env.Next, env: env, channel: channel, groups: groups, books: books,
		stepped: make(chan struct{}, 1), edited: make(chan struct{}, 1), moves: groups.Moves(),
		host: &host{env: env, channel: channel}, wanted: map[string]*intent.Reservation{},
	}
	options.Rate = cmp.Or(options.Rate, signalling.DefaultRate)
	s.node = protocol.New(time.Now(), s.host, books, options)
	s.stats.Store(&protocol.Stats{})
	channel.Handle(ach6wire.Reservation, s.receive)
	return s
}

// step runs work that has the node to itself.
func (s *Service) step(ctx context.Context, work func(now time.Time)) {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.host.ctx = ctx
	work(time.Now())
	s.stats.Store(new(s.node.Stats()))
}

func (s *Service) receive(ctx context.Context, m *ach6.Message) {
	defer wake.Signal(s.stepped)
	s.step(ctx, func(now time.Time) {
		if s.adopted {
			s.node.Receive(now, m.Table, m.Message)
		}
	})
}

// Run implements service.Service.
func (s *Service) Run(ctx context.Context) {
	due := time.NewTimer(0)
	defer due.Stop()
	for soon := (<-chan time.Time)(nil); ; {
		work, stale := func(time.Time) {}, false
		select {
		case <-ctx.Done():
			return
		case <-due.C:
			work = func(now time.Time) { s.node.Tick(now) }
		case <-s.books.Lost():
			work = s.node.Displaced
		case <-s.edited:
			stale = true
		case <-s.moves:
			stale = true
		case <-soon:
			soon, work = nil, s.followAll
		case <-s.stepped:
		}
		if stale && soon == nil {
			soon = time.After(followAfter)
		}
		s.step(ctx, func(now time.Time) {
			work(now)
			if at, ok := s.node.Due(); ok {
				due.Reset(time.Until(at))
			}
		})
	}
}

// DescribeNode implements service.Service. The links are the books' to describe.
func (*Service) DescribeNode(*pb.NodeStatus) {}
