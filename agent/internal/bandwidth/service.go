package bandwidth

import (
	"context"
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/service"
	"github.com/sixrail/sixrail/agent/internal/wake"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	// leastPause is the time between two versions of the books in the node's status.
	leastPause = 250 * time.Millisecond
	// What a link has no room for is displaced editGrace after an edit, so that the rest
	// of a transaction can follow, and dumpGrace after the data plane was found changed,
	// so that the reconciler can restore it.
	editGrace, dumpGrace = 500 * time.Millisecond, 10 * time.Second
	callTimeout          = 10 * time.Second
)

// Service is the layer that shows the ledger what the data plane holds, and publishes
// the books. It must lie below the channels, which it needs with their Placement.
type Service struct {
	dataplane.Driver
	*Ledger
	env            service.Env
	edited, dumped chan struct{}
	// books is the latest copy, for those who cannot wait.
	books atomic.Pointer[books]
}

type books struct {
	balances  []Balance
	displaced uint64
}

var _ service.Service = (*Service)(nil)

// New returns the layer.
func New(env service.Env) *Service {
	s := &Service{
		Driver: env.Next, Ledger: NewLedger(enforcer{env}), env: env,
		edited: make(chan struct{}, 1), dumped: make(chan struct{}, 1),
	}
	s.books.Store(&books{})
	return s
}

// Put implements dataplane.Driver.
func (s *Service) Put(ctx context.Context, old, item intent.Item) error {
	if c, ok := item.(*intent.LinkCapacity); ok {
		if port := s.Port(c.Interface); port != c.Interface {
			return fmt.Errorf("%w: interface: %q is a sub-interface, which shares its port's rate; give %q the capacity", dataplane.ErrRefused, c.Interface, port)
		}
	}
	err := s.Driver.Put(ctx, old, item)
	if err == nil && s.Note(item, true) {
		wake.Signal(s.edited)
	}
	return err
}

// Delete implements dataplane.Driver.
func (s *Service) Delete(ctx context.Context, item intent.Item) error {
	err := s.Driver.Delete(ctx, item)
	if err == nil && s.Note(item, false) {
		wake.Signal(s.edited)
	}
	return err
}

// Dump implements dataplane.Driver.
func (s *Service) Dump(ctx context.Context) ([]intent.Item, error) {
	items, err := s.Driver.Dump(ctx)
	if err != nil {
		return nil, err
	}
	if s.NoteAll(items) {
		wake.Signal(s.dumped)
	}
	if err := s.Restore(); err != nil {
		return nil, fmt.Errorf("reading the policers back: %w", err)
	}
	return items, nil
}

// Run implements service.Service.
func (s *Service) Run(ctx context.Context) {
	var shed, pause <-chan time.Time
	for changed := s.changed; ; {
		select {
		case <-ctx.Done():
			return
		case <-s.dumped:
			shed = time.After(dumpGrace)
		case <-s.edited:
			if shed == nil {
				shed = time.After(editGrace)
			}
		case <-shed:
			shed = nil
			s.Shed()
		case <-changed:
			changed, pause = nil, time.After(leastPause)
			balances, displaced := s.Balances()
			s.books.Store(&books{balances, displaced})
			s.env.NodeChanged()
		case <-pause:
			changed = s.changed
		}
	}
}

// DescribeNode implements service.Service.
func (s *Service) DescribeNode(node *pb.NodeStatus) {
	for _, b := range s.books.Load().balances {
		status := &pb.LinkStatus{
			Interface: b.Link.Name, CapacityKbps: b.Capacity, ChannelKbps: b.Channels,
			ReservedKbps: b.Reserved, StandbyKbps: b.Standby, FreeKbps: b.Free, Reservations: uint32(b.Paths),
		}
		if b.Link.Channel {
			status.Interface, status.Channel = "", b.Link.Name
		}
		node.Links = append(node.Links, status)
	}
}

// enforcer is the data plane as the ledger's Enforcer.
type enforcer struct{ env service.Env }

func (e enforcer) Police(p dataplane.Policer) error {
	ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
	defer cancel()
	return e.env.Plane.Police(ctx, p)
}

func (e enforcer) Unpolice(match netip.Addr) {
	ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
	defer cancel()
	if err := e.env.Plane.Unpolice(ctx, match); err != nil {
		e.env.Log.Debug("cannot remove a policer until the next resync", "match", match, "error", err)
	}
}

func (e enforcer) Policers() ([]dataplane.PolicerState, error) {
	ctx, cancel := context.WithTimeout(context.Background(), callTimeout)
	defer cancel()
	return e.env.Plane.Policers(ctx)
}
