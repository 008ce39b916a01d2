package intent

import (
	"fmt"
	"iter"

	"github.com/google/btree"
)

// Claim is an item's hold on a resource.
type Claim struct {
	Resource Resource
	// Span extends the claim to every prefix that overlaps the resource's. All
	// claims of a class agree on it.
	Span bool
	// Shared lets other shared claims hold the resource too.
	Shared bool
	// instead, if set, lists what the item could take in the resource's place.
	instead iter.Seq[Resource]
}

// Conflict says that two items want the same resource.
type Conflict struct {
	// Wanted is the newcomer's resource and Held the one in its way.
	Wanted, Held Resource
	// Holder is the key of the item that came first.
	Holder string
	// Free, if it has a class, could be had in place of Wanted.
	Free Resource
}

func (c *Conflict) Error() string {
	if c.Wanted.Class == penultimateClass {
		return fmt.Sprintf("PSP at the penultimate segment %s would remove the SRH, with its Path Segment or the sequence number in its Tag, "+
			"so turn psp off, set keepSrh on a label or connection, or put the number in a sequenceField; the other party is %s", c.Wanted.Prefix.Addr(), c.Holder)
	}
	if c.Wanted.Class == portClass {
		return fmt.Sprintf("%s is also used by %s, and a channel without a VLAN needs all of it; give each a vlan", c.Wanted, c.Holder)
	}
	if c.Free.Class != "" {
		return fmt.Sprintf("%s is also used by %s; %s is free", c.Wanted, c.Holder, c.Free)
	}
	if c.Wanted == c.Held {
		return fmt.Sprintf("%s is also used by %s", c.Wanted, c.Holder)
	}
	return fmt.Sprintf("%s overlaps %s of %s", c.Wanted, c.Held, c.Holder)
}

// Ledger holds the claims of one node's items and finds their conflicts. Its
// operations take logarithmic time.
type Ledger struct {
	byKey    map[string][]Claim
	holdings *btree.BTreeG[holding]
}

type holding struct {
	*Claim
	key string
}

func (h holding) before(o holding) bool {
	a, b := &h.Resource, &o.Resource
	switch {
	case a.Class != b.Class:
		return a.Class < b.Class
	case a.Table != b.Table:
		return a.Table < b.Table
	case a.Prefix.Addr() != b.Prefix.Addr():
		return a.Prefix.Addr().Less(b.Prefix.Addr())
	case a.Prefix != b.Prefix:
		return a.Prefix.Bits() < b.Prefix.Bits()
	case a.Name != b.Name:
		return a.Name < b.Name
	}
	return h.key < o.key
}

func (c *Claim) excludes(o *Claim) bool {
	a, b := c.Resource, o.Resource
	if c.Span {
		return a.Class == b.Class && a.Table == b.Table && a.Prefix.Overlaps(b.Prefix)
	}
	return a == b && (!c.Shared || !o.Shared)
}

// NewLedger returns an empty ledger.
func NewLedger() *Ledger {
	return &Ledger{byKey: map[string][]Claim{}, holdings: btree.NewG(16, holding.before)}
}

// Check returns the conflict that Put would meet, or nil.
func (l *Ledger) Check(key string, claims []Claim) *Conflict {
	for i := range claims {
		if c := l.conflict(holding{&claims[i], key}); c != nil {
			c.Free = l.firstFree(key, claims[i].instead)
			return c
		}
	}
	return nil
}

func (l *Ledger) firstFree(key string, resources iter.Seq[Resource]) Resource {
	if resources != nil {
		for r := range resources {
			if l.conflict(holding{&Claim{Resource: r}, key}) == nil {
				return r
			}
		}
	}
	return Resource{}
}

// Put replaces the claims held under key. On a conflict it changes nothing.
func (l *Ledger) Put(key string, claims []Claim) *Conflict {
	if c := l.Check(key, claims); c != nil {
		return c
	}
	l.Delete(key)
	if len(claims) > 0 {
		l.byKey[key] = claims
	}
	for i := range claims {
		l.holdings.ReplaceOrInsert(holding{&claims[i], key})
	}
	return nil
}

// Delete gives up the claims held under key.
func (l *Ledger) Delete(key string) {
	claims := l.byKey[key]
	for i := range claims {
		l.holdings.Delete(holding{&claims[i], key})
	}
	delete(l.byKey, key)
}

// conflict looks at the nearest holding on each side, passing over those that
// the item itself is about to give up. Held spans never overlap, so no farther
// one can be in the way.
func (l *Ledger) conflict(want holding) *Conflict {
	var found *Conflict
	visit := func(h holding) bool {
		if found != nil || !want.excludes(h.Claim) {
			return false
		}
		if h.key != want.key {
			found = &Conflict{Wanted: want.Resource, Held: h.Resource, Holder: h.key}
		}
		return found == nil
	}
	l.holdings.DescendLessOrEqual(want, visit)
	l.holdings.AscendGreaterOrEqual(want, visit)
	return found
}
