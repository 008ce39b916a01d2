package protection

import (
	"maps"
	"strings"

	"github.com/sixrail/sixrail/agent/internal/metrics/scrape"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

var (
	groupOnProtection = scrape.Describe("group_on_protection", "Whether a group's traffic is on its protection path.", "group")
	groupState        = scrape.Describe("group_state", "A group's PSC state and the operator's command, always 1.", "group", "state", "command")
	groupSwitches     = scrape.Describe("group_switches_total", "How often a group's traffic has moved.", "group")
	groupAlarms       = scrape.Describe("group_alarms", "The number of a group's alarms.", "group")
	authentication    = scrape.Describe("psc_authenticated", "Whether PSC has a key.")
	messages          = scrape.Describe("psc_messages_total", "PSC messages that were sent, received, or unsent because of an error.", "direction")
	rejected          = scrape.Describe("psc_rejected_total", "PSC messages that were disregarded.", "reason")
)

// Metrics implements service.Service.
func (s *Service) Metrics(out scrape.Sink) {
	v := &s.view
	out.Flag(authentication, v.authenticated)
	out.Counter(messages, v.sent.Load(), "sent")
	out.Counter(messages, v.unsent.Load(), "unsent")
	out.Counter(messages, v.received[accepted].Load(), "received")
	for why := accepted + 1; why < rejections; why++ {
		out.Counter(rejected, v.received[why].Load(), reasons[why].label)
	}
	v.mu.Lock()
	statuses := maps.Clone(v.statuses)
	v.mu.Unlock()
	for name, status := range statuses {
		p := status.GetProtection()
		out.Flag(groupOnProtection, p.GetActive() == pb.ProtectionStatus_PROTECTION, name)
		out.Gauge(groupState, 1, name, strings.ToLower(p.GetState().String()), strings.ToLower(p.GetCommand().String()))
		out.Gauge(groupAlarms, float64(len(status.GetAlarms())), name)
		out.Counter(groupSwitches, p.GetSwitches(), name)
	}
}
