// Package planner works out every node's intents from a network, as a pure function
// of the network, the plan that was applied before and what the nodes have published.
//
// The packages below it each have one job: network reads the file, graph finds
// paths, layout and draw make the picture, record keeps the applied plan in etcd,
// and rollout writes the intents there in a safe order.
package planner

import (
	"cmp"
	"maps"
	"slices"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/planner/graph"
	"github.com/sixrail/sixrail/agent/internal/planner/layout"
	"github.com/sixrail/sixrail/agent/internal/planner/network"
	"github.com/sixrail/sixrail/agent/internal/planner/record"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// State is what is known of the network as it runs. The zero value is a network
// that has not been applied.
type State struct {
	Applied *pb.Plan
	// Nodes has the status of those nodes that publish one, by name.
	Nodes map[string]*pb.NodeStatus
	// Flows says how many of each node's merge flows in use are the applied plan's.
	Flows map[string]int
}

// Result is a plan and the intents that carry it out.
type Result struct {
	Plan *pb.Plan
	// Nodes are those of the plan, in its order.
	Nodes []*document.Node
}

// Plan plans a network. The error is a *document.Error, with a problem for each
// service that cannot be met.
func Plan(n *network.Network, state State) (*Result, error) {
	p := &planning{Network: n, state: state, byName: map[string]*link{}, byNode: map[*network.Node]*node{}}
	p.numberNodes()
	p.numberLinks()
	p.place()
	if err := p.problems(); err != nil {
		return nil, err
	}
	p.writeNetwork()
	for _, s := range p.services {
		p.writeService(s)
	}
	result := &Result{Plan: p.plan(), Nodes: p.finish()}
	if err := p.problems(); err != nil {
		return nil, err
	}
	return result, nil
}

// planning is the work on one plan.
type planning struct {
	*network.Network
	state  State
	report document.Error

	// nodes and links are sorted by ID, and numbered by their places in the graph.
	nodes  []*node
	links  []*link
	risks  []string
	byNode map[*network.Node]*node
	byName map[string]*link
	graph  *graph.Graph
	routes *graph.Routes

	// services are those that have their paths, in the end sorted by ID.
	services []*service
	lastID   uint32
}

type node struct {
	*network.Node
	locator
	id    uint32
	index int
	// flows and monitors count what the services have taken.
	flows, monitors int
	intents         []document.Intent
}

type link struct {
	*network.Link
	id    uint32
	index int
	nodes [2]*node
	// admitted is the sum of the users' bandwidths.
	admitted uint64
	users    []*service
}

// side is 0 for the link's end a, and 1 for b.
func (l *link) side(n *node) int {
	if n == l.nodes[0] {
		return 0
	}
	return 1
}

func (p *planning) problems() error {
	slices.SortStableFunc(p.report.Problems, func(a, b document.Problem) int { return cmp.Compare(a.Line, b.Line) })
	return p.report.OrNil()
}

// numbering gives out the IDs of nodes or of links.
type numbering struct {
	applied map[string]uint32
	// taken has true for the IDs of this plan, and false for those of the applied one.
	taken map[uint32]bool
	last  uint32
}

func newNumbering[T interface {
	GetName() string
	GetId() uint32
}](applied []T) *numbering {
	n := &numbering{applied: map[string]uint32{}, taken: map[uint32]bool{}}
	for _, item := range applied {
		n.applied[item.GetName()], n.taken[item.GetId()] = item.GetId(), false
	}
	return n
}

// take returns the ID that a name had, or else the lowest that neither plan has.
func (n *numbering) take(name string) uint32 {
	id := n.applied[name]
	for unfit := id == 0 || id > network.MaxID || n.taken[id]; unfit; _, unfit = n.taken[id] {
		n.last++
		id = n.last
	}
	n.taken[id] = true
	return id
}

func (p *planning) numberNodes() {
	ids := newNumbering(p.state.Applied.GetNodes())
	for _, n := range p.Nodes {
		ids.taken[n.ID] = true
	}
	for _, n := range p.Nodes {
		id := n.ID
		if id == 0 {
			id = ids.take(n.Name)
		}
		p.byNode[n] = &node{Node: n, id: id, locator: newLocator(p.Block, id)}
		p.nodes = append(p.nodes, p.byNode[n])
	}
	slices.SortFunc(p.nodes, func(a, b *node) int { return cmp.Compare(a.id, b.id) })
	for i, n := range p.nodes {
		n.index = i
	}
}

// numberLinks also builds the graph and its routes.
func (p *planning) numberLinks() {
	ids, risks := newNumbering(p.state.Applied.GetLinks()), map[string]bool{}
	for _, l := range p.Links {
		p.byName[l.Name] = &link{Link: l, id: ids.take(l.Name), nodes: [2]*node{p.byNode[l.Ends[0].Node], p.byNode[l.Ends[1].Node]}}
		p.links = append(p.links, p.byName[l.Name])
		for _, r := range l.Risks {
			risks[r] = true
		}
	}
	slices.SortFunc(p.links, func(a, b *link) int { return cmp.Compare(a.id, b.id) })
	p.risks = slices.Sorted(maps.Keys(risks))
	edges := make([]graph.Edge, len(p.links))
	for i, l := range p.links {
		l.index, edges[i] = i, graph.Edge{ID: l.id, A: l.nodes[0].index, B: l.nodes[1].index, Delay: l.Delay}
		for _, name := range l.Risks {
			r, _ := slices.BinarySearch(p.risks, name)
			edges[i].Risks = append(edges[i].Risks, r)
		}
	}
	p.graph = graph.New(len(p.nodes), edges)
	p.routes = p.graph.Routes(p.isChannel)
}

func (p *planning) isChannel(edge int) bool { return p.links[edge].Channel != nil }

func (p *planning) plan() *pb.Plan {
	plan := &pb.Plan{Version: record.Version, Network: p.Name, LastServiceId: p.lastID}
	var joined [][2]int
	for _, l := range p.links {
		port := func(side int) *pb.Network_Port {
			return &pb.Network_Port{Node: l.nodes[side].Name, Interface: l.Ends[side].Interface}
		}
		plan.Links = append(plan.Links, &pb.Plan_Link{
			Name: l.Name, Id: l.id, A: port(0), B: port(1), Channel: l.Channel != nil,
			Delay: durationpb.New(l.Delay), Kbps: l.Kbps, AdmittedKbps: l.admitted, Risks: l.Risks,
		})
		if l.Channel == nil {
			joined = append(joined, [2]int{l.nodes[0].index, l.nodes[1].index})
		}
	}
	for i, at := range layout.Place(len(p.nodes), joined) {
		n := p.nodes[i]
		plan.Nodes = append(plan.Nodes, &pb.Plan_Node{Name: n.Name, Id: n.id, Locator: n.prefix().String(), X: uint32(at.X), Y: uint32(at.Y)})
	}
	for _, s := range p.services {
		plan.Services = append(plan.Services, p.explain(s))
	}
	return plan
}
