package planner

import (
	"fmt"
	"slices"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/sixrail/sixrail/agent/internal/planner/graph"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// explain returns what the plan says of a service.
func (p *planning) explain(s *service) *pb.Plan_Service {
	end := func(side int) *pb.Network_End {
		m := &pb.Network_End{Node: s.ends[side].Name, Interface: s.Ends[side].Interface}
		for _, prefix := range s.Ends[side].Prefixes {
			m.Prefixes = append(m.Prefixes, prefix.String())
		}
		return m
	}
	m := &pb.Plan_Service{
		Name: s.Name, Type: s.Type, Id: s.id, Generation: s.generation, A: end(0), B: end(1), Kbps: s.Kbps,
		Overhead: s.overhead, Mtu: s.mtu, Merging: s.merging, Notes: s.notes, Intents: s.intents,
	}
	if s.MaxDelay > 0 {
		m.MaxDelay = durationpb.New(s.MaxDelay)
	}
	for i, path := range s.paths {
		m.Paths = append(m.Paths, &pb.Plan_Path{
			Nodes: p.nodeNames(path.Nodes), Links: p.linkNames(path.Edges), Delay: durationpb.New(path.Delay),
			Forward: p.segments(s, i, 0), Backward: p.segments(s, i, 1), Monitor: s.monitor(i),
		})
	}
	p.explainFailures(s, m)
	return m
}

// explainFailures sorts what is on a service's paths by whether it is on all of them.
func (p *planning) explainFailures(s *service, m *pb.Plan_Service) {
	first := s.paths[0]
	if !s.Paired() {
		m.StoppedBy = p.failures(first.Edges, first.Nodes, p.graph.Risks(first))
		return
	}
	second := s.paths[1]
	_, shared, _ := p.graph.Shared(graph.Pair(s.paths))
	if len(shared) > 0 {
		m.Notes = append(m.Notes, fmt.Sprintf("both paths cross %s", list(p.nodeNames(shared))))
	}
	fatal := slices.Concat([]int{s.ends[0].index}, shared, []int{s.ends[1].index})
	others := slices.DeleteFunc(slices.Concat(first.Nodes, second.Nodes), func(n int) bool { return slices.Contains(fatal, n) })
	m.StoppedBy = p.failures(nil, fatal, nil)
	m.Survives = p.failures(slices.Concat(first.Edges, second.Edges), others, slices.Concat(p.graph.Risks(first), p.graph.Risks(second)))
}

func (p *planning) failures(edges, nodes, risks []int) *pb.Plan_Failures {
	return &pb.Plan_Failures{
		Links: p.linkNames(edges), Nodes: p.nodeNames(nodes), Risks: names(risks, func(r int) string { return p.risks[r] }),
	}
}

func (p *planning) nodeNames(nodes []int) []string {
	return names(nodes, func(n int) string { return p.nodes[n].Name })
}

func (p *planning) linkNames(edges []int) []string {
	return names(edges, func(e int) string { return p.links[e].Name })
}

func names(numbers []int, name func(int) string) []string {
	words := make([]string, len(numbers))
	for i, n := range numbers {
		words[i] = name(n)
	}
	return words
}
