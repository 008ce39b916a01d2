package bandwidth

import (
	"container/list"
	"net/netip"
	"slices"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// account is what is booked on one link.
type account struct {
	shares map[shareKey]*share
	// taken has the rates and ranks the shares, oldest first, of each priority.
	taken   [intent.MaxPriority + 1]uint64
	ranks   [intent.MaxPriority + 1]list.List
	standby uint64
}

// share is the bookings that count once: at their highest rate and priority.
type share struct {
	Demand
	standby bool
	members []*booking
	place   *list.Element
}

type shareKey struct {
	share uint64
	match netip.Addr
}

func (b *booking) key() shareKey {
	if b.Share != 0 {
		return shareKey{share: b.Share}
	}
	return shareKey{match: b.match}
}

func newAccount() *account { return &account{shares: map[shareKey]*share{}} }

// takenFrom sums the rates from a priority up.
func (a *account) takenFrom(priority uint8) (kbps uint64) {
	for _, taken := range a.taken[priority:] {
		kbps += taken
	}
	return kbps
}

// demandOf returns what the share of a booking has now.
func (a *account) demandOf(b *booking) Demand {
	if s := a.shares[b.key()]; s != nil {
		return s.Demand
	}
	return Demand{}
}

func (a *account) add(b *booking) *share {
	s := a.shares[b.key()]
	if s == nil {
		s = &share{}
		s.place, a.shares[b.key()] = a.ranks[0].PushBack(s), s
	}
	s.members = append(s.members, b)
	a.recount(s)
	return s
}

func (a *account) remove(b *booking) {
	s := a.shares[b.key()]
	s.members = slices.DeleteFunc(s.members, func(member *booking) bool { return member == b })
	if a.recount(s); len(s.members) == 0 {
		a.ranks[0].Remove(s.place)
		delete(a.shares, b.key())
	}
}

// recount follows a change of a share's members.
func (a *account) recount(s *share) {
	before := s.Priority
	if a.taken[before] -= s.KBPS; s.standby {
		a.standby -= s.KBPS
	}
	s.Demand, s.standby = Demand{}, true
	for _, b := range s.members {
		s.KBPS, s.Priority, s.standby = max(s.KBPS, b.KBPS), max(s.Priority, b.Priority), s.standby && b.Standby
	}
	if a.taken[s.Priority] += s.KBPS; s.standby {
		a.standby += s.KBPS
	}
	if s.Priority != before {
		a.ranks[before].Remove(s.place)
		s.place = a.ranks[s.Priority].PushBack(s)
	}
}

// victims chooses shares below a priority that free a rate: the lowest priority and
// then the newest first, but none that the later ones make needless.
func (a *account) victims(kbps uint64, below uint8, spared *share) []*share {
	var chosen []*share
	var freed uint64
	for priority := range below {
		for e := a.ranks[priority].Back(); e != nil && freed < kbps; e = e.Prev() {
			if s := e.Value.(*share); s != spared {
				chosen, freed = append(chosen, s), freed+s.KBPS
			}
		}
	}
	var needed []*share
	for _, s := range slices.Backward(chosen) {
		if freed-s.KBPS >= kbps {
			freed -= s.KBPS
		} else {
			needed = append(needed, s)
		}
	}
	return needed
}
