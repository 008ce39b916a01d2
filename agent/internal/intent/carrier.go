package intent

import (
	"google.golang.org/protobuf/proto"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// CarrierKind describes the transport lines behind ports.
var CarrierKind = &Kind{
	Name: "carriers", Descriptor: "sixrail-carrier", MessageName: "sixrail.v1.Carrier",
	Prefix: "config/sixrail/v1/carrier/", Section: "sixrail_config", Field: "carriers",
	typed: parser(parseCarrier),
}

// The largest carrier is one of 800 Gbit/s.
const maxCarrierSlots, maxPortMbps = 160, 800_000

// Carrier is the transport line behind a port.
type Carrier struct {
	Name      string
	Type      pb.ChannelType
	Interface string
	// Slots is what the carrier offers, also when its container decides that.
	Slots uint32
	ODU   pb.Odu
	// PortKbps is what the port can send.
	PortKbps uint64
}

func parseCarrier(c *checker, m *pb.Carrier) *Carrier {
	r := &Carrier{
		Name: c.name("name", m.GetName()), Type: m.GetType(), Interface: c.name("interface", m.GetInterface()),
		ODU: m.GetOdu(), PortKbps: 1000 * uint64(c.between("portMbps", m.GetPortMbps(), 0, maxPortMbps)),
	}
	t := c.transport(r.Type, r.ODU, (*Transport).carries)
	if t == nil {
		return r
	}
	if r.Slots = t.Takes[r.ODU]; r.Slots == 0 {
		r.Slots = c.slots(t, m.GetSlots())
	} else if m.GetSlots() != 0 && m.GetSlots() != r.Slots {
		c.fail("slots", "an %s offers %d; leave it out", t, r.Slots)
	}
	if r.PortKbps == 0 {
		r.PortKbps = t.Rate(r.Slots)
	}
	return r
}

// Key implements Item.
func (r *Carrier) Key() string { return CarrierKind.Prefix + r.Name }

// Message implements Item.
func (r *Carrier) Message() proto.Message {
	m := &pb.Carrier{Name: r.Name, Type: r.Type, Interface: r.Interface, Slots: r.Slots, Odu: r.ODU}
	// A container's rate is no whole number of Mbit/s.
	if t := TransportOf(r.Type, r.ODU); t == nil || r.PortKbps != t.Rate(r.Slots) {
		m.PortMbps = uint32(r.PortKbps / 1000)
	}
	return m
}

// Relations implements Item.
func (r *Carrier) Relations() (rel Relations) {
	rel.Offers = []Resource{carrierResource(r.Name)}
	rel.needPort(r.Interface)
	rel.claim(Resource{Class: "the carrier on the interface", Name: r.Interface})
	return rel
}

// No channel rides both types, so none could stay through the change.
func (r *Carrier) replaces(old Item) bool { return old.(*Carrier).Type != r.Type }

func carrierResource(name string) Resource { return Resource{Class: "carrier", Name: name} }
