package linux

import (
	"errors"
	"fmt"
	"slices"

	"github.com/vishvananda/netlink"
)

// routerSettings make the host forward, spread flows over equal paths by
// addresses, protocol, ports and flow label, and let links accept an SRH.
var routerSettings = []assignment{
	{"ipv4/conf/all/forwarding", "1"},
	{"ipv6/conf/all/forwarding", "1"},
	{"ipv6/conf/all/seg6_enabled", "1"},
	{"ipv4/fib_multipath_hash_fields", "55"},
	{"ipv4/fib_multipath_hash_policy", "3"},
	{"ipv6/fib_multipath_hash_fields", "63"},
	{"ipv6/fib_multipath_hash_policy", "3"},
}

// vrfSettings make the kernel's own answers leave by the VRF of the question.
var vrfSettings = []assignment{
	{"ipv4/fwmark_reflect", "1"},
	{"ipv6/fwmark_reflect", "1"},
	{"ipv4/tcp_fwmark_accept", "1"},
}

// prepareHost makes the host a router.
func (d *Driver) prepareHost() error {
	var names []string
	for _, l := range d.links {
		names = append(names, l.name)
	}
	// The default comes last, since links that were never set follow it.
	names = append(names, "default")
	if err := d.rememberForwarding(names); err != nil {
		return err
	}
	if err := d.moveSourceFilter(names); err != nil {
		return err
	}
	return d.journal.set(wholeHost, routerSettings...)
}

// rememberForwarding notes the settings that the kernel overwrites when
// forwarding is turned on or off for all links.
func (d *Driver) rememberForwarding(names []string) error {
	overwritten := []assignment{{"ipv4/conf/all/accept_redirects", "0"}}
	for _, name := range names {
		overwritten = append(overwritten,
			assignment{setting("ipv4/conf/*/forwarding").of(name), "1"}, assignment{setting("ipv6/conf/*/forwarding").of(name), "1"})
	}
	for _, a := range overwritten {
		if value, _ := a.setting.read(wholeHost); value == a.value {
			if err := d.journal.remember(wholeHost, a.setting, value); err != nil {
				return err
			}
		}
	}
	return nil
}

// moveSourceFilter moves the reverse path filter from all links to each one.
// The kernel applies the higher of the two values, and any filter would drop
// the IPv4 packets that come out of a TAP.
func (d *Driver) moveSourceFilter(names []string) error {
	const filter setting = "ipv4/conf/*/rp_filter"
	all, err := filter.of("all").read(wholeHost)
	if err != nil || all == "0" {
		return err
	}
	var moved []assignment
	for _, name := range names {
		if own, _ := filter.of(name).read(wholeHost); own < all {
			moved = append(moved, assignment{filter.of(name), all})
		}
	}
	return d.journal.set(wholeHost, append(moved, assignment{filter.of("all"), "0"})...)
}

// cleanHost removes everything with the driver's marks, whichever agent made
// it, and restores the host's settings.
func (d *Driver) cleanHost() error {
	r := d.rtnl
	return errors.Join(
		d.cleanLinks(), r.deleteOwnedRules(),
		sweep(r.routes, func(k kernelRoute) bool { return k.owned }, func(k kernelRoute) error { return r.deleteRoute(k.routeID) }),
		sweep(r.neighbours, func(kernelNeighbour) bool { return true }, func(n kernelNeighbour) error { return r.deleteNeighbour(n.neighbourID) }),
		sweep(r.addresses, func(a kernelAddress) bool { return a.protocol == protocol }, r.deleteAddress),
		d.journal.restoreAll(),
	)
}

func (d *Driver) cleanLinks() error {
	links, err := readLinks()
	for _, l := range links {
		if l.group == madeGroup {
			err = errors.Join(err, deleteLink(l))
		} else {
			err = errors.Join(err, d.rtnl.deleteLimit(l))
		}
	}
	return err
}

func deleteLink(l *link) error {
	if err := ignoreGone(netlink.LinkDel(l.handle())); err != nil {
		return fmt.Errorf("deleting the link %s: %w", l.name, err)
	}
	return nil
}

// sweep deletes the driver's objects of one kind until a dump shows none. While
// others make changes, one dump may pass some over without saying so.
func sweep[T any](list func() ([]T, error), owned func(T) bool, remove func(T) error) error {
	for range dumpAttempts {
		objects, err := list()
		if objects = slices.DeleteFunc(objects, func(o T) bool { return !owned(o) }); len(objects) == 0 {
			return err
		}
		for _, o := range objects {
			err = errors.Join(err, remove(o))
		}
		if err != nil {
			return err
		}
	}
	return errors.New("someone keeps adding objects with the driver's protocol number")
}
