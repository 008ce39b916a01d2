package planner

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/sixrail/sixrail/agent/internal/planner/graph"
	"github.com/sixrail/sixrail/agent/internal/planner/network"
)

// whyNot explains the failure of the search for a service's paths. It asks again with
// less: with neither bandwidth nor a bound on delay, and then with the bound.
func (p *planning) whyNot(s *service, failure error) error {
	d := s.demand()
	d.MaxDelay, d.Similar = 0, false
	paths, err := p.search(s, d)
	if err != nil {
		return p.sharedFate(s, d, err)
	}
	d.MaxDelay = s.MaxDelay
	inTime, err := p.search(s, d)
	if err != nil {
		return qualify(p.tooSlow(s, paths), err)
	}
	return qualify(p.bottleneck(s, d, inTime), failure)
}

// qualify says so if an obstacle rests on a search that may have missed a pair.
func qualify(obstacle, search error) error {
	if errors.Is(search, graph.ErrGaveUp) && !errors.Is(obstacle, graph.ErrGaveUp) {
		return fmt.Errorf("%w: %w", search, obstacle)
	}
	return obstacle
}

func (p *planning) sharedFate(s *service, d graph.Demand, err error) error {
	between := fmt.Sprintf("from %s to %s", s.ends[0].Name, s.ends[1].Name)
	edges, risks := p.graph.Unavoidable(d)
	if len(edges) > 0 {
		return fmt.Errorf("every path %s crosses %s, so no two are disjoint; add a link or a channel round it", between, p.links[edges[0]])
	}
	if len(risks) > 0 {
		return fmt.Errorf("every path %s has the shared risk %s; add a link or a channel that is free of it", between, p.riskWithLinks(risks[0]))
	}
	pair, _ := p.graph.EdgeDisjoint(d)
	_, _, risks = p.graph.Shared(pair)
	verdict := "any two paths %s share a link or a risk"
	if errors.Is(err, graph.ErrGaveUp) {
		verdict = "the search for two paths %s without a shared risk was given up"
	}
	return fmt.Errorf(verdict+"; the best two share %s; add a link or a channel that is free of that", between, list(names(risks, p.riskWithLinks)))
}

func (p *planning) riskWithLinks(risk int) string {
	var links []string
	for _, l := range p.links {
		if slices.Contains(l.Risks, p.risks[risk]) {
			links = append(links, l.Name)
		}
	}
	return fmt.Sprintf("%s (%s)", p.risks[risk], list(links))
}

// tooSlow is given the best paths that there are without a bound.
func (p *planning) tooSlow(s *service, paths []graph.Path) error {
	path, which := paths[len(paths)-1], "the fastest path"
	if s.Paired() {
		which = "the slower path of the best pair"
	}
	slowest := p.links[slices.MaxFunc(path.Edges, func(a, b int) int { return cmp.Compare(p.links[a].Delay, p.links[b].Delay) })]
	return fmt.Errorf("maxDelay is %s, and %s, %s, takes %s, of which %s takes %s; raise maxDelay, or add a faster link or channel",
		s.MaxDelay, which, p.describe(path), path.Delay, slowest, slowest.Delay)
}

// bottleneck is given paths that lack only bandwidth. Of their full links it names
// those that cannot be got round.
func (p *planning) bottleneck(s *service, d graph.Demand, paths []graph.Path) error {
	full := p.lacksRoom(s)
	var needed []int
	for _, path := range paths {
		needed = append(needed, slices.DeleteFunc(slices.Clone(path.Edges), func(edge int) bool { return !full(edge) })...)
	}
	if len(needed) == 0 {
		return fmt.Errorf("%w; give the links round its ends fewer shared risks, or raise maxDelay", graph.ErrGaveUp)
	}
	for _, edge := range slices.Clone(needed) {
		rest := slices.DeleteFunc(slices.Clone(needed), func(e int) bool { return e == edge })
		d.Closed = func(e int) bool { return full(e) && !slices.Contains(rest, e) }
		if _, err := p.search(s, d); err == nil && len(rest) > 0 {
			needed = rest
		}
	}
	return fmt.Errorf("it needs %s, and the bottleneck is %s; lower its bandwidth, or add capacity",
		network.Rate(s.Kbps), strings.Join(names(needed, p.books), " and "))
}

// books says what is left of a link, and who has the rest.
func (p *planning) books(edge int) string {
	l := p.links[edge]
	text := fmt.Sprintf("%s, with %s free of %s", l, network.Rate(l.Kbps-l.admitted), network.Rate(l.Kbps))
	var users []string
	for _, s := range l.users {
		users = append(users, s.Name+" has "+network.Rate(s.Kbps))
	}
	if len(users) > 0 {
		text += " (" + list(users) + ")"
	}
	return text
}

// list joins words, and of many only the first few.
func list(words []string) string {
	const most = 5
	if len(words) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(words[:most], ", "), len(words)-most)
	}
	return strings.Join(words, ", ")
}
