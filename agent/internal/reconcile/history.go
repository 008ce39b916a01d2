package reconcile

import (
	"slices"
	"sync"
	"time"

	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// The bounds of the history.
const (
	keptTxns       = 1000
	keptOperations = 100
)

// Cause is why a transaction ran.
type Cause string

// The causes.
const (
	// CauseList is a full read of etcd, and CauseChange what a watch brought.
	CauseList   Cause = "list"
	CauseChange Cause = "change"
	// CauseResync is a read of the data plane.
	CauseResync Cause = "resync"
	CauseRetry  Cause = "retry"
)

// Txn records one run of the reconciler.
type Txn struct {
	SeqNum      uint64
	Cause       Cause
	Start, Stop time.Time
	// Values counts the values that came from etcd, up to Revision.
	Values   int
	Revision int64
	// Operations has the first calls to the driver, and Counts counts them all.
	Operations []Operation
	Counts     map[Outcome]int
}

// Operation is one call to the driver.
type Operation struct {
	Operation pb.TxnOperation
	Key       string
	Old, New  intent.Item
	Err       error
}

// Outcome is a class of operations.
type Outcome struct {
	Operation pb.TxnOperation
	Failed    bool
}

func (t *Txn) add(op Operation) {
	t.Counts[Outcome{op.Operation, op.Err != nil}]++
	if len(t.Operations) < keptOperations {
		t.Operations = append(t.Operations, op)
	}
}

// Calls returns the number of calls to the driver.
func (t *Txn) Calls() (n int) {
	for _, count := range t.Counts {
		n += count
	}
	return n
}

type history struct {
	mu   sync.Mutex
	txns []*Txn
	next uint64
}

func (h *history) add(t *Txn) {
	h.mu.Lock()
	defer h.mu.Unlock()
	t.SeqNum = h.next
	h.next++
	if len(h.txns) == keptTxns {
		h.txns[0], h.txns = nil, h.txns[1:]
	}
	h.txns = append(h.txns, t)
}

// History returns the latest transactions that did anything, oldest first.
func (r *Reconciler) History() []*Txn {
	r.history.mu.Lock()
	defer r.history.mu.Unlock()
	return slices.Clone(r.history.txns)
}
