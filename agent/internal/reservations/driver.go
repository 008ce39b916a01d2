package reservations

import (
	"context"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/reservations/protocol"
	"github.com/sixrail/sixrail/agent/internal/wake"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Put implements dataplane.Driver.
func (s *Service) Put(ctx context.Context, old, item intent.Item) (err error) {
	r, own := item.(*intent.Reservation)
	if !own {
		if err = s.Driver.Put(ctx, old, item); err == nil {
			s.note(item, true)
		}
		return err
	}
	defer wake.Signal(s.stepped)
	s.step(ctx, func(now time.Time) {
		if err = s.reserve(now, r); err != nil && s.behind.Load() {
			// The same transaction may have given another reservation other paths.
			s.followAll(now)
			err = s.reserve(now, r)
		}
		if err == nil {
			s.wanted[r.Name] = r
		} else {
			err = fmt.Errorf("%w: %w", dataplane.ErrRefused, err)
		}
	})
	return err
}

// Delete implements dataplane.Driver.
func (s *Service) Delete(ctx context.Context, item intent.Item) error {
	r, own := item.(*intent.Reservation)
	if !own {
		err := s.Driver.Delete(ctx, item)
		if err == nil {
			s.note(item, false)
		}
		return err
	}
	defer wake.Signal(s.edited)
	s.step(ctx, func(now time.Time) {
		delete(s.wanted, r.Name)
		s.node.Cancel(now, r.Name)
	})
	return nil
}

func (s *Service) note(item intent.Item, present bool) {
	switch item.(type) {
	case *intent.Policy, *intent.PathMonitor, *intent.ProtectionGroup:
		s.behind.Store(true)
		wake.Signal(s.edited)
	case *intent.LocalSID, *intent.LabelSwap, *intent.Route, *intent.Channel:
		s.mu.Lock()
		defer s.mu.Unlock()
		s.node.Note(item, present)
	}
}

// Dump implements dataplane.Driver. It adds the reservations, which no data plane has.
func (s *Service) Dump(ctx context.Context) ([]intent.Item, error) {
	items, err := s.Driver.Dump(ctx)
	if err != nil {
		return nil, err
	}
	defer wake.Signal(s.edited)
	s.step(ctx, func(now time.Time) {
		if s.node.NoteAll(items); !s.adopted {
			s.adopted = true
			s.node.Adopt(now)
		}
		for _, r := range s.wanted {
			items = append(items, r)
		}
	})
	return items, nil
}

func (s *Service) reserve(now time.Time, r *intent.Reservation) error {
	var paths protocol.Paths
	policies := []netip.Addr{r.Policy}
	if g := s.channel.Group(r.Policy); g != nil {
		working, protection := s.channel.Monitor(g.Working), s.channel.Monitor(g.Protection)
		if working == nil || protection == nil {
			return fmt.Errorf("policyBsid: a monitor of the group %q is not in force", g.Name)
		}
		policies, paths.Both = []netip.Addr{working.Policy, protection.Policy}, g.Type != pb.ProtectionGroup_BIDIRECTIONAL_1_TO_1
		if s.groups.OnProtection(g.Name) {
			paths.Selected = 1
		}
	}
	for _, bsid := range policies {
		p := s.env.Policy(bsid)
		if p == nil || !p.PathSegment.IsValid() {
			return fmt.Errorf("policyBsid: no policy %s with a pathSegment is in force", bsid)
		}
		paths.All = append(paths.All, protocol.Path{BSID: bsid, PathSegment: p.PathSegment, Table: p.Table, Segments: p.Lists[0].Segments})
	}
	return s.node.Reserve(now, r, paths)
}

// followAll moves the reservations to the paths that their policies and groups have now.
func (s *Service) followAll(now time.Time) {
	s.behind.Store(false)
	var waiting []*intent.Reservation
	for _, name := range slices.Sorted(maps.Keys(s.wanted)) {
		if err := s.reserve(now, s.wanted[name]); err != nil {
			s.node.Suspend(now, name, err)
			waiting = append(waiting, s.wanted[name])
		}
	}
	// The others may have let go of their paths since.
	for _, r := range waiting {
		if err := s.reserve(now, r); err != nil {
			s.node.Suspend(now, r.Name, err)
		}
	}
}
