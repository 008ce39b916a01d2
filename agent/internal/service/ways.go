package service

import (
	"context"
	"net/netip"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
)

// wayLife is how long a burst of messages may share one look at the routes.
const wayLife = 50 * time.Millisecond

// Ways remembers a data plane's ways for a moment, for one goroutine at a time. Its zero
// value is ready.
type Ways struct {
	known map[destination]dataplane.Way
	since time.Time
}

type destination struct {
	table   uint32
	address netip.Addr
}

// Find is dataplane.Packets.Way.
func (w *Ways) Find(ctx context.Context, packets dataplane.Packets, table uint32, to netip.Addr) (dataplane.Way, error) {
	if time.Since(w.since) > wayLife {
		w.known, w.since = map[destination]dataplane.Way{}, time.Now()
	}
	if way, known := w.known[destination{table, to}]; known {
		return way, nil
	}
	way, err := packets.Way(ctx, table, to)
	if err == nil {
		w.known[destination{table, to}] = way
	}
	return way, err
}
