package reservations

import (
	"strings"

	"github.com/sixrail/sixrail/agent/internal/metrics/scrape"
	"github.com/sixrail/sixrail/agent/internal/reservations/wire"
	"github.com/sixrail/sixrail/agent/internal/signalling"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

var (
	byState    = scrape.Describe("reservations", "Reservations that start at this node.", "state")
	expiries   = scrape.Describe("reservations_expired_total", "Reservations that this node dropped for lack of a refresh.")
	messages   = scrape.Describe("reservation_messages_total", "Reservation messages sent and received.", "direction", "type")
	rejections = scrape.Describe("reservation_rejected_total", "Reservation messages that were disregarded.", "reason")
)

// Metrics implements service.Service.
func (s *Service) Metrics(out scrape.Sink) {
	stats := s.stats.Load()
	for state, n := range stats.Reservations {
		out.Gauge(byState, float64(n), strings.ToLower(pb.ReservationStatus_State(state).String()))
	}
	out.Counter(expiries, stats.Expired)
	for t := wire.Query; t < wire.Types; t++ {
		out.Counter(messages, stats.Sent[t], "sent", t.String())
		out.Counter(messages, stats.Received[t], "received", t.String())
	}
	for reason := range signalling.Stale + 1 {
		out.Counter(rejections, stats.Rejected[reason], reason.String())
	}
}
