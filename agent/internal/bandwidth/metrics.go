package bandwidth

import (
	"github.com/prometheus/client_golang/prometheus"
)

// mostCountedPaths is the most bookings whose policers' counters are read at a scrape.
const mostCountedPaths = 4096

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("sixrail_"+name, help, labels, nil)
}

var (
	linkRate       = describe("link_bits_per_second", "A link's capacity, and the parts of it.", "interface", "channel", "part")
	linkPaths      = describe("link_reservations", "The reservations and connections that hold a part of a link.", "interface", "channel")
	displacements  = describe("reservations_displaced_total", "Reservations and connections that lost their bandwidth at this node.")
	policersUp     = describe("policer_counters_up", "Whether each policer's counters are here. They are not for very many.")
	policerPackets = describe("policer_packets_total", "Packets of a reserved path that were within its rate, or beyond it.", "match", "outcome")
)

// Describe says nothing, so that registering does not read the data plane.
func (*Service) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (s *Service) Collect(out chan<- prometheus.Metric) {
	gauge := func(d *prometheus.Desc, value uint64, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, float64(value), labels...)
	}
	counter := func(d *prometheus.Desc, value uint64, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.CounterValue, float64(value), labels...)
	}
	books, paths := s.books.Load(), 0
	counter(displacements, books.displaced)
	for _, b := range books.balances {
		port, channel := b.Link.Name, ""
		if b.Link.Channel {
			port, channel = channel, port
		}
		for part, kbps := range map[string]uint64{"capacity": b.Capacity, "channels": b.Channels, "reserved": b.Reserved, "standby": b.Standby, "free": b.Free} {
			gauge(linkRate, 1000*kbps, port, channel, part)
		}
		gauge(linkPaths, uint64(b.Paths), port, channel)
		paths += b.Paths
	}

	if paths > mostCountedPaths {
		gauge(policersUp, 0)
		return
	}
	policers, err := s.enforcer.Policers()
	gauge(policersUp, map[bool]uint64{true: 1}[err == nil])
	for _, p := range policers {
		counter(policerPackets, p.Passed, p.Match.String(), "passed")
		counter(policerPackets, p.Excess, p.Match.String(), "excess")
	}
}
