package graph

import (
	"cmp"
	"errors"
	"slices"
	"time"
)

// With shared risks or a bound on delay, no quick method finds a pair for certain.
// These bound the work on one demand.
const (
	// maxBranches are tried to find any pair, and moreBranches to find a better one.
	maxBranches, moreBranches = 4096, 8
	// The fastest maxCandidates paths, as far as maxSteps find them, are all compared.
	maxCandidates, maxSteps = 48, 1024
)

// Why there is no pair.
var (
	ErrNoPair = errors.New("there is no disjoint pair of paths")
	ErrGaveUp = errors.New("the search for a disjoint pair of paths was given up")
)

// Pair is two paths between the same nodes.
type Pair [2]Path

// Shared returns what both paths have, but for their ends.
func (g *Graph) Shared(p Pair) (edges, nodes, risks []int) {
	other := g.uses(p[1])
	for _, r := range g.uses(p[0]) {
		switch {
		case !slices.Contains(other, r):
		case r < g.node(0):
			edges = append(edges, r)
		case r < g.risk(0):
			nodes = append(nodes, r-g.node(0))
		default:
			risks = append(risks, r-g.risk(0))
		}
	}
	return edges, nodes, risks
}

// Pair returns two paths without a common edge or risk, the faster one first. They
// share no node that they can do without sharing.
func (g *Graph) Pair(d Demand) (Pair, error) {
	s := g.search(d)
	first, ok := s.first()
	if !ok {
		return Pair{}, ErrNoPair
	}
	p := pairing{search: s, marks: make([]int, g.resources)}
	err := p.find(first, true)
	if err != nil {
		err = p.find(first, false)
	}
	if err != nil {
		return Pair{}, err
	}
	p.compareFastest(first)
	if p.best[0].Delay > p.best[1].Delay || p.best[0].Delay == p.best[1].Delay && len(p.best[0].Edges) > len(p.best[1].Edges) {
		return Pair{p.best[1].Path, p.best[0].Path}, nil
	}
	return Pair{p.best[0].Path, p.best[1].Path}, nil
}

// EdgeDisjoint returns two paths without a common edge, whatever their risks and delays.
func (g *Graph) EdgeDisjoint(d Demand) (Pair, bool) {
	d.MaxDelay = 0
	s := g.search(d)
	first, ok := s.first()
	if !ok {
		return Pair{}, false
	}
	return s.augment(first, true)
}

// candidate is a path with its resources.
type candidate struct {
	Path
	uses []int
}

// score is what a pair is judged by, in this order. Less is better.
type score struct {
	sharedNodes int
	cost        time.Duration
	hops        int
}

func (a score) better(b score) bool {
	return cmp.Or(cmp.Compare(a.sharedNodes, b.sharedNodes), cmp.Compare(a.cost, b.cost), cmp.Compare(a.hops, b.hops)) < 0
}

// pairing is the search for a pair.
type pairing struct {
	*search
	// shareable reports whether both paths may have a resource.
	shareable func(resource int) bool
	// leastShared is how many nodes every pair shares.
	leastShared int

	found bool
	best  [2]candidate
	score score

	// marks has stamp for each resource of the path that is being compared.
	marks []int
	stamp int
}

func (p *pairing) candidate(path Path) candidate { return candidate{path, p.uses(path)} }

func (p *pairing) cost(a, b time.Duration) time.Duration {
	if p.Similar {
		return 2*max(a, b) + (a - b).Abs()
	}
	return a + b
}

// offer keeps a pair if it is the best so far. If the two may not be a pair, it
// returns a resource that stands in the way, and otherwise -1.
func (p *pairing) offer(a, b candidate) (conflict int) {
	p.stamp++
	for _, r := range a.uses {
		p.marks[r] = p.stamp
	}
	s := score{cost: p.cost(a.Delay, b.Delay), hops: len(a.Edges) + len(b.Edges)}
	for _, r := range b.uses {
		if p.marks[r] == p.stamp {
			if !p.shareable(r) {
				return r
			}
			s.sharedNodes++
		}
	}
	if p.inTime(a.Path) && p.inTime(b.Path) && (!p.found || s.better(p.score)) {
		p.found, p.best, p.score = true, [2]candidate{a, b}, s
	}
	return -1
}

// find looks for any pair. If apart, it shares only the nodes that every path has.
func (p *pairing) find(first Path, apart bool) error {
	seed, ok := p.augment(first, apart)
	if !ok {
		return ErrNoPair
	}
	p.shareable = func(r int) bool { return r >= p.node(0) && r < p.risk(0) }
	if apart {
		_, nodes, _ := p.Shared(seed)
		p.shareable, p.leastShared = func(r int) bool { return slices.Contains(nodes, r-p.node(0)) }, len(nodes)
	}
	if p.MaxDelay > 0 && seed[0].Delay+seed[1].Delay > 2*p.MaxDelay {
		return ErrNoPair
	}
	if p.offer(p.candidate(seed[0]), p.candidate(seed[1])); p.found {
		return nil
	}
	if slices.ContainsFunc(p.Risks(first), func(r int) bool { return !p.avoidable(p.risk(r)) }) {
		return ErrNoPair
	}
	return p.branch(p.candidate(first))
}

// branch is a conflict-based search. Each of two paths is the fastest that keeps off
// its own list of resources. Where they meet, one or the other must give way, and
// both choices are tried, so that no pair is missed.
func (p *pairing) branch(first candidate) error {
	type choice struct {
		paths [2]candidate
		avoid [2][]int
	}
	choices, q := []choice{{paths: [2]candidate{first, first}}}, queue{{}}
	for left := maxBranches; len(q) > 0 && left > 0; left-- {
		at := q.pop().item
		c := choices[at]
		conflict := p.offer(c.paths[0], c.paths[1])
		if conflict < 0 {
			return nil
		}
		for side, path := range c.paths {
			// At the start the two sides are alike.
			if at == 0 && side == 1 {
				break
			}
			// What one path leaves often holds a partner for it.
			if partner, ok := p.without(slices.DeleteFunc(slices.Clone(path.uses), p.shareable)...); ok {
				p.offer(path, p.candidate(partner))
			}
			next := c
			next.avoid[side] = append(slices.Clip(c.avoid[side]), conflict)
			if other, ok := p.without(next.avoid[side]...); ok {
				next.paths[side] = p.candidate(other)
				q.push(entry{weight: int64(p.cost(next.paths[0].Delay, next.paths[1].Delay)), item: int32(len(choices))})
				choices = append(choices, next)
			}
		}
		if p.found {
			left = min(left, moreBranches)
		}
	}
	switch {
	case p.found:
		return nil
	case len(q) > 0:
		return ErrGaveUp
	}
	return ErrNoPair
}

// compareFastest tries the fastest paths with each other, and with those of the
// best pair, until no slower path can be part of a better one.
func (p *pairing) compareFastest(first Path) {
	earlier := slices.Clone(p.best[:])
	for path := range p.paths(maxSteps) {
		least := min(p.cost(path.Delay, path.Delay), p.cost(first.Delay, path.Delay))
		if len(earlier) == 2+maxCandidates || least > p.score.cost && p.score.sharedNodes == p.leastShared {
			return
		}
		c := p.candidate(path)
		for _, other := range earlier {
			p.offer(other, c)
		}
		earlier = append(earlier, c)
	}
}
