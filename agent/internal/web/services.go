package web

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/web/network"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const maxServices = 200

type serviceView struct {
	// ID tells services apart from one view to the next.
	ID     string     `json:"id"`
	Name   string     `json:"name"`
	Type   string     `json:"type"`
	TwoWay bool       `json:"twoWay,omitempty"`
	State  state      `json:"state"`
	Paths  []pathView `json:"paths"`
	Facts  []fact     `json:"facts,omitempty"`
}

type pathView struct {
	Nodes []string `json:"nodes"`
	// Links are places in the view's links, or -1 where the way is not known.
	Links []int `json:"links,omitempty"`
	// Standby is set for the path of a protected service that the traffic is not taken from.
	Standby bool   `json:"standby,omitempty"`
	State   state  `json:"state"`
	Detail  string `json:"detail,omitempty"`
}

// survey is what a service's members say.
type survey struct {
	// trouble is the worst that is wrong with one of them. Silent is set if one has no
	// status, and alarmed if one has an alarm.
	trouble         state
	silent, alarmed bool
	// flows sums the merge flows, if any was sampled.
	flows      *dataplane.FlowCounters
	group      *pb.ProtectionStatus
	connection *pb.ConnectionStatus
	// sent sums the policies that traffic is steered into, which counted has.
	sent    uint64
	rate    float64
	counted map[entry]bool
}

type entry struct {
	node string
	bsid netip.Addr
}

func (p *painter) services() (views []serviceView) {
	for _, s := range p.network.Services {
		found := p.survey(s)
		v := serviceView{ID: s.Paths[0].Nodes[0] + "/" + s.Name, Name: s.Name, Type: words(s.Type), TwoWay: s.TwoWay, Facts: found.facts()}
		for i, path := range s.Paths {
			pv := p.path(path)
			pv.Standby = s.Type == pb.ServiceType_PROTECTED && i != int(found.group.GetActive())
			v.Paths = append(v.Paths, pv)
		}
		v.State = found.verdict(s.Type, v.Paths)
		views = append(views, v)
	}
	return views
}

func (p *painter) survey(s *network.Service) *survey {
	found := &survey{counted: map[entry]bool{}}
	for _, m := range s.Members {
		item, status := p.lookUp(m)
		found.note(item, status)
		r := p.readings[m.Node]
		if r.now == nil {
			continue
		}
		switch item := item.(type) {
		case *intent.MergeFlow:
			flow := r.now.Counters.Flows[item.Name]
			found.flows = cmp.Or(found.flows, new(dataplane.FlowCounters))
			found.flows.Passed += flow.Passed
			found.flows.Duplicate += flow.Duplicate
			found.flows.Lost += flow.Lost
		case *intent.Steering:
			if e := (entry{m.Node, item.Policy}); !found.counted[e] {
				packets := func(s *Sample) uint64 { return s.Counters.Policies[e.bsid].Packets }
				found.counted[e], found.sent, found.rate = true, found.sent+packets(r.now), found.rate+r.rate(packets)
			}
		}
	}
	return found
}

func (s *survey) note(item intent.Item, status *pb.ValueStatus) {
	var trouble state
	switch {
	case item != nil && status == nil:
		s.silent = true
	case status.GetState() != pb.ValueState_CONFIGURED:
		trouble = state{"not in force", bad}
	case status.GetConnection() != nil && status.GetConnection().GetState() != pb.ConnectionStatus_UP:
		trouble = connectionState(status.GetConnection())
	case status.GetReservation().GetState() == pb.ReservationStatus_REFUSED:
		trouble = state{"no bandwidth", warn}
	case len(status.GetAlarms()) > 0:
		s.alarmed = true
	}
	if trouble.Tone.weight() > s.trouble.Tone.weight() {
		s.trouble = trouble
	}
	// Where the two ends differ, the one that is not at rest is news.
	if group := status.GetProtection(); group != nil && s.group.GetState() == pb.ProtectionStatus_NORMAL {
		s.group = group
	}
	s.connection = cmp.Or(s.connection, status.GetConnection())
}

func (s *survey) verdict(kind pb.ServiceType, paths []pathView) state {
	var all tally
	working, broken := 0, 0
	for _, path := range paths {
		if all.add(path.State.Tone); path.State.Tone == bad {
			broken++
		} else if !path.Standby {
			working++
		}
	}
	switch {
	case s.trouble.Tone == bad:
		return s.trouble
	case working == 0:
		return down
	case s.group.GetActive() == pb.ProtectionStatus_PROTECTION:
		return state{"on protection", warn}
	case broken > 0 && len(paths)-broken == 1 && kind != pb.ServiceType_ROUTED:
		return state{"unprotected", warn}
	case broken > 0:
		return state{"degraded", warn}
	case s.trouble.Tone == warn:
		return s.trouble
	case s.alarmed:
		return state{"alarm", warn}
	case s.silent:
		return unknown
	case all.good < all.all && s.connection == nil:
		return state{Text: "in force"}
	}
	return up
}

func (s *survey) facts() (facts []fact) {
	add := func(label, text string, t tone) { facts = append(facts, fact{label, state{text, t}}) }
	if len(s.counted) > 0 {
		add("sent", number(s.sent), "")
		add("packets/s", number(uint64(s.rate+0.5)), "")
	}
	if f := s.flows; f != nil {
		add("passed", number(f.Passed), "")
		add("eliminated", number(f.Duplicate), "")
		add("lost", number(f.Lost), toneIf(f.Lost > 0, bad))
	}
	if g := s.group; g != nil {
		add("switched", number(g.GetSwitches())+"×", "")
		add("PSC", words(g.GetState()), toneIf(g.GetState() != pb.ProtectionStatus_NORMAL, warn))
	}
	if c := s.connection; c != nil {
		facts = append(facts, fact{"connection", connectionState(c)})
	}
	return facts
}

// path goes by the links and by the continuity checks: either can tell of a fault first.
func (p *painter) path(path network.Path) pathView {
	v := pathView{Nodes: path.Nodes}
	var links, checks tally
	for _, link := range path.Links {
		if link == nil {
			v.Links = append(v.Links, -1)
			links.add("")
		} else {
			v.Links = append(v.Links, p.numbers[link])
			links.add(p.links[p.numbers[link]].State.Tone)
		}
	}
	if path.Delay > 0 {
		v.Detail = duration(path.Delay) + " planned"
	}
	for _, m := range slices.Backward(path.Monitors) {
		known := p.monitor(m)
		if checks.add(pathState(known).Tone); known.Delay.Samples > 0 {
			v.Detail = duration(known.Delay.RoundTrip) + " round trip"
		}
	}
	switch {
	case links.worst == bad || checks.worst == bad:
		v.State, v.Detail = down, ""
	case checks.good > 0 || links.worst == good:
		v.State = up
	default:
		v.State = unknown
	}
	return v
}

// monitor prefers a sample, which is newer than the status.
func (p *painter) monitor(m network.Member) dataplane.PathState {
	item, status := p.lookUp(m)
	if monitor, ok := item.(*intent.PathMonitor); ok && p.readings[m.Node].now != nil {
		return p.readings[m.Node].now.Paths[monitor.Name]
	}
	path, delay, loss := status.GetPath(), status.GetPath().GetDelay(), status.GetPath().GetLoss()
	known := dataplane.PathState{
		State: dataplane.SessionState(path.GetState()), Defect: dataplane.Defect(path.GetDefect()),
		Delay: dataplane.Delay{Samples: delay.GetSamples(), RoundTrip: delay.GetRoundTrip().AsDuration(), Jitter: delay.GetJitter().AsDuration()},
	}
	if loss != nil {
		known.Loss = dataplane.Loss{
			Samples: 1, ForwardSent: loss.GetForwardSent(), ForwardLost: loss.GetForwardLost(),
			BackwardSent: loss.GetBackwardSent(), BackwardLost: loss.GetBackwardLost(),
		}
	}
	return known
}

func pathState(s dataplane.PathState) state {
	switch {
	case s.Defect != dataplane.NoDefect:
		return state{"down: " + words(pb.PathStatus_Defect(s.Defect)), bad}
	case s.State == dataplane.Unchecked:
		return state{Text: "unchecked"}
	case s.State == dataplane.SessionUp:
		return up
	}
	return down
}

func connectionState(c *pb.ConnectionStatus) state {
	switch c.GetState() {
	case pb.ConnectionStatus_UP:
		return up
	case pb.ConnectionStatus_DOWN:
		return down
	}
	return state{words(c.GetState()), warn}
}
