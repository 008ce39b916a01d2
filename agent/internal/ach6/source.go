package ach6

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
)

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
