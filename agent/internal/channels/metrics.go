package channels

import (
	"context"

	"github.com/prometheus/client_golang/prometheus"
)

func describe(name, help, label string) *prometheus.Desc {
	return prometheus.NewDesc("sixrail_"+name, help, []string{label}, nil)
}

var (
	carrierSlots   = describe("carrier_slots", "The slots that a carrier offers.", "carrier")
	carrierFree    = describe("carrier_free_slots", "The slots of a carrier that no channel uses.", "carrier")
	carrierFreeFGU = describe("carrier_free_fgu_slots", "The FGU slots that could still be had on a carrier.", "carrier")
	carrierSpare   = describe("carrier_spare_bits_per_second", "What the channels leave of a carrier's port.", "carrier")

	channelRate     = describe("channel_rate_bits_per_second", "The rate of a channel's slots.", "channel")
	channelUp       = describe("channel_up", "Whether a channel is enabled and its port has a link.", "channel")
	sentPackets     = describe("channel_sent_packets_total", "Frames sent into a channel.", "channel")
	sentBytes       = describe("channel_sent_bytes_total", "Bytes sent into a channel.", "channel")
	receivedPackets = describe("channel_received_packets_total", "Frames received from a channel.", "channel")
	receivedBytes   = describe("channel_received_bytes_total", "Bytes received from a channel.", "channel")
	excessPackets   = describe("channel_excess_packets_total", "Frames dropped beyond a channel's rate and queue.", "channel")
)

// Describe says nothing, so that registering does not read the data plane.
func (*Service) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (s *Service) Collect(metrics chan<- prometheus.Metric) {
	states := s.read(context.Background())
	s.mu.Lock()
	usage := s.books.Usage()
	s.mu.Unlock()
	gauge := func(d *prometheus.Desc, value uint64, label string) {
		metrics <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, float64(value), label)
	}
	counter := func(d *prometheus.Desc, value uint64, label string) {
		metrics <- prometheus.MustNewConstMetric(d, prometheus.CounterValue, float64(value), label)
	}
	for _, u := range usage {
		gauge(carrierSlots, uint64(u.Slots), u.Name)
		gauge(carrierFree, uint64(u.FreeSlots), u.Name)
		gauge(carrierFreeFGU, uint64(u.FreeFGUSlots), u.Name)
		gauge(carrierSpare, 1000*u.SpareKbps, u.Name)
		for _, ch := range u.Channels {
			gauge(channelRate, 1000*ch.Placement.Kbps, ch.Name)
			state, known := states[ch.Name]
			if !known {
				continue
			}
			var up uint64
			if state.Up {
				up = 1
			}
			gauge(channelUp, up, ch.Name)
			counter(sentPackets, state.Sent.Packets, ch.Name)
			counter(sentBytes, state.Sent.Bytes, ch.Name)
			counter(receivedPackets, state.Received.Packets, ch.Name)
			counter(receivedBytes, state.Received.Bytes, ch.Name)
			counter(excessPackets, state.Excess, ch.Name)
		}
	}
}
