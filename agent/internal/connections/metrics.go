package connections

import (
	"strings"

	"github.com/sixrail/sixrail/agent/internal/connections/wire"
	"github.com/sixrail/sixrail/agent/internal/metrics/scrape"
	"github.com/sixrail/sixrail/agent/internal/signalling"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// mostCountedLabels is the largest table whose counters are read at a scrape.
const mostCountedLabels = 4096

var (
	connectionsByState = scrape.Describe("connections", "Connections that start at this node.", "state")
	labelsByUse        = scrape.Describe("labels", "Labels that are taken: static, signalled or held_down.", "use")
	authentication     = scrape.Describe("signalling_authenticated", "Whether signalling has a key.")
	messages           = scrape.Describe("signalling_messages_total", "Signalling messages sent and received.", "direction", "type")
	rejections         = scrape.Describe("signalling_rejected_total", "Signalling packets that were disregarded.", "reason")
	labelsCounted      = scrape.Describe("label_counters_up", "Whether each label's counters are here. They are not for a large table.")
	labelPackets       = scrape.Describe("label_packets_total", "Packets that a label switched.", "sid")
	labelBytes         = scrape.Describe("label_bytes_total", "Bytes that a label switched.", "sid")
)

// Metrics implements service.Service.
func (s *Service) Metrics(out scrape.Sink) {
	stats := s.stats.Load()
	for state, n := range stats.Connections {
		out.Gauge(connectionsByState, float64(n), strings.ToLower(pb.ConnectionStatus_State(state).String()))
	}
	out.Gauge(labelsByUse, float64(stats.Static), "static")
	out.Gauge(labelsByUse, float64(stats.Labels), "signalled")
	out.Gauge(labelsByUse, float64(stats.HeldDown), "held_down")
	out.Flag(authentication, s.authenticated)
	for t := wire.Setup; t < wire.Types; t++ {
		out.Counter(messages, stats.Sent[t], "sent", t.String())
		out.Counter(messages, stats.Received[t], "received", t.String())
	}
	for reason := range signalling.Rejections {
		out.Counter(rejections, stats.Rejected[reason], reason.String())
	}

	if stats.Static+stats.Labels > mostCountedLabels {
		out.Flag(labelsCounted, false)
		return
	}
	ctx, cancel := scrape.Context()
	defer cancel()
	traffic, err := s.env.Plane.LabelTraffic(ctx)
	out.Flag(labelsCounted, err == nil)
	for in, t := range traffic {
		out.Counter(labelPackets, t.Packets, in.String())
		out.Counter(labelBytes, t.Bytes, in.String())
	}
}
