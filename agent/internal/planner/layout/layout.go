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
)

const (
	// LinkLength is what a link is drawn at where nothing pulls on it.
	LinkLength = 160
	// Margin is the least distance from a node to the edge of the drawing.
	Margin = 80

	// maxWork bounds the pairs of nodes that are looked at, over all rounds.
	maxWork, maxRounds = 10_000_000, 200
	maxPivots          = 32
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

func hopsBetween(nodes int, links [][2]int) [][]float64 {
	g, hops := simple.NewUndirectedGraph(), make([][]float64, nodes)
	for _, l := range links {
		g.SetEdge(simple.Edge{F: simple.Node(l[0]), T: simple.Node(l[1])})
	}
	for from := range hops {
		hops[from] = make([]float64, nodes)
		new(traverse.BreadthFirst).Walk(g, simple.Node(from), func(to graph.Node, depth int) bool {
			hops[from][to.ID()] = float64(depth)
			return false
		})
	}
	return hops
}

// scale is multidimensional scaling by the distances to a few pivots, with the
// longest axis first. It puts nodes with the same neighbours on one spot, so each
// is moved a little.
func scale(hops [][]float64) []r2.Vec {
	nodes, pivots := len(hops), min(len(hops), maxPivots)
	products := mat.NewDense(nodes, pivots, nil)
	products.Apply(func(node, pivot int, _ float64) float64 {
		distance := hops[node][pivot*nodes/pivots]
		return -distance * distance / 2
	}, products)
	centreColumns(products)
	transposed := mat.DenseCopyOf(products.T())
	centreColumns(transposed)

	var svd mat.SVD
	var axes mat.Dense
	var lengths []float64
	if svd.Factorize(transposed, mat.SVDThinV) {
		svd.VTo(&axes)
		lengths = svd.Values(nil)
	}
	points := make([]r2.Vec, nodes)
	for i := range points {
		var at [2]float64
		for axis := range min(len(lengths), len(at)) {
			at[axis] = axes.At(i, axis) * math.Sqrt(lengths[axis]*math.Sqrt(float64(nodes)/float64(pivots)))
		}
		points[i] = r2.Vec{X: at[0], Y: at[1] + 0.01*math.Sin(float64(i))}
	}
	return points
}

func centreColumns(m *mat.Dense) {
	rows, columns := m.Dims()
	means := make([]float64, columns)
	for j := range means {
		means[j] = mat.Sum(m.ColView(j)) / float64(rows)
	}
	m.Apply(func(_, j int, v float64) float64 { return v - means[j] }, m)
}

// relax is a round of stress majorisation: each node moves to where the others would
// have it, and the nearer ones count for more.
func relax(points []r2.Vec, hops [][]float64) {
	for i := range points {
		var sum r2.Vec
		var weights float64
		for j, other := range points {
			away := r2.Sub(points[i], other)
			if length, want := math.Sqrt(r2.Norm2(away)), hops[i][j]; length > 0 {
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
