package protocol

import (
	"testing"
	"time"

	ach6 "github.com/sixrail/sixrail/agent/internal/ach6/wire"
	"github.com/sixrail/sixrail/agent/internal/schedule"
)

// FuzzReceive gives any packet to the head end and to a hop of a reservation. Whatever it
// does there must be over after the longest lifetime.
func FuzzReceive(f *testing.F) {
	seeds, _ := withReservation(f, nil)
	seeds.routers[1].setCapacity(2, 1000)
	seeds.run(time.Second)
	for _, packet := range seeds.sent {
		f.Add(packet)
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		m, err := ach6.Parse(options, packet)
		if err != nil {
			return
		}
		n, head := withReservation(t, nil)
		// What the nodes send in return may be for any address.
		n.loss = 1
		for _, r := range n.routers[:2] {
			r.Receive(n.clock.Now, 0, m)
		}
		simulation{n}.expectNoOverbooking()
		head.cancel("a")
		n.run(schedule.Lifetime(time.Hour) + moment)
		n.expectNoTrace()
	})
}
