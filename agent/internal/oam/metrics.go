package oam

import (
	"github.com/prometheus/client_golang/prometheus"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func describeProbe(name, help string) *prometheus.Desc {
	return prometheus.NewDesc("sixrail_probe_"+name, help, []string{"probe"}, nil)
}

var (
	probeUp        = describeProbe("up", "Whether the probe's loop is up. It is absent until that is known.")
	probeReceived  = describeProbe("received_total", "Packets that came back round the loop.")
	probeLost      = describeProbe("lost_total", "Packets that did not come back in time.")
	probeLoss      = describeProbe("loss_ratio", "The share of the last 100 packets that was lost.")
	probeRoundTrip = describeProbe("round_trip_seconds", "The mean round-trip time of those among the last 100 packets that came back.")
	ipfixRecords   = prometheus.NewDesc("sixrail_ipfix_records_total", "Copies that were sent to the IPFIX collector, or dropped.", []string{"outcome"}, nil)
)

// Describe implements prometheus.Collector.
func (*Service) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{probeUp, probeReceived, probeLost, probeLoss, probeRoundTrip, ipfixRecords} {
		out <- desc
	}
}

// Collect implements prometheus.Collector.
func (s *Service) Collect(out chan<- prometheus.Metric) {
	send := func(desc *prometheus.Desc, kind prometheus.ValueType, value float64, label string) {
		m, err := prometheus.NewConstMetric(desc, kind, value, label)
		if err != nil {
			m = prometheus.NewInvalidMetric(desc, err)
		}
		out <- m
	}
	sent, dropped := s.exporter.Records()
	send(ipfixRecords, prometheus.CounterValue, float64(sent), "sent")
	send(ipfixRecords, prometheus.CounterValue, float64(dropped), "dropped")
	for _, m := range s.loops() {
		figures := m.status().GetProbe()
		send(probeReceived, prometheus.CounterValue, float64(figures.GetReceived()), m.Name)
		send(probeLost, prometheus.CounterValue, float64(figures.GetLost()), m.Name)
		send(probeLoss, prometheus.GaugeValue, figures.GetLoss(), m.Name)
		if up, known := map[pb.ProbeStatus_State]float64{pb.ProbeStatus_UP: 1, pb.ProbeStatus_DOWN: 0}[figures.GetState()]; known {
			send(probeUp, prometheus.GaugeValue, up, m.Name)
		}
		if took := figures.GetRoundTrip(); took != nil {
			send(probeRoundTrip, prometheus.GaugeValue, took.AsDuration().Seconds(), m.Name)
		}
	}
}
