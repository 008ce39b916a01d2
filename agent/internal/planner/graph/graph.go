// Package graph finds paths in a network: the fastest, the best disjoint pair, and
// the fewest segments that hold packets to one. Equal input gives equal results.
package graph

import (
	"math"
	"slices"
	"time"
)

// The largest graph whose weights cannot overflow.
const (
	MaxNodes = 1024
	MaxDelay = time.Second
)

// Edge joins two nodes in both directions. Nodes and risks are numbered from 0.
type Edge struct {
	// ID settles ties between paths, so that other edges may come and go.
	ID   uint32
	A, B int
	// Delay counts in whole microseconds.
	Delay time.Duration
	Risks []int
}

// weight orders paths by delay, then by hops, then by a hash. With the hash, two
// paths are hardly ever equal, and so both directions choose the same one.
func (e Edge) weight() int64 {
	hash := e.ID * 0x9e3779b1
	hash = (hash ^ hash>>15) * 0x85ebca6b
	return e.Delay.Microseconds()<<29 + 1<<18 + int64(hash>>20)
}

func (e Edge) other(node int) int { return e.A + e.B - node }

// Graph is a set of nodes and edges, which may be parallel.
//
// All that can fail is a resource with one number: first the edges, then the
// nodes, then the risks.
type Graph struct {
	edges     []Edge
	arcs      [][]arc
	resources int
}

// arc is an edge as one of its nodes sees it.
type arc struct {
	to, edge int
	weight   int64
}

// New returns the graph of so many nodes.
func New(nodes int, edges []Edge) *Graph {
	g := &Graph{edges: edges, arcs: make([][]arc, nodes), resources: len(edges) + nodes}
	for i, e := range edges {
		g.arcs[e.A] = append(g.arcs[e.A], arc{e.B, i, e.weight()})
		g.arcs[e.B] = append(g.arcs[e.B], arc{e.A, i, e.weight()})
		for _, r := range e.Risks {
			g.resources = max(g.resources, g.risk(r)+1)
		}
	}
	return g
}

func (g *Graph) node(n int) int { return len(g.edges) + n }
func (g *Graph) risk(r int) int { return len(g.edges) + len(g.arcs) + r }

// Path visits no node twice. Edges[i] leads from Nodes[i] to Nodes[i+1].
type Path struct {
	Nodes, Edges []int
	Delay        time.Duration
}

// Walk returns the path that takes the edges in turn, if they make one.
func (g *Graph) Walk(from int, edges []int) (Path, bool) {
	p := Path{Nodes: append(make([]int, 0, len(edges)+1), from), Edges: edges}
	for _, i := range edges {
		e := g.edges[i]
		if e.A != from && e.B != from || slices.Contains(p.Nodes, e.other(from)) {
			return Path{}, false
		}
		from = e.other(from)
		p.Nodes, p.Delay = append(p.Nodes, from), p.Delay+e.Delay
	}
	return p, true
}

// Reverse returns the way back.
func (p Path) Reverse() Path {
	back := Path{slices.Clone(p.Nodes), slices.Clone(p.Edges), p.Delay}
	slices.Reverse(back.Nodes)
	slices.Reverse(back.Edges)
	return back
}

// Risks returns the risks of a path in ascending order.
func (g *Graph) Risks(p Path) (risks []int) {
	for _, e := range p.Edges {
		risks = append(risks, g.edges[e].Risks...)
	}
	slices.Sort(risks)
	return slices.Compact(risks)
}

// uses returns the resources of a path but for its ends, with the risks first.
func (g *Graph) uses(p Path) []int {
	resources := make([]int, 0, 3*len(p.Edges))
	for _, r := range g.Risks(p) {
		resources = append(resources, g.risk(r))
	}
	for _, n := range p.Nodes[1 : len(p.Nodes)-1] {
		resources = append(resources, g.node(n))
	}
	return append(resources, p.Edges...)
}

const unreached = math.MaxInt64

// tree holds, for each node, its distance from a root and the edge that leads there.
type tree struct {
	distance []int64
	edge     []int32
	queue    queue
}

// grow is Dijkstra's search from a root, round the resources to avoid. Given each
// node's least distance to a goal, it is A* and stops there.
func (t *tree) grow(g *Graph, root int, avoid []bool, goal int, ahead []int64) {
	if t.distance == nil {
		t.distance, t.edge = make([]int64, len(g.arcs)), make([]int32, len(g.arcs))
	}
	for i := range t.distance {
		t.distance[i] = unreached
	}
	estimate := func(node int) int64 {
		if ahead == nil {
			return t.distance[node]
		}
		return t.distance[node] + ahead[node]
	}
	t.distance[root] = 0
	for t.queue = append(t.queue[:0], entry{weight: estimate(root), item: int32(root)}); len(t.queue) > 0; {
		next := t.queue.pop()
		node := int(next.item)
		if node == goal {
			return
		}
		if next.weight > estimate(node) {
			continue
		}
		for _, a := range g.arcs[node] {
			if d := t.distance[node] + a.weight; d < t.distance[a.to] && g.open(a, avoid) {
				t.distance[a.to], t.edge[a.to] = d, int32(a.edge)
				t.queue.push(entry{weight: estimate(a.to), item: int32(a.to)})
			}
		}
	}
}

func (g *Graph) open(a arc, avoid []bool) bool {
	if avoid[a.edge] || avoid[g.node(a.to)] {
		return false
	}
	return !slices.ContainsFunc(g.edges[a.edge].Risks, func(r int) bool { return avoid[g.risk(r)] })
}

// toRoot returns the path from a node that the tree has reached.
func (t *tree) toRoot(g *Graph, node int) Path {
	p := Path{Nodes: []int{node}}
	for t.distance[node] != 0 {
		e := g.edges[t.edge[node]]
		p.Edges, p.Delay = append(p.Edges, int(t.edge[node])), p.Delay+e.Delay
		node = e.other(node)
		p.Nodes = append(p.Nodes, node)
	}
	return p
}

// closing returns the set of resources that holds the edges for which closed is true.
func (g *Graph) closing(closed func(edge int) bool) []bool {
	set := make([]bool, g.resources)
	for e := range g.edges {
		set[e] = closed != nil && closed(e)
	}
	return set
}
