package bench

import (
	"net/netip"
	"testing"
	"time"
)

const rounds = 51

func fixed(a netip.Addr) func(int) netip.Addr { return func(int) netip.Addr { return a } }

func unnumbered(int) int { return 0 }

func counting(nth int) int { return nth }

// BenchmarkClocks compares Sixrail's nodes with VPP's own.
func BenchmarkClocks(b *testing.B) {
	results := map[string][]result{}
	b.Run("one flow", func(b *testing.B) { results["one flow"] = compare(b, 1) })
	b.Run("varied", func(b *testing.B) { results["varied"] = compare(b, flows) })
	if *chartFile != "" {
		writeChart(b, results["one flow"], results["varied"])
	}
}

func compare(b *testing.B, n int) (results []result) {
	r := newRig(b, 0)
	r.program()
	order := traffic(n)
	pair := func(name string, target float64, subjects func() (ours, stock subject)) {
		b.Run(name, func(b *testing.B) {
			ours, stock := subjects()
			p := result{r.prepare(ours, order), r.prepare(stock, order), target}
			interleave(rounds, p.ours, p.base)
			results = append(results, p)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(p.ratio(0.5), "ratio")
		})
	}
	stockX, stockDT := transit("End.X", stockEndX), final("End.DT6", fixed(stockEndDT), unnumbered)
	// A flow's numbers start again in each round, after its reset timeout.
	first := final("End.M, the first copy", r.addFlows(1, n, restBetweenRounds), counting)
	duplicate := final("End.M, a duplicate", r.addFlows(2, n, time.Hour), unnumbered)
	duplicate.out = nil

	pair("End", 0.9, func() (_, _ subject) { return transit("End", end), transit("End", stockEnd) })
	pair("End.X", 0, func() (_, _ subject) { return transit("End.X", endX), stockX })
	pair("End.XCopd", 0.9, func() (_, _ subject) { return r.switching(n), stockX })
	pair("End.BXC", 1.2, func() (_, _ subject) { return r.channelled(), stockX })
	pair("End.DT6", 0, func() (_, _ subject) { return final("End.DT6", fixed(endDT), unnumbered), stockDT })
	pair("H.Encaps", 0.75, func() (_, _ subject) {
		return encapsulating("H.Encaps, two SIDs", steered), encapsulating("encapsulation", stockSteered)
	})
	pair("End.R", 0.7, func() (_, _ subject) {
		return replicating("End.R, two copies", endR), replicating("two-list spray", stockSpray)
	})
	pair("End.M", 1, func() (_, _ subject) { return first, stockDT })
	pair("duplicate", 0.6, func() (_, _ subject) { return duplicate, stockDT })
	pair("floor", 0, func() (_, _ subject) {
		return subject{name: "plain IPv6", packet: func(i, _ int) []byte { return udp(i, routed(i)) }, out: delivered}, transit("End", stockEnd)
	})
	report(b, results)
	return results
}
