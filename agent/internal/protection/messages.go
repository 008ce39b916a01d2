package protection

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/sixrail/sixrail/agent/internal/ach6"
	"github.com/sixrail/sixrail/agent/internal/ach6/wire"
	"github.com/sixrail/sixrail/agent/internal/auth"
	"github.com/sixrail/sixrail/agent/internal/protection/psc"
)

// sealType is the TLV that ends an authenticated message. Nothing assigns it.
const sealType = 0xFFF8

// rejection is why a message was disregarded.
type rejection uint8

const (
	accepted rejection = iota
	noGroup
	malformed
	unknown
	unsealed
	forged
	untimely
	replayed
	onWorking
	rejections
)

// reasons has each rejection's label in the metrics, and its explanation in an alarm.
var reasons = [rejections]struct{ label, text string }{
	noGroup:   {label: "no_group"},
	malformed: {"malformed", "they are malformed"},
	unknown:   {"unknown", "they have a version, request or path that RFC 6378 does not define"},
	unsealed:  {"unsealed", "they have no seal; give the far end the same --signalling-key-file"},
	forged:    {"forged", "they were not sealed with this node's key for this path; compare --signalling-key-file at both ends"},
	untimely:  {"untimely", "their time is too far from this node's; synchronise the clocks"},
	replayed:  {"replayed", "they have come before"},
	onWorking: {"working_path", "they come by the working path; the far end has working and protection the other way round"},
}

func (s *Service) send(ctx context.Context, g *group, m psc.Message) {
	body := m.Marshal()
	if s.guard != nil {
		body = m.Marshal(wire.TLV{Type: sealType, Value: make([]byte, auth.Size)})
		body = s.guard.Seal(time.Now(), s.pathSegment(g.Protection), body[:len(body)-auth.Size])
	}
	// The message is repeated anyway.
	if err := s.channel.SendOn(ctx, g.Protection, wire.Protection, body); err != nil {
		s.view.unsent.Add(1)
		return
	}
	s.view.sent.Add(1)
}

// pathSegment returns the one that a monitor sends with, which binds a seal to the path.
func (s *Service) pathSegment(monitor string) netip.Addr {
	if m := s.channel.Monitor(monitor); m != nil {
		if policy := s.env.Policy(m.Policy); policy != nil {
			return policy.PathSegment
		}
	}
	return netip.Addr{}
}

func (s *Service) receive(now time.Time, in *ach6.Message) {
	var g *group
	if in.Monitor != nil {
		g = s.byMonitor[in.Monitor.Name]
	}
	if g == nil || !g.started {
		s.view.received[noGroup].Add(1)
		return
	}
	m, why := s.open(now, in)
	if why == accepted && in.Monitor.Name != g.Protection {
		why = onWorking
	}
	s.view.received[why].Add(1)
	if why != accepted {
		g.refuse(now, why)
		return
	}
	g.receive(now, m)
	s.dirty[g] = true
}

func (s *Service) open(now time.Time, in *ach6.Message) (psc.Message, rejection) {
	m, tlvs, err := psc.Parse(in.Body)
	switch {
	case errors.Is(err, psc.ErrUnknown):
		return m, unknown
	case err != nil:
		return m, malformed
	case s.guard == nil:
		return m, accepted
	case len(tlvs) == 0 || tlvs[len(tlvs)-1].Type != sealType:
		return m, unsealed
	}
	switch err := s.guard.Open(now, in.PathSegment, in.Body); {
	case errors.Is(err, auth.ErrUntimely):
		return m, untimely
	case errors.Is(err, auth.ErrReplayed):
		return m, replayed
	case err != nil:
		return m, forged
	}
	return m, accepted
}
