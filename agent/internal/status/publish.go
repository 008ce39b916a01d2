package status

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"golang.org/x/time/rate"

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
	// Alarms and reports are written in rounds. These are the lasting rates, a second,
	// of the rounds and of the statuses in them, and the bursts that may go faster.
	roundRate, roundBurst   = 5, 10
	statusRate, statusBurst = 1000, 20000
	// checkInterval is the pause after a failure, and between looks at whether
	// the statuses are still there.
	checkInterval  = time.Second
	requestTimeout = 10 * time.Second
	revokeTimeout  = 2 * time.Second
)

var (
	errLeaseLost = errors.New("the lease has expired")
	errOvertaken = errors.New("the node's status is not the one that was written last")
	errRival     = errors.New("another agent publishes under this label; give each its own --label")
)

type publisher struct {
	board  *Board
	client *clientv3.Client
	prefix string
	log    *slog.Logger
	size   int
	lease  clientv3.LeaseID
	// fence is the revision of the node's status, on which every write depends. A write
	// that was given up may still be applied, even after later ones. So the next is
	// unsure, and only moves the fence.
	fence  int64
	unsure bool
	// wrote is set once a write has succeeded on this lease.
	wrote            bool
	rounds, statuses *rate.Limiter
	// failing keeps a run of failures to one line in the log.
	failing bool
}

// Publish keeps the board's statuses in etcd, on a lease, until ctx ends. Then
// it withdraws them.
func (b *Board) Publish(ctx context.Context, client *clientv3.Client, label string, log *slog.Logger) {
	p := publisher{
		board: b, client: client, prefix: etcd.Prefix(label), log: log, size: largestBatch,
		rounds: rate.NewLimiter(roundRate, roundBurst), statuses: rate.NewLimiter(statusRate, statusBurst),
	}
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
	p.lease, p.wrote = lease.ID, false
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
		var nextRound <-chan time.Time
		if p.board.holding() {
			nextRound = time.After(time.Duration((1 - p.rounds.Tokens()) / roundRate * float64(time.Second)))
		}
		select {
		case <-ctx.Done():
			return nil
		case <-nextRound:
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
		p.log.Warn("cannot publish status in etcd; trying on", "error", etcd.Explain(err))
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

// flush writes until etcd lacks nothing but what must wait for a later round.
func (p *publisher) flush(ctx context.Context) error {
	for {
		if p.board.holding() && p.rounds.Allow() {
			p.statuses.AllowN(time.Now(), p.board.release(int(p.statuses.Tokens())))
		}
		size := p.size
		if p.unsure {
			p.board.resendNode()
			size = 1
		}
		next := p.board.take(size)
		if next.node == nil && next.values == nil {
			return nil
		}
		err := p.write(ctx, next)
		// No server would take it, and it must not hold up the others.
		hopeless := etcd.TooLarge(err) && next.node == nil && len(next.values) == 1
		p.board.settle(next, err == nil || hopeless)
		switch p.unsure = err != nil && !etcd.TooLarge(err); {
		case hopeless:
			p.log.Warn("a status is too large for etcd; delete its intent", "key", clean(next.values[0].Key))
			p.size = largestBatch
		case etcd.TooLarge(err) && size > 1:
			p.size /= 2
		case err != nil && !errors.Is(err, errOvertaken):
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
	node := p.prefix + etcd.NodeStatusKey
	reply, err := p.client.Txn(ctx).If(clientv3.Compare(clientv3.ModRevision(node), "=", p.fence)).
		Then(ops...).Else(clientv3.OpGet(node)).Commit()
	if err != nil {
		return err
	}
	if !reply.Succeeded {
		return p.overtaken(reply.Responses[0].GetResponseRange().GetKvs())
	}
	if next.node != nil {
		p.fence, p.wrote = reply.Header.GetRevision(), true
	}
	return nil
}

// overtaken follows a write that found the node's status changed or gone.
func (p *publisher) overtaken(found []*mvccpb.KeyValue) error {
	if len(found) == 0 {
		p.fence = 0
		p.board.resend()
		return errOvertaken
	}
	if p.fence = found[0].GetModRevision(); p.wrote && clientv3.LeaseID(found[0].GetLease()) != p.lease {
		return errRival
	}
	return errOvertaken
}
