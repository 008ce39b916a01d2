package oam

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/oam/wire"
)

// With these limits and intent.MaxProbeRate, the node's probes cannot bring more answers
// than the data plane hands to the agent.
const (
	maxRuns          = 8
	shortestInterval = 2 * time.Millisecond
)

// ErrBusy is wrapped by the error of a request that may succeed when another ends.
var ErrBusy = errors.New("busy")

// Probe runs a tool and reports as it goes. A request that is refused reports nothing.
func (s *Service) Probe(ctx context.Context, tool Tool, r Request, report func(Event)) error {
	if err := r.check(tool); err != nil {
		return err
	}
	select {
	case s.runs <- struct{}{}:
		defer func() { <-s.runs }()
	default:
		return fmt.Errorf("%w: the node runs %d pings and traceroutes already", ErrBusy, maxRuns)
	}
	paths, err := s.plan(ctx, &r)
	if err != nil {
		return err
	}
	for _, path := range paths {
		if err := s.probePath(ctx, tool, &r, path, report); err != nil {
			return err
		}
	}
	return nil
}

// plan finds the request's paths, and sets its VRF to a policy's. A path whose
// first segment has no route gets no source.
func (s *Service) plan(ctx context.Context, r *Request) (paths []*Path, err error) {
	lists := [][]netip.Addr{r.Via}
	if r.Policy.IsValid() {
		policy := s.env.Policy(r.Policy)
		if policy == nil {
			return nil, Invalid("policy: no policy or connection with the binding SID %s is in force on this node", r.Policy)
		}
		lists, r.VRF = nil, policy.Table
		for _, l := range policy.Lists {
			lists = append(lists, l.Segments)
		}
	}
	if err := s.checkSource(ctx, r); err != nil {
		return nil, err
	}
	for i, via := range lists {
		path := &Path{Number: i + 1, Of: len(lists), Via: via, Target: r.Target}
		if last := len(via) - 1; last >= 0 && (!r.Target.IsValid() || r.Target == via[last]) {
			path.Via, path.Target = via[:last], via[last]
		}
		if path.Source, err = s.source(ctx, r, path.segments()); err != nil {
			return nil, err
		}
		paths = append(paths, path)
	}
	return paths, nil
}

func (p *Path) segments() []netip.Addr { return append(slices.Clone(p.Via), p.Target) }

func (s *Service) checkSource(ctx context.Context, r *Request) error {
	if !r.Source.IsValid() {
		return nil
	}
	way, err := s.env.Plane.Way(ctx, r.VRF, r.Source)
	if errors.Is(err, dataplane.ErrNoRoute) || err == nil && way.Interface != "" {
		return Invalid("source: %s is not an address or SID of this node, so no answer would come back", r.Source)
	}
	return err
}

// source looks beyond a first segment that is the node's own, and so has no interface.
func (s *Service) source(ctx context.Context, r *Request, segments []netip.Addr) (netip.Addr, error) {
	for i, segment := range segments {
		switch way, err := s.env.Plane.Way(ctx, r.VRF, segment); {
		case errors.Is(err, dataplane.ErrNoRoute):
			if i == 0 {
				return netip.Addr{}, nil
			}
		case err != nil:
			return netip.Addr{}, err
		case r.Source.IsValid():
			return r.Source, nil
		case way.Source.IsValid():
			return way.Source, nil
		}
	}
	return netip.Addr{}, Invalid("source: the node has no address to send from; give one, or set srv6Global.encapSourceAddress")
}

func (s *Service) probePath(ctx context.Context, tool Tool, r *Request, path *Path, report func(Event)) (err error) {
	segments, summary := path.segments(), &Summary{}
	if !path.Source.IsValid() {
		summary.Conclusion = fmt.Sprintf("Nothing was sent: this node has no route to %s.", segments[0])
		report(Event{Path: path})
		report(Event{Summary: summary})
		return nil
	}
	session := s.exchange.begin(wire.Probe{
		Source: path.Source, Segments: segments, Protocol: protocols[r.Protocol], Payload: r.Size,
		OFlag: r.OFlag, TrafficClass: uint8(r.TrafficClass), FlowLabel: uint32(r.FlowLabel),
	}, r.VRF, time.Duration(r.Interval), time.Duration(r.Timeout))
	defer session.end()
	path.Size = len(session.probe.Packet(0, 0))
	report(Event{Path: path})
	count := func(p *Probe) {
		summary.Add(p)
		report(Event{Probe: p})
	}
	if tool == Traceroute {
		summary.Conclusion, err = session.trace(ctx, r, count)
	} else {
		err = session.series(ctx, r.Count, uint8(r.HopLimit), count)
	}
	if err == nil {
		report(Event{Summary: summary})
	}
	return err
}

// trace raises the hop limit until the path ends, and says where that was.
func (s *session) trace(ctx context.Context, r *Request, report func(*Probe)) (string, error) {
	target := s.probe.Segments[len(s.probe.Segments)-1]
	furthest := &Probe{}
	for hop := 1; hop <= min(r.HopLimit, furthest.HopLimit+r.SilentHops); hop++ {
		seen := map[Outcome]*Probe{}
		if err := s.series(ctx, r.Count, uint8(hop), func(p *Probe) {
			seen[p.Outcome] = p
			report(p)
		}); err != nil {
			return "", err
		}
		switch {
		case seen[Reached] != nil:
			return fmt.Sprintf("Reached %s at hop %d.", target, hop), nil
		case seen[Failed] != nil:
			return fmt.Sprintf("The path breaks at hop %d: %s.", hop, seen[Failed].Cause()), nil
		case seen[Expired] != nil:
			furthest = seen[Expired]
		}
	}
	switch furthest.HopLimit {
	case 0:
		return fmt.Sprintf("No hop answers: the path breaks on this node's link towards %s, or nothing has a route back to %s.",
			s.probe.Segments[0], s.probe.Source), nil
	case r.HopLimit:
		return fmt.Sprintf("%s is not within %d hops: the path is longer, or has a loop.", target, r.HopLimit), nil
	}
	return fmt.Sprintf("The path breaks after hop %d, %s, where the packet was addressed to %s.",
		furthest.HopLimit, furthest.From, furthest.Quote.Destination), nil
}
