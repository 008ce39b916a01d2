package reconcile

import (
	"context"
	"fmt"
	"time"

	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const dumpTimeout = 5 * time.Minute

// readBack replaces what the engine believes of the data plane with a dump,
// which it returns, and queues what differs. If that fails, it sets away.
func (e *engine) readBack(ctx context.Context) []intent.Item {
	dumpCtx, cancel := context.WithTimeout(ctx, dumpTimeout)
	defer cancel()
	items, err := e.driver.Dump(dumpCtx)
	if err != nil {
		if e.away = err; !unavailable(err) {
			e.away = fmt.Errorf("reading the data plane back: %w", err)
		}
		return nil
	}
	returned := e.away != nil
	e.away, e.doubt = nil, false

	changed := e.absorb(items)
	for _, s := range e.slots {
		s.doubtful = false
		if !e.adopted && s.have != nil {
			e.adopt(s)
		}
		if s.failure != nil && (returned || s.failure.state != pb.ValueState_UNIMPLEMENTED) {
			e.enqueue(s, gently)
		}
	}
	e.adopted = true
	if changed {
		// What outlived its dependency may still point to it, and must not be
		// mistaken for sound once the dependency is made anew.
		for _, s := range e.slots {
			if e.orphan(s) {
				e.takeDown(ctx, s)
			}
		}
	}
	return items
}

// absorb makes a dump the slots' haves, and reports whether any changed.
func (e *engine) absorb(items []intent.Item) bool {
	found := make(map[*slot]intent.Item, len(items))
	for _, item := range items {
		found[e.slot(item.Key())] = item
	}
	var changed []*slot
	for _, s := range e.slots {
		item := found[s]
		if s.have == nil && item == nil || s.have != nil && intent.Equal(s.have.item, item) {
			continue
		}
		have := s.want
		if item == nil {
			have = nil
		} else if have == nil || !intent.Equal(have.item, item) {
			have = newEntry(item)
		}
		e.held.Delete(s.key)
		e.setHave(s, have)
		e.enqueue(s, gently)
		changed = append(changed, s)
	}
	for _, s := range changed {
		// Items that clash in the data plane are not both wanted, so one soon goes.
		_ = e.held.Put(s.key, s.have.claims())
	}
	return changed != nil
}

// believed lists what the engine takes the data plane to hold.
func (e *engine) believed() []intent.Item {
	var items []intent.Item
	for _, s := range e.slots {
		if s.have != nil {
			items = append(items, s.have.item)
		}
	}
	return items
}
