package protocol

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	ach6 "github.com/sixrail/sixrail/agent/internal/ach6/wire"
	"github.com/sixrail/sixrail/agent/internal/auth"
	"github.com/sixrail/sixrail/agent/internal/bandwidth"
	"github.com/sixrail/sixrail/agent/internal/bandwidth/bandwidthtest"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/schedule"
	"github.com/sixrail/sixrail/agent/internal/signalling"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const routers, moment = 6, 50 * time.Millisecond

var options = ach6.Options(intent.DefaultACH6)

// network is routers in a full mesh, on a clock of its own.
type network struct {
	testing.TB
	// clock has the packets that are on their way.
	clock   schedule.Clock
	random  *rand.Rand
	routers []*router
	// The share of packets lost, of packets doubled and of policers refused, and the most
	// that is added to a link's delay.
	loss, doubling, refusal float64
	jitter                  time.Duration
	// sent has every packet, if recording is set.
	recording bool
	sent      [][]byte
}

// router is a data plane, its intents and, while its agent runs, a Node.
type router struct {
	*Node
	net    *network
	number int
	key    auth.Key
	// unaware makes it forward requests unseen.
	unaware bool
	// back, if set, is a way to the head end that works if wayBack is, as its routes do
	// unless they are cut.
	back         netip.Addr
	wayBack, cut bool
	// detours has the neighbours by which some other routers are reached, or -1.
	detours    map[int]int
	capacities [routers]uint64
	wishes     map[string]wish

	policers bandwidthtest.Table
	ledger   *bandwidth.Ledger
	statuses map[string]*pb.ReservationStatus
}

type wish struct {
	*intent.Reservation
	Paths
}

func address(router int, rest string) netip.Addr {
	return netip.MustParseAddr(fmt.Sprintf("a%d::%s", router, rest))
}

func end(router int) netip.Addr { return address(router, "e") }

func numberOf(a netip.Addr) int { return int(a.As16()[1] - 0xa0) }

// newNetwork gives every link 10,000 kbit/s.
func newNetwork(t testing.TB, seed uint64, key auth.Key) *network {
	n := &network{TB: t, clock: schedule.New(time.Unix(1_800_000_000, 0)), random: rand.New(rand.NewPCG(seed, 0))}
	for i := range routers {
		r := &router{net: n, number: i, key: key, detours: map[int]int{}, wishes: map[string]wish{}}
		r.policers.Fails = func() bool { return n.random.Float64() < n.refusal }
		for to := range r.capacities {
			r.capacities[to] = 10000
		}
		r.start()
		n.routers = append(n.routers, r)
	}
	return n
}

// start runs a new agent on what the data plane holds.
func (r *router) start() {
	r.ledger, r.statuses = bandwidth.NewLedger(&r.policers), map[string]*pb.ReservationStatus{}
	for to, kbps := range r.capacities {
		r.ledger.Note(&intent.LinkCapacity{Interface: fmt.Sprint("to", to), KBPS: kbps}, kbps != 0)
	}
	if err := r.ledger.Restore(); err != nil {
		r.net.Fatal(err)
	}
	r.Node = New(r.net.clock.Now, r, r.ledger.Reservations, signalling.Options{Key: r.key, Rate: 4000})
	r.Note(&intent.LocalSID{Prefix: netip.PrefixFrom(end(r.number), 128), Behaviour: intent.End}, true)
	r.Adopt(r.net.clock.Now)
	r.ledger.Shed()
	for _, name := range slices.Sorted(maps.Keys(r.wishes)) {
		r.ask(r.wishes[name])
	}
}

func (r *router) setCapacity(to int, kbps uint64) {
	if r.capacities[to] = kbps; r.Node != nil {
		r.ledger.Note(&intent.LinkCapacity{Interface: fmt.Sprint("to", to), KBPS: kbps}, kbps != 0)
		r.ledger.Shed()
	}
}

func (r *router) ask(w wish) {
	if r.wishes[w.Name] = w; r.Node != nil {
		if err := r.Reserve(r.net.clock.Now, w.Reservation, w.Paths); err != nil {
			r.net.Fatal(err)
		}
	}
}

// pathOf makes a path through routers. Its name is four hexadecimal digits at most.
func pathOf(name string, through ...int) Path {
	p := Path{BSID: address(through[0], "b:"+name), PathSegment: address(through[0], "f:"+name)}
	for _, number := range through[1:] {
		p.Segments = append(p.Segments, end(number))
	}
	return p
}

// reserve asks for a rate through routers, with a refresh every second.
func (n *network) reserve(name string, kbps uint64, priority uint8, through ...int) {
	n.routers[through[0]].ask(wish{
		&intent.Reservation{Name: name, KBPS: kbps, Priority: priority, Refresh: time.Second}, Paths{All: []Path{pathOf(name, through...)}},
	})
}

func (r *router) cancel(name string) {
	if delete(r.wishes, name); r.Node != nil {
		r.Cancel(r.net.clock.Now, name)
	}
}

func (r *router) Send(p *Path, source netip.Addr, body []byte) {
	route := ach6.Route{Source: source, Segments: p.Segments, PathSegment: p.PathSegment}
	r.net.launch(r.net.must(route.Packet(options, ach6.HopByHop, ach6.Reservation, body)))
}

// PassOn also does the End behaviour.
func (r *router) PassOn(_ uint32, arrived *ach6.Message, body []byte) {
	packet, err := arrived.Onward(body)
	if err != nil {
		return
	}
	const optionsAt, destinationAt, leftAt = 40, 24, 3
	packet[optionsAt+8+8*int(packet[optionsAt+1])+leftAt]--
	copy(packet[destinationAt:], arrived.Ahead()[0].AsSlice())
	r.net.launch(packet)
}

func (r *router) Answer(_ uint32, to netip.Addr, body []byte) {
	if !r.cut {
		r.sendTo(to, body)
	}
}

func (r *router) AnswerBack(_ netip.Addr, body []byte) bool {
	if r.wayBack {
		r.sendTo(r.back, body)
	}
	return r.back.IsValid()
}

func (r *router) sendTo(to netip.Addr, body []byte) {
	route := ach6.Route{Source: address(r.number, ""), Segments: []netip.Addr{to}}
	r.net.launch(r.net.must(route.Packet(options, ach6.Payload, ach6.Reservation, body)))
}

func (r *router) Source(uint32, netip.Addr) (netip.Addr, error) { return address(r.number, ""), nil }

func (r *router) Way(_ uint32, to netip.Addr) (dataplane.Way, error) {
	by, detour := r.detours[numberOf(to)]
	if by < 0 {
		return dataplane.Way{}, dataplane.ErrNoRoute
	} else if !detour {
		by = numberOf(to)
	}
	return dataplane.Way{Interface: fmt.Sprint("to", by)}, nil
}

func (r *router) Report(v *intent.Reservation, status *pb.ReservationStatus) {
	r.statuses[v.Name] = status
}

func (n *network) must(packet []byte, err error) []byte {
	if err != nil {
		n.Fatal(err)
	}
	return packet
}

func (n *network) launch(packet []byte) {
	if n.recording {
		n.sent = append(n.sent, packet)
	}
	for again := true; again; again = n.random.Float64() < n.doubling {
		if n.random.Float64() >= n.loss {
			n.clock.Set(&schedule.Timer{Fire: func() { n.land(packet) }}, time.Millisecond+time.Duration(n.random.Int64N(int64(n.jitter)+1)))
		}
	}
}

func (n *network) land(packet []byte) {
	m, err := ach6.Parse(options, packet)
	if err != nil {
		n.Fatal(err)
	}
	switch r := n.routers[numberOf(m.Destination)]; {
	case r.unaware && m.Left > 0:
		r.PassOn(0, m, m.Body)
	case !r.unaware && r.Node != nil:
		r.Receive(n.clock.Now, 0, m)
	}
}

// run lets time pass.
func (n *network) run(d time.Duration) { n.runChecking(d, func() {}) }

func (n *network) runChecking(d time.Duration, check func()) {
	for until := n.clock.Now.Add(d); n.step(until); {
		check()
	}
}

// step does the next thing, and reports whether that was due before a time.
func (n *network) step(next time.Time) bool {
	clocks := []*schedule.Clock{&n.clock}
	for _, r := range n.routers {
		if r.Node == nil {
			continue
		}
		select {
		case <-r.books.Lost():
			r.Displaced(n.clock.Now)
			return true
		default:
			clocks = append(clocks, &r.Clock)
		}
	}
	var first *schedule.Clock
	for _, clock := range clocks {
		if at, ok := clock.Due(); ok && at.Before(next) {
			first, next = clock, at
		}
	}
	n.clock.Now = next
	return first != nil && first.Tick(next)
}

// booked describes what the policers hold, as "0>1:6000 1>2:6000s". An s marks a link
// on which all stands by.
func (n *network) booked() string {
	var links []string
	for _, r := range n.routers {
		var policed uint64
		for _, p := range r.policers.Held {
			policed += p.KBPS
		}
		balances, _ := r.ledger.Balances()
		for _, b := range balances {
			if policed -= b.Reserved; b.Reserved != 0 {
				links = append(links, fmt.Sprintf("%d>%s:%d%s", r.number, b.Link.Name[2:], b.Reserved, map[uint64]string{b.Reserved: "s"}[b.Standby]))
			}
		}
		if policed != 0 {
			links = append(links, fmt.Sprintf("%d polices other than its books", r.number))
		}
	}
	return strings.Join(links, " ")
}

func (n *network) expectBooked(want string) {
	n.Helper()
	if got := n.booked(); got != want {
		n.Fatalf("the books have %q, not %q", got, want)
	}
}

// expect demands the state, rate and start of the error of a reservation's first path.
func (r *router) expect(name string, state pb.ReservationStatus_State, kbps uint64, trouble string) *pb.ReservationStatus_Path {
	r.net.Helper()
	p := r.statuses[name].GetPaths()[0]
	if p.GetState() != state || p.GetKbps() != kbps || !strings.HasPrefix(p.GetError(), trouble) || trouble == "" && p.GetError() != "" {
		r.net.Fatalf("%s is %v, want %s at %d with %q", name, p, state, kbps, trouble)
	}
	return p
}

// expectNoTrace demands that nothing is held or remembered anywhere.
func (n *network) expectNoTrace() {
	n.Helper()
	n.expectBooked("")
	for _, r := range n.routers {
		if _, busy := r.Due(); busy || len(r.holds)+len(r.legs)+len(r.current)+len(r.reservations) > 0 || r.stats.Reservations != (Stats{}).Reservations {
			n.Fatalf("router %d still has a timer, or the holds %v, the legs %v, or some of %+v", r.number, r.holds, r.legs, r.stats)
		}
	}
}
