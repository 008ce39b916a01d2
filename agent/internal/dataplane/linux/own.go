package linux

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"net/netip"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

const ownQueueLength = 1024

// ownPacket is one that the agent sends, on its way to the forwarder.
type ownPacket struct {
	table *table
	bytes []byte
}

// ownQueue has a lock of its own, so that a busy forwarder holds up no sender.
type ownQueue struct {
	packets chan ownPacket
	mu      sync.RWMutex
	// tables is by ID. It is nil once the forwarder's descriptors may be closed.
	tables map[uint32]*table
}

func (q *ownQueue) change(do func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	do()
}

// Inject implements dataplane.Packets.
func (d *Driver) Inject(ctx context.Context, id uint32, b []byte) error {
	if len(b) < ipv6Size || len(b) > intent.MaxMTU || b[0]>>4 != 6 || len(b) != ipv6Size+int(binary.BigEndian.Uint16(b[ipv6Length:])) {
		return fmt.Errorf("the %d bytes are not one whole IPv6 packet of at most %d", len(b), intent.MaxMTU)
	}
	f := d.forwarder
	f.own.mu.RLock()
	t := f.own.tables[id]
	f.own.mu.RUnlock()
	if err := cmp.Or(ctx.Err(), d.Health()); err != nil {
		return err
	} else if t == nil {
		return noTable(id)
	}
	select {
	case f.own.packets <- ownPacket{t, bytes.Clone(b)}:
	case <-f.done:
		return errClosed
	case <-ctx.Done():
		return ctx.Err()
	}
	f.own.mu.RLock()
	defer f.own.mu.RUnlock()
	if f.own.tables != nil {
		f.wake()
	}
	return nil
}

// receiveOwn serves the wake-up descriptor, which stays ready while packets wait.
func (f *forwarder) receiveOwn() bool {
	select {
	case own := <-f.own.packets:
		p := f.buffers.get(len(own.bytes))
		defer f.buffers.put(p)
		p.load(core.IPv6, 0, copy(p.Buffer(), own.bytes))
		p.SetLocal()
		f.route(own.table, p)
		return true
	default:
		_, _ = transfer(unix.SYS_READ, f.wakeup, make([]byte, len(oneEvent)))
		// That may have been the signal for a packet that has only just come.
		if len(f.own.packets) > 0 {
			f.wake()
		}
		return false
	}
}

// Way implements dataplane.Packets.
func (d *Driver) Way(ctx context.Context, id uint32, to netip.Addr) (way dataplane.Way, err error) {
	var t *table
	if err := d.between(ctx, func(*forwarder) error { t = d.tables[id]; return nil }); err != nil {
		return way, err
	} else if t == nil {
		return way, fmt.Errorf("%w: %w", dataplane.ErrNoRoute, noTable(id))
	}
	route, found := d.lookups.findRoute(t.mark, to, 0)
	err = d.between(ctx, func(f *forwarder) error {
		if !found || len(route.hops) == 0 {
			return dataplane.ErrNoRoute
		}
		if way.Source = f.source; !way.Source.IsValid() && route.source.IsGlobalUnicast() {
			way.Source = route.source
		}
		if h := route.hops[0]; route.kind == unix.RTN_UNICAST && h.link != t.tapHop().link {
			way.NextHop, way.Interface = cmp.Or(h.gateway, to), f.portNames[h.link]
		}
		return nil
	})
	return way, err
}
