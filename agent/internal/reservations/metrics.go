package reservations

import (
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sixrail/sixrail/agent/internal/reservations/protocol"
	"github.com/sixrail/sixrail/agent/internal/reservations/wire"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("sixrail_"+name, help, labels, nil)
}

var (
	byState    = describe("reservations", "Reservations that start at this node.", "state")
	expiries   = describe("reservations_expired_total", "Reservations that this node dropped for lack of a refresh.")
	messages   = describe("reservation_messages_total", "Reservation messages sent and received.", "direction", "type")
	rejections = describe("reservation_rejected_total", "Reservation messages that were disregarded.", "reason")
)

// Describe implements prometheus.Collector.
func (s *Service) Describe(out chan<- *prometheus.Desc) { prometheus.DescribeByCollect(s, out) }

// Collect implements prometheus.Collector.
func (s *Service) Collect(out chan<- prometheus.Metric) {
	counter := func(d *prometheus.Desc, value uint64, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.CounterValue, float64(value), labels...)
	}
	stats := s.stats.Load()
	for state, n := range stats.Reservations {
		out <- prometheus.MustNewConstMetric(byState, prometheus.GaugeValue, float64(n), strings.ToLower(pb.ReservationStatus_State(state).String()))
	}
	counter(expiries, stats.Expired)
	for t := wire.Query; t < wire.Types; t++ {
		counter(messages, stats.Sent[t], "sent", t.String())
		counter(messages, stats.Received[t], "received", t.String())
	}
	for reason := range protocol.Rejections {
		counter(rejections, stats.Rejected[reason], reason.String())
	}
}
