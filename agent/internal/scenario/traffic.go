package scenario

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
)

const (
	// At each tick a flow sends a packet, or a burst of them.
	tick  = 2 * time.Millisecond
	burst = 8
	// A sender waits while a working path is this many ticks behind, so that a
	// busy machine slows the lab down and overflows no queue.
	ticksInFlight = 8
	// giveUp bounds each wait. Only a lab that fails uses it up.
	giveUp = 20 * time.Second
)

var errStuck = errors.New("a flow stopped arriving")

// probe waits until each of the flows delivers.
func probe(ctx context.Context, flows ...*lab.Flow) error {
	ctx, cancel := context.WithTimeout(ctx, giveUp)
	defer cancel()
	for _, f := range flows {
		if err := f.Probe(ctx); err != nil {
			return err
		}
	}
	return nil
}

func add(sum *lab.Tally, t lab.Tally) {
	sum.Sent += t.Sent
	sum.Delivered += t.Delivered
	sum.Lost += t.Lost
	sum.Duplicated += t.Duplicated
	sum.OutOfOrder += t.OutOfOrder
	sum.Corrupted += t.Corrupted
}

// passedBy counts as lost only what a later datagram has passed by.
func passedBy(t lab.Tally) lab.Tally {
	t.Lost -= t.InFlight
	return t
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

// taps reads the frames of links in the background.
type taps struct {
	ports   []*lab.Port
	readers sync.WaitGroup
}

// tap shows note each frame of a link, in both directions, until close.
func (t *taps) tap(link *lab.Link, note func(from, to string, frame []byte)) error {
	for from, to := range map[string]string{link.A.Node: link.B.Node, link.B.Node: link.A.Node} {
		port, err := link.Tap(from)
		if err != nil {
			return err
		}
		t.ports = append(t.ports, port)
		t.readers.Go(func() {
			for frame, err := port.Read(); err == nil; frame, err = port.Read() {
				note(from, to, frame)
			}
		})
	}
	return nil
}

func (t *taps) close() {
	for _, port := range t.ports {
		port.Close()
	}
	t.readers.Wait()
}
