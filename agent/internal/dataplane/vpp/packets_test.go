package vpp

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
)

func TestOneSendersDeadlineFailsNoOther(t *testing.T) {
	n := start(t, lab.VPPOptions{})
	packet := append([]byte{0x60}, make([]byte, 39)...)
	n.eventually("the packet socket", func() bool { return n.Inject(t.Context(), 0, packet) == nil })
	late, cancel := context.WithDeadline(t.Context(), time.Unix(1, 0))
	defer cancel()
	var senders sync.WaitGroup
	defer senders.Wait()
	done := make(chan struct{})
	defer close(done)
	senders.Go(func() {
		for {
			select {
			case <-done:
				return
			default:
				_ = n.Inject(late, 0, packet) // It is meant to fail.
			}
		}
	})
	for range 2000 {
		n.must(n.Inject(t.Context(), 0, packet))
	}
}
