package linux

import (
	"slices"
	"time"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// maxHeld is how many packets all flows together may hold back.
const maxHeld = 4 * intent.MaxOrderingDepth

// order keeps the packets that merge flows hold back, by their handles.
type order struct {
	held    []heldPacket
	handles slots
	// released has the handles that may go on.
	released []uint32
	// waiting has the flows that hold packets, and due is no later than the first
	// of their deadlines.
	waiting []*flow
	due     time.Duration
}

type heldPacket struct {
	packet  *packet
	sid     *sid
	verdict core.Verdict
}

func (f *forwarder) hold(s *sid, p *packet, v core.Verdict) {
	handle, ok := f.handles.take(maxHeld)
	if !ok {
		f.counts[core.DropNoBuffer]++
		return
	}
	// It comes to what follows only when it is released.
	p.stamp = 0
	f.held = setAt(f.held, handle, heldPacket{f.buffers.clone(p), s, v})
	m := f.flowOf(p)
	f.released = m.core.Hold(f.released, p.Packet, handle, f.clock.now)
	m.deadline = m.core.Deadline()
	if f.due = min(f.due, m.deadline); m.deadline != core.Never && !m.waiting {
		m.waiting, f.waiting = true, append(f.waiting, m)
	}
}

// drain sends the released packets on. They may release others as they go.
func (f *forwarder) drain() {
	for i := 0; i < len(f.released); i++ { //nolint:intrange // The list grows.
		handle := f.released[i]
		h := f.held[handle]
		f.held[handle] = heldPacket{}
		f.handles.give(handle)
		f.act(h.sid, h.packet, h.verdict)
		f.buffers.put(h.packet)
	}
	f.released = f.released[:0]
}

// expire releases the packets whose wait is over.
func (f *forwarder) expire() {
	now := f.clock.now
	if now < f.due {
		return
	}
	f.due = core.Never
	f.waiting = slices.DeleteFunc(f.waiting, func(m *flow) bool {
		if m.deadline <= now {
			f.released = m.core.Expire(f.released, now)
			m.deadline = m.core.Deadline()
		}
		f.due, m.waiting = min(f.due, m.deadline), m.deadline != core.Never
		return !m.waiting
	})
	f.drain()
}

// flush releases all that a flow holds.
func (f *forwarder) flush(m *flow) {
	for m.deadline != core.Never {
		f.released, m.deadline = m.core.Expire(f.released, core.Never), core.Never
		f.drain()
		// Another flow may hold those packets now, with a deadline to keep.
		f.wake()
	}
}
