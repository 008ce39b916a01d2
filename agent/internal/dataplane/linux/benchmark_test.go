package linux

import (
	"encoding/binary"
	"fmt"
	"net/netip"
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

func processorTime(b *testing.B) time.Duration {
	var now unix.Timespec
	must(b, unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &now))
	return time.Duration(now.Nano())
}

// BenchmarkEnd sends bursts from west to east, in turn through an End SID and by
// plain forwarding. It reports the processor time for a packet, the sender's and
// the receiver's included, and the ratio of the rates that this allows.
func BenchmarkEnd(b *testing.B) {
	const burst = 4096
	n := start(b)
	n.put(toFar + `
arps: [{interface: east, ipAddress: "2001:db8:2::2", physAddress: "02:00:00:00:02:02", static: true}]
srv6Localsids: [{sid: "2001:db8:b::1", baseEndFunction: {}}]`)
	west, segments := n.west.wire(b), []string{"2001:db8:b::1", far}
	sent := func() uint64 { return device(b, "east").Attrs().Statistics.TxPackets }
	var spent [2]time.Duration
	for b.Loop() {
		for at := range segments {
			frame := west.frame(routed(9, segments, at, 0, experiment, make([]byte, 64)))
			goal, began := sent()+burst, processorTime(b)
			for range burst {
				must(b, west.port.Write(frame))
			}
			eventually(b, "the burst has passed", func() bool { return sent() >= goal })
			spent[at] += processorTime(b) - began
		}
	}
	b.ReportMetric(float64(spent[0])/float64(b.N*burst), "ns/End")
	b.ReportMetric(float64(spent[1])/float64(b.N*burst), "ns/plain")
	b.ReportMetric(float64(spent[1])/float64(spent[0]), "ratio")
}

// BenchmarkIdle reports the share of a core that a node without traffic takes.
func BenchmarkIdle(b *testing.B) {
	start(b).put(protected)
	began := processorTime(b)
	for b.Loop() {
		time.Sleep(3 * time.Second)
	}
	b.ReportMetric(100*float64(processorTime(b)-began)/float64(b.Elapsed()), "%core")
}
