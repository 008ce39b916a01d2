package intent

import (
	"cmp"
	"net/netip"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// ProbeKind describes loop probes.
var ProbeKind = &Kind{
	Name: "probes", Descriptor: "sixrail-probe", MessageName: "sixrail.v1.Probe",
	Prefix: "config/sixrail/v1/probe/", Section: "sixrail_config", Field: "probes",
	typed: parser(parseProbe),
}

// Probe sends packets round a segment list that ends at this node. It lives in
// the agent and never reaches a driver.
type Probe struct {
	Name              string
	Segments          []netip.Addr
	Interval, Timeout time.Duration
	Multiplier        uint32
	TrafficClass      uint8
	OFlag             bool
}

func parseProbe(c *checker, m *pb.Probe) *Probe {
	p := &Probe{
		Name:         c.name("name", m.GetName()),
		Interval:     c.duration("interval", m.GetInterval(), time.Second, 10*time.Millisecond, time.Hour),
		Timeout:      c.duration("timeout", m.GetTimeout(), time.Second, time.Millisecond, time.Minute),
		Multiplier:   c.between("multiplier", cmp.Or(m.GetMultiplier(), 3), 1, 100),
		TrafficClass: uint8(c.between("trafficClass", m.GetTrafficClass(), 0, 255)),
		OFlag:        m.GetOFlag(),
	}
	if len(m.GetSegments()) < 2 {
		c.fail("segments", "at least two are required: one on the way, and last an End SID of this node")
	}
	if c.within("segments", len(m.GetSegments()), "segments", MaxSegments) {
		for i, s := range m.GetSegments() {
			p.Segments = append(p.Segments, c.sid(index("segments", i), s))
		}
	}
	return p
}

// Key implements Item.
func (p *Probe) Key() string { return ProbeKind.Prefix + p.Name }

// Message implements Item.
func (p *Probe) Message() proto.Message {
	return &pb.Probe{
		Name: p.Name, Segments: texts(p.Segments), Interval: durationpb.New(p.Interval), Timeout: durationpb.New(p.Timeout),
		Multiplier: p.Multiplier, TrafficClass: uint32(p.TrafficClass), OFlag: p.OFlag,
	}
}

// Relations implements Item.
func (p *Probe) Relations() (r Relations) {
	last := p.Segments[len(p.Segments)-1]
	r.needBehaviour(last, End)
	return r
}
