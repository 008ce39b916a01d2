package agent

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/internal/reconcile"
)

const (
	// etcd is asked every probeInterval, and counts as frozen if it takes longer
	// than probeTimeout.
	probeInterval, probeTimeout = time.Second, 3 * time.Second
	listTimeout                 = time.Minute
	// pause comes between attempts to reach or to read etcd.
	pause = 500 * time.Millisecond
)

var errRewound = errors.New("its revision went back, as after a restore")

// follow feeds the reconciler from etcd until ctx ends. Whenever the watch
// breaks, as it does once etcd has compacted what it missed, it lists anew.
func (a *agent) follow(ctx context.Context, client *clientv3.Client) {
	for {
		err := a.listAndWatch(ctx, client)
		if ctx.Err() != nil {
			return
		}
		a.watchTrouble.set(fmt.Errorf("reading the intents from etcd: %w", err))
		if !sleep(ctx, pause) {
			return
		}
	}
}

func (a *agent) listAndWatch(ctx context.Context, client *clientv3.Client) error {
	// A member that is cut off from the others must not look like a quiet one.
	ctx, cancel := context.WithCancelCause(clientv3.WithRequireLeader(ctx))
	defer cancel(nil)
	revision, err := a.list(ctx, client)
	if err != nil {
		return err
	}
	a.metrics.Lists.Inc()
	a.watchTrouble.set(nil)

	var seen atomic.Int64
	seen.Store(revision)
	a.tasks.Go(func() { cancel(a.probe(ctx, client, &seen)) })
	prefix := etcd.Prefix(a.Label) + etcd.ConfigPrefix
	for changes := range client.Watch(ctx, prefix, clientv3.WithPrefix(), clientv3.WithRev(revision+1)) {
		if err := changes.Err(); err != nil {
			return err
		}
		values := make([]reconcile.Value, len(changes.Events))
		for i, event := range changes.Events {
			values[i] = a.decode(event.Kv, event.Type == mvccpb.DELETE)
			seen.Store(values[i].Revision)
		}
		a.reconciler.Update(seen.Load(), values)
	}
	if err := context.Cause(ctx); err != nil {
		return err
	}
	return errors.New("the watch was closed")
}

func (a *agent) list(ctx context.Context, client *clientv3.Client) (revision int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, listTimeout)
	defer cancel()
	// One request: etcd counts all the keys again for each page.
	reply, err := client.Get(ctx, etcd.Prefix(a.Label)+etcd.ConfigPrefix, clientv3.WithPrefix())
	if err != nil {
		return 0, err
	}
	values := make([]reconcile.Value, len(reply.Kvs))
	for i, pair := range reply.Kvs {
		values[i] = a.decode(pair, false)
	}
	a.reconciler.Replace(reply.Header.GetRevision(), values)
	return reply.Header.GetRevision(), nil
}

func (a *agent) decode(pair *mvccpb.KeyValue, deleted bool) reconcile.Value {
	v := reconcile.Value{
		Key:     string(pair.GetKey()[len(etcd.Prefix(a.Label)):]),
		Created: pair.GetCreateRevision(), Revision: pair.GetModRevision(), Deleted: deleted,
	}
	if !deleted {
		v.Item, v.Err = reconcile.Decode(v.Key, pair.GetValue())
	}
	return v
}

// probe finds what a watch cannot tell from silence: an etcd that is frozen or
// gone, which it reports, or one that has lost its history, which it returns.
func (a *agent) probe(ctx context.Context, client *clientv3.Client, seen *atomic.Int64) error {
	defer a.probeTrouble.set(nil)
	var newest int64
	for sleep(ctx, probeInterval) {
		newest = max(newest, seen.Load())
		probeCtx, cancel := context.WithTimeout(ctx, probeTimeout)
		reply, err := client.Get(probeCtx, etcd.Prefix(a.Label)+etcd.NodeStatusKey, clientv3.WithCountOnly())
		cancel()
		switch {
		case ctx.Err() != nil:
		case err != nil:
			a.probeTrouble.set(fmt.Errorf("%w: %w", etcd.ErrUnreachable, err))
		case reply.Header.GetRevision() < newest:
			return errRewound
		default:
			newest = reply.Header.GetRevision()
			a.probeTrouble.set(nil)
		}
	}
	return nil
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
