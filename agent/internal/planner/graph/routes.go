package graph

// Routes is static routing: from each node, the one fastest way to each other.
type Routes struct {
	graph *Graph
	// toward has a tree for each destination.
	toward []tree
}

// Routes routes over the edges that are not closed.
func (g *Graph) Routes(closed func(edge int) bool) *Routes {
	r, avoid := &Routes{g, make([]tree, len(g.arcs))}, g.closing(closed)
	for node := range r.toward {
		r.toward[node].grow(g, node, avoid, -1, nil)
	}
	return r
}

// Next returns the edge by which a node sends to another, if it has a route.
func (r *Routes) Next(from, to int) (edge int, ok bool) {
	t := &r.toward[to]
	return int(t.edge[from]), from != to && t.distance[from] != unreached
}

// Pins returns the fewest hops of a path that need a segment, one that sends from
// Nodes[hop] over Edges[hop], for the routes to do the rest. They include those
// for which required, if given, is true.
//
// Going as far as the routes allow is best: the routes to one node form a tree, so
// whatever they reach along the path from one place, they reach from any later one.
func (r *Routes) Pins(p Path, required func(hop int) bool) (hops []int) {
	for from, last := 0, len(p.Edges); ; {
		to := from
		for to < last && (required == nil || !required(to)) {
			to++
		}
		for !r.follows(p, from, to) {
			to--
		}
		if to == last {
			return hops
		}
		hops, from = append(hops, to), to+1
	}
}

// follows reports whether the routes keep to the path between two of its places.
func (r *Routes) follows(p Path, from, to int) bool {
	for i := from; i < to; i++ {
		if edge, ok := r.Next(p.Nodes[i], p.Nodes[to]); !ok || edge != p.Edges[i] {
			return false
		}
	}
	return true
}
