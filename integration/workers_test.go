package integration

import (
	"fmt"
	"regexp"
	"slices"
	"sync"
	"testing"

	"github.com/sixrail/sixrail/integration/internal/harness"
	"github.com/sixrail/sixrail/integration/internal/packet"
)

// TestTwoLinksAtOnce feeds a node from the west and the east at the same time. On
// VPP each link has a worker of its own.
func TestTwoLinksAtOnce(t *testing.T) {
	const total, batch = 20_000, 200
	harness.Dataplanes(t, func(t *testing.T, dataplane string) {
		r := newRig(t, dataplane, "vpp: {workers: 2}", endM)
		if dataplane == "vpp" {
			r.Apply(t, "vppConfig: {interfaces: [{rxPlacements: [{worker: 0}], "+westInterface+"}, {rxPlacements: [{worker: 1}], "+eastInterface+"}]}")
			placement := r.Run(t, "vppctl", "show interface rx-placement")
			if !regexp.MustCompile(`(?s)vpp_wk_0.*west.*vpp_wk_1.*east`).MatchString(placement) {
				t.Fatalf("the links do not have a worker each:\n%s", placement)
			}
		}
		// both sends the same packets on both links, and collects what each batch yields.
		both := func(t *testing.T, yield int, build func(serial int) packet.Packet) (outputs []output) {
			for start := 0; start < total; start += batch {
				var senders sync.WaitGroup
				for _, from := range []neighbour{west, east} {
					var frames [][]byte
					for serial := start; serial < start+batch; serial++ {
						frames = append(frames, from.sends(build(serial)).Bytes())
					}
					senders.Go(func() {
						for _, bytes := range frames {
							if err := r.ports[from.link].Write(bytes); err != nil {
								t.Error(err)
							}
						}
					})
				}
				senders.Wait()
				for range yield * batch {
					outputs = append(outputs, r.next(t))
				}
			}
			return outputs
		}
		for id, settings := range []string{"window: 32768", "window: 32768, ordering: {maxDelay: 500ms}"} {
			t.Run("exactly once with "+settings, func(t *testing.T) {
				f := r.mergeFlow(t, 1+id, settings)
				var serials []int
				for _, o := range both(t, 1, func(serial int) packet.Packet { return f.carrying(serialised(serial), serial) }) {
					serials = append(serials, o.serial())
				}
				if id == 0 {
					slices.Sort(serials)
				}
				for i, serial := range serials {
					if serial != i {
						t.Fatalf("packet %d came in the place of %d", serial, i)
					}
				}
				harness.Eventually(t, func() error {
					if got := r.Flow(t, f.name); got.Passed != total || got.Duplicate != total {
						return fmt.Errorf("each of %d packets was sent twice: %+v", total, got)
					}
					return nil
				})
				r.expectNothing(t)
			})
		}
		t.Run("unique numbers", func(t *testing.T) {
			r.steer(t, "redundancy: {}, "+segmentLists(paths(2, farFlow)...))
			seen := map[int]int{}
			for _, o := range both(t, 4, func(int) packet.Packet { return datagram(steered6) }) {
				seen[o.tag()]++
			}
			for number, copies := range seen {
				if copies != 2 {
					t.Fatalf("the number %d is on %d copies", number, copies)
				}
			}
		})
	})
}
