package linux

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"strconv"

	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// portSettings make a link forward at once when it comes up, keep its addresses
// while it is down, give way to other paths while it has no carrier, and take
// probes with a spent SRH.
var portSettings = []assignment{
	{"ipv4/conf/*/forwarding", "1"},
	{"ipv4/conf/*/rp_filter", "0"},
	{"ipv4/conf/*/promote_secondaries", "1"},
	{"ipv4/conf/*/ignore_routes_with_linkdown", "1"},
	{"ipv6/conf/*/accept_dad", "0"},
	{"ipv6/conf/*/seg6_enabled", "1"},
	{"ipv6/conf/*/keep_addr_on_down", "1"},
	{"ipv6/conf/*/ignore_routes_with_linkdown", "1"},
	{"ipv6/conf/*/disable_ipv6", "0"},
}

var linkLocalSubnet = netip.MustParsePrefix("fe80::/64")

func checkInterface(i *intent.Interface) error {
	if len(i.RxPlacements) > 0 {
		return unimplemented("rxPlacements: there are no workers; leave it out")
	}
	if slices.ContainsFunc(i.RxModes, func(m intent.RxMode) bool { return m.Mode == pb.Interface_RxMode_POLLING }) {
		return unimplemented("rxModes: the kernel serves queues by interrupt and polls under load, so POLLING cannot be chosen")
	}
	return nil
}

func (d *Driver) putInterface(ctx context.Context, i *intent.Interface) error {
	if err := checkInterface(i); err != nil {
		return err
	}
	// A new device may have the index of one that has vanished.
	if dropped, err := d.dropVanished(); err != nil {
		return err
	} else if dropped {
		d.signal()
	}
	p, existed := d.ports[i.Name]
	if !existed {
		var err error
		if p, err = d.openPort(i); err != nil {
			return err
		}
		d.ports[i.Name] = p
	}
	old := p.item
	p.item = i
	switch err := d.configurePort(ctx, p); {
	case err == nil:
		return nil
	case !existed:
		return errors.Join(err, d.deleteInterface(i.Name))
	default:
		p.item = old
		if failed := d.configurePort(ctx, p); failed != nil {
			d.log.Warn("could not take back a failed change", "interface", i.Name, "error", failed)
		}
		return err
	}
}

func (d *Driver) configurePort(ctx context.Context, p *port) error {
	if _, err := d.refreshLink(p.index); err != nil {
		return err
	}
	// The rules are in place before the first packet can come.
	err := d.syncIngress(p)
	if err == nil {
		err = d.configureLink(p)
	}
	if err != nil {
		return err
	}
	for _, other := range d.ports {
		if other == p || other.item.Unnumbered == p.item.Name {
			err = errors.Join(err, d.setAddresses(other.link, d.addressesOf(other)))
			d.distrust(other.link)
		}
	}
	err = errors.Join(err, d.syncRoutes(), d.skipDetection(p.link), d.awaitAddresses(ctx, p.link))
	d.resolveAll()
	return err
}

func (d *Driver) configureLink(p *port) error {
	i := p.item
	// What the intent leaves open is the link's own.
	own := func(s setting, value string, set bool) []assignment {
		if !set {
			value, set = d.journal.original(p.link, s)
		}
		if !set {
			return nil
		}
		return []assignment{{s, value}}
	}
	wanted := slices.Concat(own(linkMTU, strconv.Itoa(int(i.MTU)), i.MTU != 0), own(linkMAC, i.MAC.String(), i.MAC != nil), portSettings)
	if !i.Enabled || !p.raised {
		wanted = append(wanted, assignment{linkUp, strconv.FormatBool(i.Enabled)})
	}
	err := d.journal.set(p.link, wanted...)
	if err == nil {
		p.raised = i.Enabled
	}
	_, failed := d.refreshLink(p.index)
	return errors.Join(err, failed)
}

// addressesOf includes the addresses that a port borrows, without their subnets.
func (d *Driver) addressesOf(p *port) []netip.Prefix {
	lender := d.ports[p.item.Unnumbered]
	if lender == nil {
		return p.item.Addresses
	}
	var borrowed []netip.Prefix
	for _, a := range lender.item.Addresses {
		borrowed = append(borrowed, hostPrefix(a.Addr()))
	}
	return borrowed
}

// tablesOf returns the tables in which a port's packets are looked up.
func (d *Driver) tablesOf(p *port) (ipv4, ipv6 *table, err error) {
	t, err := d.table(p.item.Table)
	ipv4, ipv6 = d.tables[0], d.tables[0]
	has4, has6 := p.item.Families()
	if has4 {
		ipv4 = t
	}
	if has6 {
		ipv6 = t
	}
	return ipv4, ipv6, err
}

// syncSubnets gives a port the routes to its own subnets.
func (d *Driver) syncSubnets(p *port) error {
	var routes []kernelRoute
	add := func(t *table, subnet netip.Prefix) {
		id := routeID{table: t.kernel, prefix: subnet, metric: attachedMetric, attached: p.index}
		routes = append(routes, unicast(id, hop{link: p.index, weight: 1}))
	}
	ipv4, ipv6, err := d.tablesOf(p)
	if err != nil {
		return err
	}
	if p.usable() {
		for _, a := range p.item.Addresses {
			if t := ipv6; !a.IsSingleIP() {
				if a.Addr().Is4() {
					t = ipv4
				}
				add(t, a.Masked())
			}
		}
		if ipv6.id != 0 && p.mtu >= minIPv6MTU {
			add(ipv6, linkLocalSubnet)
		}
	}
	return d.installSet(&p.subnets, routes...)
}

// syncRoutes brings the routes, and the channels, in line with the state of the links.
func (d *Driver) syncRoutes() (err error) {
	d.syncSources()
	for _, c := range d.carriers {
		err = errors.Join(err, d.followPort(c))
	}
	for _, p := range d.ports {
		err = errors.Join(err, d.syncSubnets(p))
	}
	// These belong to other intents, so a Dump reports their failures.
	var others error
	for _, a := range d.adjacencies {
		others = errors.Join(others, d.syncAdjacency(a))
	}
	for _, dest := range d.destinations {
		others = errors.Join(others, dest.follow(d))
	}
	if others != nil {
		d.log.Warn("could not restore all routes", "error", others)
	}
	return err
}

func (d *Driver) deleteInterface(name string) error {
	p := d.ports[name]
	if p == nil {
		return nil
	}
	err := d.deleteCapacity(name)
	if p.carrier != nil {
		err = errors.Join(err, d.deleteCarrier(p.carrier.item.Name))
	}
	delete(d.ports, name)
	d.syncSources()
	err = errors.Join(err, d.installSet(&p.subnets), d.rtnl.deleteRules(p.rules...), d.filter.deleteChain(ingressChain(p.link)))
	if p.deleted() || p.group == madeGroup {
		err = errors.Join(err, d.journal.forget(p.index))
	} else {
		err = errors.Join(err, d.setAddresses(p.link, nil), d.journal.restore(p.index))
	}
	err = errors.Join(err, d.closePort(p))
	d.resolveAll()
	return err
}

// dropVanished removes the interfaces whose devices are gone, and all that
// leads to them.
func (d *Driver) dropVanished() (dropped bool, err error) {
	for name, p := range d.ports {
		if p.gone() {
			d.log.Warn("an interface has vanished", "interface", name, "device", p.hostName)
			dropped, err = true, errors.Join(err, d.dropDependants(p), d.deleteInterface(name))
		}
	}
	return dropped, err
}

func (d *Driver) dropDependants(p *port) (err error) {
	name := p.item.Name
	for _, f := range d.flows {
		if f.item.Interface == name {
			d.deleteFlow(f.item.Name)
		}
	}
	for _, s := range d.steerings {
		if s.Interface == name {
			err = errors.Join(err, d.deleteSteering(s.Name))
		}
	}
	for address, s := range d.sids {
		if err = errors.Join(err, d.removeLabels(s, p)); s.item.Interface == name {
			err = errors.Join(err, d.deleteSID(address))
		}
	}
	for _, dest := range d.destinations {
		for _, path := range dest.paths {
			if path.port == p {
				err = errors.Join(err, d.deleteRoute(path.Route))
			}
		}
	}
	for id := range d.neighbours {
		if id.link == p.index {
			delete(d.neighbours, id)
		}
	}
	return err
}
