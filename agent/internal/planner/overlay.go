package planner

import (
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// intentName is what the service's flows, groups and reservations are called.
func (s *service) intentName() string {
	if s.generation == 0 {
		return s.Name
	}
	return fmt.Sprintf("%s:%d", s.Name, s.generation)
}

// monitor is the name of a path's monitors, if it has any.
func (s *service) monitor(path int) string {
	if s.Type != pb.ServiceType_PROTECTED {
		return ""
	}
	return s.intentName() + [2]string{":working", ":protection"}[path]
}

// lastSegment is the SID at which a service's packets arrive at one of its ends.
func (s *service) lastSegment(end int) string {
	switch s.merging.GetBits() {
	case tagBits:
		return s.ends[end].sid(functionMerge, uint64(s.id))
	case wideBits:
		return s.ends[end].sid(functionWideMerge, uint64(s.id)<<wideBits)
	}
	return s.ends[end].sid(functionDT46, 0)
}

// segments returns the list for one of a service's paths, from one of its ends.
func (p *planning) segments(s *service, path, from int) (list []string) {
	way := seenFrom(s.paths[path], from)
	for _, hop := range s.pins[path][from] {
		switch n, l := p.nodes[way.Nodes[hop]], p.links[way.Edges[hop]]; {
		case l.Channel != nil:
			list = append(list, n.sid(functionBXC, uint64(l.id)))
		case s.Type == pb.ServiceType_STRICT:
			list = append(list, n.sid(functionLabel, label(s, from)))
		default:
			list = append(list, n.sid(functionEndX, uint64(l.id)))
		}
	}
	return append(list, s.lastSegment(1-from))
}

// direction writes the intents that carry a service's packets from one of its ends.
type direction struct {
	*planning
	s          *service
	from       int
	head, tail *node
}

func (p *planning) writeService(s *service) {
	for from := range s.ends {
		d := direction{p, s, from, s.ends[from], s.ends[1-from]}
		switch s.Type {
		case pb.ServiceType_HITLESS:
			d.writeCopies()
		case pb.ServiceType_PROTECTED:
			d.writeGroup()
		case pb.ServiceType_STRICT:
			d.writeLabels()
			d.writePolicy(0, d.bsid(0))
		default:
			d.writePolicy(0, d.bsid(0))
		}
		if s.reserved {
			d.add(d.head, intent.ReservationKind, &pb.Reservation{Name: s.intentName(), PolicyBsid: d.bsid(0), Kbps: s.Kbps})
		}
		// A rule is named by its prefix, so that moving it to another policy is one write.
		for _, prefix := range s.Ends[1-from].Prefixes {
			d.add(d.head, intent.SteeringKind, &pb.Steering{
				Name: "to-" + prefix.Masked().String(), PolicyRef: &pb.Steering_PolicyBsid{PolicyBsid: d.bsid(0)},
				Traffic: &pb.Steering_L3Traffic_{L3Traffic: &pb.Steering_L3Traffic{PrefixAddress: prefix.Masked().String()}},
			})
		}
	}
}

func (d direction) add(n *node, kind *intent.Kind, m proto.Message) {
	d.s.intents = append(d.s.intents, &pb.Plan_Intent{Node: n.Name, Key: d.put(n, d.s.Place, kind, m)})
}

func (d direction) bsid(path int) string { return d.head.sid(functionBinding, pathArgument(d.s, path)) }

func (d direction) list(path int) *pb.Policy_SegmentList {
	return &pb.Policy_SegmentList{Segments: d.segments(d.s, path, d.from)}
}

func (d direction) writePolicy(path int, bsid string) {
	m := &pb.Policy{Bsid: bsid, SrhEncapsulation: true, SegmentLists: []*pb.Policy_SegmentList{d.list(path)}}
	if d.s.named {
		m.PathSegment = d.head.sid(functionPath, pathArgument(d.s, path+1))
	}
	d.add(d.head, intent.PolicyKind, m)
}

func (d direction) writeCopies() {
	sizes, redundancy := d.s.merging, &pb.Redundancy{}
	if sizes.GetBits() == wideBits {
		redundancy.SequenceField = wideField()
	}
	d.add(d.head, intent.PolicyKind, &pb.Policy{
		Bsid: d.bsid(0), SrhEncapsulation: true, Redundancy: redundancy, SegmentLists: []*pb.Policy_SegmentList{d.list(0), d.list(1)},
	})
	flow := &pb.MergeFlow{
		Name: d.s.intentName(), Sids: []string{d.s.lastSegment(1 - d.from)}, Window: sizes.GetWindow(), ResetTimeout: sizes.GetResetTimeout(),
	}
	if d.s.Ordered {
		wait := max(2*sizes.GetSkew().AsDuration(), time.Millisecond)
		flow.Ordering = &pb.MergeFlow_Ordering{MaxDelay: durationpb.New(wait), MaxPackets: sizes.GetWindow()}
	}
	d.add(d.tail, intent.MergeFlowKind, flow)
}

func (d direction) writeGroup() {
	for path := range d.s.paths {
		d.writePolicy(path, d.bsid(path+1))
		d.add(d.head, intent.PathMonitorKind, &pb.PathMonitor{
			Name: d.s.monitor(path), PolicyBsid: d.bsid(path + 1), ReversePathSegment: d.tail.sid(functionPath, pathArgument(d.s, path+1)),
			Continuity: &pb.PathMonitor_Continuity{Interval: durationpb.New(d.s.Continuity.Interval), Multiplier: uint32(d.s.Continuity.Multiplier)},
			Delay:      &pb.PathMonitor_Delay{}, Loss: &pb.PathMonitor_Loss{},
		})
	}
	d.add(d.head, intent.ProtectionGroupKind, &pb.ProtectionGroup{
		Name: d.s.intentName(), Bsid: d.bsid(0), Working: d.s.monitor(0), Protection: d.s.monitor(1),
		Revertive: true, WaitToRestore: durationpb.New(d.s.WaitToRestore),
	})
}

// writeLabels switches a label over each link. It ends before a channel and at the far end.
func (d direction) writeLabels() {
	way, in := seenFrom(d.s.paths[0], d.from), label(d.s, d.from)
	for hop, edge := range way.Edges {
		if d.isChannel(edge) {
			continue
		}
		n, next := d.nodes[way.Nodes[hop]], d.nodes[way.Nodes[hop+1]]
		m := &pb.LabelSwap{InSid: n.sid(functionLabel, in), OutSid: next.sid(functionLabel, in)}
		if m.OutgoingInterface, m.NextHop = d.neighbour(n, d.links[edge]); next == d.tail || d.isChannel(way.Edges[hop+1]) {
			m.OutSid, m.KeepSrh = next.sid(functionLabel, penultimateLabel), d.s.named
		}
		d.add(n, intent.LabelSwapKind, m)
	}
}
