// Package connections is the agent's layer for connection-oriented paths
// (draft-du-spring-connection-oriented-srv6-02). It joins the signalling of package
// protocol to the data plane, and keeps what that programs from the reconciler.
package connections

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sixrail/sixrail/agent/internal/bandwidth"
	"github.com/sixrail/sixrail/agent/internal/connections/protocol"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/service"
	"github.com/sixrail/sixrail/agent/internal/signalling"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	// stepTimeout bounds the calls to the data plane for one message or timer.
	stepTimeout = 30 * time.Second
	// choresInterval is the time between retries, and between reports of the
	// number of labels.
	choresInterval = time.Second
)

// Service signals connections. It must lie above the books, and below every other layer
// that programs.
type Service struct {
	dataplane.Driver
	env           service.Env
	books         *bandwidth.Tenant
	authenticated bool
	// stats is the node's as of the last step, for those who cannot wait.
	stats atomic.Pointer[protocol.Stats]
	// stepped signals that the node's timers may have changed.
	stepped chan struct{}

	// mu is held for each step, and so around every call that programs the driver.
	mu        sync.Mutex
	node      *protocol.Node
	plane     *plane
	leftovers leftovers
	// adopted is set after the first Dump.
	adopted bool
}

var _ service.Service = (*Service)(nil)

// New returns the layer, which signals once it runs and has been dumped.
func New(env service.Env, books *bandwidth.Tenant, options signalling.Options) *Service {
	options.Rate, options.Labels = cmp.Or(options.Rate, signalling.DefaultRate), cmp.Or(options.Labels, signalling.DefaultLabels)
	s := &Service{Driver: env.Next, env: env, books: books, authenticated: len(options.Key) > 0, stepped: make(chan struct{}, 1)}
	s.plane = newPlane(env, &s.leftovers)
	s.node = protocol.New(time.Now(), s.plane, books, options)
	s.stats.Store(&protocol.Stats{})
	return s
}

// step runs work that has the node and the driver to itself.
func (s *Service) step(ctx context.Context, work func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.plane.ctx = ctx
	err := work()
	stats := s.node.Stats()
	if before := s.stats.Swap(&stats); before.SIDs != stats.SIDs {
		s.env.NodeChanged()
	}
	return err
}

// ownStep is a step that the reconciler did not ask for.
func (s *Service) ownStep(ctx context.Context, work func()) {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	_ = s.step(ctx, func() error { work(); return nil })
}

// Run implements service.Service.
func (s *Service) Run(ctx context.Context) {
	punts := s.env.Plane.Punts(dataplane.PuntSignal)
	due, chores := time.NewTimer(0), time.NewTicker(choresInterval)
	defer due.Stop()
	defer chores.Stop()
	for labels := 0; ; {
		work := func() {}
		select {
		case <-ctx.Done():
			return
		case punt := <-punts:
			work = func() { s.node.Receive(time.Now(), punt.Packet) }
		case <-s.books.Lost():
			work = func() { s.node.Displaced(time.Now()) }
		case <-due.C:
			work = func() { s.node.Tick(time.Now()) }
		case <-chores.C:
			work = s.doChores
			if now := s.stats.Load().Labels; now != labels {
				labels = now
				s.env.NodeChanged()
			}
		case <-s.stepped:
		}
		s.ownStep(ctx, func() {
			work()
			if at, ok := s.node.Due(); ok {
				due.Reset(time.Until(at))
			}
		})
	}
}

func (s *Service) doChores() {
	s.plane.repair()
	s.sweep()
}

// DescribeNode implements service.Service.
func (s *Service) DescribeNode(node *pb.NodeStatus) {
	if stats := s.stats.Load(); stats.SIDs > 0 {
		node.Signalling = &pb.SignallingStatus{Authenticated: s.authenticated, Labels: uint32(stats.Labels)}
	}
}
