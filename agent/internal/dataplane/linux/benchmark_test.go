package linux

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

// BenchmarkSIDs reports the processor time to put, dump and delete one SID among many.
func BenchmarkSIDs(b *testing.B) {
	for _, count := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			n := start(b)
			sids := make([]intent.Item, count)
			for i := range sids {
				a := netip.MustParseAddr("2001:db8:b::").As16()
				binary.BigEndian.PutUint32(a[8:], uint32(i+1))
				sids[i] = &intent.LocalSID{Prefix: hostPrefix(netip.AddrFrom16(a)), Behaviour: intent.End}
			}
			spent := map[string]time.Duration{}
			timed := func(what string, do func()) {
				began := processorTime(b)
				do()
				spent[what] += processorTime(b) - began
			}
			for b.Loop() {
				timed("put", func() {
					for _, s := range sids {
						must(b, n.Put(b.Context(), nil, s))
					}
				})
				timed("dump", func() {
					if items, err := n.Dump(b.Context()); err != nil || len(items) != count+2 {
						b.Fatalf("the dump has %d items: %v", len(items), err)
					}
				})
				timed("delete", func() { n.remove(sids) })
			}
			for what, total := range spent {
				b.ReportMetric(float64(total.Microseconds())/float64(b.N*count), "µs/"+what)
			}
		})
	}
}

func processorTime(t testing.TB) time.Duration {
	var now unix.Timespec
	must(t, unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &now))
	return time.Duration(now.Nano())
}

func verdictOn(met bool) string { return map[bool]string{true: "met", false: "MISSED"}[met] }

// BenchmarkIdle reports the share of a core that a node without traffic takes.
func BenchmarkIdle(b *testing.B) {
	const target = 1
	start(b).put(protected)
	// The sleeps take this long to grow, and the links to fall silent.
	time.Sleep(2 * time.Second)
	began := processorTime(b)
	for b.Loop() {
		time.Sleep(5 * time.Second)
	}
	share := 100 * float64(processorTime(b)-began) / float64(b.Elapsed())
	b.ReportMetric(0, "ns/op")
	fmt.Printf("\nlinux an idle node: %.2f%% of a core  target under %d%%: %s\n", share, target, verdictOn(share < target))
}

// BenchmarkChecks reports how far apart the fastest continuity checks reach the
// next host. The core aims at 75% to 90% of the interval.
func BenchmarkChecks(b *testing.B) {
	const interval, checks = 3300 * time.Microsecond, 1000
	n := start(b)
	n.put(oneEnd + checkedEvery(interval.String()))
	east := n.east.wire(b)
	var gaps series
	for b.Loop() {
		east.next()
		for last := time.Now(); len(gaps) < checks; last = time.Now() {
			east.next()
			gaps = append(gaps, time.Since(last).Seconds()*1000)
		}
	}
	slices.Sort(gaps)
	most := gaps[checks*99/100]
	b.ReportMetric(0, "ns/op")
	fmt.Printf("\nlinux time between checks: median %.2f ms, longest %.2f ms, 99%% within %.2f ms  target %v: %s\n",
		gaps.quartile(2), gaps[checks-1], most, interval, verdictOn(most <= interval.Seconds()*1000))
}
