package graph

import (
	"iter"
	"slices"
	"time"
)

// Demand asks for paths between two different nodes.
type Demand struct {
	From, To int
	// Closed, if set, keeps the paths off edges.
	Closed func(edge int) bool
	// MaxDelay, if set, bounds each path.
	MaxDelay time.Duration
	// Similar judges a pair by its slower path and half the difference between the
	// two. Otherwise it is judged by the sum of the delays.
	Similar bool
}

// search is the work on one demand.
type search struct {
	*Graph
	Demand
	closed []bool
	// ahead leads from every node to the demand's end.
	ahead, scratch tree
}

func (g *Graph) search(d Demand) *search {
	s := &search{Graph: g, Demand: d, closed: g.closing(d.Closed)}
	s.ahead.grow(g, d.To, s.closed, -1, nil)
	return s
}

// Shortest returns the fastest path, if there is one.
func (g *Graph) Shortest(d Demand) (Path, bool) { return g.search(d).first() }

func (s *search) first() (Path, bool) {
	if s.ahead.distance[s.From] == unreached {
		return Path{}, false
	}
	p := s.ahead.toRoot(s.Graph, s.From)
	return p, s.inTime(p)
}

func (s *search) inTime(p Path) bool { return s.MaxDelay == 0 || p.Delay <= s.MaxDelay }

// without returns the fastest path that keeps off some resources.
func (s *search) without(resources ...int) (Path, bool) {
	avoid := slices.Clone(s.closed)
	for _, r := range resources {
		avoid[r] = true
	}
	if s.scratch.grow(s.Graph, s.From, avoid, s.To, s.ahead.distance); s.scratch.distance[s.To] == unreached {
		return Path{}, false
	}
	p := s.scratch.toRoot(s.Graph, s.To).Reverse()
	return p, s.inTime(p)
}

// Unavoidable returns the edges and the risks that are on every path.
func (g *Graph) Unavoidable(d Demand) (edges, risks []int) {
	s := g.search(d)
	p, ok := s.first()
	if !ok {
		return nil, nil
	}
	return slices.DeleteFunc(slices.Clone(p.Edges), s.avoidable),
		slices.DeleteFunc(g.Risks(p), func(r int) bool { return s.avoidable(g.risk(r)) })
}

func (s *search) avoidable(resource int) bool {
	_, ok := s.without(resource)
	return ok
}

// paths yields the paths from the fastest on, for up to so many steps.
func (s *search) paths(steps int) iter.Seq[Path] {
	// A stem is the start of a path, as its last hop and the stem before that.
	type stem struct {
		before, node, edge int
		weight             int64
	}
	return func(yield func(Path) bool) {
		stems, visited := []stem{{before: -1, node: s.From}}, make([]int, len(s.arcs))
		for q, step := (queue{{}}), 1; len(q) > 0 && step <= steps; step++ {
			at := int(q.pop().item)
			if stems[at].node == s.To {
				var edges []int
				for ; at > 0; at = stems[at].before {
					edges = append(edges, stems[at].edge)
				}
				slices.Reverse(edges)
				if p, _ := s.Walk(s.From, edges); !s.inTime(p) || !yield(p) {
					return
				}
				continue
			}
			for i := at; i >= 0; i = stems[i].before {
				visited[stems[i].node] = step
			}
			for _, a := range s.arcs[stems[at].node] {
				if visited[a.to] != step && !s.closed[a.edge] {
					weight := stems[at].weight + a.weight
					q.push(entry{weight: weight + s.ahead.distance[a.to], item: int32(len(stems))})
					stems = append(stems, stem{at, a.to, a.edge, weight})
				}
			}
		}
	}
}
