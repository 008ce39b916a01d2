package network

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// services makes one of each policy, group and connection that no plan has, unless
// it is only a part of another.
func (t *tracer) services(labels []string) []*Service {
	planned, parts := map[Member]bool{}, map[Member]bool{}
	for _, s := range t.Services {
		for _, m := range s.Members {
			planned[m] = true
		}
	}
	var all []*Service
	steered := map[*Service]bool{}
	for _, label := range labels {
		for _, item := range t.routers[label].items {
			bsid, name, rest, ok := head(item)
			if !ok || planned[Member{label, item.Key()}] {
				continue
			}
			s, users := &Service{}, t.routers[label].users[bsid]
			t.service, t.joined, t.steps = s, map[Member]bool{}, 0
			s.Paths = t.enter(Path{Nodes: []string{label}}, item, rest)
			s.Paths = s.Paths[:min(len(s.Paths), maxPaths)]
			for _, m := range s.Members[1:] {
				parts[m] = true
			}
			for _, user := range users {
				t.join(label, user)
			}
			s.Name, steered[s] = cmp.Or(name, nameAfter(users), bsid.String()), len(only[*intent.Steering](users)) > 0
			all = append(all, s)
		}
	}
	return pair(slices.DeleteFunc(all, func(s *Service) bool { return parts[s.Members[0]] && !steered[s] }))
}

// head describes an item at which a service can start. Rest is the segments behind it.
func head(item intent.Item) (bsid netip.Addr, name string, rest []netip.Addr, ok bool) {
	switch i := item.(type) {
	case *intent.Policy:
		return i.BSID, "", nil, true
	case *intent.ProtectionGroup:
		return i.BSID, i.Name, nil, true
	case *intent.Connection:
		if i.Final.IsValid() {
			rest = []netip.Addr{i.Final}
		}
		return i.BSID, i.Name, rest, true
	}
	return bsid, "", nil, false
}

// nameAfter names a policy after its steerings, or else its monitor.
func nameAfter(users []intent.Item) string {
	switch steerings, monitors := only[*intent.Steering](users), only[*intent.PathMonitor](users); {
	case len(steerings) > 2:
		return fmt.Sprintf("%s and %d more", steerings[0].Name, len(steerings)-1)
	case len(steerings) == 2:
		return steerings[0].Name + ", " + steerings[1].Name
	case len(steerings) == 1:
		return steerings[0].Name
	case len(monitors) > 0:
		return monitors[0].Name
	}
	return ""
}

// pair makes one service of two that take the same paths in opposite directions.
// It tries those of the same name first.
func pair(services []*Service) []*Service {
	for _, byName := range []bool{true, false} {
		waiting := map[[2]string][]*Service{}
		services = slices.DeleteFunc(services, func(s *Service) bool {
			if s.TwoWay || len(s.Paths[0].Links) == 0 {
				return false
			}
			forward, backward := [2]string{s.course(false)}, [2]string{s.course(true)}
			if byName {
				forward[1], backward[1] = s.Name, s.Name
			}
			if len(waiting[backward]) == 0 {
				waiting[forward] = append(waiting[forward], s)
				return false
			}
			waiting[backward][0].absorb(s)
			waiting[backward] = waiting[backward][1:]
			return true
		})
	}
	return services
}

// course is equal for services of one type with the same paths.
func (s *Service) course(backward bool) string {
	var courses []string
	for _, p := range s.Paths {
		courses = append(courses, p.course(backward))
	}
	if s.Type != pb.ServiceType_PROTECTED {
		slices.Sort(courses)
	}
	return fmt.Sprint(s.Type, courses)
}

func (p Path) course(backward bool) string {
	steps := []string{p.Nodes[0]}
	for i, link := range p.Links {
		steps = append(steps, fmt.Sprintf("%p", link), p.Nodes[i+1])
	}
	if backward {
		slices.Reverse(steps)
	}
	return strings.Join(steps, "/")
}

func (s *Service) absorb(back *Service) {
	if s.TwoWay, s.Members = true, append(s.Members, back.Members...); s.Name != back.Name {
		s.Name += " / " + back.Name
	}
	for i, p := range s.Paths {
		for _, other := range back.Paths {
			if other.course(true) == p.course(false) {
				s.Paths[i].Monitors = slices.Concat(s.Paths[i].Monitors, other.Monitors)
			}
		}
	}
}
