package bandwidth

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/agent/internal/bandwidth/bandwidthtest"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

var east = Link{Name: "east"}

func match(n int) netip.Addr { return netip.MustParseAddr(fmt.Sprint("a::", n)) }

type fixture struct {
	*testing.T
	*Ledger
	policers *bandwidthtest.Table
}

// newFixture has 10,000 kbit/s on east.
func newFixture(t *testing.T, policers *bandwidthtest.Table) fixture {
	f := fixture{t, NewLedger(policers), policers}
	f.NoteAll([]intent.Item{&intent.LinkCapacity{Interface: "east", KBPS: 10000}})
	f.must(f.Restore())
	return f
}

func (f fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f fixture) hold(n int, kbps uint64, priority uint8) error {
	return f.Reservations.Hold(match(n), Claim{Link: east, Demand: Demand{kbps, priority}})
}

func (f fixture) expect(want ...Balance) {
	f.Helper()
	if got, _ := f.Balances(); !slices.Equal(got, want) {
		f.Fatalf("the books are %+v, want %+v", got, want)
	}
}

func (f fixture) expectLost(tenant *Tenant, want ...int) {
	f.Helper()
	losses := tenant.Losses()
	if !slices.EqualFunc(losses, want, func(l Loss, n int) bool { return l.Match == match(n) && f.policers.Held[l.Match].KBPS == 0 }) {
		f.Fatalf("the losses are %v, want %v without their policers", losses, want)
	}
}

func (f fixture) refuses(err error, why string) {
	f.Helper()
	if !strings.Contains(fmt.Sprint(err), why) {
		f.Errorf("got %v, want %q", err, why)
	}
}

func TestWhereALinkHasItsRateFrom(t *testing.T) {
	f := newFixture(t, &bandwidthtest.Table{})
	carrier := &intent.Carrier{Name: "metro", Interface: "west", PortKbps: 50000}
	channel := &intent.Channel{Name: "c", Carrier: "metro", Placement: intent.Placement{Kbps: 20000}}
	claim := func(n int, link Link, kbps uint64) error {
		return f.Reservations.Hold(match(n), Claim{Link: link, Demand: Demand{KBPS: kbps}})
	}
	west, inside := Link{Name: "west"}, Link{"c", true}
	f.refuses(claim(1, west, 1000), `interface "west" has no known rate; add it to sixrailConfig.linkCapacities`)
	for _, item := range []intent.Item{carrier, channel, &intent.Interface{Name: "west.7", Link: intent.SubInterface{Parent: "west"}}} {
		f.Note(item, true)
	}
	f.refuses(claim(1, west, 30001), `interface "west" has 30000 kbit/s`)
	f.refuses(claim(1, inside, 20001), `channel "c" has 20000 kbit/s`)
	f.must(claim(1, Link{Name: "west.7"}, 25000))
	f.must(claim(2, inside, 15000))
	idle := Balance{Link: east, Capacity: 10000, Free: 10000}
	f.expect(idle, Balance{west, 50000, 20000, 25000, 0, 5000, 1}, Balance{inside, 20000, 0, 15000, 0, 5000, 1})

	f.Note(&intent.LinkCapacity{Interface: "west", KBPS: 40000}, true)
	f.must(claim(1, west, 25000))
	f.Shed()
	f.expectLost(f.Reservations, 1)
	f.Note(channel, false)
	f.Shed()
	f.expectLost(f.Reservations, 2)
	f.expect(idle, Balance{Link: west, Capacity: 40000, Free: 40000})
}

func TestWhoIsDisplaced(t *testing.T) {
	f := newFixture(t, &bandwidthtest.Table{})
	f.must(errors.Join(f.hold(1, 1000, 0), f.hold(2, 1000, 0), f.hold(3, 3000, 2)))
	f.must(f.Connections.Hold(match(4), Claim{Link: east, Demand: Demand{5000, 1}}))
	f.refuses(f.hold(5, 1000, 0), "has 0 kbit/s for priority 0, not 1000")
	f.refuses(f.hold(5, 3000, 1), "has 2000 kbit/s for priority 1, not 3000")
	f.refuses(f.hold(4, 1000, 7), "both a Path Segment and a label")

	// A change does not make a path newer.
	f.must(f.Reservations.Hold(match(1), Claim{Link: east, Demand: Demand{KBPS: 1000}, Standby: true}))
	f.must(f.hold(5, 1000, 3))
	f.expectLost(f.Reservations, 2)
	// The connection must go, and then the lower one can stay.
	f.must(f.hold(6, 4000, 3))
	f.expectLost(f.Reservations)
	f.expectLost(f.Connections, 4)
	f.expect(Balance{east, 10000, 0, 9000, 1000, 1000, 4})

	f.policers.Fails = func() bool { return true }
	if err := f.hold(7, 10000, 7); !errors.Is(err, ErrUnenforced) {
		t.Errorf("a failing data plane gives %v", err)
	}
	f.expect(Balance{east, 10000, 0, 9000, 1000, 1000, 4})
}

func TestVersionsOfAPathCountOnce(t *testing.T) {
	f := newFixture(t, &bandwidthtest.Table{})
	for n, kbps := range []uint64{6000, 9000} {
		f.must(f.Connections.Hold(match(n), Claim{Link: east, Demand: Demand{KBPS: kbps}, Share: 7}))
	}
	f.expect(Balance{east, 10000, 0, 9000, 0, 1000, 1})
	f.Connections.Release(match(1))
	f.expect(Balance{east, 10000, 0, 6000, 0, 4000, 1})
}

func TestTheBooksOutliveTheAgent(t *testing.T) {
	f := newFixture(t, &bandwidthtest.Table{})
	long := Link{strings.Repeat("n", intent.MaxNameLength), true}
	f.Note(&intent.Channel{Name: long.Name, Placement: intent.Placement{Kbps: 5000}}, true)
	claim := Claim{long, Demand{4000, 6}, true, 1 << 63, strings.Repeat("\xff", 48)}
	f.must(errors.Join(f.Connections.Hold(match(1), claim), f.hold(2, 3000, 0)))
	// The next release must still read this.
	if memo := string(f.policers.Held[match(2)].Memo); memo != "\x01\x01\x00\x00\x00\x04\x00\x00\x00\x00\x00\x00\x00\x00east" {
		t.Errorf("the memo is %q", memo)
	}
	for n, memo := range []string{"", "\x02" + string(f.policers.Held[match(2)].Memo[1:]), string(f.policers.Held[match(1)].Memo[:20])} {
		f.must(f.policers.Police(dataplane.Policer{Match: match(10 + n), KBPS: 1000, Memo: []byte(memo)}))
	}

	f = newFixture(t, f.policers)
	if got := f.Connections.Claims(); len(got) != 1 || got[match(1)] != claim || len(f.policers.Held) != 2 {
		t.Errorf("the claims are %+v, and the policers %v", got, f.policers.Held)
	}
	f.expect(Balance{east, 10000, 0, 3000, 0, 7000, 1})

	// From now on the books rule.
	stray := f.policers.Held[match(2)]
	stray.Match = match(3)
	f.policers.Held = map[netip.Addr]dataplane.Policer{stray.Match: stray}
	if f.must(f.Restore()); len(f.policers.Held) != 2 || f.policers.Held[match(2)].KBPS != 3000 {
		t.Errorf("the policers are %v", f.policers.Held)
	}
}

func TestTheLimitOfBookings(t *testing.T) {
	f := newFixture(t, &bandwidthtest.Table{})
	f.Note(&intent.LinkCapacity{Interface: "east", KBPS: intent.MaxKBPS}, true)
	next, claim := match(0), Claim{Link: east, Demand: Demand{KBPS: 1000}}
	for range intent.MaxReservations {
		f.must(f.Reservations.Hold(next, claim))
		next = next.Next()
	}
	f.refuses(f.Reservations.Check(next, claim), `the limit "reservations" of 65536`)
	f.must(f.hold(0, 2000, 0))
}
