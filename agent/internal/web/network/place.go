package network

import (
	"image"
	"math"
	"slices"

	"github.com/sixrail/sixrail/agent/internal/planner/layout"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	// leafDistance is how far a host or a subnet with one link is drawn from its router.
	leafDistance = 85
	// maxLaidOut bounds the layout, whose time grows with the square. More routers stand in rows.
	maxLaidOut = 300
)

func (n *Network) isLeaf(node *Node) bool {
	links := n.linksOf[node.Name]
	return (node.Kind == Host || node.Kind == Subnet) && len(links) == 1 && n.nodes[links[0].From(node.Name)].Kind != node.Kind
}

// place puts the routers where a plan has them, if one has them all, and the leaves
// around them.
func (n *Network) place(plans []*pb.Plan) {
	routers := slices.DeleteFunc(slices.Clone(n.Nodes), n.isLeaf)
	switch {
	case len(plans) == 1 && len(plans[0].GetNodes()) == len(routers):
		for _, node := range plans[0].GetNodes() {
			n.nodes[node.GetName()].At = image.Pt(int(node.GetX()), int(node.GetY()))
		}
	case len(routers) < 2 || len(routers) > maxLaidOut:
		columns := int(math.Sqrt(2 * float64(len(routers))))
		for i, router := range routers {
			router.At = image.Pt(i%columns, i/columns).Mul(layout.LinkLength)
		}
	default:
		n.layOut(routers)
	}
	for _, router := range routers {
		n.placeLeaves(router)
	}
}

func (n *Network) layOut(routers []*Node) {
	numbers := make(map[string]int, len(routers))
	for i, router := range routers {
		numbers[router.Name] = i
	}
	var links [][2]int
	for _, link := range n.Links {
		a, hasA := numbers[link.A.Node]
		if b, hasB := numbers[link.B.Node]; hasA && hasB && a != b {
			links = append(links, [2]int{a, b})
		}
	}
	for i, at := range layout.Place(len(routers), connected(len(routers), links)) {
		routers[i].At = at
	}
}

// connected adds a link between each part of a graph and the next, as the layout needs.
func connected(nodes int, links [][2]int) [][2]int {
	parents := make([]int, nodes)
	for i := range parents {
		parents[i] = i
	}
	root := func(i int) int {
		for ; parents[i] != i; i = parents[i] {
			parents[i] = parents[parents[i]]
		}
		return i
	}
	for _, link := range links {
		parents[root(link[0])] = root(link[1])
	}
	for i := 1; i < nodes; i++ {
		if root(i) != root(i-1) {
			parents[root(i)], links = root(i-1), append(links, [2]int{i - 1, i})
		}
	}
	return links
}

// placeLeaves fans a router's leaves out in the widest angle between its other links.
func (n *Network) placeLeaves(router *Node) {
	var leaves []*Node
	var angles []float64
	for _, link := range n.linksOf[router.Name] {
		if other := n.nodes[link.From(router.Name)]; n.isLeaf(other) {
			leaves = append(leaves, other)
		} else {
			to := other.At.Sub(router.At)
			angles = append(angles, math.Atan2(float64(to.Y), float64(to.X)))
		}
	}
	slices.Sort(angles)
	middle, widest := math.Pi, 0.0
	for i, from := range angles {
		to := angles[0] + 2*math.Pi
		if i+1 < len(angles) {
			to = angles[i+1]
		}
		if to-from > widest {
			middle, widest = (from+to)/2, to-from
		}
	}
	step := 2 * math.Pi / float64(len(leaves))
	if len(angles) > 0 {
		step = min(widest/float64(len(leaves)+1), math.Pi/4)
	}
	for i, leaf := range leaves {
		sin, cos := math.Sincos(middle + step*(float64(i)-float64(len(leaves)-1)/2))
		leaf.At = router.At.Add(image.Pt(int(math.Round(1.2*leafDistance*cos)), int(math.Round(leafDistance*sin))))
	}
}
