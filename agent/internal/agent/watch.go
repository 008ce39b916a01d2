package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/internal/reconcile"
	"github.com/sixrail/sixrail/agent/internal/wake"
)

const (
	// etcd is asked every probeInterval, and counts as frozen if it takes longer
	// than probeTimeout.
	probeInterval, probeTimeout = time.Second, 3 * time.Second
	listTimeout                 = time.Minute
	// pause comes between attempts to reach or to read etcd.
	pause = 500 * time.Millisecond
)

var errWatchClosed = errors.New("the watch was closed")

// follow feeds the reconciler from etcd until ctx ends. Whenever the watch
// breaks, as it does once etcd has compacted what it missed, or is in doubt, it
// lists anew.
func (a *agent) follow(ctx context.Context, client *clientv3.Client) {
	for ctx.Err() == nil {
		if err := a.listAndWatch(ctx, client); err != nil && ctx.Err() == nil {
			a.endure(ctx, fmt.Errorf("reading the intents from etcd: %w", etcd.Explain(err)))
		}
	}
}

// listAndWatch returns nil when the watch works but may have missed something.
func (a *agent) listAndWatch(ctx context.Context, client *clientv3.Client) error {
	// A member that is cut off from the others must not look like a quiet one.
	ctx, cancel := context.WithCancel(clientv3.WithRequireLeader(ctx))
	defer cancel()
	seen, err := a.list(ctx, client)
	if err != nil {
		return err
	}
	a.metrics.Lists.Inc()
	a.watchTrouble.set(nil)

	watch := client.Watch(ctx, a.configPrefix(), clientv3.WithPrefix(), clientv3.WithRev(seen.revision+1))
	counts := make(chan int64)
	go a.count(ctx, client, counts)
	for {
		a.seen.Store(seen.revision)
		select {
		case <-a.stale:
			return nil
		case n := <-counts:
			if !seen.confirm(n) {
				a.Log.Warn("the watch of etcd has missed a change; reading the intents again")
				return nil
			}
		case changes, open := <-watch:
			if !open || changes.Err() != nil {
				return cmp.Or(changes.Err(), errWatchClosed)
			}
			values := make([]reconcile.Value, len(changes.Events))
			for i, event := range changes.Events {
				values[i] = a.decode(event.GetKv(), event.GetType() == mvccpb.DELETE)
				seen.add(values[i])
			}
			a.reconciler.Update(seen.revision, values)
		}
	}
}

func (a *agent) configPrefix() string { return etcd.Prefix(a.Label) + etcd.ConfigPrefix }

func (a *agent) list(ctx context.Context, client *clientv3.Client) (*census, error) {
	ctx, cancel := context.WithTimeout(ctx, listTimeout)
	defer cancel()
	// One request: etcd counts all the keys again for each page.
	reply, err := client.Get(ctx, a.configPrefix(), clientv3.WithPrefix())
	if err != nil {
		return nil, err
	}
	values := make([]reconcile.Value, len(reply.Kvs))
	for i, pair := range reply.Kvs {
		values[i] = a.decode(pair, false)
	}
	a.reconciler.Replace(reply.Header.GetRevision(), values)
	return &census{revision: reply.Header.GetRevision(), keys: int64(len(values))}, nil
}

func (a *agent) decode(pair *mvccpb.KeyValue, deleted bool) reconcile.Value {
	v := reconcile.Value{
		Key:     string(pair.GetKey()[len(etcd.Prefix(a.Label)):]),
		Created: pair.GetCreateRevision(), Revision: pair.GetModRevision(), Deleted: deleted,
	}
	if !deleted {
		v.Item, v.Err = document.DecodeIntent(v.Key, pair.GetValue())
	}
	return v
}

// probe finds what a watch cannot tell from silence: an etcd that is frozen or
// gone, and one that has lost its history. One that was away may have been
// restored, and have passed the old revision since.
func (a *agent) probe(ctx context.Context, client *clientv3.Client) {
	for newest := int64(0); sleep(ctx, probeInterval); {
		newest = max(newest, a.seen.Swap(0))
		probeCtx, cancel := context.WithTimeout(ctx, probeTimeout)
		reply, err := client.Get(probeCtx, etcd.Prefix(a.Label)+etcd.NodeStatusKey, clientv3.WithCountOnly())
		if cancel(); err != nil {
			a.probeTrouble.set(fmt.Errorf("%w: %w", etcd.ErrUnreachable, etcd.Explain(err)))
			continue
		}
		if a.probeTrouble.get() != nil || reply.Header.GetRevision() < newest {
			wake.Signal(a.stale)
		}
		a.probeTrouble.set(nil)
		newest = reply.Header.GetRevision()
	}
}

// sleep reports whether ctx outlasted the wait.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
