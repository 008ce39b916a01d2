package rest

import (
	"context"
	"maps"
	"net/http"
	"net/netip"
	"slices"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func (a *API) dumpRoutes() []route {
	routes := []route{
		{"GET /dump/vpp/v2/interfaces", nil, a.dumpInterfaces(pb.Interface_UNDEFINED_TYPE)},
		{"GET /dump/vpp/v2/routes", nil, dumpList[*intent.Route](a, "Route")},
		{"GET /dump/vpp/v2/arps", nil, dumpList[*intent.Neighbour](a, "Arp")},
		{"GET /dump/vpp/v2/vrfs", nil, dumpList[*intent.VRF](a, "Vrf")},
		{"GET /dump/vpp/v2/srv6/global", nil, dumpList[*intent.Global](a, "Global")},
		{"GET /dump/vpp/v2/srv6/steerings", nil, dumpList[*intent.Steering](a, "Steering")},
		{"GET /dump/vpp/v2/srv6/localsids", nil, dumpCounted(a, "LocalSID", a.counters, func(s *intent.LocalSID, c *dataplane.Counters) any {
			return c.SIDs[s.Prefix.Addr()]
		})},
		{"GET /dump/vpp/v2/srv6/policies", nil, dumpCounted(a, "Policy", a.counters, func(p *intent.Policy, c *dataplane.Counters) any {
			return c.Policies[p.BSID]
		})},
		{"GET /dump/sixrail/v1/merge-flows", nil, dumpCounted(a, "MergeFlow", a.counters, func(f *intent.MergeFlow, c *dataplane.Counters) any {
			return c.Flows[f.Name]
		})},
		{"GET /dump/sixrail/v1/labels", nil, dumpCounted(a, "LabelSwap", a.labelTraffic, func(l *intent.LabelSwap, c map[netip.Addr]dataplane.Traffic) any {
			return c[l.In]
		})},
		{"GET /dump/sixrail/v1/channels", nil, dumpCounted(a, "Channel", a.channelStates, func(ch *intent.Channel, c map[string]dataplane.ChannelState) any {
			return c[ch.Name]
		})},
		{"GET /dump/sixrail/v1/connections", nil, dumpList[*intent.Connection](a, "Connection")},
		{"GET /dump/sixrail/v1/carriers", nil, dumpList[*intent.Carrier](a, "Carrier")},
		{"GET /dump/sixrail/v1/oam", nil, dumpList[*intent.OAM](a, "Oam")},
		{"GET /dump/sixrail/v1/probes", nil, dumpList[*intent.Probe](a, "Probe")},
		{"GET /dump/sixrail/v1/ach6", nil, dumpList[*intent.ACH6](a, "Ach6")},
		{"GET /dump/sixrail/v1/path-monitors", nil, dumpList[*intent.PathMonitor](a, "PathMonitor")},
		{"GET /dump/sixrail/v1/protection-groups", nil, dumpList[*intent.ProtectionGroup](a, "ProtectionGroup")},
		{"GET /dump/sixrail/v1/link-capacities", nil, dumpList[*intent.LinkCapacity](a, "LinkCapacity")},
		{"GET /dump/sixrail/v1/reservations", nil, dumpList[*intent.Reservation](a, "Reservation")},
		{"GET /dump/sixrail/v1/counters", nil, a.dumpCounters},
	}
	for name, only := range map[string]pb.Interface_Type{
		"loopback": pb.Interface_SOFTWARE_LOOPBACK, "ethernet": pb.Interface_DPDK, "memif": pb.Interface_MEMIF,
		"tap": pb.Interface_TAP, "afpacket": pb.Interface_AF_PACKET,
	} {
		routes = append(routes, route{"GET /dump/vpp/v2/interfaces/" + name, nil, a.dumpInterfaces(only)})
	}
	return routes
}

// readBack returns the items of one type that the data plane holds, by key.
func readBack[I intent.Item](a *API, r *http.Request) ([]I, error) {
	all, err := a.Reconciler.Dump(r.Context())
	byKey := map[string]I{}
	for _, item := range all {
		if wanted, ok := item.(I); ok {
			byKey[item.Key()] = wanted
		}
	}
	var items []I
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		items = append(items, byKey[key])
	}
	return items, err
}

// dumpList serves a list with each item under field.
func dumpList[I intent.Item](a *API, field string) func(*http.Request) (any, error) {
	return dumpCounted[I, any](a, field, nil, nil)
}

// dumpCounted is dumpList with each item beside its part of what read returns.
func dumpCounted[I intent.Item, C any](
	a *API, field string, read func(context.Context) (C, error), countersOf func(I, C) any,
) func(*http.Request) (any, error) {
	return func(r *http.Request) (any, error) {
		items, err := readBack[I](a, r)
		var counters C
		if err == nil && read != nil {
			counters, err = read(r.Context())
		}
		if err != nil {
			return nil, err
		}
		list := make([]map[string]any, len(items))
		for i, item := range items {
			if list[i] = map[string]any{field: snakeMessage(item.Message())}; read != nil {
				list[i]["Counters"] = countersOf(item, counters)
			}
		}
		return list, nil
	}
}

func (a *API) counters(ctx context.Context) (*dataplane.Counters, error) {
	return a.Driver.Counters(ctx)
}

func (a *API) labelTraffic(ctx context.Context) (map[netip.Addr]dataplane.Traffic, error) {
	return a.Driver.LabelTraffic(ctx)
}

func (a *API) channelStates(ctx context.Context) (map[string]dataplane.ChannelState, error) {
	return a.Driver.ChannelStates(ctx)
}

type dumpedInterface struct {
	Interface *protoJSON                  `json:"interface"`
	Counters  dataplane.InterfaceCounters `json:"counters"`
}

func (a *API) dumpInterfaces(only pb.Interface_Type) func(*http.Request) (any, error) {
	return func(r *http.Request) (any, error) {
		interfaces, err := readBack[*intent.Interface](a, r)
		if err != nil {
			return nil, err
		}
		counters, err := a.Driver.Counters(r.Context())
		if err != nil {
			return nil, err
		}
		byName := map[string]dumpedInterface{}
		for _, i := range interfaces {
			if only == pb.Interface_UNDEFINED_TYPE || i.Link.Type() == only {
				byName[i.Name] = dumpedInterface{snakeMessage(i.Message()), counters.Interfaces[i.Name]}
			}
		}
		return byName, nil
	}
}

func (a *API) dumpCounters(r *http.Request) (any, error) {
	counters, err := a.Driver.Counters(r.Context())
	if err != nil {
		return nil, err
	}
	return struct{ Drops, Events map[string]uint64 }{counters.Drops, counters.Events}, nil
}
