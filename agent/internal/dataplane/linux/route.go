package linux

import (
	"errors"
	"maps"
	"math"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

type destinationID struct {
	table  *table
	prefix netip.Prefix
}

// destination is the route intents for one prefix. Those of equal preference
// make one kernel route, so that the kernel fails over to the next by itself.
type destination struct {
	destinationID
	paths   map[string]*path
	targets []*target
	routes  routeSet
}

// path is one route intent.
type path struct {
	*intent.Route
	// A path leaves by a port, or is resolved or looked up in a table, or drops.
	port *port
	via  *table
	// hops is what the kernel was last given for it.
	hops []hop
}

func (p *path) recursive() bool { return p.via != nil && p.NextHop.IsValid() }

func (p *path) leaks() bool { return p.via != nil && !p.NextHop.IsValid() }

// metric puts a drop behind the paths of its preference.
func (p *path) metric() uint32 {
	if p.Drop {
		return routeMetric + 2*uint32(p.Preference) + 1
	}
	return routeMetric + 2*uint32(p.Preference)
}

func (d *Driver) putRoute(r *intent.Route) error {
	t, err := d.table(r.Table)
	if err != nil {
		return err
	}
	p := &path{Route: r}
	if r.Interface != "" {
		p.port, err = d.port(r.Interface)
	} else if !r.Drop {
		p.via, err = d.table(r.ViaTable)
	}
	if err != nil {
		return err
	}
	id, key := destinationID{t, r.Destination}, r.Key()
	dest := d.destinations[id]
	if dest == nil {
		dest = &destination{destinationID: id, paths: map[string]*path{}}
	}
	if err := d.checkPath(dest, key, p); err != nil {
		return err
	}
	old := dest.paths[key]
	d.destinations[id], dest.paths[key] = dest, p
	if err = dest.follow(d); err == nil {
		return nil
	}
	if delete(dest.paths, key); old != nil {
		dest.paths[key] = old
	}
	return errors.Join(err, dest.follow(d))
}

// checkPath refuses what the kernel cannot express.
func (d *Driver) checkPath(dest *destination, key string, p *path) error {
	if p.recursive() && d.findWay(targetID{p.via, p.NextHop}).diverted {
		return unimplemented("nextHopAddr: %s is a SID, is steered or is in another VRF; use a steering, or viaVrfId", p.NextHop)
	}
	for otherKey, other := range dest.paths {
		switch {
		case otherKey == key || other.metric() != p.metric():
		case p.leaks() || other.leaks():
			return unimplemented("preference: a lookup in another VRF cannot share traffic with other paths; give them different preferences")
		case dest.prefix.Addr().Is6() && (!p.NextHop.IsValid() || !other.NextHop.IsValid()):
			return unimplemented("nextHopAddr: IPv6 paths of equal preference each need one")
		}
	}
	return nil
}

func (d *Driver) deleteRoute(r *intent.Route) error {
	dest := d.destinations[destinationID{d.tables[r.Table], r.Destination}]
	if dest == nil {
		return nil
	}
	delete(dest.paths, r.Key())
	return dest.follow(d)
}

// follow gives the kernel the paths that can be used now.
func (dest *destination) follow(d *Driver) error {
	var (
		ids  []targetID
		leak uses
	)
	for _, p := range dest.paths {
		if p.recursive() {
			ids = append(ids, targetID{p.via, p.NextHop})
		} else if p.leaks() {
			leak = uses{leak: p.via, leakMetric: p.metric()}
		}
	}
	dest.targets = d.retarget(dest, dest.targets, ids...)
	setLeak := func(u *uses) { u.leak, u.leakMetric = leak.leak, leak.leakMetric }
	if leak.leak != nil {
		if err := d.edit(dest.table, dest.prefix, setLeak); err != nil {
			return err
		}
	}
	if err := d.installSet(&dest.routes, dest.kernelRoutes(d)...); err != nil {
		return err
	}
	if len(dest.paths) == 0 {
		delete(d.destinations, dest.destinationID)
	}
	if e, found := dest.table.entries.Get(dest.prefix); found && e.leak != leak.leak {
		return d.edit(dest.table, dest.prefix, setLeak)
	}
	return nil
}

func (dest *destination) routeID(p *path) routeID {
	return routeID{table: dest.table.kernel, prefix: dest.prefix, metric: p.metric()}
}

func (dest *destination) kernelRoutes(d *Driver) (routes []kernelRoute) {
	shares := map[routeID]map[hop]float64{}
	for _, p := range dest.paths {
		id := dest.routeID(p)
		if p.Drop {
			routes = append(routes, kernelRoute{routeID: id, kind: unix.RTN_BLACKHOLE})
			continue
		}
		p.hops = dest.hopsOf(d, p)
		total := 0
		for _, h := range p.hops {
			total += h.weight
		}
		for _, h := range p.hops {
			if shares[id] == nil {
				shares[id] = map[hop]float64{}
			}
			shares[id][hop{link: h.link, gateway: h.gateway}] += float64(int(p.Weight)*h.weight) / float64(total)
		}
	}
	for id, byHop := range shares {
		routes = append(routes, unicast(id, weigh(byHop)...))
	}
	return routes
}

func (dest *destination) hopsOf(d *Driver, p *path) []hop {
	switch {
	case p.leaks():
		return []hop{dest.table.tapHop()}
	case p.recursive():
		w := targetID{p.via, p.NextHop}.find().way
		// Once installed, the route would resolve its own next hop.
		if p.via == dest.table && dest.prefix.Contains(p.NextHop) && w.match.Bits() <= dest.prefix.Bits() {
			return nil
		}
		return slices.DeleteFunc(slices.Clone(w.hops), func(h hop) bool { return !d.linkIsUp(h.link) })
	case p.port.usable():
		return []hop{{link: p.port.index, gateway: p.NextHop, weight: 1}}
	}
	return nil
}

// weigh turns shares into the kernel's weights, which are whole and at most 256.
func weigh(shares map[hop]float64) (hops []hop) {
	const most = 256
	scale, largest := 1.0, slices.Max(slices.Collect(maps.Values(shares)))
	for _, share := range shares {
		if share > most || share != math.Trunc(share) {
			scale = most / largest
		}
	}
	for h, share := range shares {
		if h.weight = 1; len(shares) > 1 {
			h.weight = max(1, int(math.Round(share*scale)))
		}
		hops = append(hops, h)
	}
	slices.SortFunc(hops, compareHops)
	return hops
}

// holds reports whether the kernel still has what it was given for a path. It
// need not have the hops over links that are down.
func (dest *destination) holds(d *Driver, p *path) bool {
	r := d.installed[dest.routeID(p)]
	if p.Drop {
		return r.kind == unix.RTN_BLACKHOLE
	}
	return !slices.ContainsFunc(p.hops, func(h hop) bool {
		_, found := slices.BinarySearchFunc(r.hops, h, compareHops)
		return !found && d.linkIsUp(h.link)
	})
}
