package ach6

import (
	"context"
	"net/netip"
	"time"

	"github.com/sixrail/sixrail/agent/internal/ach6/wire"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

// Message is a message that has come to this node. A handler may keep it.
type Message struct {
	*wire.Message
	// Time is when the data plane saw it, on the wall clock.
	Time time.Time
	// SID is the one that it met, without the argument, if any.
	SID   netip.Addr
	Table uint32
	// Monitor is the one by whose path it came to its last segment, or nil.
	Monitor *intent.PathMonitor
}

// Handler takes the messages of one channel type, one at a time. PSC messages have a
// goroutine of their own, and all other types share one.
type Handler func(ctx context.Context, m *Message)

// Handle adds a channel type. A hop-by-hop message goes no further unless the handler
// has it passed on.
func (s *Service) Handle(t wire.Type, h Handler) { s.handlers[t] = h }

func (s *Service) receive(ctx context.Context, kind dataplane.PuntKind) {
	for punts := s.env.Plane.Punts(kind); ; {
		select {
		case <-ctx.Done():
			return
		case punt, open := <-punts:
			if !open {
				return
			}
			s.dispatch(ctx, kind, punt)
		}
	}
}

func (s *Service) dispatch(ctx context.Context, kind dataplane.PuntKind, punt dataplane.Punt) {
	m := s.read(punt)
	// A PSC message counts only if the data plane has matched it to a monitor.
	if m == nil || s.handlers[m.Type] == nil || (m.Type == wire.Protection) != (kind == dataplane.PuntProtection) {
		s.counts.discarded.Add(1)
		return
	}
	s.counts.received.Add(1)
	s.handlers[m.Type](ctx, m)
}

func (s *Service) read(punt dataplane.Punt) *Message {
	s.mu.RLock()
	defer s.mu.RUnlock()
	parsed, err := wire.Parse(s.options, punt.Packet)
	if err != nil {
		return nil
	}
	m := &Message{Message: parsed, Time: punt.Time, SID: punt.SID, Table: punt.Table}
	if m.Left == 0 {
		m.Monitor = s.arrivals[m.PathSegment]
	}
	return m
}
