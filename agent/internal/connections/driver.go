package connections

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/sixrail/sixrail/agent/internal/connections/protocol"
	"github.com/sixrail/sixrail/agent/internal/connections/wire"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/wake"
)

// Put implements dataplane.Driver.
func (s *Service) Put(ctx context.Context, old, item intent.Item) error {
	return s.change(ctx, item, func() error {
		if left := s.leftovers.items[item.Key()]; old == nil && left != nil {
			return s.claim(left, item)
		}
		return s.put(old, item)
	})
}

// Delete implements dataplane.Driver.
func (s *Service) Delete(ctx context.Context, item intent.Item) error {
	return s.change(ctx, item, func() error { return s.delete(item) })
}

func (s *Service) change(ctx context.Context, item intent.Item, work func() error) error {
	if _, own := item.(*intent.Connection); own {
		defer wake.Signal(s.stepped)
	}
	return s.step(ctx, func() error {
		defer s.leftovers.postpone()
		return work()
	})
}

func (s *Service) put(old, item intent.Item) error {
	switch item := item.(type) {
	case *intent.Connection:
		if s.plane.away != nil {
			return s.plane.away
		}
		if size := wire.SetupSize(item.Hops, item.KBPS); size > wire.MaxSize {
			return fmt.Errorf("%w: hops: signalling them takes %d bytes, and a packet holds %d; name fewer links", dataplane.ErrRefused, size, wire.MaxSize)
		}
		return s.node.Connect(time.Now(), item)
	case *intent.LabelSwap:
		if err := s.node.Vacant(item.In); err != nil {
			return fmt.Errorf("inSid: %w", err)
		}
		if err := s.plane.settle(item.In); err != nil {
			return err
		}
	case *intent.LocalSID:
		if old != nil && !intent.Equal(old, item) {
			if err := s.plane.withdraw(old); err != nil {
				return err
			}
		}
	}
	if err := s.plane.put(old, item); err != nil {
		s.plane.offer(old)
		return err
	}
	s.node.Note(item, true)
	s.plane.offer(item)
	return nil
}

func (s *Service) delete(item intent.Item) error {
	if c, ok := item.(*intent.Connection); ok {
		if err := s.plane.leave(c.Name); err != nil {
			return err
		}
		s.node.Disconnect(time.Now(), c.Name)
		return nil
	}
	if err := s.plane.withdraw(item); err != nil {
		return err
	}
	if err := s.plane.delete(item); err != nil {
		s.plane.offer(item)
		return err
	}
	s.node.Note(item, false)
	return nil
}

// Dump implements dataplane.Driver. It shows the connections in the place of their
// labels and policies.
func (s *Service) Dump(ctx context.Context) (items []intent.Item, err error) {
	defer wake.Signal(s.stepped)
	err = s.step(ctx, func() error {
		all, err := s.Driver.Dump(ctx)
		if s.plane.away = err; err != nil {
			return err
		}
		items = s.plane.absorb(all)
		s.node.NoteAll(items)
		s.leftovers.refresh(items)
		if !s.adopted {
			s.adopt(items)
		}
		items = slices.DeleteFunc(items, s.leftovers.has)
		items = append(items, s.soundConnections(items)...)
		s.plane.repair()
		return nil
	})
	return items, err
}

// adopt takes over what signalling programmed in an earlier run.
func (s *Service) adopt(items []intent.Item) {
	s.adopted = true
	for in, entry := range s.plane.have {
		s.plane.want[in] = entry
		s.node.Adopt(time.Now(), entry)
		if protocol.AtHead(entry) {
			s.leftovers.arm()
		}
	}
	s.node.ReleaseStrays()
	policies := map[intent.Resource]bool{}
	for _, item := range items {
		if p, ok := item.(*intent.Policy); ok && s.plane.entersConnection(p) {
			s.leftovers.add(p)
			policies[p.Relations().Offers[0]] = true
		}
	}
	if len(policies) == 0 {
		return
	}
	for _, item := range items {
		if slices.ContainsFunc(item.Relations().Needs, func(n intent.Need) bool { return policies[n.Resource] }) {
			s.leftovers.add(item)
		}
	}
}

// soundConnections lists the connections that still have their policy and all that
// they need. The others become leftovers, and so keep their paths while the
// reconciler restores the data plane.
func (s *Service) soundConnections(items []intent.Item) (sound []intent.Item) {
	if len(s.plane.entrances) == 0 {
		return nil
	}
	offered := map[intent.Resource]bool{}
	for _, item := range items {
		switch item.(type) {
		case *intent.LocalSID, *intent.Interface:
			for _, offer := range item.Relations().Offers {
				offered[offer] = true
			}
		}
	}
	for _, e := range s.plane.entrances {
		switch c := e.connection; {
		case s.leftovers.has(c):
		case !e.intact() || slices.ContainsFunc(c.Relations().Needs, func(n intent.Need) bool { return !offered[n.Resource] }):
			s.leftovers.add(c)
		default:
			sound = append(sound, c)
		}
	}
	return sound
}
