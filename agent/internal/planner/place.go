package planner

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/planner/graph"
	"github.com/sixrail/sixrail/agent/internal/planner/network"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// service is a service and what it has been given.
type service struct {
	*network.Service
	ends [2]*node
	// applied is the service of this name in the applied plan, or nil.
	applied        *pb.Plan_Service
	id, generation uint32
	// paths lead from end a to end b.
	paths []graph.Path
	shape
	intents []*pb.Plan_Intent
}

// place gives the services their paths and IDs. Those that are applied come first
// and keep theirs, so that no other service can take what they have.
func (p *planning) place() {
	applied := map[string]*pb.Plan_Service{}
	for _, s := range p.state.Applied.GetServices() {
		applied[s.GetName()] = s
	}
	var known, unplaced, added []*service
	for _, spec := range p.Services {
		s := &service{Service: spec, ends: [2]*node{p.byNode[spec.Ends[0].Node], p.byNode[spec.Ends[1].Node]}, applied: applied[spec.Name]}
		if s.applied != nil {
			known = append(known, s)
		} else {
			added = append(added, s)
		}
	}
	growth := func(s *service) uint64 { return s.Kbps - min(s.Kbps, s.applied.GetKbps()) }
	slices.SortStableFunc(known, func(a, b *service) int {
		return cmp.Or(cmp.Compare(growth(a), growth(b)), cmp.Compare(a.applied.GetId(), b.applied.GetId()))
	})
	for _, s := range known {
		if !p.keep(s) {
			unplaced = append(unplaced, s)
		}
	}
	for _, s := range append(unplaced, added...) {
		if err := p.route(s); err != nil {
			p.report.Add(document.Problem{Place: s.Place, Cause: fmt.Sprintf("%s cannot be met: %v", s.Name, err)})
		}
		if p.report.More {
			return
		}
	}
	p.numberServices()
}

// keep gives a service its applied paths, if they still are what it needs.
func (p *planning) keep(s *service) bool {
	if s.Type != s.applied.GetType() || s.Paired() != (len(s.applied.GetPaths()) == 2) || len(s.applied.GetPaths()) == 0 {
		return false
	}
	var paths []graph.Path
	for _, old := range s.applied.GetPaths() {
		path, ok := p.retrace(s, old)
		if !ok || s.MaxDelay > 0 && path.Delay > s.MaxDelay || slices.ContainsFunc(path.Edges, p.lacksRoom(s)) {
			return false
		}
		paths = append(paths, path)
	}
	if s.Paired() {
		if edges, _, risks := p.graph.Shared(graph.Pair(paths)); len(edges)+len(risks) > 0 {
			return false
		}
	}
	return p.checkEnds(s) == nil && p.admit(s, paths) == nil
}

// retrace finds a path of the applied plan in this one, if it still joins the service's ends.
func (p *planning) retrace(s *service, old *pb.Plan_Path) (graph.Path, bool) {
	var edges []int
	for _, name := range old.GetLinks() {
		l := p.byName[name]
		if l == nil {
			return graph.Path{}, false
		}
		edges = append(edges, l.index)
	}
	path, ok := p.graph.Walk(s.ends[0].index, edges)
	return path, ok && path.Nodes[len(edges)] == s.ends[1].index && slices.Equal(p.nodeNames(path.Nodes), old.GetNodes())
}

// route finds a service's paths on the links, or failing that with the channels too.
func (p *planning) route(s *service) error {
	if err := p.checkEnds(s); err != nil {
		return err
	}
	full, d := p.lacksRoom(s), s.demand()
	d.Closed = func(edge int) bool { return p.isChannel(edge) || full(edge) }
	paths, err := p.search(s, d)
	if d.Closed = full; err != nil && slices.ContainsFunc(p.links, func(l *link) bool { return l.Channel != nil }) {
		paths, err = p.search(s, d)
	}
	if err != nil {
		return p.whyNot(s, err)
	}
	return p.admit(s, paths)
}

func (s *service) demand() graph.Demand {
	return graph.Demand{From: s.ends[0].index, To: s.ends[1].index, MaxDelay: s.MaxDelay, Similar: s.Type == pb.ServiceType_HITLESS}
}

var errNoPath = errors.New("there is no path")

func (p *planning) search(s *service, d graph.Demand) ([]graph.Path, error) {
	if s.Paired() {
		pair, err := p.graph.Pair(d)
		return pair[:], err
	}
	if path, ok := p.graph.Shortest(d); ok {
		return []graph.Path{path}, nil
	}
	return nil, errNoPath
}

func (p *planning) lacksRoom(s *service) func(edge int) bool {
	return func(edge int) bool {
		l := p.links[edge]
		return l.Kbps != 0 && l.admitted+s.Kbps > l.Kbps
	}
}

// checkEnds says why a node at an end of a service has no room for it, if so.
func (p *planning) checkEnds(s *service) error {
	for _, n := range s.ends {
		status := p.state.Nodes[n.Name]
		limit, published := status.GetLimits()["mergeFlows"]
		others := max(int(status.GetMergeFlowsInUse())-p.state.Flows[n.Name], 0)
		switch {
		case s.Type == pb.ServiceType_PROTECTED && n.monitors+2 > intent.MaxPathMonitors:
			return fmt.Errorf("%s is at its limit %q of %d; end the service elsewhere", n.Name, "pathMonitors", intent.MaxPathMonitors)
		case s.Type != pb.ServiceType_HITLESS:
		case n.flows >= n.MergeFlows:
			return fmt.Errorf("%s has mergeFlows: %d, and other services take %d; raise it, or end the service elsewhere", n.Name, n.MergeFlows, n.flows)
		case published && n.flows+others >= int(limit):
			return fmt.Errorf("%s publishes a limit of %d merge flows, of which other services take %d and other intents %d; "+
				"remove a flow, or end the service elsewhere", n.Name, limit, n.flows, others)
		}
	}
	return nil
}

// admit enters a service in the books, unless its packets cannot take the paths.
func (p *planning) admit(s *service, paths []graph.Path) (err error) {
	if s.shape, err = p.shapeOf(s, paths); err != nil {
		return err
	}
	s.paths, p.services = paths, append(p.services, s)
	for _, path := range paths {
		for _, edge := range path.Edges {
			if l := p.links[edge]; s.Kbps > 0 {
				l.admitted, l.users = l.admitted+s.Kbps, append(l.users, s)
			}
		}
	}
	for _, n := range s.ends {
		switch s.Type {
		case pb.ServiceType_HITLESS:
			n.flows++
		case pb.ServiceType_PROTECTED:
			n.monitors += len(paths)
		}
	}
	return nil
}

// numberServices lets a service keep its ID if its intents can change in place.
// Any other gets a new one, and so is built beside its former self.
func (p *planning) numberServices() {
	taken, kept := map[uint32]bool{}, map[uint32]bool{}
	for _, s := range p.state.Applied.GetServices() {
		taken[s.GetId()] = true
	}
	p.lastID = p.state.Applied.GetLastServiceId()
	for _, s := range p.services {
		s.id, s.generation = s.applied.GetId(), s.applied.GetGeneration()
		if p.changesInPlace(s) && s.id >= 1 && s.id <= maxServiceID && !kept[s.id] {
			kept[s.id] = true
			continue
		}
		if s.applied != nil {
			s.generation++
		}
		for s.id = 0; s.id == 0 || taken[s.id]; s.id = p.lastID {
			p.lastID = p.lastID%maxServiceID + 1
		}
		taken[s.id] = true
	}
	slices.SortFunc(p.services, func(a, b *service) int { return cmp.Compare(a.id, b.id) })
}

// changesInPlace reports whether one write at each head end takes the applied service
// to this one. So it is for the lists of a hitless service, whose flows stay.
func (p *planning) changesInPlace(s *service) bool {
	old := s.applied
	if old == nil || s.Type != old.GetType() || s.ends[0].Name != old.GetA().GetNode() || s.ends[1].Name != old.GetB().GetNode() {
		return false
	}
	if s.Type == pb.ServiceType_HITLESS {
		return s.merging.GetBits() == old.GetMerging().GetBits()
	}
	return slices.EqualFunc(s.paths, old.GetPaths(), func(path graph.Path, old *pb.Plan_Path) bool {
		return slices.Equal(p.linkNames(path.Edges), old.GetLinks()) && slices.Equal(p.nodeNames(path.Nodes), old.GetNodes())
	})
}
