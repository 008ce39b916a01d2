package vpp

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"

	"go.fd.io/govpp/api"
	"go.fd.io/govpp/binapi/fib"
	"go.fd.io/govpp/binapi/fib_types"
	"go.fd.io/govpp/binapi/ip"
	"go.fd.io/govpp/binapi/ip_types"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

// The agent's routes have a FIB source of their own, so VPP keeps them apart
// from those of others to the same prefix. It ranks just below other API
// clients and above the CLI.
const (
	sourceName     = "sixrail-agent"
	sourcePriority = 0x80
)

// destination names one FIB entry. Its routes are the entry's paths.
type destination struct {
	table  uint32
	prefix netip.Prefix
}

func destinationOf(r *intent.Route) destination { return destination{r.Table, r.Destination} }

// otherPaths returns the routes that share r's destination.
func (s *session) otherPaths(r *intent.Route) []*intent.Route {
	return slices.DeleteFunc(slices.Clone(s.routes[destinationOf(r)]), func(o *intent.Route) bool {
		return o.Interface == r.Interface && o.NextHop == r.NextHop
	})
}

func (s *session) putRoute(ctx context.Context, r *intent.Route) error {
	routes := append(s.otherPaths(r), r)
	switch {
	case len(routes) > math.MaxUint8:
		return fmt.Errorf("%w: %s has %d paths already, the most that VPP takes", dataplane.ErrRefused, r.Destination, math.MaxUint8)
	case r.Interface == "" && r.NextHop == r.Destination.Addr():
		return fmt.Errorf("%w: nextHopAddr: VPP drops what is routed through the network's own address; set outgoingInterface", dataplane.ErrRefused)
	}
	if s.source == 0 {
		var reply fib.FibSourceAddReply
		if err := s.call(ctx, &fib.FibSourceAdd{Src: fib.FibSource{Name: sourceName, Priority: sourcePriority}}, &reply); err != nil {
			return err
		}
		if s.source = reply.ID; s.source == 0 {
			return errors.New("VPP has no FIB source left for the agent's routes")
		}
	}
	if err := s.setNote(ctx, r, nil); err != nil {
		return err
	}
	return s.setPaths(ctx, destinationOf(r), routes)
}

func (s *session) deleteRoute(ctx context.Context, r *intent.Route) error {
	if at := destinationOf(r); len(s.routes[at]) > 0 {
		if err := s.setPaths(ctx, at, s.otherPaths(r)); err != nil {
			return err
		}
	}
	return s.deleteNote(ctx, r)
}

// setPaths replaces all paths of a destination in one step.
func (s *session) setPaths(ctx context.Context, at destination, routes []*intent.Route) error {
	entry := ip.IPRouteV2{TableID: at.table, Prefix: toPrefix(at.prefix), Src: s.source}
	for _, r := range routes {
		index, err := s.indexOf(ctx, r.Interface)
		if err != nil {
			return err
		}
		entry.Paths = append(entry.Paths, toPath(r, index))
	}
	err := s.do(ctx, &ip.IPRouteAddDelV2{IsAdd: len(routes) > 0, Route: entry})
	if len(routes) == 0 {
		if err = except(err, api.NO_SUCH_FIB); err == nil {
			delete(s.routes, at)
		}
	} else if err == nil {
		s.routes[at] = routes
	}
	return err
}

func toPath(r *intent.Route, index ifIndex) fib_types.FibPath {
	p := fib_types.FibPath{SwIfIndex: uint32(index), TableID: r.ViaTable, Weight: r.Weight, Preference: r.Preference}
	p.Nh.Address = toAddress(r.NextHop).Un
	if r.NextHop.Is6() || r.Destination.Addr().Is6() {
		p.Proto = fib_types.FIB_API_PATH_NH_PROTO_IP6
	}
	if r.Drop {
		p.Type = fib_types.FIB_API_PATH_TYPE_DROP
	}
	return p
}

// findPath returns r as it is among paths, or nil if it is not.
func (s *session) findPath(r *intent.Route, paths []fib_types.FibPath) *intent.Route {
	for _, p := range paths {
		hop := optional(fromAddress(ip_types.Address{Af: family(p.Proto == fib_types.FIB_API_PATH_NH_PROTO_IP6), Un: p.Nh.Address}))
		// VPP gives a host route on a link the host as its next hop.
		if r.Interface != "" && !r.NextHop.IsValid() && r.Destination.IsSingleIP() && hop == r.Destination.Addr() {
			hop = netip.Addr{}
		}
		if hop != r.NextHop || s.nameOf(ifIndex(p.SwIfIndex)) != r.Interface {
			continue
		}
		have := *r
		have.Weight, have.Preference, have.Drop = p.Weight, p.Preference, p.Type == fib_types.FIB_API_PATH_TYPE_DROP
		if have.ViaTable = r.Table; r.Interface == "" && !have.Drop {
			have.ViaTable = p.TableID
		}
		return &have
	}
	return nil
}

// dumpRoutes checks the noted routes against the FIB. It also takes out the
// paths through interfaces that are gone: VPP keeps them, dead for good, and
// would share them with any later route that names the same index and next hop.
func (s *session) dumpRoutes(ctx context.Context, r *reading) error {
	better, err := s.readSources(ctx)
	if err != nil {
		return err
	}
	noted := map[destination][]*intent.Route{}
	for _, n := range notesOf[*intent.Route, struct{}](r) {
		noted[destinationOf(n.item)] = append(noted[destinationOf(n.item)], n.item)
	}
	entries, err := s.readEntries(ctx, noted)
	if err != nil {
		return err
	}
	s.routes = map[destination][]*intent.Route{}
	for at, routes := range noted {
		paths, visible := entries[at]
		hidden := false
		if !visible {
			if hidden, err = s.isHidden(ctx, at, better); err != nil {
				return err
			}
		}
		var present []*intent.Route
		for _, route := range routes {
			have := s.findPath(route, paths)
			if hidden && (route.Interface == "" || s.links[route.Interface] != nil) {
				have = route
			}
			if have == nil {
				r.discard(route)
				continue
			}
			present = append(present, have)
			r.add(have)
		}
		if visible && len(present) != len(paths) || hidden && len(present) != len(routes) {
			if err := s.setPaths(ctx, at, present); err != nil {
				return err
			}
		} else if len(present) > 0 {
			s.routes[at] = present
		}
	}
	return nil
}

// readSources finds the agent's FIB source, and returns those that outrank it.
func (s *session) readSources(ctx context.Context) (better map[uint8]bool, err error) {
	sources, err := dump[fib.FibSourceDetails](ctx, s.conn, &fib.FibSourceDump{})
	if err != nil {
		return nil, err
	}
	s.source, better = 0, map[uint8]bool{}
	if i := slices.IndexFunc(sources, func(d *fib.FibSourceDetails) bool { return d.Src.Name == sourceName }); i >= 0 {
		s.source = sources[i].Src.ID
	}
	for _, d := range sources {
		better[d.Src.ID] = s.source != 0 && (d.Src.Priority < sourcePriority || d.Src.Priority == sourcePriority && d.Src.ID < s.source)
	}
	return better, nil
}

// readEntries returns the entries in which the agent's source is the best, in
// the tables of the noted routes.
func (s *session) readEntries(ctx context.Context, noted map[destination][]*intent.Route) (map[destination][]fib_types.FibPath, error) {
	entries, read := map[destination][]fib_types.FibPath{}, map[ip.IPTable]bool{}
	for at := range noted {
		table := ip.IPTable{TableID: at.table, IsIP6: at.prefix.Addr().Is6()}
		if read[table] || s.source == 0 {
			continue
		}
		read[table] = true
		details, err := dump[ip.IPRouteV2Details](ctx, s.conn, &ip.IPRouteV2Dump{Src: s.source, Table: table})
		if err != nil {
			return nil, err
		}
		for _, d := range details {
			// An entry that began as an interface's subnet keeps its host bits.
			entries[destination{at.table, fromPrefix(d.Route.Prefix).Masked()}] = d.Route.Paths
		}
	}
	return entries, nil
}

// isHidden reports whether a better source holds the destination. VPP shows
// only the best, so then the notes are all there is to go by.
func (s *session) isHidden(ctx context.Context, at destination, better map[uint8]bool) (bool, error) {
	var reply ip.IPRouteLookupV2Reply
	err := s.call(ctx, &ip.IPRouteLookupV2{TableID: at.table, Exact: 1, Prefix: toPrefix(at.prefix)}, &reply)
	return err == nil && better[reply.Route.Src], except(err, api.NO_SUCH_FIB, api.NO_SUCH_ENTRY)
}
