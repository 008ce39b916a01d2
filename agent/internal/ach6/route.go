package ach6

import (
	"context"
	"net/netip"

	"github.com/sixrail/sixrail/agent/internal/ach6/wire"
)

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
