package vpp

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"go.fd.io/govpp/api"
	interfaces "go.fd.io/govpp/binapi/interface"
	"go.fd.io/govpp/binapi/interface_types"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// queue is a receive queue. Its WorkerID counts threads: 0 is the main one.
type queue = interfaces.SwInterfaceRxPlacementDetails

func (s *session) readQueues(ctx context.Context, l *link) ([]*queue, error) {
	if _, sub := l.item.Link.(intent.SubInterface); sub {
		return nil, nil
	}
	queues, err := dump[queue](ctx, s.conn, &interfaces.SwInterfaceRxPlacementDump{SwIfIndex: l.Index})
	slices.SortFunc(queues, func(a, b *queue) int { return cmp.Compare(a.QueueID, b.QueueID) })
	return queues, err
}

// modeOf returns the mode that an intent gives a queue, if it gives one, and
// otherwise the usual one for the link. The two enumerations share their numbers.
func modeOf(item *intent.Interface, id uint32) (mode interface_types.RxMode, given bool) {
	for _, m := range item.RxModes {
		if m.Default && !given || !m.Default && m.Queue == id {
			mode, given = interface_types.RxMode(m.Mode), true
		}
	}
	if given && mode != interface_types.RX_MODE_API_DEFAULT {
		return mode, true
	}
	if _, ok := item.Link.(intent.AFPacket); ok {
		return interface_types.RX_MODE_API_INTERRUPT, given
	}
	return interface_types.RX_MODE_API_POLLING, given
}

// placementOf returns where an intent puts a queue, if anywhere but where it is.
func placementOf(item *intent.Interface, q *queue) (p intent.RxPlacement, move bool) {
	for _, candidate := range item.RxPlacements {
		if candidate.Queue == q.QueueID {
			p, move = candidate, flag(!candidate.Main, candidate.Worker+1) != q.WorkerID
		}
	}
	return p, move
}

// checkQueues refuses settings for queues that will never be. Those of a memif
// come with its peer, and an event then brings the agent back to them.
func checkQueues(have []*queue, want *intent.Interface) error {
	if _, ok := want.Link.(intent.Memif); ok {
		return nil
	}
	for i, m := range want.RxModes {
		if !m.Default && int(m.Queue) >= len(have) {
			return fmt.Errorf("%w: rxModes[%d].queue: there is no queue %d among the interface's %d", dataplane.ErrRefused, i, m.Queue, len(have))
		}
	}
	for _, p := range want.RxPlacements {
		if int(p.Queue) >= len(have) {
			return fmt.Errorf("%w: rxPlacements: there is no queue %d among the interface's %d", dataplane.ErrRefused, p.Queue, len(have))
		}
	}
	return nil
}

func (s *session) setQueues(ctx context.Context, l *link, have []*queue, want *intent.Interface) error {
	if err := checkQueues(have, want); err != nil {
		return err
	}
	for _, q := range have {
		mode, given := modeOf(want, q.QueueID)
		if _, wasGiven := modeOf(l.item, q.QueueID); (given || wasGiven) && mode != q.Mode {
			err := s.do(ctx, &interfaces.SwInterfaceSetRxMode{SwIfIndex: l.Index, QueueIDValid: true, QueueID: q.QueueID, Mode: mode})
			if refusedWith(err, api.UNIMPLEMENTED) {
				return fmt.Errorf("%w: rxModes: the mode %s on this interface", dataplane.ErrUnimplemented, pb.Interface_RxMode_Type(mode))
			} else if err != nil {
				return err
			}
		}
		if p, move := placementOf(want, q); move {
			err := s.do(ctx, &interfaces.SwInterfaceSetRxPlacement{SwIfIndex: l.Index, QueueID: q.QueueID, WorkerID: p.Worker, IsMain: p.Main})
			if refusedWith(err, api.UNIMPLEMENTED) {
				return fmt.Errorf("%w: rxPlacements: VPP has no worker %d; start it with more", dataplane.ErrRefused, p.Worker)
			} else if err != nil {
				return err
			}
		}
	}
	return nil
}

// describeQueues gives the noted settings where the queues keep to them, since
// many intents come to the same, and otherwise those of every queue.
func describeQueues(have []*queue, noted *intent.Interface) ([]intent.RxMode, []intent.RxPlacement) {
	modes, placements := noted.RxModes, noted.RxPlacements
	var actualModes []intent.RxMode
	var actualPlacements []intent.RxPlacement
	var modeDrifted, placeDrifted bool
	for _, q := range have {
		mode, given := modeOf(noted, q.QueueID)
		_, moved := placementOf(noted, q)
		modeDrifted, placeDrifted = modeDrifted || given && mode != q.Mode, placeDrifted || moved
		actualModes = append(actualModes, intent.RxMode{Queue: q.QueueID, Mode: pb.Interface_RxMode_Type(q.Mode)})
		actualPlacements = append(actualPlacements, intent.RxPlacement{Queue: q.QueueID, Worker: max(q.WorkerID, 1) - 1, Main: q.WorkerID == 0})
	}
	if modeDrifted {
		modes = actualModes
	}
	if placeDrifted {
		placements = actualPlacements
	}
	return modes, placements
}
