package intent

import (
	"google.golang.org/protobuf/proto"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// LinkCapacityKind describes what interfaces can send.
var LinkCapacityKind = &Kind{
	Name: "capacities", Descriptor: "sixrail-link-capacity", MessageName: "sixrail.v1.LinkCapacity",
	Prefix: "config/sixrail/v1/link-capacity/", Section: "sixrail_config", Field: "link_capacities",
	typed: parser(parseLinkCapacity),
}

// LinkCapacity is the Ethernet line rate of an interface.
type LinkCapacity struct {
	Interface string
	KBPS      uint64
}

func parseLinkCapacity(c *checker, m *pb.LinkCapacity) *LinkCapacity {
	return &LinkCapacity{Interface: c.name("interface", m.GetInterface()), KBPS: c.kbps(m.GetKbps())}
}

// Key implements Item.
func (l *LinkCapacity) Key() string { return LinkCapacityKind.Prefix + l.Interface }

// Message implements Item.
func (l *LinkCapacity) Message() proto.Message {
	return &pb.LinkCapacity{Interface: l.Interface, Kbps: l.KBPS}
}

// Relations implements Item.
func (l *LinkCapacity) Relations() (r Relations) {
	r.needPort(l.Interface)
	return r
}
