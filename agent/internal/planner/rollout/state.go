package rollout

import (
	"context"
	"strings"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/planner"
	"github.com/sixrail/sixrail/agent/internal/planner/network"
	"github.com/sixrail/sixrail/agent/internal/planner/record"
	"github.com/sixrail/sixrail/agent/internal/store"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// observe returns what the planner needs to know of a running network: its applied
// plan, and the status of the nodes at which its services merge.
func observe(ctx context.Context, kv clientv3.KV, n *network.Network, r *record.Record) (planner.State, error) {
	state := planner.State{Applied: r.Plan, Nodes: map[string]*pb.NodeStatus{}, Flows: map[string]int{}}
	statuses := map[string]*store.Status{}
	for _, s := range n.Services {
		for _, end := range s.Ends {
			if name := end.Node.Name; s.Type == pb.ServiceType_HITLESS && statuses[name] == nil {
				status, err := store.ReadStatus(ctx, kv, name)
				if err != nil {
					return state, err
				}
				statuses[name], state.Nodes[name] = status, status.Node
			}
		}
	}
	for _, s := range r.Plan.GetServices() {
		for _, in := range s.GetIntents() {
			if status := statuses[in.GetNode()]; status != nil && strings.HasPrefix(in.GetKey(), intent.MergeFlowKind.Prefix) &&
				status.Values[in.GetKey()].GetState() == pb.ValueState_CONFIGURED {
				state.Flows[in.GetNode()]++
			}
		}
	}
	return state, nil
}
