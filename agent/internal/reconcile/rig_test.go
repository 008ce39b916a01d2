package reconcile_test

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/reconcile"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const resyncInterval = time.Hour

// write is a key with its value, or with none to delete it.
type write struct{ key, value string }

func (w write) deleted() write { return write{key: w.key} }

func (w write) broken() write { return write{w.key, `{"noSuchField": 1}`} }

func (w write) under(name string) write { return write{intent.KindOfKey(w.key).Prefix + name, w.value} }

func makeWrite(kind *intent.Kind, name, format string, args ...any) write {
	return write{kind.Prefix + name, "{" + fmt.Sprintf(format, args...) + "}"}
}

var vrf = makeWrite(intent.VRFKind, "id/7/protocol/IPV6", "id: 7, protocol: IPV6")

func loopback(name, more string) write {
	return makeWrite(intent.InterfaceKind, name, "name: %s, type: SOFTWARE_LOOPBACK, %s", name, more)
}

func port(name string) write {
	return makeWrite(intent.InterfaceKind, name, "name: %s, type: DPDK", name)
}

func sid(address, more string) write {
	return makeWrite(intent.LocalSIDKind, address, "sid: %q, %s", address, more)
}

func end(address string) write { return sid(address, "baseEndFunction: {}") }

func endX(address, out string) write {
	return sid(address, `endFunctionX: {nextHop: "fe80::1", outgoingInterface: `+out+"}")
}

func policy(bsid, more string) write {
	return makeWrite(intent.PolicyKind, bsid, `bsid: %q, segmentLists: [{segments: ["f::1"]}], %s`, bsid, more)
}

func steering(name, bsid, prefix string) write {
	return makeWrite(intent.SteeringKind, name, "name: %s, policyBsid: %q, l3Traffic: {prefixAddress: %q}", name, bsid, prefix)
}

func flow(name, address string) write {
	return makeWrite(intent.MergeFlowKind, name, "name: %s, sids: [%q]", name, address)
}

func route(prefix, out string) write {
	return makeWrite(intent.RouteKind, "if/"+out+"/vrf/0/dst/"+prefix+"/", "dstNetwork: %q, outgoingInterface: %s", prefix, out)
}

// tester is what testing.T and rapid.T have in common.
type tester interface {
	Helper()
	Context() context.Context
	Fatalf(format string, args ...any)
	Cleanup(func())
}

// rig plays etcd to a reconciler, inside a synctest bubble.
type rig struct {
	*reconcile.Reconciler
	t        tester
	plane    *plane
	values   map[string]reconcile.Value
	revision int64
	stop     func()

	mu       sync.Mutex
	statuses map[string]reconcile.Status
}

func newRig(t tester, writes ...write) *rig {
	r := &rig{t: t, plane: newPlane(), values: map[string]reconcile.Value{}}
	r.store(writes...)
	r.start()
	t.Cleanup(func() { r.stop() })
	r.list()
	return r
}

func (r *rig) start() {
	r.statuses = map[string]reconcile.Status{}
	r.plane.mustDump = true
	r.Reconciler = reconcile.New(reconcile.Options{
		Driver: r.plane, ResyncInterval: resyncInterval, Observe: func(*reconcile.Txn) {},
		Publish: func(statuses []reconcile.Status) {
			r.mu.Lock()
			defer r.mu.Unlock()
			for _, s := range statuses {
				if r.statuses[s.Key] = s; s.State == pb.ValueState_NONEXISTENT {
					delete(r.statuses, s.Key)
				}
			}
		},
	})
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { r.Run(ctx) })
	r.stop = func() { cancel(); running.Wait() }
}

// restart replaces the reconciler. The writes happen while there is none.
func (r *rig) restart(writes ...write) {
	r.stop()
	r.store(writes...)
	r.start()
	r.list()
}

// store makes one revision without telling the reconciler.
func (r *rig) store(writes ...write) (changes []reconcile.Value) {
	r.revision++
	for _, w := range writes {
		v := reconcile.Value{Key: w.key, Created: r.revision, Revision: r.revision, Deleted: w.value == ""}
		old, exists := r.values[w.key]
		if exists {
			v.Created = old.Created
		}
		if delete(r.values, w.key); !v.Deleted {
			v.Item, v.Err = document.DecodeIntent(w.key, []byte(w.value))
			r.values[w.key] = v
		}
		if exists || !v.Deleted {
			changes = append(changes, v)
		}
	}
	return changes
}

func (r *rig) list() {
	r.Replace(r.revision, slices.Collect(maps.Values(r.values)))
	r.wait(0)
}

func (r *rig) commit(writes ...write) {
	changes := r.store(writes...)
	r.Update(r.revision, changes)
	r.wait(0)
}

// wait lets time pass and the reconciler come to rest.
func (r *rig) wait(d time.Duration) {
	r.t.Helper()
	time.Sleep(d)
	synctest.Wait()
	r.plane.meddle(func() {
		if r.plane.breaches != nil {
			r.t.Fatalf("the driver's contract was broken: %q\nafter %q", r.plane.breaches, r.plane.calls)
		}
	})
}

// calls returns the writes to the plane since the last time.
func (r *rig) calls() (calls []string) {
	r.plane.meddle(func() { calls, r.plane.calls = r.plane.calls, nil })
	return calls
}

func (r *rig) wantCalls(want ...string) {
	r.t.Helper()
	if diff := cmp.Diff(want, r.calls()); diff != "" {
		r.t.Fatalf("calls (-want +got):\n%s", diff)
	}
}

func (r *rig) status(key string) reconcile.Status {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.statuses[key]
}

// want checks a state, and that the error or the details mention some texts.
func (r *rig) want(w write, state pb.ValueState, mentions ...string) {
	r.t.Helper()
	s := r.status(w.key)
	text := s.Error + " " + strings.Join(s.Details, " ")
	if s.State != state || slices.ContainsFunc(mentions, func(m string) bool { return !strings.Contains(text, m) }) {
		r.t.Fatalf("%s is %s (%s), want %s with %q", w.key, s.State, text, state, mentions)
	}
}
