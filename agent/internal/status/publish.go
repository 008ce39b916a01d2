package status

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/etcd"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	// leaseSeconds is how long statuses outlive an agent that was killed.
	leaseSeconds = 15
	// largestBatch keeps etcd free for the intents. It is halved until a server
	// takes it.
	largestBatch = 1024
	// checkInterval is the pause after a failure, and between looks at whether
	// the statuses are still there.
	checkInterval  = time.Second
	requestTimeout = 10 * time.Second
	revokeTimeout  = 2 * time.Second
)

var errLeaseLost = errors.New("the lease has expired")

type publisher struct {
	board  *Board
	client *clientv3.Client
	prefix string
	log    *slog.Logger
	size   int
	lease  clientv3.LeaseID
	// failing keeps a run of failures to one line in the log.
	failing bool
}

// Publish keeps the board's statuses in etcd, on a lease, until ctx ends. Then
// it withdraws them.
func (b *Board) Publish(ctx context.Context, client *clientv3.Client, label string, log *slog.Logger) {
	p := publisher{board: b, client: client, prefix: etcd.Prefix(label), log: log, size: largestBatch}
	for ctx.Err() == nil {
		p.pauseAfter(ctx, p.session(ctx))
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), revokeTimeout)
	defer cancel()
	if p.lease != clientv3.NoLease {
		// If this fails, the lease runs out by itself.
		_, _ = client.Revoke(ctx, p.lease)
	}
}

// session publishes for as long as one lease lasts.
func (p *publisher) session(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	grantCtx, cancelGrant := context.WithTimeout(ctx, requestTimeout)
	lease, err := p.client.Grant(grantCtx, leaseSeconds)
	if cancelGrant(); err != nil {
		return err
	}
	p.lease = lease.ID
	renewals, err := p.client.KeepAlive(ctx, p.lease)
	if err != nil {
		return err
	}
	p.board.resend()
	check := time.NewTicker(checkInterval)
	defer check.Stop()
	for {
		if err = p.flush(ctx); errors.Is(err, rpctypes.ErrLeaseNotFound) {
			return errLeaseLost
		}
		p.pauseAfter(ctx, err)
		select {
		case <-ctx.Done():
			return nil
		case <-p.board.changed:
		case <-check.C:
			p.restoreIfWiped(ctx)
		case _, alive := <-renewals:
			if !alive {
				return errLeaseLost
			}
		}
	}
}

func (p *publisher) pauseAfter(ctx context.Context, err error) {
	if err != nil && !p.failing && ctx.Err() == nil {
		p.log.Warn("cannot publish status in etcd; trying on", "error", err)
	}
	if p.failing = err != nil; p.failing {
		select {
		case <-ctx.Done():
		case <-time.After(checkInterval):
		}
	}
}

// restoreIfWiped notices that someone has deleted all of the node's keys.
func (p *publisher) restoreIfWiped(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, checkInterval)
	defer cancel()
	if reply, err := p.client.Get(ctx, p.prefix+etcd.NodeStatusKey, clientv3.WithCountOnly()); err == nil && reply.Count == 0 {
		p.board.resend()
	}
}

// flush writes until etcd lacks nothing.
func (p *publisher) flush(ctx context.Context) error {
	for {
		next := p.board.take(p.size)
		if next.node == nil && next.values == nil {
			return nil
		}
		err := p.write(ctx, next)
		p.board.settle(next, err == nil)
		if etcd.TooLarge(err) && p.size > 1 {
			p.size /= 2
		} else if err != nil {
			return err
		}
	}
}

func (p *publisher) write(ctx context.Context, next batch) error {
	ops := make([]clientv3.Op, 0, len(next.values)+1)
	leased := clientv3.WithLease(p.lease)
	if next.node != nil {
		ops = append(ops, clientv3.OpPut(p.prefix+etcd.NodeStatusKey, string(document.EncodeValue(next.node)), leased))
	}
	for _, v := range next.values {
		if key := p.prefix + etcd.StatusKey(v.Key); v.State == pb.ValueState_NONEXISTENT {
			ops = append(ops, clientv3.OpDelete(key))
		} else {
			ops = append(ops, clientv3.OpPut(key, string(document.EncodeValue(v.Message())), leased))
		}
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	_, err := p.client.Txn(ctx).Then(ops...).Commit()
	return err
}
