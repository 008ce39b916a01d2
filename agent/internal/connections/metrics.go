package connections

import (
	"context"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sixrail/sixrail/agent/internal/connections/protocol"
	"github.com/sixrail/sixrail/agent/internal/connections/wire"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	// mostCountedLabels is the largest table whose counters are read at a scrape.
	mostCountedLabels = 4096
	scrapeTimeout     = 5 * time.Second
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("sixrail_"+name, help, labels, nil)
}

var (
	connectionsByState = describe("connections", "Connections that start at this node.", "state")
	labelsByUse        = describe("labels", "Labels that are taken: static, signalled or held_down.", "use")
	authentication     = describe("signalling_authenticated", "Whether signalling has a key.")
	messages           = describe("signalling_messages_total", "Signalling messages sent and received.", "direction", "type")
	rejections         = describe("signalling_rejected_total", "Signalling packets that were disregarded.", "reason")
	labelsCounted      = describe("label_counters_up", "Whether each label's counters are here. They are not for a large table.")
	labelPackets       = describe("label_packets_total", "Packets that a label switched.", "sid")
	labelBytes         = describe("label_bytes_total", "Bytes that a label switched.", "sid")
)

// Describe says nothing, so that registering does not read the data plane.
func (*Service) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (s *Service) Collect(out chan<- prometheus.Metric) {
	gauge := func(d *prometheus.Desc, value int, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, float64(value), labels...)
	}
	counter := func(d *prometheus.Desc, value uint64, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.CounterValue, float64(value), labels...)
	}
	one := map[bool]int{true: 1}
	stats := s.stats.Load()
	for state, n := range stats.Connections {
		gauge(connectionsByState, n, strings.ToLower(pb.ConnectionStatus_State(state).String()))
	}
	gauge(labelsByUse, stats.Static, "static")
	gauge(labelsByUse, stats.Labels, "signalled")
	gauge(labelsByUse, stats.HeldDown, "held_down")
	gauge(authentication, one[s.authenticated])
	for t := wire.Setup; t < wire.Types; t++ {
		counter(messages, stats.Sent[t], "sent", t.String())
		counter(messages, stats.Received[t], "received", t.String())
	}
	for reason := range protocol.Rejections {
		counter(rejections, stats.Rejected[reason], reason.String())
	}

	if stats.Static+stats.Labels > mostCountedLabels {
		gauge(labelsCounted, 0)
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), scrapeTimeout)
	defer cancel()
	traffic, err := s.env.Plane.LabelTraffic(ctx)
	gauge(labelsCounted, one[err == nil])
	for in, t := range traffic {
		counter(labelPackets, t.Packets, in.String())
		counter(labelBytes, t.Bytes, in.String())
	}
}
