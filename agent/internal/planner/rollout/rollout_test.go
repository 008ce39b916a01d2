package rollout_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/protobuf/proto"

	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/planner/network"
	"github.com/sixrail/sixrail/agent/internal/planner/record"
	"github.com/sixrail/sixrail/agent/internal/planner/rollout"
	"github.com/sixrail/sixrail/agent/internal/store"
)

const triangle = `network: net
mtu: 9000
nodes: [a, b, c]
links: [{a: a, b: b, bandwidth: 1G}, {a: b, b: c, bandwidth: 1G}, {a: a, b: c, bandwidth: 1G}]
services:
`

func service(name, kind string) string {
	return fmt.Sprintf("  - {name: %s, type: %s, bandwidth: 1M, a: {node: a, prefixes: [10.0.%d.0/24]}, b: {node: c, prefixes: [10.1.%[3]d.0/24]}}\n",
		name, kind, len(name))
}

type fixture struct {
	*testing.T
	*clientv3.Client
}

func (f fixture) must(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func start(t *testing.T) fixture {
	f := fixture{T: t}
	server, err := etcd.Start(t.Context(), etcd.ServerConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0", Volatile: true})
	f.must(err)
	t.Cleanup(func() { f.must(server.Close()) })
	f.Client, err = etcd.Connect(t.Context(), etcd.Config{Endpoints: []string{server.Endpoint()}})
	f.must(err)
	t.Cleanup(func() { _ = f.Close() })
	return f
}

func (f fixture) try(text string) (*rollout.Rollout, error) {
	n, err := network.Load("net.yaml", []byte(text))
	f.must(err)
	return rollout.Plan(f.Context(), f.Client, n)
}

func (f fixture) plan(text string) *rollout.Rollout {
	f.Helper()
	r, err := f.try(text)
	f.must(err)
	return r
}

// apply returns what each transaction did to which kinds. It checks that all that a
// transaction wrote was waited for before the next.
func (f fixture) apply(r *rollout.Rollout) string {
	f.Helper()
	settledAt := map[*store.Change]int64{}
	changes, err := r.Apply(f.Context(), rollout.Options{Settle: func(changes []*store.Change) error {
		reply, err := f.Get(f.Context(), "none")
		for _, c := range changes {
			settledAt[c] = reply.Header.GetRevision()
		}
		return err
	}})
	f.must(err)
	changes = slices.DeleteFunc(changes, func(c *store.Change) bool { return c.Action == store.Unchanged })
	slices.SortStableFunc(changes, func(a, b *store.Change) int { return int(a.Revision - b.Revision) })
	var steps, words []string
	for i, c := range changes {
		if last := changes[len(changes)-1]; c.Revision != last.Revision && settledAt[c] != c.Revision {
			f.Errorf("%s was written at %d and waited for at %d", c.Key, c.Revision, settledAt[c])
		}
		words = append(words, map[store.Action]string{store.Create: "+", store.Update: "~", store.Remove: "-"}[c.Action]+intent.KindOfKey(c.Key).Name)
		if i+1 == len(changes) || changes[i+1].Revision != c.Revision {
			steps, words = append(steps, strings.Join(slices.Compact(slices.Sorted(slices.Values(words))), " ")), nil
		}
	}
	return strings.Join(steps, ", ")
}

func (f fixture) keys(prefix string) (keys []string) {
	reply, err := f.Get(f.Context(), prefix, clientv3.WithPrefix())
	f.must(err)
	for _, pair := range reply.Kvs {
		keys = append(keys, string(pair.GetKey()))
	}
	return keys
}

func (f fixture) put(key, value string) {
	_, err := f.Put(f.Context(), key, value)
	f.must(err)
}

func TestReceiversComeFirstAndGoLast(t *testing.T) {
	f := start(t)
	x, yy := service("x", "hitless"), service("yy", "strict")
	withChannel := func(name string) string {
		return strings.Replace(triangle, "services:", "channels: [{name: "+name+", a: {node: a, interface: p}, b: {node: b, interface: p}, type: MTN, slots: 20}]\nservices:", 1)
	}
	for _, c := range []struct{ text, want string }{
		{triangle + x, "+capacities +globals +interfaces +sids, +routes, +flows, +policies, +steerings"},
		{triangle + x, ""},
		{triangle + yy + x, "+labels, +policies, +reservations, +steerings"},
		{triangle + yy, "-steerings, -policies, -flows"},
		{triangle + service("yy", "protected"), "+groups +monitors +policies, +reservations, ~steerings, -reservations, -policies, -labels"},
		{triangle, "-steerings, -reservations, -groups -monitors -policies"},
		// What is in the way of a new intent goes with it.
		{strings.Replace(triangle, "b: c, bandwidth: 1G}]", "b: c, bandwidth: 1G, delay: 1ms}]", 1), "+routes -routes"},
		{withChannel("one"), "+carriers +channels +interfaces +sids, +routes -routes"},
		{withChannel("two"), "+channels +sids -channels, -sids"},
	} {
		r := f.plan(c.text)
		if got := f.apply(r); got != c.want {
			t.Fatalf("got  %s\nwant %s\nfor %s", got, c.want, c.text)
		}
		stored, err := record.Read(t.Context(), f.Client, "net")
		if f.must(err); !proto.Equal(stored.Plan, r.Plan) {
			t.Fatalf("the record is %v, and the plan %v", stored.Plan, r.Plan)
		}
	}
}

func TestOnlyItsOwnIntentsAreRemoved(t *testing.T) {
	f := start(t)
	const (
		foreign   = "/vnf-agent/a/config/vpp/v2/vrf-table/id/7/protocol/IPV4"
		rewritten = "/vnf-agent/c/config/sixrail/v1/merge-flow/x"
	)
	f.put(foreign, `{"id": 7}`)
	f.apply(f.plan(triangle + service("x", "hitless")))
	f.put(rewritten, `{"name": "x", "sids": ["5f00:0:0:3:e::99"]}`)

	f.apply(f.plan("network: net\nnodes: [a, c]\nlinks: [{a: a, b: c}]"))
	if left := f.keys("/vnf-agent/b/"); len(left) > 0 {
		t.Errorf("a node that has left the network has %q", left)
	}
	if _, err := f.try("network: other\nnodes: [a]"); err == nil || !strings.Contains(err.Error(), "net.yaml:2: nodes[0]: a belongs to the applied network net") {
		t.Errorf("another network takes a node: %v", err)
	}
	r, err := rollout.Removal(t.Context(), f.Client, "net")
	f.must(err)
	f.apply(r)
	if left := f.keys("/"); !slices.Equal(left, []string{foreign, rewritten}) {
		t.Errorf("etcd has %q", left)
	}
}

func TestARolloutThatStopsIsTakenUp(t *testing.T) {
	f := start(t)
	f.apply(f.plan(triangle))
	text, notReady := triangle+service("x", "hitless"), errors.New("not ready")
	waitsForFlows := rollout.Options{Settle: func(changes []*store.Change) error {
		if slices.ContainsFunc(changes, func(c *store.Change) bool { return intent.KindOfKey(c.Key) == intent.MergeFlowKind }) {
			return notReady
		}
		return nil
	}}
	// The second time the flows are in etcd already, and still not in force.
	for range 2 {
		if _, err := f.plan(text).Apply(t.Context(), waitsForFlows); !errors.Is(err, notReady) || !strings.Contains(err.Error(), "stopped before the policies") {
			t.Fatalf("got %v", err)
		}
	}
	if got := f.apply(f.plan(text)); got != "+policies, +steerings" {
		t.Errorf("the rest is %s", got)
	}

	slow := f.plan(triangle)
	f.apply(f.plan(text + service("yy", "routed")))
	if _, err := slow.Apply(t.Context(), rollout.Options{}); !errors.Is(err, record.ErrOvertaken) {
		t.Errorf("a plan from an older record is applied: %v", err)
	}
}

func TestWhatEtcdHoldsLimitsAPlan(t *testing.T) {
	f := start(t)
	text := triangle + service("x", "hitless")
	f.apply(f.plan(text))
	f.put("/vnf-agent/c/"+etcd.NodeStatusKey, `{"limits": {"mergeFlows": 5}, "mergeFlowsInUse": 5}`)
	f.put("/vnf-agent/c/config-status/sixrail/v1/merge-flow/x", `{"state": "CONFIGURED"}`)
	f.plan(text)
	if _, err := f.try(text + service("yy", "hitless")); err == nil || !strings.Contains(err.Error(), "other services take 1 and other intents 4") {
		t.Errorf("beyond the published capacity: %v", err)
	}
	f.put(record.Root+"network/net", `{"version": 2}`)
	if _, err := f.try(text); err == nil || !strings.Contains(err.Error(), "has version 2") {
		t.Errorf("with a later format: %v", err)
	}
}
