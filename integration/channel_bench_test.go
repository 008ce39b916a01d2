package integration

import (
	"bytes"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
)

const (
	overloadFor = 4 * time.Second
	// overloadQueue outlasts the pauses of a sender that shares its cores with the node.
	overloadQueue = "maxQueueDelay: 20ms"
	// longestPause is what a sender makes up for. More would be a burst beyond the queue.
	longestPause = 20 * time.Millisecond
)

// BenchmarkChannelIsolation offers a channel twice its rate, from two links, and its
// neighbour on the carrier half of its own. Rates are those on the wire, with each
// frame's FCS, preamble and gap.
func BenchmarkChannelIsolation(b *testing.B) {
	for _, c := range []struct {
		name, dataplane string
		workers         int
	}{{"linux", "linux", 0}, {"vpp", "vpp", 0}, {"vpp with two workers", "vpp", 2}} {
		b.Run(c.name, func(b *testing.B) {
			network := harness.Start(b, c.dataplane, fmt.Sprintf(rigTopology, fmt.Sprintf("vpp: {workers: %d}", c.workers)))
			dut := network.Node("dut")
			dut.Apply(b, rigIntents)
			dut.Apply(b, channelIntents)
			if c.workers > 0 {
				giveEachLinkAWorker(b, dut)
			}
			for _, slots := range []int{1, 10} {
				size := fmt.Sprintf("slots: %d, %s", slots, overloadQueue)
				dut.Apply(b, trading.with(size))
				dut.Apply(b, private.with(size))
				overload(b, c.name, dut, network.Node("tester"), 10*float64(slots))
			}
			b.ReportMetric(0, "ns/op")
		})
	}
}

// A stream is one frame for a channel, sent over and over.
type stream struct {
	in, out     []byte
	delivered   int
	first, last time.Time
	// gap is the longest time between two deliveries.
	gap time.Duration
}

func streamInto(c channel, sid string, from neighbour) *stream {
	in, out := crossing(bulky(0), sid)
	return &stream{in: from.sends(in.Packet[1:]).Bytes(), out: c.gets(out).Bytes()}
}

func (s *stream) megabits(frames int) float64 { return float64(frames*(len(s.out)+24)) * 8e-6 }

func (s *stream) deliver(now time.Time) {
	if s.delivered++; s.delivered == 1 {
		s.first, s.last = now, now
	}
	s.last, s.gap = now, max(s.gap, now.Sub(s.last))
}

// offer keeps to a rate by the clock, and returns how many frames it sent.
func (s *stream) offer(b *testing.B, port *lab.Port, mbps float64) (sent int) {
	var owed float64
	for start, last := time.Now(), time.Now(); last.Sub(start) < overloadFor; time.Sleep(500 * time.Microsecond) {
		pause := time.Since(last)
		last = last.Add(pause)
		for owed += mbps * min(pause, longestPause).Seconds(); owed > 0; owed -= s.megabits(1) {
			sent++
			if err := port.Write(s.in); err != nil {
				b.Error(err)
				return sent
			}
		}
	}
	return sent
}

func overload(b *testing.B, plane string, dut, tester *harness.Node, mbps float64) {
	westPort, eastPort := tester.Port(b, "west"), tester.Port(b, "east")
	defer westPort.Close()
	defer eastPort.Close()
	flooded, beside := streamInto(private, intoPrivate, west), streamInto(trading, intoTrading, west)
	excess := func() float64 { return dut.Metric(b, "sixrail_channel_excess_packets_total", `channel="trading"`) }
	before := excess()
	var fromWest, fromEast, sentBeside int
	var all sync.WaitGroup
	all.Go(func() { fromWest = flooded.offer(b, westPort, mbps) })
	all.Go(func() { fromEast = streamInto(private, intoPrivate, east).offer(b, eastPort, mbps) })
	all.Go(func() { sentBeside = beside.offer(b, westPort, mbps/2) })
	harness.Must(b, eastPort.SetDeadline(time.Now().Add(overloadFor+time.Second)))
	for frame, err := eastPort.Read(); err == nil; frame, err = eastPort.Read() {
		for _, s := range []*stream{flooded, beside} {
			if bytes.Equal(frame, s.out) {
				s.deliver(time.Now())
			}
		}
	}
	all.Wait()
	delivered := flooded.megabits(flooded.delivered-1) / flooded.last.Sub(flooded.first).Seconds()
	fmt.Printf("%s: a channel of %g Mbit/s, offered %.1f, delivered %.2f: %+.2f%% (target: within 2%%); its neighbour lost %d of %d (target: 0)\n",
		plane, mbps, flooded.megabits(fromWest+fromEast)/overloadFor.Seconds(), delivered, 100*(delivered/mbps-1), sentBeside-beside.delivered, sentBeside)
	if flooded.gap > longestPause {
		fmt.Printf("  the machine is busy: nothing came for %s, and %g of the neighbour's frames were bunched beyond its own queue\n",
			flooded.gap.Round(time.Millisecond), excess()-before)
	}
}
