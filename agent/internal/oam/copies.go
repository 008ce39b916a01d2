package oam

import (
	"context"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
)

const (
	maxWatchers = 8
	// watcherQueue is how many copies wait for a slow watcher.
	watcherQueue = 4096
)

// Copy is the start of a packet with the O-flag, as it came to a SID.
type Copy struct {
	Time time.Time  `json:"time"`
	SID  netip.Addr `json:"sid"`
	VRF  uint32     `json:"vrf,omitempty"`
	// Size is that of the whole packet.
	Size   int    `json:"size"`
	Packet []byte `json:"packet"`
	// Missed counts the copies before this one that the watcher was too slow for.
	Missed int `json:"missed,omitempty"`
}

// WatchEvent is one step of a watch, and has one of its fields. The first is the Node.
type WatchEvent struct {
	Node *Watched `json:"node,omitempty"`
	Copy *Copy    `json:"copy,omitempty"`
}

// Watched describes a node at the start of a watch.
type Watched struct {
	Label string `json:"label"`
	// CopyRate is 0 if the node disregards the O-flag.
	CopyRate uint32 `json:"copyRate"`
}

// watchers are those who look at the copies.
type watchers struct {
	mu sync.Mutex
	// missed has each one's queue, and the copies that did not fit since the last that did.
	missed map[chan *Copy]int
}

func (w *watchers) offer(punt dataplane.Punt) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for queue, missed := range w.missed {
		select {
		case queue <- &Copy{punt.Time, punt.SID, punt.Table, punt.Size, punt.Packet, missed}:
			w.missed[queue] = 0
		default:
			w.missed[queue]++
		}
	}
}

// join returns nil if there is no room.
func (w *watchers) join() chan *Copy {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.missed) == maxWatchers {
		return nil
	}
	queue := make(chan *Copy, watcherQueue)
	w.missed[queue] = 0
	return queue
}

func (w *watchers) leave(queue chan *Copy) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.missed, queue)
}

// Watch reports the node, by its label, and from then on its copies until ctx ends.
func (s *Service) Watch(ctx context.Context, label string, report func(WatchEvent)) error {
	queue := s.watchers.join()
	if queue == nil {
		return fmt.Errorf("%w: the node has %d watchers already", ErrBusy, maxWatchers)
	}
	defer s.watchers.leave(queue)
	node := &Watched{Label: label}
	if settings := s.settings.Load(); settings != nil {
		node.CopyRate = settings.CopyRate
	}
	report(WatchEvent{Node: node})
	consume(ctx, queue, func(c *Copy) { report(WatchEvent{Copy: c}) })
	return ctx.Err()
}
