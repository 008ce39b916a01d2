package ach6

import (
	"context"
	"errors"
	"fmt"
	"net/netip"

	"github.com/sixrail/sixrail/agent/internal/ach6/wire"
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

// SendBy sends a hop-by-hop message along segments that a policy has, or has had. The
// policy's monitor, if it has one, sets the traffic class.
func (s *Service) SendBy(ctx context.Context, bsid netip.Addr, table uint32, route wire.Route, t wire.Type, body []byte) error {
	s.mu.RLock()
	if m := s.departures[bsid]; m != nil {
		route.TrafficClass = m.TrafficClass
	}
	s.mu.RUnlock()
	return s.send(ctx, path{Route: route, table: table}, wire.HopByHop, t, body)
}

// SendBack sends a message end to end on the path of the monitor at which a Path Segment
// ends, or gives ErrNoPath.
func (s *Service) SendBack(ctx context.Context, pathSegment netip.Addr, t wire.Type, body []byte) error {
	s.mu.RLock()
	m := s.arrivals[pathSegment]
	s.mu.RUnlock()
	if m == nil {
		return ErrNoPath
	}
	return s.SendAlong(ctx, m.Policy, wire.EndToEnd, t, body)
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
