package channels

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	// pollEvery is how soon a link's change shows. A run of edits is reported at most
	// once in leastPause.
	pollEvery, leastPause = time.Second, 50 * time.Millisecond
	readTimeout           = 5 * time.Second
)

// Run keeps the alarms and the node's status up to date.
func (s *Service) Run(ctx context.Context) {
	ticker := time.NewTicker(pollEvery)
	defer ticker.Stop()
	var reported map[string][]string
	for {
		edited := false
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		case <-s.edited:
			edited = true
		}
		if s.poll(ctx) || edited {
			alarms := s.alarms()
			s.report(reported, alarms)
			reported = alarms
			s.env.NodeChanged()
		}
		select {
		case <-ctx.Done():
		case <-time.After(leastPause):
		}
	}
}

// read gives no states while the data plane is away, which its health tells of.
func (s *Service) read(ctx context.Context) map[string]dataplane.ChannelState {
	s.mu.Lock()
	idle := s.books.Channels() == 0
	s.mu.Unlock()
	if idle {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	states, err := s.env.Plane.ChannelStates(ctx)
	if err != nil {
		s.env.Log.Debug("reading the channels", "error", err)
	}
	return states
}

// poll reports whether a channel has gone up or down.
func (s *Service) poll(ctx context.Context) bool {
	up := map[string]bool{}
	for name, state := range s.read(ctx) {
		up[name] = state.Up
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	changed := !maps.Equal(s.up, up)
	s.up = up
	return changed
}

// alarms returns them by key.
func (s *Service) alarms() map[string][]string {
	s.mu.Lock()
	defer s.mu.Unlock()
	alarms := map[string][]string{}
	for _, carrier := range s.books.Usage() {
		for _, ch := range carrier.Channels {
			if up, known := s.up[ch.Name]; ch.Disabled {
				alarms[ch.Key()] = []string{"down: the channel is disabled"}
			} else if known && !up {
				alarms[ch.Key()] = []string{fmt.Sprintf("down: the port %q is down or has no link", carrier.Interface)}
			}
		}
	}
	for key, sid := range s.sids {
		fate := "dropped"
		if sid.Fallback {
			fate = "routed"
		}
		for _, name := range sid.Channels {
			if s.books.Channel(name) == nil {
				alarms[key] = append(alarms[key], fmt.Sprintf("no channel: %q is not configured, so its packets are %s", name, fate))
			}
		}
	}
	return alarms
}

func (s *Service) report(before, now map[string][]string) {
	for key := range before {
		if now[key] == nil {
			s.env.Report(key, nil)
		}
	}
	for key, lines := range now {
		if !slices.Equal(before[key], lines) {
			s.env.Report(key, &pb.ValueStatus{Alarms: lines})
		}
	}
}

// DescribeNode adds the carriers and their channels.
func (s *Service) DescribeNode(node *pb.NodeStatus) {
	s.mu.Lock()
	defer s.mu.Unlock()
	addresses := map[*intent.Channel][]string{}
	for _, key := range slices.Sorted(maps.Keys(s.sids)) {
		for _, name := range s.sids[key].Channels {
			if ch := s.books.Channel(name); ch != nil {
				addresses[ch] = append(addresses[ch], ch.AddressIn(s.sids[key].Prefix).String())
			}
		}
	}
	for _, u := range s.books.Usage() {
		carrier := &pb.CarrierStatus{
			Name: u.Name, Type: u.Type, Interface: u.Interface, Slots: u.Slots, FreeSlots: u.FreeSlots, FreeFguSlots: u.FreeFGUSlots,
		}
		for _, ch := range u.Channels {
			status := &pb.ChannelStatus{
				Name: ch.Name, Type: ch.Type, Id: ch.ID, Up: s.up[ch.Name],
				RateKbps: ch.Placement.Kbps, SlotMap: ch.Placement.SlotMap, Sids: addresses[ch],
			}
			if ch.Latency != 0 {
				status.Latency = durationpb.New(ch.Latency)
			}
			carrier.Channels = append(carrier.Channels, status)
		}
		node.Carriers = append(node.Carriers, carrier)
	}
}
