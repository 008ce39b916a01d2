package bandwidth

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
)

// Tenant is one protocol's use of the ledger. It names each claim by what its policer
// matches: a Path Segment, or an End.XCopd SID with its label.
type Tenant struct {
	ledger *Ledger
	// number marks its policers.
	number uint8
	losses map[netip.Addr]string
	lost   chan struct{}
}

func newTenant(l *Ledger, number uint8) *Tenant {
	return &Tenant{ledger: l, number: number, losses: map[netip.Addr]string{}, lost: make(chan struct{}, 1)}
}

func (t *Tenant) booking(match netip.Addr, c Claim) *booking {
	c.Link = t.ledger.links.booked(c.Link)
	return &booking{c, match, t}
}

// Check says why Hold would refuse a claim now. It changes nothing.
func (t *Tenant) Check(match netip.Addr, c Claim) error {
	t.ledger.mu.Lock()
	defer t.ledger.mu.Unlock()
	_, err := t.ledger.check(t.booking(match, c))
	return err
}

// Hold books a claim, or changes it, and displaces lower priorities if it must. A
// claim that takes no more of its link than before is never refused. After an error
// nothing has changed.
func (t *Tenant) Hold(match netip.Addr, c Claim) error {
	l := t.ledger
	l.mu.Lock()
	defer l.mu.Unlock()
	b := t.booking(match, c)
	if held := l.bookings[match]; held != nil && *held == *b {
		return nil
	}
	grows, err := l.check(b)
	if err != nil {
		return err
	}
	if err := l.enforcer.Police(b.policer()); err != nil {
		return fmt.Errorf("%w: %w", ErrUnenforced, err)
	}
	delete(t.losses, match)
	if s := l.enter(b); grows {
		l.makeRoom(b.Link, b.Priority, s, fmt.Sprintf("a path of priority %d needs %s", b.Priority, b.Link))
	}
	return nil
}

// Release gives up a claim, if there is one.
func (t *Tenant) Release(match netip.Addr) {
	l := t.ledger
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(t.losses, match)
	if b := l.bookings[match]; b != nil && b.tenant == t {
		l.remove(b)
		l.enforcer.Unpolice(match)
	}
}

// Claims returns all that the tenant holds.
func (t *Tenant) Claims() map[netip.Addr]Claim {
	t.ledger.mu.Lock()
	defer t.ledger.mu.Unlock()
	claims := map[netip.Addr]Claim{}
	for match, b := range t.ledger.bookings {
		if b.tenant == t {
			claims[match] = b.Claim
		}
	}
	return claims
}

// Demand returns what is held under a match.
func (t *Tenant) Demand(match netip.Addr) Demand {
	t.ledger.mu.Lock()
	defer t.ledger.mu.Unlock()
	if b := t.ledger.bookings[match]; b != nil && b.tenant == t {
		return b.Demand
	}
	return Demand{}
}

// Loss is a claim that has been displaced.
type Loss struct {
	Match netip.Addr
	Why   string
}

// Lost signals that Losses has news. Signals are merged.
func (t *Tenant) Lost() <-chan struct{} { return t.lost }

// Losses returns, once, the claims that were displaced and have not been held again.
func (t *Tenant) Losses() (losses []Loss) {
	t.ledger.mu.Lock()
	defer t.ledger.mu.Unlock()
	for _, match := range slices.SortedFunc(maps.Keys(t.losses), netip.Addr.Compare) {
		losses = append(losses, Loss{match, t.losses[match]})
	}
	clear(t.losses)
	return losses
}
