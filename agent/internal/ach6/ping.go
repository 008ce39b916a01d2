package ach6

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/sixrail/sixrail/agent/internal/ach6/wire"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/oam"
)

const (
	maxPings = 8
	// With maxPings, this keeps the replies of the longest paths within the rate at which
	// the data plane hands messages to the agent.
	shortestInterval = 10 * time.Millisecond
	largestBody      = 8000
)

// PingRequest says where to send echo requests. Start from PingDefaults.
type PingRequest struct {
	// One of these names the path. Policy may be the binding SID of a group, whose
	// paths are then probed in turn.
	Monitor string     `json:"monitor,omitempty"`
	Policy  netip.Addr `json:"policy,omitzero"`
	// HopByHop asks every mid-point for an answer too.
	HopByHop bool         `json:"hopByHop,omitempty"`
	Count    int          `json:"count"`
	Interval oam.Duration `json:"interval"`
	Timeout  oam.Duration `json:"timeout"`
	// Size is that of a request's body. One too long for an option goes as the payload.
	Size int `json:"size"`
}

// PingDefaults returns a request that lacks only the path.
func PingDefaults() PingRequest {
	usual := oam.Ping.Defaults()
	return PingRequest{Count: usual.Count, Interval: usual.Interval, Timeout: usual.Timeout, Size: wire.EchoSize}
}

func (r *PingRequest) check() error {
	const leastPadded, longest = wire.EchoSize + wire.TLVHeaderSize, oam.Duration(time.Minute)
	switch {
	case (r.Monitor != "") == r.Policy.IsValid():
		return oam.Invalid("give either a monitor or a policy")
	case r.Count < 1 || r.Count > 100_000:
		return oam.Invalid("count: %d is not within 1 to 100000", r.Count)
	case r.Interval < oam.Duration(shortestInterval) || r.Interval > longest:
		return oam.Invalid("interval: %s is not within %s to %s", r.Interval, shortestInterval, longest)
	case r.Timeout < oam.Duration(time.Millisecond) || r.Timeout > longest:
		return oam.Invalid("timeout: %s is not within 1ms to %s", r.Timeout, longest)
	case r.Size != wire.EchoSize && (r.Size < leastPadded || r.Size > largestBody):
		return oam.Invalid("size: %d is neither %d nor within %d to %d", r.Size, wire.EchoSize, leastPadded, largestBody)
	case r.HopByHop && r.Size > wire.MaxOptionBody:
		return oam.Invalid("size: a hop-by-hop message has at most %d bytes", wire.MaxOptionBody)
	}
	return nil
}

func (r *PingRequest) form() wire.Form {
	switch {
	case r.HopByHop:
		return wire.HopByHop
	case r.Size > wire.MaxOptionBody:
		return wire.Payload
	}
	return wire.EndToEnd
}

// Ping sends echo requests and reports as it goes. A request that is refused reports
// nothing, and its error wraps oam.ErrInvalid or oam.ErrBusy.
func (s *Service) Ping(ctx context.Context, r PingRequest, report func(PingEvent)) error {
	if err := r.check(); err != nil {
		return err
	}
	paths, err := s.pingPaths(&r)
	if err != nil {
		return err
	}
	select {
	case s.pings <- struct{}{}:
		defer func() { <-s.pings }()
	default:
		return fmt.Errorf("%w: the node runs %d ACH6 pings already", oam.ErrBusy, maxPings)
	}
	for i, p := range paths {
		p.Number, p.Of = i+1, len(paths)
		if err := s.pingPath(ctx, &r, p, report); err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) pingPaths(r *PingRequest) (paths []*PingPath, err error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	names := []string{r.Monitor}
	if g := s.groups[r.Policy]; g != nil {
		names = []string{g.Working, g.Protection}
	} else if m := s.departures[r.Policy]; m != nil {
		names = []string{m.Name}
	} else if r.Policy.IsValid() {
		return []*PingPath{{Policy: r.Policy}}, nil
	}
	for _, name := range names {
		m := s.monitors[name]
		if m == nil {
			return nil, oam.Invalid("monitor: no path monitor %.64q is in force on this node", name)
		}
		paths = append(paths, &PingPath{Policy: m.Policy, Monitor: name})
	}
	return paths, nil
}

func (s *Service) pingPath(ctx context.Context, r *PingRequest, shown *PingPath, report func(PingEvent)) error {
	p, err := s.path(ctx, shown.Policy)
	shown.PathSegment, shown.Source, shown.Segments = p.PathSegment, p.Source, p.Segments
	switch {
	case errors.Is(err, ErrNoPath):
		return oam.Invalid("policy: no policy with a pathSegment, and no group, has the binding SID %.64q on this node", shown.Policy)
	case errors.Is(err, dataplane.ErrNoRoute), errors.Is(err, ErrNoSource):
		report(PingEvent{Path: shown})
		report(PingEvent{Summary: &PingSummary{Conclusion: fmt.Sprintf("Nothing was sent: %v.", err)}})
		return nil
	case err != nil:
		return err
	}
	e := s.beginEcho(r, p)
	defer s.echoes.Delete(e.request.Identifier)
	packet, err := s.packet(p, r.form(), wire.Echo, e.request.Body())
	if err != nil {
		return err
	}
	shown.Size = len(packet)
	report(PingEvent{Path: shown})
	summary := &PingSummary{}
	if err := e.series(ctx, func(probe *PingProbe) {
		summary.Add(probe)
		report(PingEvent{Probe: probe})
	}); err != nil {
		return err
	}
	summary.conclude(shown, r.HopByHop)
	report(PingEvent{Summary: summary})
	return nil
}
