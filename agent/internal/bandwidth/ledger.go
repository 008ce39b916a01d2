// Package bandwidth keeps the books of a node's links, from which reservations and
// connections are admitted, and has the data plane enforce what is booked.
package bandwidth

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/wake"
)

// Link is an interface or a channel, by its name.
type Link struct {
	Name    string
	Channel bool
}

func (l Link) String() string {
	if l.Channel {
		return fmt.Sprintf("channel %q", l.Name)
	}
	return fmt.Sprintf("interface %q", l.Name)
}

// Demand is a rate and its priority. The zero value asks for nothing.
type Demand struct {
	KBPS     uint64
	Priority uint8
}

// Valid reports whether an intent could have asked for it.
func (d Demand) Valid() bool {
	return d.KBPS >= intent.MinKBPS && d.KBPS <= intent.MaxKBPS && d.Priority <= intent.MaxPriority
}

// Claim is what one path takes of a link.
type Claim struct {
	Link Link
	Demand
	// Standby marks a path that waits for a protection switch.
	Standby bool
	// Claims with the same Share, unless that is 0, are versions of one path. On one
	// link they count once, as the largest.
	Share uint64
	// Note is the tenant's, and is kept for the next agent. It has up to 48 bytes.
	Note string
}

// Enforcer is the data plane's policers. It is called with the ledger locked.
type Enforcer interface {
	Police(p dataplane.Policer) error
	// Unpolice may fail in silence. Restore makes up for it.
	Unpolice(match netip.Addr)
	Policers() ([]dataplane.PolicerState, error)
}

// ErrUnenforced is wrapped by a failure of the data plane, as opposed to a refusal.
var ErrUnenforced = errors.New("setting the policer")

// Ledger is the books. Any goroutine may use it, and its tenants.
type Ledger struct {
	// Reservations and Connections are the two who book.
	Reservations, Connections *Tenant

	mu       sync.Mutex
	enforcer Enforcer
	links    links
	accounts map[Link]*account
	// bookings are by what their policers match.
	bookings  map[netip.Addr]*booking
	restored  bool
	displaced uint64
	// changed signals that Balances would give something new.
	changed chan struct{}
}

type booking struct {
	Claim
	match  netip.Addr
	tenant *Tenant
}

// NewLedger returns books without links.
func NewLedger(enforcer Enforcer) *Ledger {
	l := &Ledger{
		enforcer: enforcer, links: newLinks(), accounts: map[Link]*account{}, bookings: map[netip.Addr]*booking{},
		changed: make(chan struct{}, 1),
	}
	l.Reservations, l.Connections = newTenant(l, 1), newTenant(l, 2)
	return l
}

// Note tells the ledger of an item that the data plane has gained, or has lost, and
// reports whether it bears on a link's room. What no longer fits stays until Shed.
func (l *Ledger) Note(item intent.Item, present bool) bool {
	if !bearsOnLinks(item) {
		return false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.links.note(item, present)
	wake.Signal(l.changed)
	return true
}

// NoteAll replaces all that Note has told, and reports whether any link's room differs.
func (l *Ledger) NoteAll(items []intent.Item) bool {
	next := newLinks()
	for _, item := range items {
		next.note(item, true)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	differs := !maps.Equal(l.links.sizes(), next.sizes())
	l.links = next
	wake.Signal(l.changed)
	return differs
}

// Port returns the interface on which another's traffic is booked: a sub-interface's
// parent, or else itself.
func (l *Ledger) Port(name string) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.links.booked(Link{Name: name}).Name
}

// Restore makes the policers agree with the books. The first time, it takes the books
// from the policers that an earlier agent has left.
func (l *Ledger) Restore() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	policers, err := l.enforcer.Policers()
	if err != nil {
		return err
	}
	slices.SortFunc(policers, func(a, b dataplane.PolicerState) int { return a.Match.Compare(b.Match) })
	missing := maps.Clone(l.bookings)
	for _, p := range policers {
		found, sound := l.read(p.Policer)
		switch held := l.bookings[p.Match]; {
		case held != nil && sound && *held == *found:
			delete(missing, p.Match)
		case held != nil:
		case sound && !l.restored:
			l.enter(found)
		default:
			l.enforcer.Unpolice(p.Match)
		}
	}
	l.restored = true
	for _, match := range slices.SortedFunc(maps.Keys(missing), netip.Addr.Compare) {
		if err := l.enforcer.Police(missing[match].policer()); errors.Is(err, dataplane.ErrUnavailable) {
			return err
		} else if err != nil {
			l.displace(missing[match], fmt.Sprintf("%v: %v", ErrUnenforced, err))
		}
	}
	return nil
}

// Shed displaces what the links no longer have room for.
func (l *Ledger) Shed() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, link := range slices.SortedFunc(maps.Keys(l.accounts), compareLinks) {
		size := l.links.size(link)
		l.makeRoom(link, intent.MaxPriority+1, nil, fmt.Sprintf("%s has only %d kbit/s to reserve now", link, size.room()))
	}
}

func compareLinks(a, b Link) int {
	rank := map[bool]int{true: 1}
	return cmp.Or(cmp.Compare(rank[a.Channel], rank[b.Channel]), cmp.Compare(a.Name, b.Name))
}

// check says why a claim, whose link is the booked one, cannot be had. Otherwise it
// reports whether the claim takes more of the link than its share has.
func (l *Ledger) check(b *booking) (grows bool, err error) {
	held, a := l.bookings[b.match], l.accounts[b.Link]
	switch {
	case held != nil && held.tenant != b.tenant:
		return false, fmt.Errorf("%s is both a Path Segment and a label there; choose another Path Segment", b.match)
	case held == nil && len(l.bookings) >= intent.MaxReservations:
		return false, fmt.Errorf("the node is at the limit %q of %d", "reservations", intent.MaxReservations)
	}
	var own Demand
	var taken uint64
	if a != nil {
		own, taken = a.demandOf(b), a.takenFrom(b.Priority)
	}
	if b.KBPS <= own.KBPS {
		return false, nil
	}
	if own.Priority >= b.Priority {
		taken -= own.KBPS
	}
	size := l.links.size(b.Link)
	switch free := size.room() - min(taken, size.room()); {
	case size.capacity == 0 && b.Link.Channel:
		return false, fmt.Errorf("%s is not in force", b.Link)
	case size.capacity == 0:
		return false, fmt.Errorf("%s has no known rate; add it to sixrailConfig.linkCapacities there", b.Link)
	case b.KBPS > free:
		return false, fmt.Errorf("%s has %d kbit/s for priority %d, not %d", b.Link, free, b.Priority, b.KBPS)
	}
	return true, nil
}

// makeRoom displaces shares below a priority, other than one, until the link's fit.
func (l *Ledger) makeRoom(link Link, below uint8, spared *share, why string) {
	a, room := l.accounts[link], l.links.size(link).room()
	if a.takenFrom(0) <= room {
		return
	}
	for _, s := range a.victims(a.takenFrom(0)-room, below, spared) {
		for _, b := range slices.Clone(s.members) {
			l.displace(b, why)
		}
	}
}

func (l *Ledger) displace(b *booking, why string) {
	l.remove(b)
	l.enforcer.Unpolice(b.match)
	l.displaced++
	b.tenant.losses[b.match] = why
	wake.Signal(b.tenant.lost)
}

// enter records a booking in the place of any with the same match.
func (l *Ledger) enter(b *booking) *share {
	a := l.accounts[b.Link]
	if a == nil {
		a = newAccount()
		l.accounts[b.Link] = a
	}
	// The new one comes first, so that a share keeps its age.
	s := a.add(b)
	if held := l.bookings[b.match]; held != nil {
		l.remove(held)
	}
	l.bookings[b.match] = b
	wake.Signal(l.changed)
	return s
}

func (l *Ledger) remove(b *booking) {
	a := l.accounts[b.Link]
	if a.remove(b); len(a.shares) == 0 {
		delete(l.accounts, b.Link)
	}
	delete(l.bookings, b.match)
	wake.Signal(l.changed)
}

// Balance is how a link stands, in kbit/s.
type Balance struct {
	Link                                        Link
	Capacity, Channels, Reserved, Standby, Free uint64
	// Paths is how many hold a part of Reserved.
	Paths int
}

// Balances lists the interfaces that have a rate, and then the channels that hold
// anything, each by name. It also returns how many bookings have ever been displaced.
func (l *Ledger) Balances() (all []Balance, displaced uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for link, size := range l.links.sizes() {
		b := Balance{Link: link, Capacity: size.capacity, Channels: size.channels}
		if a := l.accounts[link]; a != nil {
			b.Reserved, b.Standby, b.Paths = a.takenFrom(0), a.standby, len(a.shares)
		} else if link.Channel {
			continue
		}
		b.Free = size.room() - min(b.Reserved, size.room())
		all = append(all, b)
	}
	slices.SortFunc(all, func(a, b Balance) int { return compareLinks(a.Link, b.Link) })
	return all, l.displaced
}
