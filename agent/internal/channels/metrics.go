package channels

import "github.com/sixrail/sixrail/agent/internal/metrics/scrape"

var (
	carrierSlots   = scrape.Describe("carrier_slots", "The slots that a carrier offers.", "carrier")
	carrierFree    = scrape.Describe("carrier_free_slots", "The slots of a carrier that no channel uses.", "carrier")
	carrierFreeFGU = scrape.Describe("carrier_free_fgu_slots", "The FGU slots that could still be had on a carrier.", "carrier")
	carrierSpare   = scrape.Describe("carrier_spare_bits_per_second", "What the channels leave of a carrier's port.", "carrier")

	channelRate     = scrape.Describe("channel_rate_bits_per_second", "The rate of a channel's slots.", "channel")
	channelUp       = scrape.Describe("channel_up", "Whether a channel is enabled and its port has a link.", "channel")
	sentPackets     = scrape.Describe("channel_sent_packets_total", "Frames sent into a channel.", "channel")
	sentBytes       = scrape.Describe("channel_sent_bytes_total", "Bytes sent into a channel.", "channel")
	receivedPackets = scrape.Describe("channel_received_packets_total", "Frames received from a channel.", "channel")
	receivedBytes   = scrape.Describe("channel_received_bytes_total", "Bytes received from a channel.", "channel")
	excessPackets   = scrape.Describe("channel_excess_packets_total", "Frames dropped beyond a channel's rate and queue.", "channel")
)

// Metrics implements service.Service.
func (s *Service) Metrics(out scrape.Sink) {
	ctx, cancel := scrape.Context()
	defer cancel()
	states := s.read(ctx)
	s.mu.Lock()
	usage := s.books.Usage()
	s.mu.Unlock()
	for _, u := range usage {
		out.Gauge(carrierSlots, float64(u.Slots), u.Name)
		out.Gauge(carrierFree, float64(u.FreeSlots), u.Name)
		out.Gauge(carrierFreeFGU, float64(u.FreeFGUSlots), u.Name)
		out.Gauge(carrierSpare, float64(1000*u.SpareKbps), u.Name)
		for _, ch := range u.Channels {
			out.Gauge(channelRate, float64(1000*ch.Placement.Kbps), ch.Name)
			state, known := states[ch.Name]
			if !known {
				continue
			}
			out.Flag(channelUp, state.Up, ch.Name)
			out.Counter(sentPackets, state.Sent.Packets, ch.Name)
			out.Counter(sentBytes, state.Sent.Bytes, ch.Name)
			out.Counter(receivedPackets, state.Received.Packets, ch.Name)
			out.Counter(receivedBytes, state.Received.Bytes, ch.Name)
			out.Counter(excessPackets, state.Excess, ch.Name)
		}
	}
}
