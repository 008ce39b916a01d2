package intent

import (
	"fmt"
	"net/netip"
	"strings"

	"google.golang.org/protobuf/proto"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// RouteKind describes routes.
var RouteKind = &Kind{
	Name: "routes", Descriptor: "vpp-route", MessageName: "ligato.vpp.l3.Route",
	Prefix: "config/vpp/v2/route/", Section: "vpp_config", Field: "routes",
	typed: parser(parseRoute),
}

// Route is one path to a destination. Routes with one table and destination
// form a multipath entry.
type Route struct {
	Table       uint32
	Destination netip.Prefix
	// NextHop and Interface may each be unset.
	NextHop   netip.Addr
	Interface string
	// ViaTable resolves a route without an interface: its next hop if it has
	// one, else the packet's destination. Otherwise it equals Table.
	ViaTable uint32
	Drop     bool
	// Weight is at least 1.
	Weight, Preference uint8
}

func parseRoute(c *checker, m *pb.Route) *Route {
	r := &Route{
		Table:       noneAsZero(m.GetVrfId()),
		Destination: c.prefix("dstNetwork", m.GetDstNetwork()).Masked(),
		Interface:   c.text("outgoingInterface", m.GetOutgoingInterface()),
		Weight:      uint8(c.between("weight", max(m.GetWeight(), 1), 1, 255)),
		Preference:  uint8(c.between("preference", m.GetPreference(), 0, 255)),
	}
	// vpp-agent's clients write 0.0.0.0 or :: for "no next hop".
	hop := strings.TrimSpace(m.GetNextHopAddr())
	if a, err := netip.ParseAddr(hop); hop != "" && (err != nil || !a.IsUnspecified()) {
		r.NextHop = c.addr("nextHopAddr", hop)
	}
	if r.NextHop.Is4() && r.Destination.Addr().Is6() {
		c.fail("nextHopAddr", "an IPv6 route cannot have the IPv4 next hop %s", r.NextHop)
	}
	if r.NextHop.Is6() && r.NextHop.IsLinkLocalUnicast() && r.Interface == "" {
		c.fail("outgoingInterface", "the link-local next hop %s needs an interface", r.NextHop)
	}
	r.ViaTable = r.Table
	switch m.GetType() {
	case pb.Route_DROP:
		r.Drop = true
		if r.NextHop.IsValid() || r.Interface != "" {
			c.fail("type", "a DROP route has neither nextHopAddr nor outgoingInterface")
		}
		return r
	case pb.Route_INTER_VRF:
		if r.Interface == "" {
			r.ViaTable = noneAsZero(m.GetViaVrfId())
		}
	case pb.Route_INTRA_VRF:
		if via := noneAsZero(m.GetViaVrfId()); via != 0 && via != r.Table {
			c.fail("viaVrfId", "only a route of type INTER_VRF has it")
		}
	default:
		c.fail("type", "%d is not a route type", m.GetType())
	}
	if len(c.problems) == 0 && !r.NextHop.IsValid() && r.Interface == "" && r.ViaTable == r.Table {
		c.fail("nextHopAddr", "the route leads nowhere; set nextHopAddr, outgoingInterface or another viaVrfId")
	}
	return r
}

// Key implements Item.
func (r *Route) Key() string {
	key := RouteKind.Prefix
	if r.Interface != "" {
		key += "if/" + r.Interface + "/"
	}
	key += fmt.Sprintf("vrf/%d/dst/%s", r.Table, r.Destination)
	if r.NextHop.IsValid() {
		key += "/gw/" + r.NextHop.String()
	}
	return key
}

// Message implements Item.
func (r *Route) Message() proto.Message {
	m := &pb.Route{
		VrfId: r.Table, DstNetwork: r.Destination.String(), NextHopAddr: text(r.NextHop),
		OutgoingInterface: r.Interface, Preference: uint32(r.Preference),
	}
	if r.Weight != 1 {
		m.Weight = uint32(r.Weight)
	}
	switch {
	case r.Drop:
		m.Type = pb.Route_DROP
	case r.ViaTable != r.Table:
		m.Type, m.ViaVrfId = pb.Route_INTER_VRF, r.ViaTable
	}
	return m
}

// Relations implements Item.
func (r *Route) Relations() (rel Relations) {
	ipv6 := r.Destination.Addr().Is6()
	rel.needTable(r.Table, ipv6)
	if r.ViaTable != r.Table {
		rel.needTable(r.ViaTable, ipv6 || r.NextHop.Is6())
	}
	rel.needInterface(r.Interface)
	rel.Claims = []Claim{{Resource: destinationResource(r.Table, r.Destination), Shared: true}}
	return rel
}
