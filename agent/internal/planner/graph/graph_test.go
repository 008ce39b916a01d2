package graph

import (
	"errors"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// randomGraph has a few nodes, parallel edges, ties and risks. Half have a trap: a
// fast path from the first node to the last, which leaves no second one.
func randomGraph(random *rand.Rand) (nodes int, edges []Edge) {
	nodes = 4 + random.IntN(6)
	risks := random.IntN(7)
	add := func(a, b, delay int) {
		e := Edge{ID: uint32(len(edges)), A: a, B: b, Delay: time.Duration(delay) * time.Millisecond}
		for r := range risks {
			if random.IntN(7) == 0 {
				e.Risks = append(e.Risks, r)
			}
		}
		edges = append(edges, e)
	}
	more := nodes + random.IntN(nodes+1)
	if random.IntN(2) == 0 {
		for n := range nodes - 1 {
			add(n, n+1, 0)
		}
		crossing := 1 + random.IntN(nodes-3)
		add(0, crossing+1, 5)
		add(crossing, nodes-1, 5)
		more = random.IntN(4)
	}
	for range more {
		a := random.IntN(nodes)
		add(a, (a+1+random.IntN(nodes-1))%nodes, random.IntN(8))
	}
	return nodes, edges
}

// route is a path as sets, found without any code of the package.
type route struct {
	edges, nodes, risks uint64
	delay               time.Duration
}

func (r route) with(edge int, e Edge, node int) route {
	r.edges, r.nodes, r.delay = r.edges|1<<edge, r.nodes|1<<node, r.delay+e.Delay
	for _, risk := range e.Risks {
		r.risks |= 1 << risk
	}
	return r
}

func everyRoute(edges []Edge, d Demand, at int, sofar route) (routes []route) {
	if d.MaxDelay > 0 && sofar.delay > d.MaxDelay {
		return nil
	}
	if at == d.To {
		return []route{sofar}
	}
	for i, e := range edges {
		if next := e.A + e.B - at; (e.A == at || e.B == at) && sofar.nodes&(1<<next) == 0 && !d.Closed(i) {
			routes = append(routes, everyRoute(edges, d, next, sofar.with(i, e, next))...)
		}
	}
	return routes
}

func asRoute(edges []Edge, p Path) route {
	r := route{nodes: 1 << p.Nodes[0]}
	for i, e := range p.Edges {
		r = r.with(e, edges[e], p.Nodes[i+1])
	}
	return r
}

func judge(d Demand, a, b route) (s score, disjoint bool) {
	s = score{bits.OnesCount64(a.nodes&b.nodes) - 2, a.delay + b.delay, bits.OnesCount64(a.edges | b.edges)}
	if d.Similar {
		s.cost = 3*max(a.delay, b.delay) - min(a.delay, b.delay)
	}
	return s, a.edges&b.edges == 0 && a.risks&b.risks == 0
}

func bestByBruteForce(d Demand, routes []route) (best score, found bool) {
	for i, a := range routes {
		for _, b := range routes[:i] {
			if s, disjoint := judge(d, a, b); disjoint && (!found || s.better(best)) {
				best, found = s, true
			}
		}
	}
	return best, found
}

func TestPairsAgreeWithBruteForce(t *testing.T) {
	var pairs, none, traps, withSharedNodes int
	for seed := range uint64(5000) {
		random := rand.New(rand.NewPCG(seed, 0))
		nodes, edges := randomGraph(random)
		closed := random.IntN(4 * len(edges))
		d := Demand{To: nodes - 1, Similar: seed%2 == 0, Closed: func(e int) bool { return e == closed }}
		if seed%3 == 0 {
			d.MaxDelay = time.Duration(3+random.IntN(12)) * time.Millisecond
		}
		routes := everyRoute(edges, d, 0, route{nodes: 1})
		want, exists := bestByBruteForce(d, routes)
		g := New(nodes, edges)
		pair, err := g.Pair(d)
		if !exists {
			if none++; !errors.Is(err, ErrNoPair) {
				t.Fatalf("seed %d: brute force finds no pair, and Pair %v, %v", seed, pair, err)
			}
			continue
		}
		if pairs++; err != nil {
			t.Fatalf("seed %d: %v, but brute force finds %+v", seed, err, want)
		}
		a, b := asRoute(edges, pair[0]), asRoute(edges, pair[1])
		got, disjoint := judge(d, a, b)
		switch {
		case !slices.Contains(routes, a) || !slices.Contains(routes, b) || !disjoint || a.delay > b.delay:
			t.Fatalf("seed %d: %v is no pair of %+v", seed, pair, edges)
		case want.sharedNodes == 0 && got.sharedNodes > 0, len(routes) <= maxCandidates && got != want:
			t.Fatalf("seed %d: %v scores %+v, and the best %+v", seed, pair, got, want)
		case got.sharedNodes > 0:
			withSharedNodes++
		}
		shortest, _ := g.Shortest(d)
		if !slices.ContainsFunc(routes, func(r route) bool { _, ok := judge(d, asRoute(edges, shortest), r); return ok }) {
			traps++
		}
	}
	if min(pairs, none, traps, withSharedNodes) < 100 {
		t.Errorf("too few of some kind: %d pairs, %d without, %d traps, %d that share a node", pairs, none, traps, withSharedNodes)
	}
}

// A grid has more short paths than any search could list, and all of them leave by
// the one edge that shares a risk with each of the others.
func TestARiskTrapInALargeGraph(t *testing.T) {
	const side = 20
	var edges []Edge
	add := func(a, b int, delay time.Duration, risks ...int) {
		edges = append(edges, Edge{uint32(len(edges)), a, b, delay, risks})
	}
	for n := range side * side {
		if n%side > 0 {
			add(n-1, n, time.Millisecond)
		}
		if n >= side {
			add(n-side, n, time.Millisecond)
		}
	}
	source := side * side
	add(source, 0, time.Millisecond, 0, 1)
	add(source, 1, 50*time.Millisecond, 0)
	add(source, side, 50*time.Millisecond, 1)
	g := New(source+1, edges)
	pair, err := g.Pair(Demand{From: source, To: source - 1, Similar: true})
	if err != nil {
		t.Fatal(err)
	}
	if e, n, r := g.Shared(pair); len(e)+len(n)+len(r) > 0 || pair[1].Delay != 87*time.Millisecond {
		t.Errorf("%v shares %v, %v and %v, or is slow", pair, e, n, r)
	}
}

// travel follows a list of pins as packets would, and returns the edges taken.
func travel(r *Routes, p Path, pins []int) (edges []int) {
	at := p.Nodes[0]
	take := func(edge int) { edges, at = append(edges, edge), r.graph.edges[edge].other(at) }
	route := func(to int) {
		for edge, ok := r.Next(at, to); ok; edge, ok = r.Next(at, to) {
			take(edge)
		}
	}
	for _, hop := range pins {
		if route(p.Nodes[hop]); at != p.Nodes[hop] {
			return nil
		}
		take(p.Edges[hop])
	}
	route(p.Nodes[len(p.Edges)])
	return edges
}

func TestPinsAreTheFewestThatHoldThePath(t *testing.T) {
	for seed := range uint64(200) {
		nodes, edges := randomGraph(rand.New(rand.NewPCG(seed, 1)))
		g := New(nodes, edges)
		routes := g.Routes(func(e int) bool { return e == 2 })
		s := g.search(Demand{To: nodes - 1})
		if _, ok := s.first(); !ok {
			continue
		}
		for p := range s.paths(100) {
			required := uint(seed%3) << 1 & (1<<len(p.Edges) - 1)
			pins := routes.Pins(p, func(hop int) bool { return required>>hop&1 == 1 })
			if !slices.Equal(travel(routes, p, pins), p.Edges) {
				t.Fatalf("seed %d: the pins %v do not hold %v", seed, pins, p)
			}
			for set := range uint(1) << len(p.Edges) {
				var hops []int
				for rest := set; rest != 0; rest &= rest - 1 {
					hops = append(hops, bits.TrailingZeros(rest))
				}
				if set&required == required && len(hops) < len(pins) && slices.Equal(travel(routes, p, hops), p.Edges) {
					t.Fatalf("seed %d: %v holds %v with fewer pins than %v", seed, hops, p, pins)
				}
			}
		}
	}
}
