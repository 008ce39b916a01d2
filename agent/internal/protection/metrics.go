package protection

import (
	"maps"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("sixrail_"+name, help, labels, nil)
}

var (
	groupOnProtection = describe("group_on_protection", "Whether a group's traffic is on its protection path.", "group")
	groupState        = describe("group_state", "A group's PSC state and the operator's command, always 1.", "group", "state", "command")
	groupSwitches     = describe("group_switches_total", "How often a group's traffic has moved.", "group")
	groupAlarms       = describe("group_alarms", "The number of a group's alarms.", "group")
	authentication    = describe("psc_authenticated", "Whether PSC has a key.")
	messages          = describe("psc_messages_total", "PSC messages that were sent, received, or unsent because of an error.", "direction")
	rejected          = describe("psc_rejected_total", "PSC messages that were disregarded.", "reason")
)

// Describe says nothing, like the other services.
func (*Service) Describe(chan<- *prometheus.Desc) {}

// Collect implements prometheus.Collector.
func (s *Service) Collect(out chan<- prometheus.Metric) {
	gauge := func(d *prometheus.Desc, value int, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.GaugeValue, float64(value), labels...)
	}
	counter := func(d *prometheus.Desc, value uint64, labels ...string) {
		out <- prometheus.MustNewConstMetric(d, prometheus.CounterValue, float64(value), labels...)
	}
	one, v := map[bool]int{true: 1}, &s.view
	gauge(authentication, one[v.authenticated])
	counter(messages, v.sent.Load(), "sent")
	counter(messages, v.unsent.Load(), "unsent")
	counter(messages, v.received[accepted].Load(), "received")
	for why := accepted + 1; why < rejections; why++ {
		counter(rejected, v.received[why].Load(), reasons[why].label)
	}
	v.mu.Lock()
	statuses := maps.Clone(v.statuses)
	v.mu.Unlock()
	for name, status := range statuses {
		p := status.GetProtection()
		gauge(groupOnProtection, one[p.GetActive() == pb.ProtectionStatus_PROTECTION], name)
		gauge(groupState, 1, name, strings.ToLower(p.GetState().String()), strings.ToLower(p.GetCommand().String()))
		gauge(groupAlarms, len(status.GetAlarms()), name)
		counter(groupSwitches, p.GetSwitches(), name)
	}
}
