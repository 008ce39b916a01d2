package intent

import (
	"cmp"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// InterfaceKind describes interfaces.
var InterfaceKind = &Kind{
	Name: "interfaces", Descriptor: "vpp-interface", MessageName: "ligato.vpp.interfaces.Interface",
	Prefix: "config/vpp/v2/interfaces/", Section: "vpp_config", Field: "interfaces",
	typed: parser(parseInterface),
}

// Interface is a network interface.
type Interface struct {
	Name    string
	Link    Link
	Enabled bool
	// MAC and MTU are the data plane's choice when unset.
	MAC net.HardwareAddr
	MTU uint32
	// Imposed is only in what a data plane reads back.
	Imposed Imposed
	// Addresses are sorted by netip.Prefix.Compare.
	Addresses []netip.Prefix
	// Table applies to the families that Families names.
	Table uint32
	// Unnumbered names the interface whose addresses this one borrows.
	Unnumbered   string
	RxModes      []RxMode
	RxPlacements []RxPlacement
	DomainEdge   bool
}

// Imposed says which of an interface's values an intent has set. Such a value does
// not pass for the data plane's choice, so it is undone once no intent asks for it.
type Imposed struct{ MAC, MTU bool }

// RxMode says how a receive queue, or by Default every other one, is served.
type RxMode struct {
	Queue   uint32
	Default bool
	Mode    pb.Interface_RxMode_Type
}

// RxPlacement gives a receive queue to a worker or to the main thread.
type RxPlacement struct {
	Queue, Worker uint32
	Main          bool
}

// Families reports in which address families the interface is bound to Table.
// These are the families of its addresses, or both if it has none.
func (i *Interface) Families() (ipv4, ipv6 bool) {
	for _, p := range i.Addresses {
		ipv4, ipv6 = ipv4 || p.Addr().Is4(), ipv6 || p.Addr().Is6()
	}
	return ipv4 || !ipv6, ipv6 || !ipv4
}

func parseInterface(c *checker, m *pb.Interface) *Interface {
	i := &Interface{
		Name: c.name("name", m.GetName()), Link: parseLink(c, m), Enabled: m.GetEnabled(),
		MTU: m.GetMtu(), Table: noneAsZero(m.GetVrf()), DomainEdge: m.GetSrDomainEdge(),
	}
	if strings.TrimSpace(m.GetPhysAddress()) != "" {
		i.MAC = c.mac("physAddress", m.GetPhysAddress())
		if _, sub := i.Link.(SubInterface); sub || !IsEthernet(i.Link) {
			c.fail("physAddress", "this kind of interface has no MAC address of its own")
		}
	}
	parseAddresses(c, m, i)
	if i.MTU != 0 && c.within("mtu", int(i.MTU), "mtu", MaxMTU) {
		if _, ipv6 := i.Families(); ipv6 && len(i.Addresses) > 0 && i.MTU < 1280 {
			c.fail("mtu", "%d is below the 1280 that IPv6 needs", i.MTU)
		}
		c.between("mtu", i.MTU, 68, MaxMTU)
	}
	if sub, ok := i.Link.(SubInterface); ok && sub.Parent == i.Name {
		c.fail("sub.parentName", "an interface cannot be its own parent")
	}
	parseQueues(c, m, i)
	if m.GetSetDhcpClient() {
		c.unimplemented("setDhcpClient", "the DHCP client")
	}
	if len(m.GetIp6Nd().GetFields()) > 0 {
		c.unimplemented("ip6Nd", "address autoconfiguration")
	}
	return i
}

func parseAddresses(c *checker, m *pb.Interface, i *Interface) {
	if !c.within("ipAddresses", len(m.GetIpAddresses()), "addresses", MaxAddresses) {
		return
	}
	seen := map[netip.Addr]bool{}
	for n, s := range m.GetIpAddresses() {
		field := index("ipAddresses", n)
		p := c.prefix(field, s)
		switch a := p.Addr(); {
		case !p.IsValid():
		case a.IsMulticast() || a.IsUnspecified() || p.Bits() == 0:
			c.fail(field, "%s is not an address that an interface can have", p)
		case a.Is6() && a.IsLinkLocalUnicast():
			c.unimplemented(field, "setting the link-local address")
		case seen[a]:
			c.fail(field, "%s is listed twice", a)
		default:
			seen[a] = true
			i.Addresses = append(i.Addresses, p)
		}
	}
	slices.SortFunc(i.Addresses, netip.Prefix.Compare)
	if u := m.GetUnnumbered(); u != nil {
		i.Unnumbered = c.name("unnumbered.interfaceWithIp", u.GetInterfaceWithIp())
		if len(i.Addresses) > 0 || i.Unnumbered == i.Name {
			c.fail("unnumbered", "it must name another interface, and ipAddresses must be empty")
		}
	}
}

const maxQueue = 1023

func parseQueues(c *checker, m *pb.Interface, i *Interface) {
	for n, r := range m.GetRxModes() {
		field, mode := index("rxModes", n), RxMode{Queue: r.GetQueue(), Default: r.GetDefaultMode(), Mode: r.GetMode()}
		if mode.Mode < pb.Interface_RxMode_POLLING || mode.Mode > pb.Interface_RxMode_DEFAULT {
			c.fail(field+".mode", "one of POLLING, INTERRUPT, ADAPTIVE and DEFAULT is required")
		}
		c.between(field+".queue", mode.Queue, 0, maxQueue)
		if slices.ContainsFunc(i.RxModes, func(o RxMode) bool { return o.Default == mode.Default && (o.Default || o.Queue == mode.Queue) }) {
			c.fail(field, "an earlier entry is for the same queue")
		}
		if len(c.problems) == 0 {
			i.RxModes = append(i.RxModes, mode)
		}
	}
	for n, p := range m.GetRxPlacements() {
		field := index("rxPlacements", n)
		c.between(field+".queue", p.GetQueue(), 0, maxQueue)
		if slices.ContainsFunc(i.RxPlacements, func(o RxPlacement) bool { return o.Queue == p.GetQueue() }) {
			c.fail(field, "an earlier entry is for the same queue")
		}
		if len(c.problems) == 0 {
			i.RxPlacements = append(i.RxPlacements, RxPlacement{Queue: p.GetQueue(), Worker: p.GetWorker(), Main: p.GetMainThread()})
		}
	}
	slices.SortStableFunc(i.RxPlacements, func(a, b RxPlacement) int { return cmp.Compare(a.Queue, b.Queue) })
}

// Key implements Item.
func (i *Interface) Key() string { return InterfaceKind.Prefix + i.Name }

// Message implements Item.
func (i *Interface) Message() proto.Message {
	m := &pb.Interface{
		Name: i.Name, Enabled: i.Enabled, PhysAddress: i.MAC.String(), Mtu: i.MTU,
		IpAddresses: texts(i.Addresses), Vrf: i.Table, SrDomainEdge: i.DomainEdge,
	}
	i.Link.fill(m)
	if i.Unnumbered != "" {
		m.Unnumbered = &pb.Interface_Unnumbered{InterfaceWithIp: i.Unnumbered}
	}
	for _, r := range i.RxModes {
		m.RxModes = append(m.RxModes, &pb.Interface_RxMode{Queue: r.Queue, DefaultMode: r.Default, Mode: r.Mode})
	}
	for _, p := range i.RxPlacements {
		m.RxPlacements = append(m.RxPlacements, &pb.Interface_RxPlacement{Queue: p.Queue, Worker: p.Worker, MainThread: p.Main})
	}
	return m
}

// Relations implements Item.
func (i *Interface) Relations() (r Relations) {
	r.Offers = []Resource{interfaceResource(i.Name)}
	ipv4, ipv6 := i.Families()
	if ipv4 {
		r.needTable(i.Table, false)
	}
	if ipv6 {
		r.needTable(i.Table, true)
	}
	r.needInterface(i.Unnumbered)
	if i.DomainEdge {
		r.Needs = append(r.Needs, Need{
			Label:    "srv6Global with sidBlocks or locators",
			Resource: globalResource,
			Accepts:  func(g Item) bool { return len(g.(*Global).SIDBlocks)+len(g.(*Global).Locators) > 0 },
		})
	}
	for _, p := range i.Addresses {
		r.Claims = append(r.Claims, Claim{Resource: addressResource(i.Table, host(p.Addr())), Span: true})
	}
	i.Link.relate(&r)
	return r
}

func (i *Interface) satisfiedBy(item Item) bool {
	have := *item.(*Interface)
	if i.MAC == nil && !have.Imposed.MAC {
		have.MAC = nil
	}
	if i.MTU == 0 && !have.Imposed.MTU {
		have.MTU = 0
	}
	have.Imposed = i.Imposed
	return reflect.DeepEqual(&have, i)
}

func (i *Interface) replaces(old Item) bool { return old.(*Interface).Link != i.Link }
