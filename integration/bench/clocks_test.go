package bench

import (
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"text/tabwriter"
	"time"

	"github.com/google/go-cmp/cmp"
)

const (
	rounds = 51
	// perRound is one pass over a stream, short enough that most run undisturbed.
	perRound = numbers
)

// pair is a subject of Sixrail's and its stock neighbour.
type pair struct{ ours, stock *measured }

type measured struct {
	subject
	stream string
	// clocks has the clocks per packet of each round, and nodes the same for each node.
	clocks []float64
	nodes  map[string][]float64
}

// BenchmarkClocks compares Sixrail's nodes with VPP's own. A round plays every
// stream once, so that a change in the machine's speed meets both of a pair.
// With -v it also lists the clocks of each node.
func BenchmarkClocks(b *testing.B) {
	b.Run("one flow", func(b *testing.B) { compare(b, 1) })
	b.Run("varied", func(b *testing.B) { compare(b, flows) })
}

func compare(b *testing.B, n int) {
	r := newRig(b)
	r.program()
	order := traffic(n)
	var all []*measured
	add := func(s subject) *measured {
		all = append(all, r.prepare(s, fmt.Sprintf("s%d", len(all)), order))
		return all[len(all)-1]
	}
	fixed := func(a netip.Addr) func(int) netip.Addr { return func(int) netip.Addr { return a } }
	unnumbered := func(int) int { return 0 }

	floor := add(subject{"plain IPv6", func(i, _ int) []byte { return udp(i, routed(i)) }, delivered})
	stockX := add(transit("End.X", stockEndX))
	stockDT := add(final("End.DT6", fixed(stockEndDT), unnumbered))
	// A flow's numbers start again in each round, after its reset timeout.
	first := add(final("End.M, the first copy", r.addFlows(1, n, 50*time.Millisecond), func(nth int) int { return nth }))
	duplicate := final("End.M, a duplicate", r.addFlows(2, n, time.Hour), unnumbered)
	duplicate.out = nil
	pairs := []pair{
		{add(transit("End", end)), add(transit("End", stockEnd))},
		{add(transit("End.X", endX)), stockX},
		{add(r.switching(n)), stockX},
		{add(final("End.DT6", fixed(endDT), unnumbered)), stockDT},
		{add(encapsulating("H.Encaps, two SIDs", steered)), add(encapsulating("encapsulation", stockSteered))},
		{add(replicating("End.R, two copies", endR)), add(replicating("two-list spray", stockSpray))},
		{first, stockDT},
		{add(duplicate), stockDT},
	}
	if n > 1 {
		pairs = append(pairs, pair{first, add(final("End.DT6, a SID for each flow", r.addStockSIDs(n), unnumbered))})
	}
	for range rounds {
		for _, m := range all {
			r.measure(m)
		}
	}
	report(floor, pairs)
	b.ReportMetric(0, "ns/op")
}

// prepare loads a subject's stream, and checks what comes out of it.
func (r *rig) prepare(s subject, stream string, order []int) *measured {
	packets, counts := make([][]byte, len(order)), map[int]int{}
	for at, i := range order {
		packets[at] = s.packet(i, counts[i])
		counts[i]++
	}
	r.addStream(stream, packets, perRound)
	if s.out == nil {
		r.play(stream) // After this, every packet is a duplicate.
	} else {
		want, got := map[sent]int{}, map[sent]int{}
		for _, i := range order {
			for _, p := range s.out(i) {
				want[p]++
			}
		}
		for _, p := range r.capture(stream) {
			got[sent{netip.AddrFrom16([16]byte(p[24:40])), len(p)}]++
		}
		if diff := cmp.Diff(want, got); diff != "" {
			r.Fatalf("%s: the packets came out wrong (-want +got):\n%s", s.name, diff)
		}
	}
	return &measured{subject: s, stream: stream, nodes: map[string][]float64{}}
}

// measure adds a round: the clocks of every node from ip6-input to the rewrite or the drop.
func (r *rig) measure(m *measured) {
	r.cli("clear runtime")
	r.play(m.stream)
	nodes := r.runtime()
	want := 0
	if m.out != nil {
		want = perRound * len(m.out(0))
	}
	if got := int(nodes["ip6-rewrite"].packets); got != want || nodes["ip6-input"].packets != perRound {
		r.Fatalf("%s: %d packets left, not %d:\n%s", m.name, got, want, r.cli("show errors"))
	}
	total := 0.0
	for name, load := range nodes {
		if !strings.HasPrefix(name, "pg") && load.packets >= perRound {
			total += load.clocks / perRound
			m.nodes[name] = append(m.nodes[name], load.clocks/perRound)
		}
	}
	m.clocks = append(m.clocks, total)
}

func quantile(values []float64, q float64) float64 {
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)-1)+0.5)]
}

func report(floor *measured, pairs []pair) {
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "\nSixrail\tclocks\tstock neighbour\tclocks\tratio\tquartiles")
	for _, p := range pairs {
		ratios := make([]float64, rounds)
		for i := range ratios {
			ratios[i] = p.ours.clocks[i] / p.stock.clocks[i]
		}
		fmt.Fprintf(w, "%s\t%.0f\t%s\t%.0f\t%.2f\t%.2f-%.2f\n",
			p.ours.name, quantile(p.ours.clocks, 0.5), p.stock.name, quantile(p.stock.clocks, 0.5),
			quantile(ratios, 0.5), quantile(ratios, 0.25), quantile(ratios, 0.75))
	}
	fmt.Fprintf(w, "\t\t%s\t%.0f\n", floor.name, quantile(floor.clocks, 0.5))
	w.Flush()
	if !testing.Verbose() {
		return
	}
	for _, p := range pairs {
		for _, m := range []*measured{p.ours, p.stock} {
			fmt.Printf("%s:", m.name)
			for _, name := range slices.Sorted(maps.Keys(m.nodes)) {
				fmt.Printf(" %s %.0f", name, quantile(m.nodes[name], 0.5))
			}
			fmt.Println()
		}
	}
}
