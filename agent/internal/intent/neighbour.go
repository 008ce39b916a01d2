package intent

import (
	"net"
	"net/netip"

	"google.golang.org/protobuf/proto"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// NeighbourKind describes IPv4 and IPv6 neighbours.
var NeighbourKind = &Kind{
	Name: "arps", Descriptor: "vpp-arp", MessageName: "ligato.vpp.l3.ARPEntry",
	Prefix: "config/vpp/v2/arp/", Section: "vpp_config", Field: "arps",
	typed: parser(parseNeighbour),
}

// Neighbour gives the MAC address of an IP address on a link.
type Neighbour struct {
	Interface string
	Address   netip.Addr
	MAC       net.HardwareAddr
	Static    bool
}

func parseNeighbour(c *checker, m *pb.ARPEntry) *Neighbour {
	return &Neighbour{
		Interface: c.name("interface", m.GetInterface()),
		Address:   c.addr("ipAddress", m.GetIpAddress()),
		MAC:       c.mac("physAddress", m.GetPhysAddress()),
		Static:    m.GetStatic(),
	}
}

// Key implements Item.
func (n *Neighbour) Key() string {
	return NeighbourKind.Prefix + n.Interface + "/" + n.Address.String()
}

// Message implements Item.
func (n *Neighbour) Message() proto.Message {
	return &pb.ARPEntry{Interface: n.Interface, IpAddress: text(n.Address), PhysAddress: n.MAC.String(), Static: n.Static}
}

// Relations implements Item.
func (n *Neighbour) Relations() (r Relations) {
	r.needInterface(n.Interface)
	return r
}

// satisfiedBy lets the link correct an entry that is not static.
func (n *Neighbour) satisfiedBy(have Item) bool {
	return Equal(have, n) || !n.Static && !have.(*Neighbour).Static
}
