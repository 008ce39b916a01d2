package reconcile

import (
	"cmp"

	"github.com/google/btree"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// judge has admit look at a slot.
func (e *engine) judge(s *slot) {
	e.touch(s)
	if !s.unjudged {
		s.unjudged, e.unjudged = true, append(e.unjudged, s)
	}
}

func (e *engine) judgeRivals(s *slot) {
	for rival := range s.rivals {
		e.judge(rival)
	}
}

// adopt makes what the data plane holds at the start the incumbent of its
// claims, and the stand-in for a value that turns out to be refused.
func (e *engine) adopt(s *slot) {
	s.owner = cmp.Or(
		s.first(func(v *Value) bool { return v.Item != nil && intent.Satisfies(s.have.item, v.Item) }),
		s.first(func(*Value) bool { return true }),
	)
	if s.owner == nil {
		return
	}
	want := s.have
	if item := s.owner.Item; item != nil && !intent.Equal(want.item, item) && intent.Satisfies(want.item, item) {
		want = newEntry(item)
	}
	if e.wanted.Put(s.key, want.Claims) == nil {
		s.want, s.source = want, s.owner
	}
}

// admit decides what the unjudged slots want. A claim stays with the slot that
// has it, and a free one goes to the value that was written first. Only when no
// candidate can move alone are they tried together.
func (e *engine) admit() {
	if !e.adopted || len(e.unjudged) == 0 {
		return
	}
	candidates := btree.NewG(16, func(a, b *slot) bool {
		return cmp.Or(cmp.Compare(a.owner.Revision, b.owner.Revision), cmp.Compare(a.key, b.key)) < 0
	})
	var blocked []*slot
	clear(e.stuck)
	for {
		// The list grows as slots give up claims that others wait for.
		for len(e.unjudged) > 0 {
			s := e.unjudged[0]
			if s.unjudged, e.unjudged = false, e.unjudged[1:]; e.prepare(s) {
				candidates.ReplaceOrInsert(s)
			}
		}
		e.unjudged = nil
		if s, ok := candidates.DeleteMin(); ok {
			if !e.promote(s, false) {
				blocked = append(blocked, s)
			}
		} else if len(blocked) == 0 {
			return
		} else if s, blocked = blocked[0], blocked[1:]; s.candidate() {
			e.promote(s, true)
		}
	}
}

// prepare settles all that needs no new claim, and reports whether s has a
// candidate left.
func (e *engine) prepare(s *slot) bool {
	s.unblock()
	s.elect()
	if o := s.owner; o != nil && o.Item != nil && s.want != nil && intent.Equal(s.want.item, o.Item) {
		o.Item, s.source = s.want.item, o
		e.enqueue(s, gently)
	} else if !s.candidate() {
		e.keepOrRelease(s)
	}
	return s.candidate()
}

// keepOrRelease follows a refusal or a deletion. Only what is in force, and
// came from the value that is still the owner, stays wanted.
func (e *engine) keepOrRelease(s *slot) {
	if s.want != nil && (s.have == nil || s.source != s.owner) {
		e.wanted.Delete(s.key)
		e.setWant(s, nil)
	}
}

// move is a change of want that is not yet certain.
type move struct {
	slot *slot
	to   *entry
}

// promote makes the candidate of s its want, if it can. If together is set, the
// slots in its way take their own candidates too, or none does. That lets edits
// swap claims.
func (e *engine) promote(s *slot, together bool) bool {
	var moves []move
	conflict, blocker := e.tryMove(s, together, &moves)
	for _, m := range moves {
		m.slot.moving = false
		if conflict == nil {
			m.slot.unblock()
			e.setWant(m.slot, m.to)
		} else {
			e.wanted.Delete(m.slot.key)
		}
	}
	if conflict == nil {
		return true
	}
	for _, m := range moves {
		// These claims were held together a moment ago.
		_ = e.wanted.Put(m.slot.key, m.slot.want.claims())
	}
	s.unblock()
	s.conflict, s.blockers = conflict, []*slot{e.slots[conflict.Holder], blocker}
	for _, b := range s.blockers {
		if b.rivals == nil {
			b.rivals = map[*slot]struct{}{}
		}
		b.rivals[s] = struct{}{}
	}
	e.keepOrRelease(s)
	return false
}

// tryMove enters the candidate's claims in the ledger. If it cannot, it returns
// the conflict of s and the slot at the root of that.
func (e *engine) tryMove(s *slot, together bool, moves *[]move) (*intent.Conflict, *slot) {
	to := s.have
	if to == nil || !intent.Equal(to.item, s.owner.Item) {
		to = newEntry(s.owner.Item)
	}
	s.moving, *moves = true, append(*moves, move{s, to})
	e.wanted.Delete(s.key)
	for {
		conflict := e.wanted.Put(s.key, to.Claims)
		if conflict == nil {
			return nil, nil
		}
		blocker := e.slots[conflict.Holder]
		if !together {
			return conflict, blocker
		}
		if root := e.stuck[blocker]; root != nil {
			blocker = root
		} else if !blocker.moving && blocker.candidate() {
			_, blocker = e.tryMove(blocker, true, moves)
		}
		if blocker != nil {
			if !blocker.moving {
				e.stuck[s] = blocker
			}
			return conflict, blocker
		}
	}
}

func (s *slot) unblock() {
	for _, b := range s.blockers {
		delete(b.rivals, s)
	}
	s.conflict, s.blockers = nil, nil
}

// setWant follows a change that the ledger already has.
func (e *engine) setWant(s *slot, want *entry) {
	e.setWaiting(s, false)
	e.forgetFailure(s)
	s.want, s.source, s.missing, s.edited = want, nil, nil, true
	if want != nil {
		s.owner.Item, s.source = want.item, s.owner
	}
	e.doubt = e.doubt || s.doubtful
	if len(e.stuck) > 0 {
		e.stuck = map[*slot]*slot{}
	}
	e.judgeRivals(s)
	e.enqueue(s, gently)
}
