package layout

import (
	"math"
	"testing"
)

func TestNodesStandApartAndLinksAreShort(t *testing.T) {
	for name, c := range map[string]struct {
		nodes int
		links [][2]int
	}{
		"one node": {1, nil},
		"a line":   {3, [][2]int{{0, 1}, {1, 2}}},
		"a star":   {6, [][2]int{{0, 1}, {0, 2}, {0, 3}, {0, 4}, {0, 5}}},
		"a ring":   {5, [][2]int{{0, 1}, {1, 2}, {2, 3}, {3, 4}, {4, 0}, {0, 4}}},
		"twins":    {6, [][2]int{{0, 1}, {1, 2}, {1, 3}, {2, 4}, {3, 4}, {4, 5}}},
	} {
		points := Place(c.nodes, c.links)
		apart := func(a, b int) float64 {
			return math.Hypot(float64(points[a].X-points[b].X), float64(points[a].Y-points[b].Y))
		}
		for i, p := range points {
			for j := range i {
				if apart(i, j) < LinkLength/2 {
					t.Errorf("%s: %d and %d are close in %v", name, i, j, points)
				}
			}
			if min(p.X, p.Y) < Margin {
				t.Errorf("%s: %v is in the margin", name, p)
			}
		}
		for _, l := range c.links {
			if apart(l[0], l[1]) > 1.5*LinkLength {
				t.Errorf("%s: the link %v is long in %v", name, l, points)
			}
		}
	}
}
