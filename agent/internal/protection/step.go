package protection

import (
	"context"
	"maps"
	"time"

	"github.com/sixrail/sixrail/agent/internal/ach6"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/wake"
)

const (
	// stepTimeout bounds a step's calls to the data plane, and retryPause follows one that failed.
	stepTimeout = 5 * time.Second
	retryPause  = 100 * time.Millisecond
	// giveWay is the time from a change to its report, which keeps etcd off the CPU
	// while groups switch.
	giveWay = 100 * time.Millisecond
	// choresInterval is how often the alarms that come with time are looked for.
	choresInterval = time.Second
)

// Run implements service.Service.
func (s *Service) Run(ctx context.Context) {
	due, chores := time.NewTimer(0), time.NewTicker(choresInterval)
	defer due.Stop()
	defer chores.Stop()
	var reportDue <-chan time.Time
	for {
		var work func(now time.Time)
		select {
		case <-ctx.Done():
			return
		case m := <-s.inbox:
			work = func(now time.Time) { s.drain(now, m) }
		case <-s.changes:
			work = func(time.Time) { s.behind = true }
		case <-reportDue:
			work, reportDue = s.report, nil
		case <-chores.C:
			work = s.doChores
		case <-due.C:
		case <-s.wake:
		}
		s.mu.Lock()
		if work != nil {
			work(time.Now())
		}
		err := s.step(ctx)
		if !s.due.IsZero() {
			due.Reset(time.Until(s.due))
		}
		if reportDue == nil && len(s.unreported) > 0 {
			reportDue = time.After(giveWay)
		}
		s.mu.Unlock()
		// The node's status tells of a data plane that does not answer.
		if err != nil {
			due.Reset(retryPause)
		}
	}
}

// drain takes a message and those that wait behind it, so that one step serves them all.
func (s *Service) drain(now time.Time, first *ach6.Message) {
	s.receive(now, first)
	for range len(s.inbox) {
		s.receive(now, <-s.inbox)
	}
}

func (s *Service) doChores(now time.Time) {
	maps.DeleteFunc(s.orphans, func(_ string, o orphan) bool { return now.After(o.until) })
	for _, g := range s.groups {
		if g.started && s.alarmsDiffer(now, g) {
			s.unreported[g] = true
		}
	}
}

// step brings the data plane and the far ends up to date with the dirty groups. After an
// error they are still dirty.
func (s *Service) step(ctx context.Context) error {
	s.expire(time.Now())
	if len(s.groups) == 0 || len(s.dirty) == 0 && !s.behind {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	if err := s.steer(ctx); err != nil {
		return err
	}
	now := time.Now()
	for g := range s.dirty {
		if !g.started {
			continue
		}
		if m, due := g.outgoing(now, s.options); due {
			s.send(ctx, g, m)
		}
		s.schedule(g)
		s.unreported[g] = true
	}
	clear(s.dirty)
	return nil
}

// expire marks the groups whose time has come.
func (s *Service) expire(now time.Time) {
	if s.due.IsZero() || now.Before(s.due) {
		return
	}
	s.due = time.Time{}
	for _, g := range s.groups {
		switch {
		case !g.started:
		case now.Before(g.due()):
			s.schedule(g)
		default:
			g.machine.Tick(now)
			s.dirty[g] = true
		}
	}
}

func (s *Service) schedule(g *group) {
	if at := g.due(); s.due.IsZero() || at.Before(s.due) {
		s.due = at
	}
}

// steer sets the selectors. It decides only on a reading of this same step, since the
// data plane moves by itself.
func (s *Service) steer(ctx context.Context) error {
	for g := range s.dirty {
		s.behind = s.behind || g.unsettled()
	}
	if !s.behind {
		return nil
	}
	if err := s.read(ctx); err != nil {
		return err
	}
	now, selections := time.Now(), map[string]dataplane.Selection{}
	for g := range s.dirty {
		if !g.started {
			continue
		}
		if selection := g.plan(now); selection != g.plane.Selection {
			selections[g.Name] = selection
		}
	}
	if len(selections) == 0 {
		return nil
	}
	if err := s.env.Plane.Select(ctx, selections); err != nil {
		return err
	}
	for name, selection := range selections {
		g := s.groups[name]
		if selection.OnProtection != g.plane.OnProtection {
			// The next step reads the count and time of the switch.
			g.unread, s.behind = true, true
			wake.Signal(s.wake)
		}
		g.plane.Selection, g.moving = selection, g.moving && selection.OnProtection != g.decided
	}
	return nil
}

func (s *Service) read(ctx context.Context) error {
	states, err := s.env.Plane.GroupStates(ctx, s.serial)
	if err != nil {
		return err
	}
	now := time.Now()
	for name, state := range states {
		// A group that only the coming Dump will name is read again after it.
		s.serial = max(s.serial, state.Serial)
		if g := s.groups[name]; g != nil {
			g.observe(now, state)
			s.dirty[g] = true
		}
	}
	s.behind = false
	return nil
}
