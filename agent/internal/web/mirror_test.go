package web

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
)

// electing is an empty etcd whose first reads fail.
type electing struct {
	clientv3.KV
	failures, reads int
}

func (e *electing) Get(context.Context, string, ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	if e.reads++; e.reads <= e.failures {
		return nil, rpctypes.ErrLeaderChanged
	}
	return &clientv3.GetResponse{}, nil
}

func TestThePlansAreReadAgainAfterAnElection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		m := &mirror{Source: Source{Etcd: func() (*clientv3.Client, error) { return nil, ctx.Err() }}}
		kv := &electing{failures: 2}
		if err := m.watch(ctx, kv, nil, nil, true); ctx.Err() == nil || m.unplanned != nil || kv.reads != 3 {
			t.Errorf("after %d reads the watch ended with %v, and the plans with %v", kv.reads, err, m.unplanned)
		}
	})
}
