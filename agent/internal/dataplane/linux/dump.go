package linux

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// Dump implements dataplane.Driver. Interfaces, routes and neighbours are
// reported as the kernel has them. The routes, rules and devices that only serve
// other intents are repaired, and an intent for which that fails is left out.
func (d *Driver) Dump(ctx context.Context) ([]intent.Item, error) {
	if err := d.enter(ctx); err != nil {
		return nil, err
	}
	defer d.mu.Unlock()
	if err := d.refreshLinks(); err != nil {
		return nil, err
	}
	if _, err := d.dropVanished(); err != nil {
		return nil, err
	}
	if err := d.repairDevices(); err != nil {
		return nil, err
	}
	interfaces, err := d.dumpInterfaces()
	if err != nil {
		return nil, err
	}
	neighbours, err := d.dumpNeighbours()
	if err != nil {
		return nil, err
	}
	if err := d.repairRoutes(); err != nil {
		return nil, err
	}
	return slices.Concat(interfaces, neighbours, d.dumpRouting(), d.dumpChannels(), d.dumpCapacities(), d.dumpSRv6(), d.dumpPaths()), nil
}

// repairDevices restores the host's settings, the TAPs and the rules.
func (d *Driver) repairDevices() error {
	err := d.journal.set(wholeHost, routerSettings...)
	for _, t := range d.tables {
		err = errors.Join(err, d.syncTable(t))
	}
	for _, a := range d.adjacencies {
		err = errors.Join(err, d.rtnl.addRules(a.rule()))
	}
	for name, s := range d.steerings {
		if s.port != nil && (s.port.frames == nil || s.port.frames.gone()) {
			err = errors.Join(err, d.deleteSteering(name))
		} else if s.port != nil {
			err = errors.Join(err, d.configureTap(s.port.frames))
		}
	}
	for _, p := range d.ports {
		failed := errors.Join(d.journal.set(p.link, portSettings...), d.syncIngress(p))
		if p.item.Unnumbered != "" {
			failed = errors.Join(failed, d.setAddresses(p.link, d.addressesOf(p)))
		}
		// One interface must not keep the agent from all else.
		if failed != nil {
			d.log.Warn("could not restore an interface's settings", "interface", p.item.Name, "error", failed)
		}
	}
	return err
}

func (d *Driver) dumpInterfaces() (items []intent.Item, err error) {
	addresses, err := d.rtnl.addresses()
	if err != nil {
		return nil, err
	}
	byLink := map[int][]kernelAddress{}
	for _, a := range addresses {
		byLink[a.link] = append(byLink[a.link], a)
	}
	for _, p := range d.ports {
		i := *p.item
		i.Enabled, i.MTU, i.Addresses = p.up || p.raised, uint32(p.mtu), nil
		if _, vlan := i.Link.(intent.SubInterface); !vlan {
			i.MAC, _ = net.ParseMAC(p.mac)
		}
		for _, a := range byLink[p.index] {
			if i.Unnumbered == "" && (a.protocol == protocol || slices.Contains(p.item.Addresses, a.prefix)) {
				i.Addresses = append(i.Addresses, a.prefix)
			}
		}
		slices.SortFunc(i.Addresses, netip.Prefix.Compare)
		items = append(items, &i)
	}
	return items, nil
}

// readRoutes makes the driver's view of the routes the kernel's. It returns the
// driver's routes that nothing may need: all but the diversions in use.
func (d *Driver) readRoutes() (map[routeID]struct{}, error) {
	routes, err := d.rtnl.routes()
	if err != nil {
		return nil, err
	}
	routes = append(routes, d.passedOver(routes)...)
	byKernel := make(map[uint32]*table, len(d.tables))
	for _, t := range d.tables {
		byKernel[t.kernel] = t
		for _, e := range t.entries.All() {
			e.diverted = false
		}
	}
	clear(d.installed)
	mirror, others := shadows{}, map[routeID]struct{}{}
	for _, r := range routes {
		if t := byKernel[r.table]; r.owned && t != nil && r.metric == divertedMetric(r.prefix) {
			if e, found := t.entries.Get(r.prefix); found && e.divert() && r.equal(t.diversion(r.prefix)) {
				e.diverted = true
			} else if err := d.rtnl.deleteRoute(r.routeID); err != nil {
				return nil, err
			}
			continue
		}
		if mirror.note(r, d.links, false, false); r.owned {
			d.installed[r.routeID], others[r.routeID] = r, struct{}{}
		}
	}
	d.forwarder.change(func() { d.forwarder.shadows = mirror })
	return others, nil
}

// passedOver asks for the known IPv6 prefixes that a dump lacks. When a table changes
// during a dump, the kernel finds its place again by counting, and does not say so.
func (d *Driver) passedOver(dumped []kernelRoute) (found []kernelRoute) {
	seen := make(map[routeID]bool, len(dumped))
	for _, r := range dumped {
		seen[routeID{table: r.table, prefix: r.prefix}] = true
	}
	for _, t := range d.tables {
		ask := func(prefix netip.Prefix) {
			if !seen[routeID{table: t.kernel, prefix: prefix}] {
				if r, ok := d.rtnl.findRoute(t.mark, prefix.Addr(), unix.RTM_F_FIB_MATCH); ok && r.table == t.kernel && r.prefix == prefix {
					found = append(found, r)
				}
			}
		}
		for prefix := range t.entries.All6() {
			ask(prefix)
		}
		if others := d.forwarder.shadows[t.kernel]; others != nil {
			for prefix := range others.All6() {
				ask(prefix)
			}
		}
	}
	return found
}

// repairRoutes forgets the paths that the kernel has lost, restores the other
// routes, and removes those that have the driver's mark and no purpose.
func (d *Driver) repairRoutes() (err error) {
	if d.strays, err = d.readRoutes(); err != nil {
		return err
	}
	defer func() { d.strays = nil }()
	for _, dest := range d.destinations {
		for key, p := range dest.paths {
			if !dest.holds(d, p) {
				delete(dest.paths, key)
			}
		}
	}
	failed := d.syncRoutes()
	for _, t := range d.tables {
		for prefix, e := range t.entries.All() {
			if e.divert() && !e.diverted {
				err := d.rtnl.putRoute(t.diversion(prefix), false)
				e.diverted, failed = err == nil, errors.Join(failed, err)
			}
		}
	}
	if failed != nil {
		d.log.Warn("could not restore all routes", "error", failed)
	}
	for id := range d.strays {
		err = errors.Join(err, d.uninstall(id))
	}
	d.resolveAll()
	return err
}

func (d *Driver) dumpRouting() (items []intent.Item) {
	for _, v := range d.vrfs {
		items = append(items, v)
	}
	for _, dest := range d.destinations {
		for _, p := range dest.paths {
			if dest.holds(d, p) {
				items = append(items, p.Route)
			}
		}
	}
	return items
}

// reaches reports whether the kernel routes a prefix to the forwarder.
func (t *table) reaches(prefix netip.Prefix) bool {
	e, found := t.entries.Get(prefix)
	return found && e.diverted
}

func (d *Driver) dumpSRv6() (items []intent.Item) {
	if g := d.global; g != nil {
		missing := func(p netip.Prefix) bool { return p.IsValid() && !d.tables[0].reaches(p) }
		if !missing(hostPrefix(g.Source)) && !slices.ContainsFunc(g.Locators, missing) {
			items = append(items, g)
		}
	}
	if d.copyRate != 0 {
		items = append(items, &intent.OAM{CopyRate: d.copyRate})
	}
	for bsid, p := range d.policies {
		if p.group == nil && p.table.reaches(hostPrefix(bsid)) {
			items = append(items, p.item)
		}
	}
	for _, s := range d.sids {
		if s.table.reaches(s.item.Prefix) {
			items = d.appendLabels(append(items, s.item), s)
		}
	}
	for _, s := range d.steerings {
		if s.port != nil || s.table.reaches(s.Prefix) {
			items = append(items, s.Steering)
		}
	}
	for _, m := range d.flows {
		items = append(items, m.item)
	}
	return items
}
