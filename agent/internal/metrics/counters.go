package metrics

import (
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
)

// countersTimeout is within Prometheus's default scrape timeout.
const countersTimeout = 8 * time.Second

// traffic is the pair of metrics for a dataplane.Traffic.
type traffic struct{ packets, bytes *prometheus.Desc }

func describeTraffic(name, what string, labels ...string) traffic {
	return traffic{
		describe(name+"_packets_total", "Packets "+what, labels...),
		describe(name+"_bytes_total", "Bytes "+what, labels...),
	}
}

func (s sink) traffic(t traffic, value dataplane.Traffic, labels ...string) {
	s.counter(t.packets, value.Packets, labels...)
	s.counter(t.bytes, value.Bytes, labels...)
}

var (
	dataplaneUp    = describe("dataplane_up", "Whether the data plane gave its counters.")
	drops          = describe("drops_total", "Packets dropped, by reason.", "reason")
	events         = describe("events_total", "What else the data plane counts for the whole node.", "event")
	sids           = describeTraffic("sid", "that arrived at a local SID.", "sid")
	policies       = describeTraffic("policy", "that entered a policy.", "bsid")
	received       = describeTraffic("interface_received", "that an interface received.", "interface")
	sent           = describeTraffic("interface_sent", "that an interface sent.", "interface")
	interfaceDrops = describe("interface_drops_total", "Packets that an interface dropped.", "interface")

	flowPassed     = describe("flow_passed_total", "First copies, which a merge flow passed.", "flow")
	flowDuplicate  = describe("flow_duplicate_total", "Later copies, which a merge flow dropped.", "flow")
	flowOutOfOrder = describe("flow_out_of_order_total", "Passed packets that did not follow the highest number so far.", "flow")
	flowLost       = describe("flow_lost_total", "Numbers of which no copy came.", "flow")
	flowRogue      = describe("flow_rogue_total", "Packets whose number was outside the window.", "flow")
	flowLate       = describe("flow_late_total", "Packets that came after ordering had given them up.", "flow")
	flowResets     = describe("flow_resets_total", "Times that a flow's history was dropped after its reset timeout.", "flow")
	flowAlarm      = describe("flow_alarm", "Whether a merge flow is unprotected, degraded or short of window (skew).", "flow", "alarm")
)

// counters reads the data plane at each scrape.
type counters struct{ driver dataplane.Driver }

// Describe says nothing, so that registering does not read the data plane.
func (counters) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (c counters) Collect(metrics chan<- prometheus.Metric) {
	out := sink(metrics)
	ctx, cancel := context.WithTimeout(context.Background(), countersTimeout)
	defer cancel()
	all, err := c.driver.Counters(ctx)
	if out.flag(dataplaneUp, err == nil); err != nil {
		return
	}
	for reason, n := range all.Drops {
		out.counter(drops, n, reason)
	}
	for event, n := range all.Events {
		out.counter(events, n, event)
	}
	for sid, t := range all.SIDs {
		out.traffic(sids, t, sid.String())
	}
	for bsid, t := range all.Policies {
		out.traffic(policies, t, bsid.String())
	}
	for name, i := range all.Interfaces {
		out.traffic(received, i.Received, name)
		out.traffic(sent, i.Sent, name)
		out.counter(interfaceDrops, i.Drops, name)
	}
	for name, f := range all.Flows {
		out.counter(flowPassed, f.Passed, name)
		out.counter(flowDuplicate, f.Duplicate, name)
		out.counter(flowOutOfOrder, f.OutOfOrder, name)
		out.counter(flowLost, f.Lost, name)
		out.counter(flowRogue, f.Rogue, name)
		out.counter(flowLate, f.Late, name)
		out.counter(flowResets, f.Resets, name)
		out.flag(flowAlarm, f.Alarms.Unprotected, name, "unprotected")
		out.flag(flowAlarm, f.Alarms.Degraded, name, "degraded")
		out.flag(flowAlarm, f.Alarms.Skew, name, "skew")
	}
}
