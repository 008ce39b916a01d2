// Package channels is the agent's layer for carriers and channels. It admits them
// by the books of package slots, and tells controllers and operators how they stand.
package channels

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/service"
	"github.com/sixrail/sixrail/agent/internal/slots"
	"github.com/sixrail/sixrail/agent/internal/wake"
)

// Service is the layer. Above it a channel has no Placement, and below it each has one.
type Service struct {
	dataplane.Driver
	env service.Env
	// edited has Run look at the channels without waiting for its next turn.
	edited chan struct{}

	// mu is never held during a call to the data plane.
	mu    sync.Mutex
	books *slots.Books
	// sids has the End.BXC SIDs by their keys.
	sids map[string]*intent.LocalSID
	// up is the last reading, by name. A channel that it lacks is in no known state.
	up map[string]bool
}

var _ service.Service = (*Service)(nil)

// New returns the service.
func New(env service.Env) *Service {
	return &Service{
		Driver: env.Next, env: env, edited: make(chan struct{}, 1),
		books: slots.New(), sids: map[string]*intent.LocalSID{},
	}
}

// Put refuses what the books have no room for, before the driver sees it.
func (s *Service) Put(ctx context.Context, old, item intent.Item) error {
	old = s.placed(old)
	item, err := s.plan(item)
	if err != nil {
		return fmt.Errorf("%w: %w", dataplane.ErrRefused, err)
	}
	if err := s.Driver.Put(ctx, old, item); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.enter(item)
	return nil
}

// Delete frees a channel's slots once the driver has let go of it.
func (s *Service) Delete(ctx context.Context, item intent.Item) error {
	if err := s.Driver.Delete(ctx, s.placed(item)); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.books.Remove(item)
	s.note(item, false)
	return nil
}

// Dump rebuilds the books from the slot maps that the data plane has kept.
func (s *Service) Dump(ctx context.Context) ([]intent.Item, error) {
	items, err := s.Driver.Dump(ctx)
	if err != nil {
		return nil, err
	}
	for _, ch := range s.rebuild(items) {
		// A write that failed half way can leave two channels on one slot.
		s.env.Log.Warn("placing a channel anew, since its slots do not agree with the others'", "channel", ch.Name, "slots", ch.Placement.SlotMap)
		if _, refusal := s.plan(ch); refusal == nil {
			err = s.Put(ctx, ch, ch)
		} else {
			err = s.Driver.Delete(ctx, ch)
			items = slices.DeleteFunc(items, func(item intent.Item) bool { return item == intent.Item(ch) })
		}
		if err != nil {
			return nil, err
		}
	}
	for i, item := range items {
		if ch, ok := item.(*intent.Channel); ok {
			bare := *ch
			bare.Placement, items[i] = intent.Placement{}, &bare
		}
	}
	return items, nil
}

// rebuild returns the channels that it could not enter as they are. One without its
// carrier is left to the reconciler, which takes it down.
func (s *Service) rebuild(items []intent.Item) (misplaced []*intent.Channel) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.books.Reset()
	clear(s.sids)
	wake.Signal(s.edited)
	var channels []*intent.Channel
	for _, item := range items {
		if ch, ok := item.(*intent.Channel); ok {
			channels = append(channels, ch)
		} else {
			s.enter(item)
		}
	}
	for _, ch := range channels {
		if planned, err := s.books.Plan(ch); err == nil && intent.Equal(planned, ch) {
			s.books.Enter(ch)
		} else if s.books.HasCarrier(ch.Carrier) {
			misplaced = append(misplaced, ch)
		}
	}
	return misplaced
}

func (s *Service) plan(item intent.Item) (intent.Item, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.books.Plan(item)
}

// placed returns a channel as the driver has it, and any other item as it is.
func (s *Service) placed(item intent.Item) intent.Item {
	s.mu.Lock()
	defer s.mu.Unlock()
	if ch, ok := item.(*intent.Channel); ok && s.books.Channel(ch.Name) != nil {
		return s.books.Channel(ch.Name)
	}
	return item
}

func (s *Service) enter(item intent.Item) {
	s.books.Enter(item)
	s.note(item, true)
}

// note follows the End.BXC SIDs, and wakes Run for what bears on a status.
func (s *Service) note(item intent.Item, present bool) {
	switch item := item.(type) {
	case *intent.LocalSID:
		if present && item.Behaviour == intent.EndBXC {
			s.sids[item.Key()] = item
			wake.Signal(s.edited)
		} else if len(s.sids) > 0 && s.sids[item.Key()] != nil {
			delete(s.sids, item.Key())
			wake.Signal(s.edited)
		}
	case *intent.Carrier, *intent.Channel:
		wake.Signal(s.edited)
	}
}
