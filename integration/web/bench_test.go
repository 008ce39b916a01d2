package web

import (
	"slices"
	"testing"
	"time"

	"github.com/sixrail/sixrail/integration/internal/browser"
	"github.com/sixrail/sixrail/integration/internal/harness"
)

// BenchmarkCut times a cut from the start of its command until the page has it from
// a data plane. What the lab knows itself shows sooner.
func BenchmarkCut(b *testing.B) {
	for _, dataplane := range []string{"linux", "vpp"} {
		b.Run(dataplane, func(b *testing.B) {
			if dataplane == "vpp" {
				harness.Need(b, "vpp")
			}
			v := viewer{browser.Start(b, here), b}
			l := labUp(b, "testdata/triangle.yaml", dataplane)
			v.Open(l.Page)
			var times []time.Duration
			for b.Loop() {
				for range 10 {
					v.sees(link("b-c"), "b-c: up")
					start := time.Now()
					l.do("cut", "b-c")
					v.sees(link("b-c"), "b-c: down")
					times = append(times, time.Since(start))
					l.do("heal", "b-c")
				}
			}
			b.ReportMetric(0, "ns/op")
			b.Logf("the slowest of %d cuts shows after %s; the target is 1s", len(times), slices.Max(times).Round(time.Millisecond))
		})
	}
}
