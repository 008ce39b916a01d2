package cli

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/sixrail/sixrail/agent/internal/planner"
	"github.com/sixrail/sixrail/agent/internal/planner/network"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// explainPlan writes a paragraph for each service, and for a whole plan the links
// that have bandwidth taken and a summary.
func explainPlan(w io.Writer, result *planner.Result, whole bool) {
	plan, channels := result.Plan, map[string]bool{}
	for _, l := range plan.GetLinks() {
		if l.GetChannel() {
			channels[l.GetName()] = true
		}
	}
	for i, s := range plan.GetServices() {
		if explainService(w, s, channels); whole || i+1 < len(plan.GetServices()) {
			row(w)
		}
	}
	if !whole {
		return
	}
	booked := slices.DeleteFunc(slices.Clone(plan.GetLinks()), func(l *pb.Plan_Link) bool { return l.GetAdmittedKbps() == 0 || l.GetKbps() == 0 })
	if len(booked) > 0 {
		row(w, "LINK", "BANDWIDTH", "ADMITTED", "FREE")
		for _, l := range booked {
			row(w, l.GetName(), network.Rate(l.GetKbps()), network.Rate(l.GetAdmittedKbps()), network.Rate(l.GetKbps()-l.GetAdmittedKbps()))
		}
		row(w)
	}
	var intents int
	for _, n := range result.Nodes {
		intents += len(n.Intents)
	}
	row(w, fmt.Sprintf("%s: %s, %s, %s and %s make %s", plan.GetNetwork(), count(len(plan.GetNodes()), "node"),
		count(len(plan.GetLinks())-len(channels), "link"), count(len(channels), "channel"), count(len(plan.GetServices()), "service"), count(intents, "intent")))
}

func explainService(w io.Writer, s *pb.Plan_Service, channels map[string]bool) {
	heading := fmt.Sprintf("%s: %s, between %s and %s", s.GetName(), strings.ToLower(s.GetType().String()), s.GetA().GetNode(), s.GetB().GetNode())
	if s.GetKbps() > 0 {
		heading += ", " + network.Rate(s.GetKbps())
	}
	if s.GetMaxDelay() != nil {
		heading += ", within " + s.GetMaxDelay().AsDuration().String()
	}
	row(w, heading)
	for i, path := range s.GetPaths() {
		role := "path"
		if s.GetType() == pb.ServiceType_PROTECTED {
			role = [2]string{"working", "protection"}[i]
		}
		row(w, "  "+role, fmt.Sprintf("%s: %s, %s", describePath(path, channels), path.GetDelay().AsDuration(),
			count(max(len(path.GetForward()), len(path.GetBackward())), "segment")))
	}
	row(w, "  packets", fmt.Sprintf("%d bytes of headers, MTU %d", s.GetOverhead(), s.GetMtu()))
	if m := s.GetMerging(); m != nil {
		row(w, "  merging", fmt.Sprintf("window %d, timeout %s and %d bits, for %d packets a second and a skew of %s",
			m.GetWindow(), m.GetResetTimeout().AsDuration(), m.GetBits(), m.GetPacketsPerSecond(), m.GetSkew().AsDuration()))
	}
	if s.GetSurvives() != nil {
		row(w, "  survives", describeFailures(s.GetSurvives()))
	}
	row(w, "  stopped by", describeFailures(s.GetStoppedBy()))
	for _, text := range s.GetNotes() {
		row(w, "  note", text)
	}
}

// describePath names the nodes, and the links that those do not tell.
func describePath(path *pb.Plan_Path, channels map[string]bool) string {
	words := []string{path.GetNodes()[0]}
	for i, link := range path.GetLinks() {
		switch from, to := path.GetNodes()[i], path.GetNodes()[i+1]; {
		case channels[link]:
			words = append(words, "="+link+"=>", to)
		case link == from+"-"+to || link == to+"-"+from:
			words = append(words, ">", to)
		default:
			words = append(words, "-"+link+"->", to)
		}
	}
	return strings.Join(words, " ")
}

func describeFailures(f *pb.Plan_Failures) string {
	var parts []string
	for i, names := range [][]string{f.GetLinks(), f.GetNodes(), f.GetRisks()} {
		if noun := [3]string{"link", "node", "risk"}[i]; len(names) == 1 {
			parts = append(parts, noun+" "+names[0])
		} else if len(names) > 1 {
			parts = append(parts, noun+"s "+strings.Join(names, ", "))
		}
	}
	return strings.Join(parts, "; ")
}
