package ach6

import (
	"context"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
)

// counts is about the messages that the agent itself sends and takes.
type counts struct{ sent, received, discarded atomic.Uint64 }

func describePath(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("sixrail_path_"+name, help, append([]string{"monitor"}, labels...), nil)
}

var (
	messages = prometheus.NewDesc("sixrail_ach6_messages_total", "ACH6 messages that the agent sent, received or discarded.", []string{"outcome"}, nil)

	pathUp           = describePath("up", "Whether a path's continuity checks are in the state UP.")
	pathDefect       = describePath("defect", "Whether a path has a defect.", "defect")
	pathFailures     = describePath("failures_total", "Times that a path has left the state UP.")
	pathChecks       = describePath("checks_total", "Continuity checks that were sent, received, or belonged to another path.", "outcome")
	pathPackets      = describePath("packets_total", "Data packets that this end has sent and received on a path.", "direction")
	pathDelay        = describePath("delay_seconds", "The latest delay of a path.", "direction")
	pathJitter       = describePath("jitter_seconds", "The smoothed change from one round trip to the next.")
	pathHopDelay     = describePath("hop_delay_seconds", "The latest delay from the hop before to a segment.", "hop", "sid")
	pathLossMeasured = describePath("measured_packets_total", "Data packets sent between the first comparison of counters and the latest.", "direction")
	pathLost         = describePath("lost_packets_total", "Those of the measured packets that did not arrive.", "direction")
)

var defectNames = map[dataplane.Defect]string{
	dataplane.LossOfContinuity: "loss_of_continuity", dataplane.Misconnection: "misconnection", dataplane.RemoteDefect: "remote",
}

// Describe says nothing, so that registering does not read the data plane.
func (*Service) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (s *Service) Collect(metrics chan<- prometheus.Metric) {
	for outcome, n := range map[string]*atomic.Uint64{"sent": &s.counts.sent, "received": &s.counts.received, "discarded": &s.counts.discarded} {
		metrics <- prometheus.MustNewConstMetric(messages, prometheus.CounterValue, float64(n.Load()), outcome)
	}
	ctx, cancel := context.WithTimeout(context.Background(), readTimeout)
	defer cancel()
	// A data plane that is away has no paths to show.
	states, _ := s.env.Plane.PathStates(ctx)
	for name, state := range states {
		pathMetrics{metrics, name}.collect(state)
	}
}

type pathMetrics struct {
	out     chan<- prometheus.Metric
	monitor string
}

func (p pathMetrics) collect(state dataplane.PathState) {
	p.count(pathPackets, state.Sent, "sent")
	p.count(pathPackets, state.Received, "received")
	if state.State != dataplane.Unchecked {
		p.flag(pathUp, state.State == dataplane.SessionUp)
		for defect, name := range defectNames {
			p.flag(pathDefect, state.Defect == defect, name)
		}
		p.count(pathFailures, state.Failures)
		p.count(pathChecks, state.ChecksSent, "sent")
		p.count(pathChecks, state.ChecksReceived, "received")
		p.count(pathChecks, state.Misconnected, "misconnected")
	}
	if d := state.Delay; d.Samples > 0 {
		p.time(pathDelay, d.RoundTrip, "round_trip")
		p.time(pathDelay, d.Forward, "forward")
		p.time(pathDelay, d.Backward, "backward")
		p.time(pathJitter, d.Jitter)
		for i, hop := range d.Hops {
			p.time(pathHopDelay, hop.Delay, strconv.Itoa(i+1), hop.SID.String())
		}
	}
	if l := state.Loss; l.Samples > 0 {
		p.count(pathLossMeasured, l.ForwardSent, "forward")
		p.count(pathLossMeasured, l.BackwardSent, "backward")
		p.count(pathLost, l.ForwardLost, "forward")
		p.count(pathLost, l.BackwardLost, "backward")
	}
}

func (p pathMetrics) count(desc *prometheus.Desc, n uint64, labels ...string) {
	p.send(desc, prometheus.CounterValue, float64(n), labels)
}

func (p pathMetrics) time(desc *prometheus.Desc, d time.Duration, labels ...string) {
	p.send(desc, prometheus.GaugeValue, d.Seconds(), labels)
}

func (p pathMetrics) flag(desc *prometheus.Desc, set bool, labels ...string) {
	value := 0.0
	if set {
		value = 1
	}
	p.send(desc, prometheus.GaugeValue, value, labels)
}

func (p pathMetrics) send(desc *prometheus.Desc, kind prometheus.ValueType, value float64, labels []string) {
	m, err := prometheus.NewConstMetric(desc, kind, value, append([]string{p.monitor}, labels...)...)
	if err != nil {
		m = prometheus.NewInvalidMetric(desc, err)
	}
	p.out <- m
}
