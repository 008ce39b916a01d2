package linux

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"
)

// maxRecursion is how many routes may resolve through one another.
const maxRecursion = 8

type targetID struct {
	table   *table
	address netip.Addr
}

func (id targetID) find() *target {
	t, _ := id.table.targets.Get(hostPrefix(id.address))
	return t
}

// target is an address whose route the driver follows: the first segment of a
// list, or a next hop without an interface.
type target struct {
	targetID
	way
	users map[follower]struct{}
}

// way is how the kernel reaches a target. It is zero if there is none.
type way struct {
	// match is the route's prefix.
	match netip.Prefix
	// hops is empty if the address is the node's own or comes to the forwarder.
	hops     []hop
	diverted bool
	source   netip.Addr
	// mtu is the smallest among the hops.
	mtu int
}

func (w way) equal(o way) bool {
	return w.match == o.match && w.diverted == o.diverted && w.source == o.source && w.mtu == o.mtu && slices.Equal(w.hops, o.hops)
}

// follower is what depends on targets.
type follower interface {
	// follow acts on a change of a target's way.
	follow(*Driver) error
}

// retarget moves a follower from its old targets to new ones, which it returns.
func (d *Driver) retarget(user follower, old []*target, ids ...targetID) (targets []*target) {
	for _, id := range ids {
		t := id.find()
		if t == nil {
			t = &target{targetID: id, way: d.findWay(id), users: map[follower]struct{}{}}
			id.table.targets.Insert(hostPrefix(id.address), t)
		}
		t.users[user] = struct{}{}
		targets = append(targets, t)
	}
	for _, t := range old {
		if !slices.Contains(targets, t) {
			if delete(t.users, user); len(t.users) == 0 {
				t.table.targets.Delete(hostPrefix(t.address))
			}
		}
	}
	return targets
}

func (d *Driver) findWay(id targetID) (w way) {
	route, found := d.rtnl.findRoute(id.table.mark, id.address, unix.RTM_F_FIB_MATCH)
	if !found {
		return w
	}
	one, _ := d.rtnl.findRoute(id.table.mark, id.address, 0)
	w = way{match: route.prefix, source: one.source, mtu: int(route.mtu)}
	if w.source.IsLinkLocalUnicast() || w.source.IsLoopback() {
		w.source = netip.Addr{}
	}
	for _, h := range route.hops {
		switch l := d.links[h.link]; {
		case route.kind != unix.RTN_UNICAST || l == nil || !l.up:
		case l.group == tapGroup:
			w.diverted = true
		default:
			h.gateway = cmp.Or(h.gateway, id.address)
			w.hops, w.mtu = append(w.hops, h), min(cmp.Or(w.mtu, l.mtu), l.mtu)
		}
	}
	return w
}

// routesChanged looks again at the targets that a route may concern.
func (d *Driver) routesChanged(kernelTable uint32, prefix netip.Prefix) {
	for _, t := range d.tables {
		if kernelTable == t.kernel || kernelTable == unix.RT_TABLE_LOCAL {
			d.resolveEach(t.targets.Subnets(prefix))
		}
	}
}

func (d *Driver) resolveAll() {
	for _, t := range d.tables {
		d.resolveEach(t.targets.All())
	}
}

// resolveEach takes the targets out first, since their followers may add others.
func (d *Driver) resolveEach(targets iter.Seq2[netip.Prefix, *target]) {
	var list []*target
	for _, t := range targets {
		list = append(list, t)
	}
	for _, t := range list {
		d.resolve(t)
	}
}

func (d *Driver) resolve(t *target) {
	if d.depth == maxRecursion {
		return
	}
	d.depth++
	defer func() { d.depth-- }()
	w := d.findWay(t.targetID)
	if w.equal(t.way) {
		return
	}
	t.way = w
	for user := range t.users {
		if err := user.follow(d); err != nil {
			d.log.Warn("could not follow a change of route", "to", t.address, "vrf", t.table.id, "error", err)
			d.signal()
		}
	}
}
