package protocol

import (
	"fmt"
	"math/bits"
	"net/netip"
	"time"

	"github.com/sixrail/sixrail/agent/internal/connections/wire"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/schedule"
	"github.com/sixrail/sixrail/agent/internal/signalling"
)

// firstSignalled is the lowest label that signalling picks.
const firstSignalled = 0x10000

// labels knows which labels are taken, each by its End.XCopd SID and label.
type labels struct {
	static, used, held map[netip.Addr]bool
	// Labels are picked in turn from the span that starts at firstSignalled, so
	// that each rests for as long as it can.
	span, turns uint64
}

// newLabels starts the turn by the clock. A node that has lost its state thus
// begins elsewhere than last time, where neighbours may still use its labels.
func newLabels(now time.Time) labels {
	return labels{
		static: map[netip.Addr]bool{}, used: map[netip.Addr]bool{}, held: map[netip.Addr]bool{},
		span: 1<<intent.LabelBits - firstSignalled, turns: uint64(now.UnixMilli()),
	}
}

// pick takes a free label of a SID, the wish if it can.
func (l *labels) pick(sid netip.Addr, wish uint32) (netip.Addr, bool) {
	if uint64(len(l.used)+len(l.held)) >= l.span {
		return netip.Addr{}, false
	}
	label := uint64(wish)
	for range l.span + 1 {
		in := intent.WithLabel(sid, uint32(label))
		if label >= firstSignalled && label < firstSignalled+l.span && !l.static[in] && !l.used[in] && !l.held[in] {
			l.used[in] = true
			return in, true
		}
		label = firstSignalled + l.turns%l.span
		l.turns++
	}
	return netip.Addr{}, false
}

// Vacant is nil if signalling has no hold on a label, and otherwise says what has.
func (n *Node) Vacant(in netip.Addr) error {
	const remedy = "wait, or choose a label below %#x, which signalling never picks"
	switch {
	case n.labels.used[in]:
		return fmt.Errorf("%s is in use by a connection; "+remedy, in, firstSignalled)
	case n.labels.held[in]:
		return fmt.Errorf("%s is held down after a connection's use; "+remedy, in, firstSignalled)
	}
	return nil
}

// free gives up a label that only this node has used.
func (n *Node) free(in netip.Addr) {
	n.remove(in)
	delete(n.labels.used, in)
}

// retire gives up a label, and holds it down until the hop before has let go of it
// too, even if that hop hears nothing more.
func (n *Node) retire(in netip.Addr, life time.Duration) {
	n.free(in)
	n.labels.held[in] = true
	n.Set(&schedule.Timer{Fire: func() { delete(n.labels.held, in) }}, life+schedule.LongestDelay)
}

// A tag is a digest of what the entry is for and, in the low bits, the power of two
// of milliseconds that covers its lifetime, or headMark.
const (
	markBits = 5
	headMark = 1
)

func headTag(name string) uint64 { return signalling.Digest([]byte(name))<<markBits | headMark }

func transitTag(m *wire.Message) uint64 {
	path := signalling.Digest(fmt.Appendf(m.Hops[0].SID.AsSlice(), "%x", m.Path))
	return path<<markBits | uint64(bits.Len64(uint64(schedule.Lifetime(m.Refresh).Milliseconds())))
}

func markOf(tag uint64) uint64 { return tag % (1 << markBits) }

// AtHead reports whether an entry is the first of a connection of this node.
func AtHead(entry *intent.LabelSwap) bool { return markOf(entry.Tag) == headMark }

// Adopt takes over a tagged entry that an earlier run left. One in transit has
// another lifetime in which to be refreshed; one at the head waits for its
// connection until Disinherit.
func (n *Node) Adopt(now time.Time, entry *intent.LabelSwap) {
	n.Now, n.labels.used[entry.In] = now, true
	life := time.Millisecond << markOf(entry.Tag)
	switch {
	case n.inherited[entry.Tag] != nil || n.transits[entry.Tag] != nil:
		// The run ended between making an entry and removing the one that it replaced.
		n.Set(&schedule.Timer{Fire: func() { n.retire(entry.In, life) }}, max(life, schedule.LongestDelay))
	case AtHead(entry):
		n.inherited[entry.Tag] = entry
	default:
		n.newTransit(entry.Tag, life).in = entry.In
	}
}

// Disinherit removes the adopted head entries that no connection has claimed.
func (n *Node) Disinherit() {
	for _, entry := range n.inherited {
		n.free(entry.In)
	}
	clear(n.inherited)
}
