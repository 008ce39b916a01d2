package intent

import (
	"cmp"
	"net/netip"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// PathMonitorKind describes the ends of two-way paths.
var PathMonitorKind = &Kind{
	Name: "monitors", Descriptor: "sixrail-path-monitor", MessageName: "sixrail.v1.PathMonitor",
	Prefix: "config/sixrail/v1/path-monitor/", Section: "sixrail_config", Field: "path_monitors",
	typed: parser(parsePathMonitor),
}

// PathMonitor is one end of a two-way path.
type PathMonitor struct {
	Name string
	// Policy leads to the far end, and Reverse is the Path Segment of the way back.
	Policy, Reverse netip.Addr
	// Each of these is zero when it is off.
	Continuity   Continuity
	Delay        DelayMeasurement
	LossInterval time.Duration

	TrafficClass uint8
	PayloadForm  bool
}

// Continuity is the pace of continuity checks, and how many may be missed.
type Continuity struct {
	Interval   time.Duration
	Multiplier uint8
}

// DelayMeasurement is how delay is measured.
type DelayMeasurement struct {
	Interval time.Duration
	HopByHop bool
}

func parsePathMonitor(c *checker, m *pb.PathMonitor) *PathMonitor {
	p := &PathMonitor{
		Name: c.name("name", m.GetName()), Policy: c.sid("policyBsid", m.GetPolicyBsid()),
		Reverse:      c.sid("reversePathSegment", m.GetReversePathSegment()),
		TrafficClass: uint8(c.between("trafficClass", m.GetTrafficClass(), 0, 255)), PayloadForm: m.GetPayloadForm(),
	}
	if cc := m.GetContinuity(); cc != nil {
		p.Continuity = Continuity{
			Interval:   c.duration("continuity.interval", cc.GetInterval(), 10*time.Millisecond, 3300*time.Microsecond, 10*time.Second),
			Multiplier: uint8(c.between("continuity.multiplier", cmp.Or(cc.GetMultiplier(), 3), 2, 255)),
		}
	}
	measurement := func(field string, d *durationpb.Duration) time.Duration {
		return c.duration(field, d, time.Second, 10*time.Millisecond, time.Hour)
	}
	if d := m.GetDelay(); d != nil {
		p.Delay = DelayMeasurement{Interval: measurement("delay.interval", d.GetInterval()), HopByHop: d.GetHopByHop()}
	}
	if l := m.GetLoss(); l != nil {
		p.LossInterval = measurement("loss.interval", l.GetInterval())
	}
	return p
}

// Key implements Item.
func (p *PathMonitor) Key() string { return PathMonitorKind.Prefix + p.Name }

// Message implements Item.
func (p *PathMonitor) Message() proto.Message {
	m := &pb.PathMonitor{
		Name: p.Name, PolicyBsid: text(p.Policy), ReversePathSegment: text(p.Reverse),
		TrafficClass: uint32(p.TrafficClass), PayloadForm: p.PayloadForm,
	}
	if cc := p.Continuity; cc.Interval != 0 {
		m.Continuity = &pb.PathMonitor_Continuity{Interval: durationpb.New(cc.Interval), Multiplier: uint32(cc.Multiplier)}
	}
	if d := p.Delay; d.Interval != 0 {
		m.Delay = &pb.PathMonitor_Delay{Interval: durationpb.New(d.Interval), HopByHop: d.HopByHop}
	}
	if p.LossInterval != 0 {
		m.Loss = &pb.PathMonitor_Loss{Interval: durationpb.New(p.LossInterval)}
	}
	return m
}

// Relations implements Item.
func (p *PathMonitor) Relations() (r Relations) {
	r.Offers = []Resource{monitorResource(p.Name)}
	r.needPolicy(p.Policy, "a pathSegment", (*Policy).named)
	r.claim(Resource{Class: "the monitoring of the policy", Prefix: host(p.Policy)})
	r.claim(Resource{Class: "reverse Path Segment", Prefix: host(p.Reverse)})
	return r
}

func monitorResource(name string) Resource { return Resource{Class: "path monitor", Name: name} }
