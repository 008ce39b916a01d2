package intent

import (
	"net/netip"

	"google.golang.org/protobuf/proto"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// SteeringKind describes the rules that direct traffic into policies.
var SteeringKind = &Kind{
	Name: "steerings", Descriptor: "vpp-sr-steering", MessageName: "ligato.vpp.srv6.Steering",
	Prefix: "config/vpp/srv6/v2/steering/", Section: "vpp_config", Field: "srv6_steerings",
	typed: parser(parseSteering),
}

// Steering directs either a prefix in a table, or an interface's frames, into
// a policy.
type Steering struct {
	Name      string
	Policy    netip.Addr
	Table     uint32
	Prefix    netip.Prefix
	Interface string
}

func parseSteering(c *checker, m *pb.Steering) *Steering {
	s := &Steering{Name: c.name("name", m.GetName())}
	if _, byIndex := m.GetPolicyRef().(*pb.Steering_PolicyIndex); byIndex {
		c.unimplemented("policyIndex", "naming a policy by index (use policyBsid)")
	} else {
		s.Policy = c.sid("policyBsid", m.GetPolicyBsid())
	}
	switch t := m.GetTraffic().(type) {
	case *pb.Steering_L2Traffic_:
		s.Interface = c.name("l2Traffic.interfaceName", t.L2Traffic.GetInterfaceName())
	case *pb.Steering_L3Traffic_:
		s.Table = noneAsZero(t.L3Traffic.GetInstallationVrfId())
		s.Prefix = c.prefix("l3Traffic.prefixAddress", t.L3Traffic.GetPrefixAddress()).Masked()
	default:
		c.fail("l3Traffic", "either l3Traffic or l2Traffic is required")
	}
	return s
}

// Key implements Item.
func (s *Steering) Key() string { return SteeringKind.Prefix + s.Name }

// Message implements Item.
func (s *Steering) Message() proto.Message {
	m := &pb.Steering{Name: s.Name, PolicyRef: &pb.Steering_PolicyBsid{PolicyBsid: text(s.Policy)}}
	if s.Prefix.IsValid() {
		m.Traffic = &pb.Steering_L3Traffic_{L3Traffic: &pb.Steering_L3Traffic{InstallationVrfId: s.Table, PrefixAddress: s.Prefix.String()}}
	} else {
		m.Traffic = &pb.Steering_L2Traffic_{L2Traffic: &pb.Steering_L2Traffic{InterfaceName: s.Interface}}
	}
	return m
}

// Relations implements Item.
func (s *Steering) Relations() (r Relations) {
	if s.Prefix.Addr().Is6() {
		r.need(policyResource(s.Policy))
	} else {
		r.needPolicy(s.Policy, "srhEncapsulation", (*Policy).encapsulates)
	}
	if s.Prefix.IsValid() {
		r.needTable(s.Table, s.Prefix.Addr().Is6())
		r.claim(destinationResource(s.Table, s.Prefix))
	} else {
		r.needInterface(s.Interface)
		r.claim(Resource{Class: "the traffic of the interface", Name: s.Interface})
	}
	return r
}
