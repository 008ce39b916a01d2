package ach6

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/sixrail/sixrail/agent/internal/ach6/wire"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
)

// The reasons why a message cannot be sent, beside those of the data plane and of package wire.
var (
	ErrNoPath   = errors.New("no such path is in force")
	ErrNoSource = errors.New("the node has no address to send from; set srv6Global.encapSourceAddress")
)

// SendOn sends a message end to end on a monitor's path, in the monitor's form.
func (s *Service) SendOn(ctx context.Context, monitor string, t wire.Type, body []byte) error {
	m := s.Monitor(monitor)
	if m == nil {
		return fmt.Errorf("the monitor %q: %w", monitor, ErrNoPath)
	}
	return s.SendAlong(ctx, m.Policy, wire.EndToEnd, t, body)
}

// SendAlong sends a message with the headers that a policy with a Path Segment gives its
// data. The policy's monitor, if it has one, sets the traffic class and may turn
// EndToEnd into Payload.
func (s *Service) SendAlong(ctx context.Context, bsid netip.Addr, form wire.Form, t wire.Type, body []byte) error {
	p, err := s.path(ctx, bsid)
	if err != nil {
		return err
	}
	return s.send(ctx, p, form, t, body)
}

// SendTo sends a message straight to an address, in the payload form without an SRH.
func (s *Service) SendTo(ctx context.Context, table uint32, to netip.Addr, t wire.Type, body []byte) error {
	source, err := s.Source(ctx, table, to)
	if err != nil {
		return err
	}
	return s.send(ctx, path{Route: wire.Route{Source: source, Segments: []netip.Addr{to}}, table: table}, wire.Payload, t, body)
}

// PassOn sends a hop-by-hop message on its way, with the same body or another.
func (s *Service) PassOn(ctx context.Context, m *Message, body []byte) error {
	packet, err := m.Onward(body)
	if err != nil {
		return err
	}
	return s.inject(ctx, m.Table, packet)
}

// path is all that sending needs.
type path struct {
	wire.Route
	table       uint32
	payloadForm bool
}

func (s *Service) path(ctx context.Context, bsid netip.Addr) (p path, err error) {
	policy := s.env.Policy(bsid)
	if policy == nil || !policy.PathSegment.IsValid() {
		return p, fmt.Errorf("the policy %s with a pathSegment: %w", bsid, ErrNoPath)
	}
	p.table, p.Segments, p.PathSegment, p.Reduced = policy.Table, policy.Lists[0].Segments, policy.PathSegment, policy.Reduced
	s.mu.RLock()
	m := s.departures[bsid]
	s.mu.RUnlock()
	if m != nil {
		p.TrafficClass, p.payloadForm = m.TrafficClass, m.PayloadForm
	}
	p.Source, err = s.Source(ctx, p.table, p.Segments[0])
	return p, err
}

func (s *Service) packet(p path, form wire.Form, t wire.Type, body []byte) ([]byte, error) {
	if form == wire.EndToEnd && p.payloadForm {
		form = wire.Payload
	}
	s.mu.RLock()
	options := s.options
	s.mu.RUnlock()
	return p.Packet(options, form, t, body)
}

func (s *Service) send(ctx context.Context, p path, form wire.Form, t wire.Type, body []byte) error {
	packet, err := s.packet(p, form, t, body)
	if err != nil {
		return err
	}
	return s.inject(ctx, p.table, packet)
}

func (s *Service) inject(ctx context.Context, table uint32, packet []byte) error {
	err := s.env.Plane.Inject(ctx, table, packet)
	if err == nil {
		s.counts.sent.Add(1)
	}
	return err
}

// Source returns the source address of the node's packets to an address.
func (s *Service) Source(ctx context.Context, table uint32, to netip.Addr) (netip.Addr, error) {
	s.mu.RLock()
	source := s.source
	s.mu.RUnlock()
	if source.IsValid() {
		return source, nil
	}
	return s.sources.find(ctx, s.env.Plane, destination{table, to})
}

// sourceLifetime is how long a change of route may take to show in the source address.
const sourceLifetime = time.Second

// sources spares a node without a fixed source a question to the data plane for each
// message of a burst.
type sources struct {
	mu      sync.Mutex
	known   map[destination]foundSource
	expires time.Time
}

type destination struct {
	table   uint32
	address netip.Addr
}

type foundSource struct {
	address netip.Addr
	err     error
}

func (c *sources) find(ctx context.Context, packets dataplane.Packets, to destination) (netip.Addr, error) {
	c.mu.Lock()
	if now := time.Now(); now.After(c.expires) {
		c.known, c.expires = map[destination]foundSource{}, now.Add(sourceLifetime)
	}
	found, known := c.known[to]
	c.mu.Unlock()
	if known {
		return found.address, found.err
	}
	switch way, err := packets.Way(ctx, to.table, to.address); {
	case errors.Is(err, dataplane.ErrNoRoute):
		found.err = fmt.Errorf("%w to %s", err, to.address)
	case err != nil:
		return netip.Addr{}, err
	case !way.Source.IsValid():
		found.err = ErrNoSource
	default:
		found.address = way.Source
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.known[to] = found
	return found.address, found.err
}
