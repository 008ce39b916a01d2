package reconcile

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/google/btree"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// needIndex finds the slots whose needs an offer bears on.
type needIndex struct{ tree *btree.BTreeG[demand] }

type demand struct {
	need *intent.Need
	// picky demands, those with an Accepts test, sort apart from the others.
	picky bool
	slot  *slot
	nth   int
}

func newNeedIndex() needIndex { return needIndex{btree.NewG(16, demand.before)} }

func (d demand) before(o demand) bool {
	if d.picky != o.picky {
		return o.picky
	}
	if a, b := &d.need.Resource, &o.need.Resource; *a != *b {
		return cmp.Or(
			cmp.Compare(a.Class, b.Class), cmp.Compare(a.Table, b.Table), cmp.Compare(a.Name, b.Name),
			a.Prefix.Addr().Compare(b.Prefix.Addr()), cmp.Compare(a.Prefix.Bits(), b.Prefix.Bits()),
		) < 0
	}
	return cmp.Or(cmp.Compare(d.slot.key, o.slot.key), cmp.Compare(d.nth, o.nth)) < 0
}

// set adds or removes the needs of an entry, which may be nil.
func (x needIndex) set(s *slot, en *entry, present bool) {
	if en == nil {
		return
	}
	for i := range en.Needs {
		if d := (demand{&en.Needs[i], en.Needs[i].Accepts != nil, s, i}); present {
			x.tree.ReplaceOrInsert(d)
		} else {
			x.tree.Delete(d)
		}
	}
}

// each visits the picky, or the other, demands that match an offer.
func (x needIndex) each(offer intent.Resource, picky bool, visit func(demand)) {
	first := demand{need: &intent.Need{Resource: offer}, picky: picky, slot: &slot{}}
	x.tree.AscendGreaterOrEqual(first, func(d demand) bool {
		if d.picky != picky || !covers(offer, d.need.Resource) {
			return false
		}
		if matches(offer, d.need) {
			visit(d)
		}
		return true
	})
}

func covers(offer, r intent.Resource) bool {
	return offer == r || offer.Class == r.Class && offer.Table == r.Table && offer.Name == r.Name &&
		offer.Prefix.Bits() <= r.Prefix.Bits() && offer.Prefix.Contains(r.Prefix.Addr())
}

func matches(offer intent.Resource, need *intent.Need) bool {
	return offer == need.Resource || need.Covering && covers(offer, need.Resource)
}

// meets reports whether an entry, which may be nil, gives what is needed.
func (en *entry) meets(need *intent.Need) bool {
	return en != nil && slices.ContainsFunc(en.Offers, func(offer intent.Resource) bool { return matches(offer, need) }) &&
		(need.Accepts == nil || need.Accepts(en.item))
}

// provider returns a slot that meets a need now and passes the test, or nil.
func (e *engine) provider(need *intent.Need, test func(*slot) bool) *slot {
	for r := need.Resource; ; {
		if p := e.providers[r]; p != nil && p.have.meets(need) && test(p) {
			return p
		}
		if !need.Covering || r.Prefix.Bits() <= 0 {
			return nil
		}
		r.Prefix = netip.PrefixFrom(r.Prefix.Addr(), r.Prefix.Bits()-1).Masked()
	}
}

// missing labels the needs of want that nothing meets and will go on meeting.
func (e *engine) missing(s *slot) (labels []string) {
	for i := range s.want.Needs {
		need := &s.want.Needs[i]
		lasting := func(p *slot) bool {
			return (p.want == p.have || p.want.meets(need) && !intent.Replaces(p.have.item, p.want.item)) && !e.restsOn(p, s)
		}
		if e.provider(need, lasting) == nil && !slices.Contains(labels, need.Label) {
			labels = append(labels, need.Label)
		}
	}
	return labels
}

// restsOn reports whether p is base or depends on it, so that base would close
// a circle by depending on p.
func (e *engine) restsOn(p, base *slot) bool {
	if base.have == nil || len(base.have.Offers) == 0 {
		return false
	}
	seen := map[*slot]bool{}
	var reaches func(*slot) bool
	reaches = func(s *slot) bool {
		if s == base || seen[s] {
			return s == base
		}
		seen[s] = true
		return slices.ContainsFunc(s.have.Needs, func(n intent.Need) bool { return e.provider(&n, reaches) != nil })
	}
	return reaches(p)
}

// orphan reports whether the data plane holds s without something that it needs.
func (e *engine) orphan(s *slot) bool {
	return s.have != nil && slices.ContainsFunc(s.have.Needs, func(n intent.Need) bool {
		return e.provider(&n, func(*slot) bool { return true }) == nil
	})
}

// strandedBy lists the slots in force that need something of s which next, an
// entry or nil, does not give.
func (e *engine) strandedBy(s *slot, next *entry) (stranded []*slot) {
	if s.have == nil {
		return nil
	}
	visit := func(d demand) {
		if s.have.meets(d.need) && !next.meets(d.need) {
			stranded = append(stranded, d.slot)
		}
	}
	for _, offer := range s.have.Offers {
		e.dependants.each(offer, true, visit)
		if next == nil || !slices.Contains(next.Offers, offer) {
			e.dependants.each(offer, false, visit)
		}
	}
	return stranded
}

// wake queues the slots that wait for what an entry, which may be nil, offers.
func (e *engine) wake(en *entry) {
	if en == nil {
		return
	}
	visit := func(d demand) { e.enqueue(d.slot, gently) }
	for _, offer := range en.Offers {
		e.waiting.each(offer, false, visit)
		e.waiting.each(offer, true, visit)
	}
}

func (e *engine) setWaiting(s *slot, waiting bool) {
	if s.waiting != waiting {
		s.waiting = waiting
		e.waiting.set(s, s.want, waiting)
	}
}

// setHave records what the data plane holds, all but its claims.
func (e *engine) setHave(s *slot, have *entry) {
	if old := s.have; old != nil {
		e.inForce[s.rank].Add(-1)
		e.dependants.set(s, old, false)
		for _, offer := range old.Offers {
			delete(e.providers, offer)
		}
		e.wake(old)
	}
	if s.have = have; have != nil {
		e.inForce[s.rank].Add(1)
		e.dependants.set(s, have, true)
		for _, offer := range have.Offers {
			e.providers[offer] = s
		}
		e.wake(have)
	}
}
