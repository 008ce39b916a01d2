package network

import (
	"net/netip"
	"slices"

	"github.com/gaissmai/bart"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// router is one node's intents, arranged for following a packet in the default table.
type router struct {
	items      []intent.Item
	interfaces map[string]*intent.Interface
	// hostNames gives an interface's name in the intents by its name in Linux.
	hostNames map[string]string
	// routes gives the outgoing interface.
	routes bart.Table[string]
	sids   bart.Table[*intent.LocalSID]
	// entries has the policies, groups, connections, labels and merge flows, by the
	// addresses that lead to them.
	entries  map[netip.Addr]intent.Item
	monitors map[string]*intent.PathMonitor
	channels map[string]*intent.Channel
	carriers map[string]*intent.Carrier
	// users has the steerings, monitors and reservations of each binding SID.
	users map[netip.Addr][]intent.Item
}

func newRouter(items []intent.Item) *router {
	r := &router{
		items: items, interfaces: map[string]*intent.Interface{}, hostNames: map[string]string{},
		entries: map[netip.Addr]intent.Item{}, monitors: map[string]*intent.PathMonitor{},
		channels: map[string]*intent.Channel{}, carriers: map[string]*intent.Carrier{}, users: map[netip.Addr][]intent.Item{},
	}
	for _, item := range items {
		r.add(item)
	}
	r.addRoutes(only[*intent.Route](items))
	return r
}

func (r *router) add(item intent.Item) {
	switch i := item.(type) {
	case *intent.Interface:
		r.interfaces[i.Name] = i
		if link, ok := i.Link.(intent.AFPacket); ok {
			r.hostNames[link.HostName] = i.Name
		}
		for _, a := range i.Addresses {
			if i.Table == 0 {
				r.routes.Insert(a.Masked(), i.Name)
			}
		}
	case *intent.LocalSID:
		r.sids.Insert(i.Prefix, i)
	case *intent.Policy:
		r.entries[i.BSID] = i
	case *intent.ProtectionGroup:
		r.entries[i.BSID] = i
	case *intent.Connection:
		r.entries[i.BSID], r.entries[i.First] = i, i
		delete(r.entries, netip.Addr{})
	case *intent.LabelSwap:
		r.entries[i.In] = i
	case *intent.MergeFlow:
		for _, sid := range i.SIDs {
			r.entries[sid] = i
		}
	case *intent.PathMonitor:
		r.monitors[i.Name], r.users[i.Policy] = i, append(r.users[i.Policy], i)
	case *intent.Steering:
		r.users[i.Policy] = append(r.users[i.Policy], i)
	case *intent.Reservation:
		r.users[i.Policy] = append(r.users[i.Policy], i)
	case *intent.Channel:
		r.channels[i.Name] = i
	case *intent.Carrier:
		r.carriers[i.Name] = i
	}
}

// addRoutes keeps the first of each destination's most preferred paths.
func (r *router) addRoutes(routes []*intent.Route) {
	slices.SortStableFunc(routes, func(a, b *intent.Route) int { return int(a.Preference) - int(b.Preference) })
	for _, route := range routes {
		if _, taken := r.routes.Get(route.Destination); taken || route.Table != 0 {
			continue
		}
		out := route.Interface
		if out == "" && route.NextHop.IsValid() {
			out, _ = r.routes.Lookup(route.NextHop)
		}
		r.routes.Insert(route.Destination, out)
	}
}

func (r *router) addressed(name string) bool {
	i := r.interfaces[name]
	return i != nil && len(i.Addresses) > 0
}

// portOf returns the interface of a channel's carrier, or "".
func (r *router) portOf(channel string) string {
	if ch := r.channels[channel]; ch != nil && r.carriers[ch.Carrier] != nil {
		return r.carriers[ch.Carrier].Interface
	}
	return ""
}

// channelAt returns the channel that an address under an End.BXC SID selects, or nil.
func (r *router) channelAt(sid *intent.LocalSID, address netip.Addr) *intent.Channel {
	for _, name := range sid.Channels {
		if ch := r.channels[name]; ch != nil && (len(sid.Channels) == 1 || ch.AddressIn(sid.Prefix) == address) {
			return ch
		}
	}
	return nil
}
