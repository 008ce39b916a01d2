// Package layout places the nodes of a network for a drawing.
package layout

import (
	"image"
	"math"

	"gonum.org/v1/gonum/graph"
	"gonum.org/v1/gonum/graph/simple"
	"gonum.org/v1/gonum/graph/traverse"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/spatial/r2"
	"gonum.org/v1/gonum/stat/mds"
)

const (
	// LinkLength is what a link is drawn at where nothing pulls on it.
	LinkLength = 160
	// Margin is the least distance from a node to the edge of the drawing.
	Margin = 80

	// maxWork bounds the pairs of nodes that are looked at, over all rounds.
	maxWork, maxRounds = 10_000_000, 200
)

// Place returns a point for each node of a connected graph, such that the distances
// between them are close to those in hops. The drawing is wider than it is high,
// with the first node towards the top left. Equal input gives equal points.
func Place(nodes int, links [][2]int) []image.Point {
	hops := hopsBetween(nodes, links)
	points := scale(hops)
	for range min(maxRounds, maxWork/(nodes*nodes)) {
		relax(points, hops)
	}
	return frame(points)
}

func hopsBetween(nodes int, links [][2]int) *mat.SymDense {
	g, hops := simple.NewUndirectedGraph(), mat.NewSymDense(nodes, nil)
	for _, l := range links {
		g.SetEdge(simple.Edge{F: simple.Node(l[0]), T: simple.Node(l[1])})
	}
	for from := range nodes {
		new(traverse.BreadthFirst).Walk(g, simple.Node(from), func(to graph.Node, depth int) bool {
			hops.SetSym(from, int(to.ID()), float64(depth))
			return false
		})
	}
	return hops
}

// scale is classical multidimensional scaling, whose first axis is the longest. It
// puts nodes with the same neighbours on one spot, so each is moved a little.
func scale(hops *mat.SymDense) []r2.Vec {
	var axes mat.Dense
	mds.TorgersonScaling(&axes, nil, hops)
	_, found := axes.Dims()
	points := make([]r2.Vec, hops.SymmetricDim())
	for i := range points {
		var at [2]float64
		for axis := range min(found, len(at)) {
			at[axis] = axes.At(i, axis)
		}
		points[i] = r2.Vec{X: at[0], Y: at[1] + 0.01*math.Sin(float64(i))}
	}
	return points
}

// relax is a round of stress majorisation: each node moves to where the others would
// have it, and the nearer ones count for more.
func relax(points []r2.Vec, hops *mat.SymDense) {
	for i := range points {
		var sum r2.Vec
		var weights float64
		for j, other := range points {
			away := r2.Sub(points[i], other)
			if length, want := math.Sqrt(r2.Norm2(away)), hops.At(i, j); length > 0 {
				weight := 1 / (want * want)
				sum, weights = r2.Add(sum, r2.Scale(weight, r2.Add(other, r2.Scale(want/length, away)))), weights+weight
			}
		}
		if weights > 0 {
			points[i] = r2.Scale(1/weights, sum)
		}
	}
}

// frame mirrors, enlarges and moves the points, whose middle is near the origin.
func frame(points []r2.Vec) []image.Point {
	size := r2.Vec{X: math.Copysign(LinkLength, -points[0].X), Y: math.Copysign(LinkLength, -points[0].Y)}
	placed, least := make([]image.Point, len(points)), image.Pt(math.MaxInt, math.MaxInt)
	for i, p := range points {
		placed[i] = image.Pt(int(math.Round(p.X*size.X)), int(math.Round(p.Y*size.Y)))
		least = image.Pt(min(least.X, placed[i].X), min(least.Y, placed[i].Y))
	}
	for i := range placed {
		placed[i] = placed[i].Sub(least).Add(image.Pt(Margin, Margin))
	}
	return placed
}
