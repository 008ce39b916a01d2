package graph

import "slices"

// augment returns the two paths without a common edge whose delays have the least
// sum, by Suurballe's method: it finds a second path that may undo hops of the
// fastest one, and swaps their tails. If apart, fewer common nodes come first. It
// disregards risks and the bound on delay.
func (s *search) augment(first Path, apart bool) (Pair, bool) {
	r := residual{search: s, first: first, place: make([]int, len(s.arcs)), states: make([]state, 2*len(s.arcs))}
	if apart {
		r.penalty = 1
	}
	for i, node := range first.Nodes {
		r.place[node] = i
	}
	r.states[leaving(s.From)].reached = true
	for r.queue = (queue{{item: int32(leaving(s.From))}}); len(r.queue) > 0; {
		switch next := r.queue.pop(); {
		case int(next.item) == entering(s.To):
			return r.combine(), true
		case next == r.states[next.item].cost || int(next.item) == leaving(s.From):
			r.expand(next)
		}
	}
	return Pair{}, false
}

// residual is the graph that the first path leaves. Each node is two states, so
// that passing through one can have a price.
type residual struct {
	*search
	first Path
	// place is that of each node on the first path, or 0.
	place   []int
	penalty int32
	states  []state
	queue   queue
}

type state struct {
	reached bool
	cost    entry
	// The state was reached from another by an edge, or with -1 inside a node.
	from, edge int
}

func entering(node int) int { return 2 * node }
func leaving(node int) int  { return 2*node + 1 }

func (r *residual) expand(at entry) {
	move := func(to, edge int, weight int64, penalty int32) {
		cost := entry{at.weight + weight, at.penalty + penalty, int32(to)}
		if !r.states[to].reached || cost.before(r.states[to].cost) {
			r.states[to] = state{true, cost, int(at.item), edge}
			r.queue.push(cost)
		}
	}
	node := int(at.item) / 2
	place := r.place[node]
	switch entered := int(at.item) == entering(node); {
	case entered && place == 0:
		move(leaving(node), -1, 0, 0)
		return
	case entered:
		move(leaving(node), -1, 0, r.penalty)
		move(leaving(r.first.Nodes[place-1]), r.first.Edges[place-1], 0, 0)
		return
	case place > 0:
		move(entering(node), -1, 0, 0)
	}
	for _, a := range r.arcs[node] {
		if a.edge != r.first.Edges[place] && a.edge != r.first.Edges[max(place-1, 0)] && !r.closed[a.edge] && a.to != r.From {
			// Against the distances ahead no weight is negative, and the first path's are 0.
			move(entering(a.to), a.edge, a.weight+r.ahead.distance[a.to]-r.ahead.distance[node], 0)
		}
	}
}

// combine makes two paths of the hops that only one of the two has taken.
func (r *residual) combine() (pair Pair) {
	onward := map[int][]int{}
	for i, edge := range r.first.Edges {
		onward[r.first.Nodes[i]] = []int{edge}
	}
	for at := entering(r.To); at != leaving(r.From); at = r.states[at].from {
		switch edge, node := r.states[at].edge, r.states[at].from/2; {
		case edge < 0:
		case slices.Contains(r.first.Edges, edge):
			onward[at/2] = onward[at/2][1:]
		default:
			onward[node] = append(onward[node], edge)
		}
	}
	for i := range pair {
		var edges []int
		for node := r.From; node != r.To; node = r.edges[edges[len(edges)-1]].other(node) {
			edges, onward[node] = append(edges, onward[node][0]), onward[node][1:]
		}
		pair[i], _ = r.Walk(r.From, edges)
	}
	return pair
}
