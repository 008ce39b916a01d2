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

const packetsOnEachLink = 20_000

// TestTwoLinksAtOnce feeds a node from the west and the east at the same time. On
// VPP each link has a worker of its own.
func TestTwoLinksAtOnce(t *testing.T) {
	harness.Dataplanes(t, func(t *testing.T, dataplane string) {
		r := newRig(t, dataplane, "vpp: {workers: 2}", endM)
		giveEachLinkAWorker(t, r.Node)
		t.Run("exactly once", func(t *testing.T) {
			countsUp(t, slices.Sorted(slices.Values(mergeFromBothLinks(t, r.mergeFlow(t, 1, "window: 32768")))))
		})
		t.Run("exactly once and in order", func(t *testing.T) {
			countsUp(t, mergeFromBothLinks(t, r.mergeFlow(t, 2, "window: 32768, ordering: {maxDelay: 500ms}")))
		})
		t.Run("unique numbers", func(t *testing.T) {
			r.steer(t, "redundancy: {}, "+segmentLists(paths(2, farFlow)...))
			seen := map[int]int{}
			for _, o := range sendOnBothLinks(t, r, 4, func(int) packet.Packet { return datagram(steered6) }) {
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

// giveEachLinkAWorker has VPP serve the west and the east on different threads.
func giveEachLinkAWorker(t testing.TB, r *harness.Node) {
	if r.VPP == nil {
		return
	}
	r.Apply(t, "vppConfig: {interfaces: [{rxPlacements: [{worker: 0}], "+westInterface+"}, {rxPlacements: [{worker: 1}], "+eastInterface+"}]}")
	placement := r.Run(t, "vppctl", "show interface rx-placement")
	if !regexp.MustCompile(`(?s)vpp_wk_0.*west.*vpp_wk_1.*east`).MatchString(placement) {
		t.Fatalf("the links do not have a worker each:\n%s", placement)
	}
}

// sendOnBothLinks sends each packet on both links, and collects yield frames for it.
func sendOnBothLinks(t *testing.T, r *rig, yield int, build func(serial int) packet.Packet) (outputs []output) {
	const batch = 200
	for start := 0; start < packetsOnEachLink; start += batch {
		frames := map[string][][]byte{}
		for serial := start; serial < start+batch; serial++ {
			for _, from := range []neighbour{west, east} {
				frames[from.link] = append(frames[from.link], from.sends(build(serial)).Bytes())
			}
		}
		var senders sync.WaitGroup
		for link, frames := range frames {
			senders.Go(func() {
				for _, bytes := range frames {
					if err := r.ports[link].Write(bytes); err != nil {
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

func mergeFromBothLinks(t *testing.T, f mergeFlow) (serials []int) {
	for _, o := range sendOnBothLinks(t, f.rig, 1, func(serial int) packet.Packet { return f.carrying(serialised(serial), serial) }) {
		serials = append(serials, o.serial())
	}
	harness.Eventually(t, func() error {
		if got := f.Flow(t, f.name); got.Passed != packetsOnEachLink || got.Duplicate != packetsOnEachLink {
			return fmt.Errorf("each of %d packets was sent twice: %+v", packetsOnEachLink, got)
		}
		return nil
	})
	f.expectNothing(t)
	return serials
}

func countsUp(t *testing.T, serials []int) {
	t.Helper()
	for i, serial := range serials {
		if serial != i {
			t.Fatalf("packet %d came in the place of %d", serial, i)
		}
	}
}
