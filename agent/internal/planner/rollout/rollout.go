// Package rollout takes a network in etcd from its applied plan to the next, so that
// receivers are ready before senders, and senders are gone before receivers.
//
// The intents are written under the network's name, as a store's writer. Only those
// that still are as it wrote them are ever removed.
package rollout

import (
	"context"
	"fmt"
	"slices"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/planner"
	"github.com/sixrail/sixrail/agent/internal/planner/network"
	"github.com/sixrail/sixrail/agent/internal/planner/record"
	"github.com/sixrail/sixrail/agent/internal/store"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// leastDrain is added to the paths' delays for the packets that are on their way.
const leastDrain = 100 * time.Millisecond

// Rollout is the way from what etcd holds to a plan.
type Rollout struct {
	// Result has no plan and no nodes if the network is to go.
	*planner.Result

	kv     clientv3.KV
	name   string
	record *record.Record
}

// Options modify Apply.
type Options struct {
	// Settle, if set, is called between steps. It returns when the changes have taken
	// effect, or else says why not, and that ends the rollout.
	Settle func(changes []*store.Change) error
	// Progress is as for the store.
	Progress func(done, total int)
}

// Plan plans a network, starting from what etcd holds of it. It writes nothing.
func Plan(ctx context.Context, kv clientv3.KV, n *network.Network) (*Rollout, error) {
	r, err := Removal(ctx, kv, n.Name)
	if err != nil {
		return nil, err
	}
	if err := checkNodesAreFree(ctx, kv, n); err != nil {
		return nil, err
	}
	state, err := observe(ctx, kv, n, r.record)
	if err != nil {
		return nil, err
	}
	if r.Result, err = planner.Plan(n, state); err != nil {
		return nil, err
	}
	return r, nil
}

// Removal returns the rollout that leaves nothing of a network.
func Removal(ctx context.Context, kv clientv3.KV, name string) (*Rollout, error) {
	applied, err := record.Read(ctx, kv, name)
	if err != nil {
		return nil, err
	}
	return &Rollout{Result: &planner.Result{}, kv: kv, name: name, record: applied}, nil
}

func checkNodesAreFree(ctx context.Context, kv clientv3.KV, n *network.Network) error {
	plans, err := record.Networks(ctx, kv)
	if err != nil {
		return err
	}
	owners := map[string]string{}
	for _, plan := range plans {
		for _, node := range plan.GetNodes() {
			if plan.GetNetwork() != n.Name {
				owners[node.GetName()] = plan.GetNetwork()
			}
		}
	}
	var report document.Error
	for _, node := range n.Nodes {
		if owner := owners[node.Name]; owner != "" {
			report.Add(document.Problem{Place: node.Place, Cause: fmt.Sprintf(
				"%s belongs to the applied network %s; remove it there first, or give this network that name", node.Name, owner)})
		}
	}
	return report.OrNil()
}

func (r *Rollout) options() store.Options {
	return store.Options{Writer: "network:" + r.name, Replace: true}
}

// Diff returns a change for each planned intent and for each removal.
func (r *Rollout) Diff(ctx context.Context) ([]*store.Change, error) {
	// An interrupted rollout may have left intents on a node that no plan names.
	labels, err := store.Labels(ctx, r.kv)
	if err != nil {
		return nil, err
	}
	nodes := slices.Clone(r.Nodes)
	for _, label := range labels {
		if !slices.ContainsFunc(r.Nodes, func(n *document.Node) bool { return n.Label == label }) {
			nodes = append(nodes, &document.Node{Label: label})
		}
	}
	return store.Diff(ctx, r.kv, nodes, r.options())
}

// Apply makes the changes of Diff and returns them. The plan is recorded first, so
// that a rollout which stops can be taken up again, with the same paths and IDs.
func (r *Rollout) Apply(ctx context.Context, o Options) ([]*store.Change, error) {
	changes, err := r.Diff(ctx)
	if err != nil {
		return nil, err
	}
	drain := drainTime(r.record.Plan)
	if r.Plan != nil {
		if err := r.record.Write(ctx, r.kv, r.Plan); err != nil {
			return nil, err
		}
	}
	schedules := r.schedules(changes)
	var unsettled []*store.Change
	for now := range steps {
		due := slices.DeleteFunc(slices.Clone(schedules), func(s *schedule) bool { return !slices.ContainsFunc(s.at(now), pending) })
		if len(due) > 0 && o.Settle != nil {
			if err := o.Settle(unsettled); err != nil {
				return nil, fmt.Errorf("%w\nstopped before the %s, so that nothing is sent to a node that is not ready; repeat the command to go on", err, now)
			}
			if unsettled = nil; now > removing(steering) {
				sleep(ctx, drain)
				drain = 0
			}
		}
		if err := r.write(ctx, now, due, o); err != nil {
			return nil, err
		}
		for _, s := range schedules {
			unsettled = append(unsettled, s.at(now)...)
		}
	}
	if r.Plan == nil {
		err = r.record.Delete(ctx, r.kv)
	}
	return changes, err
}

// schedules returns one for each node that is concerned: those that change, and
// those on the paths of a service that does. No other node can hold a rollout up.
func (r *Rollout) schedules(changes []*store.Change) (schedules []*schedule) {
	changing, concerned := map[[2]string]bool{}, map[string]bool{}
	for _, c := range changes {
		if pending(c) {
			changing[[2]string{c.Label, c.Key}], concerned[c.Label] = true, true
		}
	}
	for _, s := range r.Plan.GetServices() {
		if slices.ContainsFunc(s.GetIntents(), func(in *pb.Plan_Intent) bool { return changing[[2]string{in.GetNode(), in.GetKey()}] }) {
			for _, path := range s.GetPaths() {
				for _, node := range path.GetNodes() {
					concerned[node] = true
				}
			}
		}
	}
	for len(changes) > 0 {
		label, n := changes[0].Label, 1
		for n < len(changes) && changes[n].Label == label {
			n++
		}
		if concerned[label] {
			schedules = append(schedules, newSchedule(label, changes[:n]))
		}
		changes = changes[n:]
	}
	return schedules
}

// write takes some nodes through a step, and brings their changes up to date.
func (r *Rollout) write(ctx context.Context, now step, due []*schedule, o Options) error {
	if len(due) == 0 {
		return nil
	}
	if err := r.record.Check(ctx, r.kv); err != nil {
		return err
	}
	var nodes []*document.Node
	waiting := map[[2]string]*store.Change{}
	for _, s := range due {
		nodes = append(nodes, s.after(now))
		for _, c := range s.at(now) {
			waiting[[2]string{c.Label, c.Key}] = c
		}
	}
	options := r.options()
	options.Progress = o.Progress
	written, err := store.Apply(ctx, r.kv, nodes, options)
	for _, w := range written {
		if c := waiting[[2]string{w.Label, w.Key}]; c != nil {
			c.Revision = w.Revision
		}
	}
	return err
}

// drainTime is the longest that a packet of a plan's services is on its way.
func drainTime(plan *pb.Plan) (longest time.Duration) {
	for _, s := range plan.GetServices() {
		for _, path := range s.GetPaths() {
			longest = max(longest, leastDrain+path.GetDelay().AsDuration()+s.GetMerging().GetSkew().AsDuration())
		}
	}
	return longest
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
