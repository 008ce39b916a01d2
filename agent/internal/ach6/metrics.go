package ach6

import (
	"strconv"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/metrics/scrape"
)

// counts is about the messages that the agent itself sends and takes.
type counts struct{ sent, received, discarded atomic.Uint64 }

func describePath(name, help string, labels ...string) *prometheus.Desc {
	return scrape.Describe("path_"+name, help, append([]string{"monitor"}, labels...)...)
}

var (
	messages = scrape.Describe("ach6_messages_total", "ACH6 messages that the agent sent, received or discarded.", "outcome")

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

// Metrics implements service.Service.
func (s *Service) Metrics(out scrape.Sink) {
	for outcome, n := range map[string]*atomic.Uint64{"sent": &s.counts.sent, "received": &s.counts.received, "discarded": &s.counts.discarded} {
		out.Counter(messages, n.Load(), outcome)
	}
	ctx, cancel := scrape.Context()
	defer cancel()
	// A data plane that is away has no paths to show.
	states, _ := s.env.Plane.PathStates(ctx)
	for name, state := range states {
		pathMetrics(out, name, state)
	}
}

func pathMetrics(out scrape.Sink, monitor string, state dataplane.PathState) {
	out.Counter(pathPackets, state.Sent, monitor, "sent")
	out.Counter(pathPackets, state.Received, monitor, "received")
	if state.State != dataplane.Unchecked {
		out.Flag(pathUp, state.State == dataplane.SessionUp, monitor)
		for defect, name := range defectNames {
			out.Flag(pathDefect, state.Defect == defect, monitor, name)
		}
		out.Counter(pathFailures, state.Failures, monitor)
		out.Counter(pathChecks, state.ChecksSent, monitor, "sent")
		out.Counter(pathChecks, state.ChecksReceived, monitor, "received")
		out.Counter(pathChecks, state.Misconnected, monitor, "misconnected")
	}
	if d := state.Delay; d.Samples > 0 {
		out.Seconds(pathDelay, d.RoundTrip, monitor, "round_trip")
		out.Seconds(pathDelay, d.Forward, monitor, "forward")
		out.Seconds(pathDelay, d.Backward, monitor, "backward")
		out.Seconds(pathJitter, d.Jitter, monitor)
		for i, hop := range d.Hops {
			out.Seconds(pathHopDelay, hop.Delay, monitor, strconv.Itoa(i+1), hop.SID.String())
		}
	}
	if l := state.Loss; l.Samples > 0 {
		out.Counter(pathLossMeasured, l.ForwardSent, monitor, "forward")
		out.Counter(pathLossMeasured, l.BackwardSent, monitor, "backward")
		out.Counter(pathLost, l.ForwardLost, monitor, "forward")
		out.Counter(pathLost, l.BackwardLost, monitor, "backward")
	}
}
