package bench

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"text/tabwriter"

	gocmp "github.com/google/go-cmp/cmp"
)

// perRound is one pass over a stream, short enough that most run undisturbed.
const perRound = numbers

// measured is a subject with its stream and its results.
type measured struct {
	subject
	rig    *rig
	stream string
	// before, if set, runs ahead of each round.
	before func(round int)
	// clocks has the clocks per packet of each round, and nodes the same for each node.
	clocks []float64
	nodes  map[string][]float64
}

// prepare loads a subject's stream, and checks what comes out of it.
func (r *rig) prepare(s subject, order []int) *measured {
	m := &measured{subject: s, rig: r, nodes: map[string][]float64{}}
	m.load(order, map[int]int{})
	if s.out == nil {
		r.play(m.stream) // After this, every packet is a duplicate.
		return m
	}
	want, got := map[sent]int{}, map[sent]int{}
	for _, i := range order {
		for _, p := range s.out(i) {
			want[p]++
		}
	}
	for _, p := range r.capture(m.stream, cmp.Or(s.port, "pg1")) {
		got[sent{netip.AddrFrom16([16]byte(p[24:40])), len(p)}]++
	}
	if diff := gocmp.Diff(want, got); diff != "" {
		r.Fatalf("%s: the packets came out wrong (-want +got):\n%s", s.name, diff)
	}
	return m
}

// load replaces the stream. Counts has the packets that each flow has had so far.
func (m *measured) load(order []int, counts map[int]int) {
	packets := make([][]byte, len(order))
	for at, i := range order {
		packets[at] = m.packet(i, counts[i])
		counts[i]++
	}
	m.unload()
	m.stream = m.rig.addStream(packets, fmt.Sprint("node ip6-input limit ", perRound))
}

func (m *measured) unload() {
	if m.stream != "" {
		m.rig.cli("packet-generator delete %s", m.stream)
	}
}

// measure adds a round: the clocks of every node from ip6-input to the port or the drop.
func (m *measured) measure() {
	r := m.rig
	if m.before != nil {
		m.before(len(m.clocks))
	}
	r.cli("clear runtime")
	r.play(m.stream)
	nodes := r.runtime()
	want := 0
	if m.out != nil {
		want = perRound * len(m.out(0))
	}
	// VPP and its monitors send a few packets of their own.
	if got := int(nodes[cmp.Or(m.port, "pg1")+"-tx"].packets); got < want || got > want+perRound/8 || nodes["ip6-input"].packets != perRound {
		r.Fatalf("%s: %d packets left, not %d:\n%s", m.name, got, want, r.cli("show errors"))
	}
	each := shares(nodes, perRound)
	for name, clocks := range each {
		m.nodes[name] = append(m.nodes[name], clocks)
	}
	m.clocks = append(m.clocks, total(each))
}

// shares gives the clocks for a packet of each node that all packets passed, but
// for those of the generator and its ports.
func shares(nodes map[string]load, packets float64) map[string]float64 {
	each := map[string]float64{}
	for name, load := range nodes {
		if !strings.HasPrefix(name, "pg") && load.packets >= packets {
			each[name] = load.clocks / packets
		}
	}
	return each
}

func total(shares map[string]float64) (sum float64) {
	for _, clocks := range shares {
		sum += clocks
	}
	return sum
}

// interleave plays each subject once in every round, so that a change in the
// machine's speed meets them all.
func interleave(rounds int, all ...*measured) {
	for range rounds {
		for _, m := range all {
			m.measure()
		}
	}
	for _, m := range all {
		m.unload()
	}
}

func quantile(values []float64, q float64) float64 {
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)-1)+0.5)]
}

// result compares a subject with its base. A target of 0 is none.
type result struct {
	ours, base *measured
	target     float64
}

// ratio gives a quantile of the rounds' ratios.
func (r result) ratio(q float64) float64 {
	ratios := make([]float64, len(r.ours.clocks))
	for i := range ratios {
		ratios[i] = r.ours.clocks[i] / r.base.clocks[i]
	}
	return quantile(ratios, q)
}

func verdict(met bool) string { return map[bool]string{true: "met", false: "MISSED"}[met] }

// report prints a table, and with -v the clocks of each node.
func report(b *testing.B, results []result) {
	b.ReportMetric(0, "ns/op")
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintf(w, "\n%s\tclocks\tMpps\tagainst\tclocks\tMpps\tratio\tquartiles\ttarget\n", b.Name())
	for _, r := range results {
		for _, m := range []*measured{r.ours, r.base} {
			clocks := quantile(m.clocks, 0.5)
			fmt.Fprintf(w, "%s\t%.0f\t%.1f\t", m.name, clocks, m.rig.hertz/clocks/1e6)
		}
		fmt.Fprintf(w, "%.2f\t%.2f-%.2f\t", r.ratio(0.5), r.ratio(0.25), r.ratio(0.75))
		if r.target != 0 {
			fmt.Fprintf(w, "%.2f %s", r.target, verdict(r.ratio(0.5) <= r.target))
		}
		fmt.Fprintln(w)
	}
	w.Flush()
	if !testing.Verbose() {
		return
	}
	for _, r := range results {
		for _, m := range []*measured{r.ours, r.base} {
			fmt.Printf("%s:", m.name)
			for _, name := range slices.Sorted(maps.Keys(m.nodes)) {
				fmt.Printf(" %s %.0f", name, quantile(m.nodes[name], 0.5))
			}
			fmt.Println()
		}
	}
}
