package status

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/internal/reconcile"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// rig is a board that is published in a real etcd, under its test's name.
type rig struct {
	*testing.T
	*Board
	kv     clientv3.KV
	label  string
	warned atomic.Pointer[string]
}

// Write takes the publisher's log.
func (r *rig) Write(line []byte) (int, error) {
	r.warned.Store(new(string(line)))
	return len(line), nil
}

// intercepted passes each transaction's operations and its commit to a function.
type intercepted struct {
	clientv3.KV
	commit interceptor
}

type interceptor func(ops []clientv3.Op, txn clientv3.Txn) (*clientv3.TxnResponse, error)

func (i intercepted) Txn(ctx context.Context) clientv3.Txn {
	return &interceptedTxn{Txn: i.KV.Txn(context.WithoutCancel(ctx)), commit: i.commit}
}

type interceptedTxn struct {
	clientv3.Txn
	commit interceptor
	ops    []clientv3.Op
}

func (t *interceptedTxn) If(c ...clientv3.Cmp) clientv3.Txn { t.Txn.If(c...); return t }

func (t *interceptedTxn) Then(ops ...clientv3.Op) clientv3.Txn {
	t.Txn, t.ops = t.Txn.Then(ops...), ops
	return t
}

func (t *interceptedTxn) Else(ops ...clientv3.Op) clientv3.Txn { t.Txn.Else(ops...); return t }

func (t *interceptedTxn) Commit() (*clientv3.TxnResponse, error) { return t.commit(t.ops, t.Txn) }

func publish(t *testing.T, server *etcd.Server, commit interceptor) *rig {
	client := server.Client()
	r := &rig{T: t, Board: NewBoard(), kv: client.KV, label: strings.ReplaceAll(t.Name(), "/", "-")}
	if commit != nil {
		client.KV = intercepted{client.KV, commit}
	}
	r.SetNode(&pb.NodeStatus{Label: r.label})
	var running sync.WaitGroup
	running.Go(func() { r.Publish(t.Context(), client, r.label, slog.New(slog.NewTextHandler(r, nil))) })
	t.Cleanup(func() {
		running.Wait()
		client.Close()
	})
	return r
}

func (r *rig) set(revision int64, keys ...string) {
	statuses := make([]reconcile.Status, len(keys))
	for i, key := range keys {
		statuses[i] = reconcile.Status{Key: key, Revision: revision, State: pb.ValueState_CONFIGURED}
	}
	r.Set(statuses)
}

func (r *rig) shows(key, text string) bool {
	reply, err := r.kv.Get(r.Context(), etcd.Prefix(r.label)+etcd.StatusKey(key))
	return err == nil && len(reply.Kvs) == 1 && strings.Contains(string(reply.Kvs[0].GetValue()), text)
}

func (r *rig) eventually(what string, done func() bool) {
	r.Helper()
	for end := time.Now().Add(time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(end) {
			r.Fatalf("waited in vain for %s", what)
		}
	}
}

func (r *rig) await(key, text string) {
	r.Helper()
	r.eventually(key+" to show "+text, func() bool { return r.shows(key, text) })
}

func alarm(text string) *pb.ValueStatus { return &pb.ValueStatus{Alarms: []string{text}} }

func TestPublishing(t *testing.T) {
	server, err := etcd.Start(t.Context(), etcd.ServerConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0", Volatile: true})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { server.Close() })
	for name, test := range map[string]func(*testing.T, *etcd.Server){
		"flapping is paced": flapping, "a late write changes nothing": lateWrite,
		"a huge status holds up no other": hugeStatus, "a second agent with the label is named": rival,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, server)
		})
	}
}

func flapping(t *testing.T, server *etcd.Server) {
	var txns atomic.Int64
	r := publish(t, server, func(_ []clientv3.Op, txn clientv3.Txn) (*clientv3.TxnResponse, error) {
		txns.Add(1)
		return txn.Commit()
	})
	r.set(1, "config/a", "config/b")
	r.await("config/b", "CONFIGURED")
	began, before := time.Now(), txns.Load()
	for i := range 1000 {
		r.Report("config/a", alarm(fmt.Sprint("flap ", i)))
		r.SetNode(&pb.NodeStatus{MergeFlowsInUse: uint32(i)})
		time.Sleep(time.Millisecond / 2)
	}
	r.await("config/a", "flap 999")
	// A few more may be a new lease's.
	if got, most := txns.Load()-before, 5+roundBurst+roundRate*time.Since(began).Seconds(); float64(got) > most {
		t.Errorf("1,000 flaps led to %d transactions, want at most %.0f", got, most)
	}
}

func TestARoundHasAtMostItsShare(t *testing.T) {
	r := rig{Board: NewBoard()}
	keys := []string{"config/a", "config/b", "config/c"}
	r.set(1, keys...)
	r.settle(r.take(largestBatch), true)
	for flap := range 100 {
		for _, key := range keys {
			r.Report(key, alarm(fmt.Sprint(flap)))
		}
	}
	if r.Unsent() != len(keys) {
		t.Errorf("%d statuses wait", r.Unsent())
	}
	var sent []string
	for range 2 {
		r.release(2)
		for _, v := range r.take(largestBatch).values {
			sent = append(sent, v.Key)
		}
		r.Report(keys[0], nil)
	}
	if want := slices.Concat(keys, keys[:1]); !slices.Equal(sent, want) {
		t.Errorf("two rounds of two sent %q, want %q", sent, want)
	}
}

func TestTheOutcomeOfSignallingWaitsForNoRound(t *testing.T) {
	r := rig{Board: NewBoard()}
	for revision := range int64(2) {
		r.set(revision+1, "config/a")
		r.settle(r.take(largestBatch), true)
		for i, want := range []int{1, 1, 0} {
			r.Report("config/a", &pb.ValueStatus{Connection: &pb.ConnectionStatus{Error: fmt.Sprint(i)}})
			if got := len(r.take(largestBatch).values); got != want {
				t.Errorf("report %d of revision %d sent %d statuses, not %d", i, revision+1, got, want)
			}
		}
	}
}

func has(ops []clientv3.Op, text string) bool {
	return slices.ContainsFunc(ops, func(op clientv3.Op) bool { return strings.Contains(string(op.ValueBytes()), text) })
}

// lateWrite is what follows from a member that is paused with a proposal in hand.
func lateWrite(t *testing.T, server *etcd.Server) {
	delayed := make(chan clientv3.Txn, 1)
	var once atomic.Bool
	r := publish(t, server, func(ops []clientv3.Op, txn clientv3.Txn) (*clientv3.TxnResponse, error) {
		if has(ops, "older") && !once.Swap(true) {
			delayed <- txn
			return nil, rpctypes.ErrTimeout
		}
		return txn.Commit()
	})
	r.set(1, "config/a")
	r.await("config/a", "CONFIGURED")
	r.Report("config/a", alarm("older"))
	late := <-delayed
	r.Report("config/a", alarm("newer"))
	r.await("config/a", "newer")
	if _, err := late.Commit(); err != nil || !r.shows("config/a", "newer") {
		t.Errorf("the late write took the newer one's place, or failed: %v", err)
	}
}

func hugeStatus(t *testing.T, server *etcd.Server) {
	r := publish(t, server, func(ops []clientv3.Op, txn clientv3.Txn) (*clientv3.TxnResponse, error) {
		if has(ops, "config/huge") {
			return nil, rpctypes.ErrRequestTooLarge
		}
		return txn.Commit()
	})
	r.set(1, "config/a", "config/huge", "config/b")
	r.await("config/a", "CONFIGURED")
	r.await("config/b", "CONFIGURED")
	r.eventually("the backlog to go", func() bool { return r.Unsent() == 0 && r.warned.Load() != nil })
}

func rival(t *testing.T, server *etcd.Server) {
	first := publish(t, server, nil)
	first.set(1, "config/a")
	first.await("config/a", "CONFIGURED")
	second := publish(t, server, nil)
	second.set(1, "config/b")
	second.await("config/b", "CONFIGURED")
	first.set(2, "config/a")
	first.eventually("the warning", func() bool {
		line := first.warned.Load()
		return line != nil && strings.Contains(*line, "its own --label")
	})
}
