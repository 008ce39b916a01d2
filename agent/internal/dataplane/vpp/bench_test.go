package vpp

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/lab"
)

// BenchmarkProgramming gives the cost of each item in a Put, a Dump and a Delete
// of many, which must not grow with their number.
func BenchmarkProgramming(b *testing.B) {
	kinds := []struct {
		name string
		make func(netip.Prefix) intent.Item
	}{
		{"sids", func(p netip.Prefix) intent.Item { return &intent.LocalSID{Prefix: p, Behaviour: intent.End} }},
		{"routes", func(p netip.Prefix) intent.Item {
			return &intent.Route{Destination: p, Interface: "a", NextHop: eastHost, Weight: 1}
		}},
	}
	for _, kind := range kinds {
		for _, count := range []int{10_000, 100_000} {
			b.Run(fmt.Sprint(kind.name, "/", count), func(b *testing.B) {
				n := start(b, lab.VPPOptions{HeapMB: 1024})
				n.put(loopback)
				items := make([]intent.Item, count)
				for i := range items {
					items[i] = kind.make(netip.MustParsePrefix(fmt.Sprintf("2001:db8:b:%x:%x::/128", i>>16, i&0xffff)))
				}
				spent := map[string]time.Duration{}
				measure := func(unit string, step func()) {
					start := time.Now()
					step()
					spent[unit] += time.Since(start)
				}
				for b.Loop() {
					measure("put", func() {
						for _, item := range items {
							n.must(n.Put(b.Context(), nil, item))
						}
					})
					measure("dump", n.resync)
					if len(n.held) != count+1 {
						b.Fatalf("%d items came back", len(n.held))
					}
					measure("delete", func() {
						for _, item := range items {
							n.must(n.Delete(b.Context(), item))
						}
					})
				}
				b.ReportMetric(0, "ns/op")
				for unit, total := range spent {
					b.ReportMetric(float64(total.Microseconds())/float64(b.N*count), "µs/"+unit)
				}
			})
		}
	}
}
