package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/metrics/scrape"
)

// traffic is the pair of metrics for a dataplane.Traffic.
type traffic struct{ packets, bytes *prometheus.Desc }

func describeTraffic(name, what string, labels ...string) traffic {
	return traffic{
		scrape.Describe(name+"_packets_total", "Packets "+what, labels...),
		scrape.Describe(name+"_bytes_total", "Bytes "+what, labels...),
	}
}

func (t traffic) send(out scrape.Sink, value dataplane.Traffic, labels ...string) {
	out.Counter(t.packets, value.Packets, labels...)
	out.Counter(t.bytes, value.Bytes, labels...)
}

var (
	dataplaneUp    = scrape.Describe("dataplane_up", "Whether the data plane gave its counters.")
	drops          = scrape.Describe("drops_total", "Packets dropped, by reason.", "reason")
	events         = scrape.Describe("events_total", "What else the data plane counts for the whole node.", "event")
	sids           = describeTraffic("sid", "that arrived at a local SID.", "sid")
	policies       = describeTraffic("policy", "that entered a policy.", "bsid")
	received       = describeTraffic("interface_received", "that an interface received.", "interface")
	sent           = describeTraffic("interface_sent", "that an interface sent.", "interface")
	interfaceDrops = scrape.Describe("interface_drops_total", "Packets that an interface dropped.", "interface")

	flowPassed     = scrape.Describe("flow_passed_total", "First copies, which a merge flow passed.", "flow")
	flowDuplicate  = scrape.Describe("flow_duplicate_total", "Later copies, which a merge flow dropped.", "flow")
	flowOutOfOrder = scrape.Describe("flow_out_of_order_total", "Passed packets that did not follow the highest number so far.", "flow")
	flowLost       = scrape.Describe("flow_lost_total", "Numbers of which no copy came.", "flow")
	flowRogue      = scrape.Describe("flow_rogue_total", "Packets whose number was outside the window.", "flow")
	flowLate       = scrape.Describe("flow_late_total", "Packets that came after ordering had given them up.", "flow")
	flowResets     = scrape.Describe("flow_resets_total", "Times that a flow's history was dropped after its reset timeout.", "flow")
	flowAlarm      = scrape.Describe("flow_alarm", "Whether a merge flow is unprotected, degraded or short of window (skew).", "flow", "alarm")
)

// counters reads the data plane.
func (s Sources) counters(out scrape.Sink) {
	ctx, cancel := scrape.Context()
	defer cancel()
	all, err := s.Driver.Counters(ctx)
	if out.Flag(dataplaneUp, err == nil); err != nil {
		return
	}
	for reason, n := range all.Drops {
		out.Counter(drops, n, reason)
	}
	for event, n := range all.Events {
		out.Counter(events, n, event)
	}
	for sid, t := range all.SIDs {
		sids.send(out, t, sid.String())
	}
	for bsid, t := range all.Policies {
		policies.send(out, t, bsid.String())
	}
	for name, i := range all.Interfaces {
		received.send(out, i.Received, name)
		sent.send(out, i.Sent, name)
		out.Counter(interfaceDrops, i.Drops, name)
	}
	for name, f := range all.Flows {
		out.Counter(flowPassed, f.Passed, name)
		out.Counter(flowDuplicate, f.Duplicate, name)
		out.Counter(flowOutOfOrder, f.OutOfOrder, name)
		out.Counter(flowLost, f.Lost, name)
		out.Counter(flowRogue, f.Rogue, name)
		out.Counter(flowLate, f.Late, name)
		out.Counter(flowResets, f.Resets, name)
		out.Flag(flowAlarm, f.Alarms.Unprotected, name, "unprotected")
		out.Flag(flowAlarm, f.Alarms.Degraded, name, "degraded")
		out.Flag(flowAlarm, f.Alarms.Skew, name, "skew")
	}
}
