package bench

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
)

// BenchmarkScale compares a node that has many flows or labels with one that has
// a single one. Every round has new packets, so that none finds its state cached
// by the round before, unless there is little of it.
func BenchmarkScale(b *testing.B) {
	const rounds = 15
	var results []result
	scale := func(name string, n int, subjectOf func(r *rig, n int) subject) {
		b.Run(name, func(b *testing.B) {
			var pair [2]*measured
			for i, n := range []int{n, 1} {
				r, random := newRig(b, 0), rand.New(rand.NewPCG(1, 2))
				r.program()
				s := subjectOf(r, n)
				s.name = fmt.Sprintf("%s: %d", name, n)
				order := func() []int {
					order := make([]int, perRound)
					for at := range order {
						order[at] = random.IntN(n)
					}
					return order
				}
				// Each flow has had a packet before the first round.
				first, counts := order(), map[int]int{}
				if n == perRound {
					first = traffic(n)
				}
				m := r.prepare(s, first)
				for _, i := range first {
					counts[i]++
				}
				m.before = func(int) { m.load(order(), counts) }
				pair[i] = m
			}
			interleave(rounds, pair[:]...)
			results = append(results, result{pair[0], pair[1], 2})
			b.ReportMetric(0, "ns/op")
		})
	}
	scale("merge flows", 65536, func(r *rig, n int) subject {
		sid := r.addFlows(1, n, time.Hour)
		return subject{
			packet: func(i, nth int) []byte { return srv6(udp(0, routed(0)), upper, sid(i), 0, nth) },
			out:    func(int) []sent { return delivered(0) },
		}
	})
	scale("labels", 1_000_000, (*rig).switching)
	report(b, results)
}

// BenchmarkOverhead compares packets with and without OAM that is on but has no
// business with them, and with a monitor that counts them.
func BenchmarkOverhead(b *testing.B) {
	const rounds, monitors, target = 101, 16, 1.03
	r := newRig(b, 0)
	r.program()
	order := traffic(flows)
	path := func(i int) netip.Addr { return with(ip("2001:db8:b:6:f::"), 7, i+1) }
	reverse := func(i int) netip.Addr { return with(ip("2001:db8:b:2:f::"), 7, i+1) }
	bsid := func(i int) netip.Addr { return with(single, 6, i+1) }
	for i := range monitors {
		r.call(&sixrail.SixrailPolicySet{Policy: sixrail.SixrailPolicy{
			Bsid: bsid(i).As16(), PathSegment: path(i).As16(), Lists: []sixrail.SixrailList{twoSegments(upper, last)},
		}}, new(sixrail.SixrailPolicySetReply))
	}
	onPath := func(i int) netip.Addr { return with(ip("2001:db8:dd::9"), 4, i) }
	r.steer(netip.MustParsePrefix("2001:db8:dd::/64"), bsid(0))

	turn := func(on bool) {
		r.call(&sixrail.SixrailOamSet{CopyRate: map[bool]uint32{true: 100}[on]}, new(sixrail.SixrailOamSetReply))
		for i := range monitors {
			if on {
				r.call(&sixrail.SixrailMonitorSet{Monitor: sixrail.SixrailMonitor{
					Name: fmt.Sprint(i), PolicyBsid: bsid(i).As16(), ReversePathSegment: reverse(i).As16(),
					CheckIntervalUs: 10_000, Multiplier: 3, DelayIntervalUs: 100_000, LossIntervalUs: 100_000,
				}}, new(sixrail.SixrailMonitorSetReply))
			} else {
				r.call(&sixrail.SixrailMonitorDel{Name: fmt.Sprint(i)}, new(sixrail.SixrailMonitorDelReply))
			}
		}
	}
	var results []result
	for _, s := range []subject{
		transit("End", end),
		final("End.DT6", fixed(endDT), unnumbered),
		encapsulating("H.Encaps", steered),
		{name: "End.DT6, counted", packet: func(i, _ int) []byte { return identified(udp(i, routed(i)), upper, endDT, reverse(0)) }, out: delivered},
		{name: "H.Encaps, counted", packet: func(i, _ int) []byte { return udp(i, onPath(i)) }, out: func(int) []sent { return []sent{{upper, inner + outer + 16}} }},
	} {
		b.Run(s.name, func(b *testing.B) {
			off := r.prepare(s, order)
			// Both play one stream, since its place in memory alone is worth a few percent.
			on := &measured{subject: s, rig: r, stream: off.stream, nodes: map[string][]float64{}}
			on.before, off.before = func(int) { turn(true) }, func(int) { turn(false) }
			off.name = "OAM off"
			interleave(rounds, on, off)
			results = append(results, result{on, off, target})
			b.ReportMetric(0, "ns/op")
		})
	}
	report(b, results)
}
