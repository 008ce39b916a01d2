package vpp

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"runtime/debug"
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
		// GoVPP unmaps and maps anew, from a goroutine of its own, when a file of exactly
		// its socket's name is removed. That races with readers and with Disconnect, and
		// this spelling matches no event.
		dir, name := filepath.Split(s.socket)
		client := statsclient.NewStatsClient(dir+"./"+name, statsclient.SetSocketRetryTimeout(redialInterval))
		if err := client.Connect(); err != nil {
			return nil, fmt.Errorf("cannot map VPP's stats segment through %s; check `statseg` in its start-up file: %w", s.socket, err)
		}
		s.client = client
	}
	// A copy is void if VPP rearranged the segment meanwhile.
	for {
		stats, err := s.dump(pattern)
		if err == nil {
			return stats, nil
		}
		select {
		case <-ctx.Done():
			return nil, fmt.Errorf("reading VPP's stats segment: %w", err)
		case <-time.After(time.Millisecond):
		}
	}
}

// dump outlives a fault: GoVPP follows the segment's pointers and lengths first, and
// only then asks whether VPP was changing them.
func (s *statsSegment) dump(pattern string) (stats statistics, err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	entries, err := s.client.DumpStats(pattern)
	stats = make(statistics, len(entries))
	for _, e := range entries {
		stats[string(e.Name)] = e.Data
	}
	return stats, err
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
