package rest

import (
	"maps"
	"net/http"
	"slices"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func (a *API) dumpRoutes() []route {
	routes := []route{
		{"GET /dump/vpp/v2/interfaces", nil, a.dumpInterfaces(pb.Interface_UNDEFINED_TYPE)},
		{"GET /dump/vpp/v2/routes", nil, dumpList[*intent.Route](a, "Route", nil)},
		{"GET /dump/vpp/v2/arps", nil, dumpList[*intent.Neighbour](a, "Arp", nil)},
		{"GET /dump/vpp/v2/vrfs", nil, dumpList[*intent.VRF](a, "Vrf", nil)},
		{"GET /dump/vpp/v2/srv6/global", nil, dumpList[*intent.Global](a, "Global", nil)},
		{"GET /dump/vpp/v2/srv6/steerings", nil, dumpList[*intent.Steering](a, "Steering", nil)},
		{"GET /dump/vpp/v2/srv6/localsids", nil, dumpList(a, "LocalSID", func(s *intent.LocalSID, c *dataplane.Counters) any {
			return c.SIDs[s.Prefix.Addr()]
		})},
		{"GET /dump/vpp/v2/srv6/policies", nil, dumpList(a, "Policy", func(p *intent.Policy, c *dataplane.Counters) any {
			return c.Policies[p.BSID]
		})},
		{"GET /dump/sixrail/v1/merge-flows", nil, dumpList(a, "MergeFlow", func(f *intent.MergeFlow, c *dataplane.Counters) any {
			return c.Flows[f.Name]
		})},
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

// dumpList serves a list with each item under field, beside its counters if it
// has any.
func dumpList[I intent.Item](a *API, field string, countersOf func(I, *dataplane.Counters) any) func(*http.Request) (any, error) {
	return func(r *http.Request) (any, error) {
		items, err := readBack[I](a, r)
		var counters *dataplane.Counters
		if err == nil && countersOf != nil {
			counters, err = a.Driver.Counters(r.Context())
		}
		if err != nil {
			return nil, err
		}
		list := make([]map[string]any, len(items))
		for i, item := range items {
			if list[i] = map[string]any{field: snakeMessage(item.Message())}; countersOf != nil {
				list[i]["Counters"] = countersOf(item, counters)
			}
		}
		return list, nil
	}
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
