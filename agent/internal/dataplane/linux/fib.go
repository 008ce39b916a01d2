package linux

import (
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"
	"golang.org/x/sys/unix"
)

// entry is a prefix whose packets come to the forwarder.
type entry struct {
	prefix netip.Prefix
	uses
	// diverted is set while the kernel has the route that leads here. An entry
	// that only leaks has an ordinary route instead, with its preference.
	diverted bool
}

// uses is what may share a prefix. The first that is set takes the packets.
type uses struct {
	sid             *sid
	steering        *steering
	source, locator *sid
	// leak is the table in which an inter-VRF route looks the packet up.
	leak       *table
	leakMetric uint32
}

func (u *uses) divert() bool {
	return u.sid != nil || u.steering != nil || u.source != nil || u.locator != nil
}

// divertedMetric is the best that the prefix's family has.
func divertedMetric(p netip.Prefix) uint32 {
	if p.Addr().Is4() {
		return 0
	}
	return 1
}

func (e *entry) metric() uint32 {
	if e.divert() {
		return divertedMetric(e.prefix)
	}
	return e.leakMetric
}

// tapGateway stands for the forwarder. With no gateway the kernel would keep a
// neighbour entry for each destination.
var tapGateway = netip.MustParseAddr("fe80::1")

func (t *table) tapHop() hop {
	if t.tap == nil {
		return hop{}
	}
	return hop{link: t.tap.index, gateway: tapGateway, weight: 1}
}

func (t *table) diversion(p netip.Prefix) kernelRoute {
	return unicast(routeID{table: t.kernel, prefix: p, metric: divertedMetric(p)}, t.tapHop())
}

// edit changes the uses of a prefix, and the kernel's route with them. If it
// fails, nothing has changed.
func (d *Driver) edit(t *table, prefix netip.Prefix, change func(*uses)) error {
	e, found := t.entries.Get(prefix)
	if !found {
		e = &entry{prefix: prefix}
	}
	before, after := e.uses, e.uses
	change(&after)
	if e.diverted && !after.divert() {
		if err := d.rtnl.deleteRoute(t.diversion(prefix).routeID); err != nil {
			return err
		}
		e.diverted = false
	}
	d.store(t, e, after)
	if !e.diverted && after.divert() {
		if err := d.rtnl.putRoute(t.diversion(prefix), false); err != nil {
			d.store(t, e, before)
			return err
		}
		e.diverted = true
	}
	if before.divert() != after.divert() {
		d.routesChanged(t.kernel, prefix)
	}
	return nil
}

func (d *Driver) store(t *table, e *entry, u uses) {
	d.forwarder.change(func() {
		if e.uses = u; u == (uses{}) {
			t.entries.Delete(e.prefix)
		} else {
			t.entries.Insert(e.prefix, e)
		}
	})
}

// shadows mirrors the kernel's ordinary routes, by kernel table. The forwarder
// needs them for a packet that it has processed, to tell whether its longest
// match is another entry.
type shadows map[uint32]*bart.Table[[]shadow]

// shadow is one hop of a route. Its link is nil if the route discards.
type shadow struct {
	metric  uint32
	link    *link
	gateway netip.Addr
}

// note records a route that the kernel has added, replaced or deleted.
func (s shadows) note(r kernelRoute, links map[int]*link, replaced, deleted bool) {
	hops := []shadow{{metric: r.metric}}
	if len(r.hops) > 0 {
		hops = hops[:0]
	}
	for _, h := range r.hops {
		if l := links[h.link]; l != nil && l.group != tapGroup {
			hops = append(hops, shadow{r.metric, l, h.gateway})
		}
	}
	routes := s[r.table]
	if routes == nil {
		routes = new(bart.Table[[]shadow])
		s[r.table] = routes
	}
	routes.Modify(r.prefix, func(known []shadow, _ bool) ([]shadow, bool) {
		known = slices.DeleteFunc(known, func(k shadow) bool { return replaced && k.metric == r.metric || slices.Contains(hops, k) })
		if !deleted {
			known = append(known, hops...)
		}
		return known, len(known) == 0
	})
}

// isLocal reports whether an address is the host's own, or goes no further than a link.
func (s shadows) isLocal(to netip.Addr) bool {
	local := s[unix.RT_TABLE_LOCAL]
	return local != nil && local.Contains(to) || to.IsLinkLocalUnicast() || to.IsMulticast()
}

// hide reports whether the kernel has a better route to an address than e.
func (s shadows) hide(t *table, e *entry, to netip.Addr) bool {
	if s.isLocal(to) {
		return true
	}
	routes := s[t.kernel]
	for bits := to.BitLen(); routes != nil && bits >= e.prefix.Bits(); bits-- {
		match, hops, found := routes.LookupPrefixLPM(netip.PrefixFrom(to, bits))
		if bits = match.Bits(); !found || bits < e.prefix.Bits() {
			break
		}
		for _, h := range hops {
			if (h.link == nil || h.link.alive.Load()) && (bits > e.prefix.Bits() || h.metric < e.metric()) {
				return true
			}
		}
	}
	return false
}

func (d *Driver) noteRoute(r kernelRoute, replaced, deleted bool) {
	d.forwarder.change(func() { d.forwarder.shadows.note(r, d.links, replaced, deleted) })
	d.routesChanged(r.table, r.prefix)
}

// install makes the kernel hold a route.
func (d *Driver) install(r kernelRoute) error {
	delete(d.strays, r.routeID)
	old, exists := d.installed[r.routeID]
	if exists && old.equal(r) {
		return nil
	}
	if err := d.rtnl.putRoute(r, exists); err != nil {
		return err
	}
	d.installed[r.routeID] = r
	d.noteRoute(r, r.attached == 0, false)
	return nil
}

func (d *Driver) uninstall(id routeID) error {
	old, exists := d.installed[id]
	if !exists {
		return nil
	}
	if err := d.rtnl.deleteRoute(id); err != nil {
		return err
	}
	delete(d.installed, id)
	d.noteRoute(old, id.attached == 0, true)
	return nil
}

// routeSet is the kernel routes that one thing has asked for.
type routeSet []routeID

// installSet makes the wanted routes those of a set, the new before the old go.
func (d *Driver) installSet(set *routeSet, wanted ...kernelRoute) error {
	for _, r := range wanted {
		if err := d.install(r); err != nil {
			return err
		}
		if !slices.Contains(*set, r.routeID) {
			*set = append(*set, r.routeID)
		}
	}
	for _, id := range slices.Clone(*set) {
		if slices.ContainsFunc(wanted, func(r kernelRoute) bool { return r.routeID == id }) {
			continue
		}
		if err := d.uninstall(id); err != nil {
			return err
		}
		*set = slices.DeleteFunc(*set, func(other routeID) bool { return other == id })
	}
	return nil
}

// distrust makes install send the routes over a link again, since the kernel
// may have flushed them.
func (d *Driver) distrust(l *link) {
	for id, r := range d.installed {
		if slices.ContainsFunc(r.hops, func(h hop) bool { return h.link == l.index }) {
			r.kind = unix.RTN_UNSPEC
			d.installed[id] = r
		}
	}
}
