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

// Carrier is the transport line behind a port.
type Carrier struct {
	Name      string
	Type      pb.ChannelType
	Interface string
	Slots     uint32
	ODU       pb.Odu
	// PortKbps is what the port can send.
	PortKbps uint64
}

func parseCarrier(c *checker, m *pb.Carrier) *Carrier {
	return &Carrier{
		Name: c.name("name", m.GetName()), Type: m.GetType(), Interface: c.name("interface", m.GetInterface()),
		Slots: m.GetSlots(), ODU: m.GetOdu(), PortKbps: 1000 * uint64(m.GetPortMbps()),
	}
}

// Key implements Item.
func (r *Carrier) Key() string { return CarrierKind.Prefix + r.Name }

// Message implements Item.
func (r *Carrier) Message() proto.Message {
	return &pb.Carrier{Name: r.Name, Type: r.Type, Interface: r.Interface, Slots: r.Slots, Odu: r.ODU, PortMbps: uint32(r.PortKbps / 1000)}
}

// Relations implements Item.
func (r *Carrier) Relations() (rel Relations) {
	rel.Offers = []Resource{carrierResource(r.Name)}
	rel.needInterface(r.Interface)
	rel.claim(Resource{Class: "the carrier on the interface", Name: r.Interface})
	return rel
}

func carrierResource(name string) Resource { return Resource{Class: "carrier", Name: name} }
