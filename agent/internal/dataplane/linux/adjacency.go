package linux

import (
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"
)

type adjacencyID struct {
	// table is the SID's, in which the kernel routes its ICMP errors.
	table   *table
	port    *port
	nextHop netip.Addr
}

// adjacency is a kernel table whose default route is one neighbour. The kernel
// forwards there as anywhere: it lowers the hop limit, minds the MTU and
// resolves the neighbour.
type adjacency struct {
	adjacencyID
	slot, users uint32
	// mark selects the kernel table of the same number.
	mark   uint32
	routes routeSet
}

func (a *adjacency) rule() policyRule {
	return policyRule{priority: adjacencyPriority, in: a.table.tapName(), mark: a.mark, mask: 1<<32 - 1, table: a.mark}
}

func (d *Driver) takeAdjacency(id adjacencyID) (*adjacency, error) {
	if a := d.adjacencies[id]; a != nil {
		a.users++
		return a, nil
	}
	slot, ok := d.hopSlots.take(maxAdjacencies)
	if !ok {
		return nil, refused(fmt.Errorf("the Linux data plane is at its limit of %d next hops for SIDs", maxAdjacencies))
	}
	a := &adjacency{adjacencyID: id, slot: slot, users: 1, mark: markTag | id.table.slot<<adjacencyBits | (slot + 1)}
	d.adjacencies[id] = a
	d.forwarder.change(func() { d.forwarder.hops = setAt(d.forwarder.hops, slot, a) })
	if err := errors.Join(d.syncAdjacency(a), d.rtnl.addRules(a.rule())); err != nil {
		return nil, errors.Join(err, d.releaseAdjacency(a))
	}
	return a, nil
}

func (d *Driver) syncAdjacency(a *adjacency) error {
	var routes []kernelRoute
	for _, anywhere := range []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()} {
		id := routeID{table: a.mark, prefix: netip.PrefixFrom(anywhere, 0), metric: lastMetric}
		// While the link is down, the packets must not go on to another table.
		routes = append(routes, kernelRoute{routeID: id, kind: unix.RTN_UNREACHABLE})
		if id.metric = routeMetric; a.port.usable() && (anywhere.Is4() || a.nextHop.Is6()) {
			routes = append(routes, unicast(id, hop{link: a.port.index, gateway: a.nextHop, weight: 1}))
		}
	}
	return d.installSet(&a.routes, routes...)
}

func (d *Driver) releaseAdjacency(a *adjacency) error {
	if a == nil {
		return nil
	}
	if a.users--; a.users > 0 {
		return nil
	}
	delete(d.adjacencies, a.adjacencyID)
	d.hopSlots.give(a.slot)
	return errors.Join(d.rtnl.deleteRules(a.rule()), d.installSet(&a.routes))
}
