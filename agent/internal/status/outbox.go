package status

import (
	"github.com/sixrail/sixrail/agent/internal/wake"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func (b *Board) send(r *record) {
	if !r.unsent {
		r.unsent, b.unsent = true, append(b.unsent, r)
		b.signal()
	}
}

func (b *Board) hold(r *record) {
	if r.reported = true; !r.held && !r.unsent {
		r.held, b.held = true, append(b.held, r)
		b.signal()
	}
}

// holding reports whether release has anything to do.
func (b *Board) holding() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.nodeHeld || len(b.held) > 0
}

// release has the node's status and up to n held ones sent, and returns their number.
func (b *Board) release(n int) (released int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.nodeUnsent, b.nodeHeld = b.nodeUnsent || b.nodeHeld, false
	for ; len(b.held) > 0 && released < n; b.held[0], b.held = nil, b.held[1:] {
		r := b.held[0]
		if r.held = false; r.reported && r.State != pb.ValueState_NONEXISTENT {
			b.send(r)
			released++
		}
	}
	return released
}

func (b *Board) signal() { wake.Signal(b.changed) }

// batch is statuses on their way to etcd.
type batch struct {
	node   *pb.NodeStatus
	values []Value
}

// take returns up to n statuses that etcd lacks.
func (b *Board) take(n int) (next batch) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.nodeUnsent {
		next.node, b.nodeUnsent, b.nodeHeld = b.node, false, false
		n--
	}
	n = min(n, len(b.unsent))
	for _, r := range b.unsent[:n] {
		r.unsent, r.reported, next.values = false, false, append(next.values, b.value(r))
	}
	if b.unsent = b.unsent[n:]; len(b.unsent) == 0 {
		b.unsent = nil
	}
	return next
}

// settle follows take: it forgets the removals that were sent, or has all of a
// batch that was not sent taken again.
func (b *Board) settle(taken batch, sent bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.nodeUnsent = b.nodeUnsent || taken.node != nil && !sent
	for _, v := range taken.values {
		if r := b.values[v.Key]; !sent {
			b.send(r)
		} else if r.State == pb.ValueState_NONEXISTENT && !r.unsent {
			delete(b.values, v.Key)
		}
	}
}

// resendNode has the node's status taken again.
func (b *Board) resendNode() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.nodeUnsent = b.node != nil
}

// resend has everything taken again.
func (b *Board) resend() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.nodeUnsent = b.node != nil
	for _, r := range b.values {
		b.send(r)
	}
}
