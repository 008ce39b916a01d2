package web

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/planner/record"
	"github.com/sixrail/sixrail/agent/internal/web/network"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	// maxKeys bounds the agent's memory for the page.
	maxKeys = 200_000
	// etcdPause is the time before another attempt, and between readings of the plans.
	etcdPause   = 500 * time.Millisecond
	etcdTimeout = 30 * time.Second
)

var (
	errTooManyKeys = fmt.Errorf("there are more than %d keys", maxKeys)
	errWatchEnded  = errors.New("the watch has ended")
)

// node is what etcd has of one label.
type node struct {
	// status is nil while no agent runs.
	status *pb.NodeStatus
	// values and statuses are by the intents' keys as they were written. A value that
	// is not valid is nil.
	values   map[string]intent.Item
	statuses map[string]*pb.ValueStatus
}

// mirror is a copy of etcd that a watch keeps up to date.
type mirror struct {
	Source

	mu    sync.Mutex
	nodes map[string]*node
	keys  int
	plans []*pb.Plan
	// narrowed says why only the agent's own node is read, unplanned why the plans are
	// not, and trouble why nothing is.
	narrowed, unplanned, trouble error
	// network is nil when it must be derived anew. Spelt goes with it, and has the
	// written key of each intent whose canonical key is another.
	network *network.Network
	spelt   map[network.Member]string
}

func startMirror(ctx context.Context, source Source) *mirror {
	m := &mirror{Source: source, trouble: errors.New("it is being read")}
	go func() {
		for ctx.Err() == nil {
			err := m.follow(ctx)
			m.change(func() { m.trouble = err })
			select {
			case <-ctx.Done():
			case <-time.After(etcdPause):
			}
		}
	}()
	return m
}

func (m *mirror) change(edit func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	edit()
}

// follow reads everything, and then the changes until that fails.
func (m *mirror) follow(ctx context.Context) error {
	client, err := m.Etcd()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	prefix, narrowed := etcd.Root, error(nil)
	list, err := listKeys(ctx, client, prefix)
	if m.Lab == nil && (errors.Is(err, errTooManyKeys) || errors.Is(err, rpctypes.ErrPermissionDenied)) {
		prefix, narrowed = etcd.Prefix(m.Name), err
		list, err = listKeys(ctx, client, prefix)
	}
	if err != nil {
		return err
	}
	var plans []*pb.Plan
	var planned clientv3.WatchChan
	after := clientv3.WithRev(list.Header.GetRevision() + 1)
	if narrowed == nil {
		if plans, err = readPlans(ctx, client); !errors.Is(err, rpctypes.ErrPermissionDenied) {
			planned = client.Watch(ctx, record.Root, clientv3.WithPrefix(), after)
		}
	}
	m.change(func() {
		m.nodes, m.keys, m.plans, m.network = map[string]*node{}, 0, plans, nil
		m.narrowed, m.unplanned, m.trouble = narrowed, err, nil
		for _, pair := range list.Kvs {
			m.note(pair, false)
		}
	})
	return m.watch(ctx, client, client.Watch(ctx, prefix, clientv3.WithPrefix(), after), planned, mayPass(err))
}

func listKeys(ctx context.Context, kv clientv3.KV, prefix string) (*clientv3.GetResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	if count, err := kv.Get(ctx, prefix, clientv3.WithPrefix(), clientv3.WithCountOnly()); err != nil {
		return nil, err
	} else if count.Count > maxKeys {
		return nil, errTooManyKeys
	}
	return kv.Get(ctx, prefix, clientv3.WithPrefix())
}

func readPlans(ctx context.Context, kv clientv3.KV) (plans []*pb.Plan, err error) {
	ctx, cancel := context.WithTimeout(ctx, etcdTimeout)
	defer cancel()
	heads, err := record.Networks(ctx, kv)
	for _, head := range heads {
		if r, err := record.Read(ctx, kv, head.GetNetwork()); err != nil {
			return nil, err
		} else if r.Plan != nil {
			plans = append(plans, r.Plan)
		}
	}
	return plans, err
}

// mayPass reports whether a reading that failed is worth another try.
func mayPass(err error) bool {
	return etcd.Interrupted(err) || errors.Is(err, context.DeadlineExceeded)
}

// watch follows the changes. With replan, the plans are still to be read.
func (m *mirror) watch(ctx context.Context, kv clientv3.KV, changes, planned clientv3.WatchChan, replan bool) error {
	tick := time.NewTicker(etcdPause)
	defer tick.Stop()
	for {
		select {
		case reply, open := <-changes:
			if !open || reply.Err() != nil {
				return cmp.Or(reply.Err(), errWatchEnded)
			}
			if err := m.apply(reply.Events); err != nil {
				return err
			}
		case _, replan = <-planned:
			if !replan {
				return errWatchEnded
			}
		case <-tick.C:
			// The etcd that comes back may be an earlier one, of which a watch says nothing.
			if _, err := m.Etcd(); err != nil {
				return err
			} else if replan {
				plans, err := readPlans(ctx, kv)
				m.change(func() { m.plans, m.unplanned, m.network = plans, err, nil })
				replan = mayPass(err)
			}
		}
	}
}

func (m *mirror) apply(events []*clientv3.Event) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, event := range events {
		m.note(event.GetKv(), event.GetType() == mvccpb.DELETE)
	}
	if m.keys > maxKeys {
		return errTooManyKeys
	}
	return nil
}

// decode also reads what a later release publishes. What it cannot read counts as absent.
func decode[M proto.Message](data []byte, deleted bool, m M) (none M) {
	if deleted || (protojson.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(data, m) != nil {
		return none
	}
	return m
}

func (m *mirror) note(pair *mvccpb.KeyValue, deleted bool) {
	label, key, _ := etcd.Split(string(pair.GetKey()))
	known := m.nodes[label]
	n := cmp.Or(known, &node{values: map[string]intent.Item{}, statuses: map[string]*pb.ValueStatus{}})
	m.keys -= len(n.values) + len(n.statuses)
	if rest, ok := strings.CutPrefix(key, etcd.StatusPrefix); ok {
		key = etcd.ConfigPrefix + rest
		status := decode(pair.GetValue(), deleted, new(pb.ValueStatus))
		if !slices.Equal(signalledHops(status), signalledHops(n.statuses[key])) {
			m.network = nil
		}
		if n.statuses[key] = status; status == nil {
			delete(n.statuses, key)
		}
	} else if key == etcd.NodeStatusKey {
		n.status = decode(pair.GetValue(), deleted, new(pb.NodeStatus))
	} else if strings.HasPrefix(key, etcd.ConfigPrefix) {
		if m.network = nil; deleted {
			delete(n.values, key)
		} else {
			n.values[key], _ = document.DecodeIntent(key, pair.GetValue()) // Its status has the error.
		}
	}
	m.keys += len(n.values) + len(n.statuses)
	if m.nodes[label] = n; n.status == nil && len(n.values)+len(n.statuses) == 0 {
		delete(m.nodes, label)
	}
	if m.nodes[label] != known {
		m.network = nil
	}
}

func signalledHops(s *pb.ValueStatus) (hops []netip.Addr) {
	for _, hop := range s.GetConnection().GetHops() {
		if sid, err := netip.ParseAddr(hop.GetSid()); err == nil {
			hops = append(hops, sid)
		}
	}
	return hops
}

func (m *mirror) derive() {
	in := network.Input{Intents: map[string][]intent.Item{}, Signalled: map[network.Member][]netip.Addr{}, Plans: m.plans}
	if m.Lab != nil {
		in.Wiring = &m.Lab.Wiring
	}
	m.spelt = map[network.Member]string{}
	for label, n := range m.nodes {
		var items []intent.Item
		for _, key := range slices.Sorted(maps.Keys(n.values)) {
			if item := n.values[key]; item != nil {
				member := network.Member{Node: label, Key: item.Key()}
				if items = append(items, item); member.Key != key {
					m.spelt[member] = key
				}
				if hops := signalledHops(n.statuses[key]); hops != nil {
					in.Signalled[member] = hops
				}
			}
		}
		in.Intents[label] = items
	}
	m.network = network.Derive(in)
}
