package protocol

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/internal/auth"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/schedule"
)

const simulatedReservations = 12

// TestSimulation edits reservations, capacities and routes at random, and restarts
// agents, on a network that loses, doubles and reorders. No link may ever be overbooked.
// Once the network is well, the books must have exactly what the head ends report, no
// reservation may be refused that would fit, and after their release nothing is left.
func TestSimulation(t *testing.T) {
	for seed := range uint64(18) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { simulate(t, seed) })
	}
}

type simulation struct{ *network }

func simulate(t *testing.T, seed uint64) {
	var key auth.Key
	if seed%3 == 0 {
		key = []byte("sixteen bytes, or more")
	}
	s := simulation{newNetwork(t, seed, key)}
	disturbances := []func(){
		s.edit, s.edit, s.edit, s.changeTerms, s.changeTerms, s.remove, s.changeCapacity, s.changeRoute,
		s.changeWeather, s.stopAgent, s.startAgents, s.startAgents,
	}
	for range 150 {
		disturbances[s.random.IntN(len(disturbances))]()
		s.run(time.Duration(s.random.Int64N(int64(time.Second) >> (4 * s.random.IntN(3)))))
		s.expectNoOverbooking()
	}

	s.loss, s.doubling, s.refusal, s.jitter = 0, 0, 0, 0
	s.startAgents()
	s.run(3 * schedule.Lifetime(3*time.Second))
	s.expectSettled()
	s.runBooked(5*time.Second, s.booked())

	s.changeWeather()
	for _, r := range s.routers {
		for _, name := range slices.Sorted(maps.Keys(r.wishes)) {
			r.cancel(name)
		}
	}
	s.run(time.Minute)
	s.expectNoTrace()
}

func (s simulation) pick() (name string, head *router) {
	i := s.random.IntN(simulatedReservations)
	return fmt.Sprint(i), s.routers[i%3]
}

func (s simulation) terms(name string) *intent.Reservation {
	return &intent.Reservation{
		Name: name, KBPS: 1000 * (1 + s.random.Uint64N(7)), Priority: uint8(s.random.IntN(3)),
		Refresh: []time.Duration{500 * time.Millisecond, time.Second, 3 * time.Second}[s.random.IntN(3)],
	}
}

func (s simulation) edit() {
	name, head := s.pick()
	var paths Paths
	for leg := range 1 + s.random.IntN(2) {
		// The fewer the routers, the more paths meet.
		others := slices.DeleteFunc(s.random.Perm(routers-1), func(r int) bool { return r == head.number })
		paths.All = append(paths.All, pathOf(fmt.Sprint(name, "c", leg), append([]int{head.number}, others[:1+s.random.IntN(4)]...)...))
	}
	head.ask(wish{s.terms(name), paths})
}

func (s simulation) changeTerms() {
	name, head := s.pick()
	if w, ok := head.wishes[name]; ok {
		if w.Selected = s.random.IntN(len(w.All)); s.random.IntN(3) > 0 {
			w.Reservation = s.terms(name)
		}
		head.ask(w)
	}
}

func (s simulation) remove() {
	name, head := s.pick()
	head.cancel(name)
}

func (s simulation) changeCapacity() {
	s.routers[s.random.IntN(routers)].setCapacity(s.random.IntN(routers), 2000*s.random.Uint64N(8))
}

func (s simulation) changeRoute() {
	s.routers[s.random.IntN(routers)].detours[s.random.IntN(routers)] = s.random.IntN(routers+1) - 1
}

func (s simulation) changeWeather() {
	s.loss, s.doubling, s.refusal = s.random.Float64()*0.3, s.random.Float64()*0.3, s.random.Float64()*0.1
	s.jitter = time.Duration(s.random.Int64N(int64(300*time.Millisecond)) >> (3 * s.random.IntN(2)))
}

// stopAgent leaves the policers, or else takes them along.
func (s simulation) stopAgent() {
	r := s.routers[s.random.IntN(routers)]
	if r.Node = nil; s.random.IntN(2) == 0 {
		r.policers.Held = nil
	}
}

func (s simulation) startAgents() {
	for _, r := range s.routers {
		if r.Node == nil {
			r.start()
		}
	}
}

func (s simulation) expectNoOverbooking() {
	for _, r := range s.routers {
		balances, _ := r.ledger.Balances()
		for _, b := range balances {
			if b.Reserved > b.Capacity {
				s.Fatalf("router %d has %+v", r.number, b)
			}
		}
	}
}

// link is from a router to a neighbour, which is -1 without a route.
type link struct{ from, to int }

func (s simulation) linksOf(head *router, p Path) (links []link) {
	from := head.number
	for _, segment := range p.Segments {
		to, detour := s.routers[from].detours[numberOf(segment)]
		if !detour {
			to = numberOf(segment)
		}
		links, from = append(links, link{from, to}), numberOf(segment)
	}
	return links
}

// expectSettled compares the books with the statuses, by a sum of its own.
func (s simulation) expectSettled() {
	type use struct {
		reserved, standby uint64
		// atLeast has the rates from each priority up.
		atLeast [3]uint64
	}
	uses := map[link]use{}
	s.eachPath(func(head *router, w wish, i int) {
		kbps, priority := head.statuses[w.Name].GetPaths()[i].GetKbps(), head.current[w.All[i].PathSegment].held.Priority
		for _, l := range s.linksOf(head, w.All[i]) {
			u := uses[l]
			if u.reserved += kbps; i != w.Selected {
				u.standby += kbps
			}
			for p := range priority + 1 {
				u.atLeast[p] += kbps
			}
			uses[l] = u
		}
	})
	for _, r := range s.routers {
		balances, _ := r.ledger.Balances()
		for _, b := range balances {
			if u := uses[link{r.number, int(b.Link.Name[2] - '0')}]; b.Reserved != u.reserved || b.Standby != u.standby {
				s.Fatalf("router %d has %+v, and the head ends report %+v", r.number, b, u)
			}
		}
	}
	s.eachPath(func(head *router, w wish, i int) {
		status := head.statuses[w.Name].GetPaths()[i]
		if status.GetKbps() == w.KBPS && status.GetError() == "" {
			return
		}
		var own uint64
		if head.current[w.All[i].PathSegment].held.Priority >= w.Priority {
			own = status.GetKbps()
		}
		if status.GetRefusedBy() == "" || !slices.ContainsFunc(s.linksOf(head, w.All[i]), func(l link) bool {
			return l.to < 0 || uses[l].atLeast[w.Priority]-own+w.KBPS > s.routers[l.from].capacities[l.to]
		}) {
			s.Fatalf("%+v would fit, or lacks a refusal: %v", w.Reservation, status)
		}
	})
}

func (s simulation) eachPath(visit func(head *router, w wish, i int)) {
	for _, head := range s.routers {
		for _, w := range head.wishes {
			for i := range w.All {
				visit(head, w, i)
			}
		}
	}
}
