package bandwidth

import "github.com/sixrail/sixrail/agent/internal/metrics/scrape"

// mostCountedPaths is the most bookings whose policers' counters are read at a scrape.
const mostCountedPaths = 4096

var (
	linkRate       = scrape.Describe("link_bits_per_second", "A link's capacity, and the parts of it.", "interface", "channel", "part")
	linkPaths      = scrape.Describe("link_reservations", "The reservations and connections that hold a part of a link.", "interface", "channel")
	displacements  = scrape.Describe("reservations_displaced_total", "Reservations and connections that lost their bandwidth at this node.")
	policersUp     = scrape.Describe("policer_counters_up", "Whether each policer's counters are here. They are not for very many.")
	policerPackets = scrape.Describe("policer_packets_total", "Packets of a reserved path that were within its rate, or beyond it.", "match", "outcome")
)

// Metrics implements service.Service.
func (s *Service) Metrics(out scrape.Sink) {
	books, paths := s.books.Load(), 0
	out.Counter(displacements, books.displaced)
	for _, b := range books.balances {
		port, channel := b.Link.Name, ""
		if b.Link.Channel {
			port, channel = channel, port
		}
		for part, kbps := range map[string]uint64{"capacity": b.Capacity, "channels": b.Channels, "reserved": b.Reserved, "standby": b.Standby, "free": b.Free} {
			out.Gauge(linkRate, float64(1000*kbps), port, channel, part)
		}
		out.Gauge(linkPaths, float64(b.Paths), port, channel)
		paths += b.Paths
	}

	if paths > mostCountedPaths {
		out.Flag(policersUp, false)
		return
	}
	ctx, cancel := scrape.Context()
	defer cancel()
	policers, err := s.env.Plane.Policers(ctx)
	out.Flag(policersUp, err == nil)
	for _, p := range policers {
		out.Counter(policerPackets, p.Passed, p.Match.String(), "passed")
		out.Counter(policerPackets, p.Excess, p.Match.String(), "excess")
	}
}
