package oam

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/sixrail/sixrail/agent/internal/metrics/scrape"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func describeProbe(name, help string) *prometheus.Desc {
	return scrape.Describe("probe_"+name, help, "probe")
}

var (
	probeUp        = describeProbe("up", "Whether the probe's loop is up. It is absent until that is known.")
	probeReceived  = describeProbe("received_total", "Packets that came back round the loop.")
	probeLost      = describeProbe("lost_total", "Packets that did not come back in time.")
	probeLoss      = describeProbe("loss_ratio", "The share of the last 100 packets that was lost.")
	probeRoundTrip = describeProbe("round_trip_seconds", "The mean round-trip time of those among the last 100 packets that came back.")
	ipfixRecords   = scrape.Describe("ipfix_records_total", "Copies that were sent to the IPFIX collector, or dropped.", "outcome")
)

// Metrics implements service.Service.
func (s *Service) Metrics(out scrape.Sink) {
	sent, dropped := s.exporter.Records()
	out.Counter(ipfixRecords, sent, "sent")
	out.Counter(ipfixRecords, dropped, "dropped")
	for _, m := range s.loops() {
		figures := m.status().GetProbe()
		out.Counter(probeReceived, figures.GetReceived(), m.Name)
		out.Counter(probeLost, figures.GetLost(), m.Name)
		out.Gauge(probeLoss, figures.GetLoss(), m.Name)
		if state := figures.GetState(); state == pb.ProbeStatus_UP || state == pb.ProbeStatus_DOWN {
			out.Flag(probeUp, state == pb.ProbeStatus_UP, m.Name)
		}
		if took := figures.GetRoundTrip(); took != nil {
			out.Seconds(probeRoundTrip, took.AsDuration(), m.Name)
		}
	}
}
