package vpp

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"go.fd.io/govpp/adapter"
	"go.fd.io/govpp/adapter/statsclient"
)

// statsSegment is VPP's shared memory of counters. It is mapped at the first
// reading and goes with its session, so it never outlives the VPP that wrote it.
type statsSegment struct {
	socket string

	// mu is held to use the client, for as long as a stalled VPP delays mapping.
	mu     sync.Mutex
	client *statsclient.StatsClient
	closed bool
}

// statistics holds counters by their paths.
type statistics map[string]adapter.Stat

// read copies the counters whose paths match a regular expression.
func (s *statsSegment) read(ctx context.Context, pattern string) (statistics, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var stats statistics
	done := make(chan error, 1)
	go func() {
		var err error
		stats, err = s.copy(ctx, pattern)
		done <- err
	}()
	select {
	case err := <-done:
		return stats, err
	case <-ctx.Done():
		return nil, fmt.Errorf("reading VPP's stats segment: %w", ctx.Err())
	}
}

func (s *statsSegment) copy(ctx context.Context, pattern string) (statistics, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, unavailable(errors.New("the connection to VPP has ended"))
	}
	if s.client == nil {
		client := statsclient.NewStatsClient(s.socket, statsclient.SetSocketRetryTimeout(redialInterval))
		if err := client.Connect(); err != nil {
			return nil, fmt.Errorf("cannot map VPP's stats segment through %s; check `statseg` in its start-up file: %w", s.socket, err)
		}
		s.client = client
	}
	// A copy is void if VPP rearranged the segment meanwhile.
	for {
		entries, err := s.client.DumpStats(pattern)
		if err == nil {
			stats := make(statistics, len(entries))
			for _, e := range entries {
				stats[string(e.Name)] = e.Data
			}
			return stats, nil
		}
		select {
		case <-ctx.Done():
			return nil, fmt.Errorf("reading VPP's stats segment: %w", err)
		case <-time.After(time.Millisecond):
		}
	}
}

// close does not wait for a reader that is stuck on a stalled VPP.
func (s *statsSegment) close() {
	go func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.closed = true; s.client != nil {
			_ = s.client.Disconnect() // It only unmaps.
		}
	}()
}
