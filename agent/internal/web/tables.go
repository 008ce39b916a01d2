package web

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/web/network"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const maxRows = 1000

type table struct {
	Title   string   `json:"title"`
	Columns []string `json:"columns"`
	Rows    [][]cell `json:"rows"`
	// More counts the rows past maxRows.
	More int `json:"more,omitempty"`
}

type cell struct {
	state
	// Share, from 0 to 1, is drawn as a bar.
	Share *float64 `json:"share,omitempty"`
}

func newTable(title string, columns ...string) *table { return &table{Title: title, Columns: columns} }

// add takes cells, states, and anything else as its text. Missing cells are blank.
func (t *table) add(values ...any) {
	if len(t.Rows) == maxRows {
		t.More++
		return
	}
	row := make([]cell, len(t.Columns))
	for i, v := range values {
		switch v := v.(type) {
		case cell:
			row[i] = v
		case state:
			row[i].state = v
		default:
			row[i].Text = fmt.Sprint(v)
		}
	}
	t.Rows = append(t.Rows, row)
}

func bar(text string, part, whole uint64) cell {
	return cell{state{Text: text}, new(min(float64(part)/float64(max(whole, 1)), 1))}
}

// losses is a count that should be 0.
func losses(n uint64) state { return state{number(n), toneIf(n > 0, warn)} }

// tableSet fills the tables, one node at a time.
type tableSet struct {
	*painter
	attention, flows, groups, paths, channels, connections, bandwidth, agents *table
}

// tables returns those that have rows.
func (p *painter) tables() []*table {
	t := tableSet{
		painter:     p,
		attention:   newTable("Needs attention", "Node", "What", "State", "Reason"),
		flows:       newTable("Merge flows", "Node", "Flow", "State", "Passed", "Eliminated", "Lost"),
		groups:      newTable("Protection groups", "Node", "Group", "In use", "State", "Command", "Switches"),
		paths:       newTable("Delay and loss", "Node", "Path", "State", "Round trip", "Jitter", "Lost"),
		channels:    newTable("Channels", "Node", "Carrier and channel", "State", "Slots", "Rate", "Sent", "Dropped"),
		connections: newTable("Connections", "Node", "Connection", "State", "Hops", "Last failure"),
		bandwidth:   newTable("Bandwidth", "Node", "Link", "Taken", "Reserved", "Standby", "Free"),
		agents:      newTable("Nodes", "Node", "State", "Data plane", "Agent", "Intents", "Dropped"),
	}
	for _, n := range p.network.Nodes {
		if n.Kind == network.Sixrail {
			t.addNode(n.Name, cmp.Or(p.nodes[n.Name], new(node)), p.nodeState(n))
		}
	}
	all := []*table{t.attention, t.flows, t.groups, t.paths, t.channels, t.connections, t.bandwidth, t.agents}
	return slices.DeleteFunc(all, func(t *table) bool { return t.Rows == nil })
}

func (t *tableSet) addNode(label string, n *node, s state) {
	sample, dropped := t.readings[label].now, ""
	if sample != nil {
		var sum uint64
		for _, count := range sample.Counters.Drops {
			sum += count
		}
		dropped = number(sum)
	}
	t.agents.add(label, s, n.status.GetDataplane()+" "+n.status.GetDataplaneVersion(), n.status.GetVersion(), number(len(n.values)), dropped)
	if n.status == nil {
		t.attention.add(label, "node", s, fmt.Sprintf("no agent runs under this label, so nothing is known of its %s intents", number(len(n.values))))
		return
	} else if !n.status.GetReady() {
		t.attention.add(label, "node", s, n.status.GetError())
	}
	for _, key := range slices.Sorted(maps.Keys(n.values)) {
		t.addTrouble(label, key, n.statuses[key])
		t.addIntent(label, n.values[key], n.statuses[key], sample)
	}
	for _, c := range n.status.GetCarriers() {
		t.addCarrier(label, c, sample)
	}
	for _, l := range n.status.GetLinks() {
		taken := l.GetCapacityKbps() - min(l.GetFreeKbps(), l.GetCapacityKbps())
		t.bandwidth.add(label, cmp.Or(l.GetInterface(), l.GetChannel()), bar("of "+bitRate(l.GetCapacityKbps()), taken, l.GetCapacityKbps()),
			bitRate(l.GetReservedKbps()), bitRate(l.GetStandbyKbps()), bitRate(l.GetFreeKbps()))
	}
}

func (t *tableSet) addTrouble(label, key string, s *pb.ValueStatus) {
	if s.GetState() != pb.ValueState_CONFIGURED {
		reason := cmp.Or(s.GetError(), strings.Join(s.GetDetails(), "; "), "the agent has not reported on it yet")
		if s.GetState() == pb.ValueState_PENDING && len(s.GetDetails()) > 0 {
			reason = "needs " + strings.Join(s.GetDetails(), "; ")
		}
		t.attention.add(label, intent.Describe(key), stateOf(s.GetState()), reason)
	}
	for _, alarm := range s.GetAlarms() {
		t.attention.add(label, intent.Describe(key), state{"alarm", warn}, alarm)
	}
}

func (t *tableSet) addIntent(label string, item intent.Item, s *pb.ValueStatus, sample *Sample) {
	switch item := item.(type) {
	case *intent.MergeFlow:
		standing := stateOf(s.GetState())
		if alarms := s.GetAlarms(); len(alarms) > 0 {
			name, _, _ := strings.Cut(alarms[0], ":")
			standing = state{name, warn}
		} else if standing.Tone == good {
			standing.Text = "no alarm"
		}
		if sample == nil {
			t.flows.add(label, item.Name, standing)
		} else {
			flow := sample.Counters.Flows[item.Name]
			t.flows.add(label, item.Name, standing, number(flow.Passed), number(flow.Duplicate), losses(flow.Lost))
		}
	case *intent.ProtectionGroup:
		if g := s.GetProtection(); g != nil {
			active := state{words(g.GetActive()), cmp.Or(toneIf(g.GetActive() == pb.ProtectionStatus_PROTECTION, warn), good)}
			t.groups.add(label, item.Name, active, words(g.GetState()), words(g.GetCommand()), number(g.GetSwitches()))
		}
	case *intent.PathMonitor:
		t.addMonitor(label, item.Name, t.monitor(network.Member{Node: label, Key: item.Key()}))
	case *intent.Probe:
		if p := s.GetProbe(); p != nil {
			standing := map[pb.ProbeStatus_State]state{pb.ProbeStatus_UP: up, pb.ProbeStatus_DOWN: down}[p.GetState()]
			t.paths.add(label, item.Name, standing, duration(p.GetRoundTrip().AsDuration()), "", lostOf(p.GetLost(), p.GetSent()))
		}
	case *intent.Connection:
		if c := s.GetConnection(); c != nil {
			t.connections.add(label, item.Name, connectionState(c), len(c.GetHops()), c.GetError())
		}
	}
}

func lostOf(lost, sent uint64) state {
	s := losses(lost)
	s.Text += " of " + number(sent)
	return s
}

func (t *tableSet) addMonitor(label, name string, s dataplane.PathState) {
	var roundTrip, jitter string
	var lost state
	if s.Delay.Samples > 0 {
		roundTrip, jitter = duration(s.Delay.RoundTrip), duration(s.Delay.Jitter)
	}
	if l := s.Loss; l.Samples > 0 {
		lost = lostOf(l.ForwardLost+l.BackwardLost, l.ForwardSent+l.BackwardSent)
	}
	t.paths.add(label, name, pathState(s), roundTrip, jitter, lost)
}

func (t *tableSet) addCarrier(label string, c *pb.CarrierStatus, sample *Sample) {
	used := c.GetSlots() - c.GetFreeSlots()
	t.channels.add(label, fmt.Sprintf("%s (%s)", c.GetName(), c.GetType()), "",
		bar(number(used)+" of "+number(c.GetSlots()), uint64(used), uint64(c.GetSlots())))
	for _, ch := range c.GetChannels() {
		isUp, counts := ch.GetUp(), []any(nil)
		if sample != nil {
			live := sample.Channels[ch.GetName()]
			isUp, counts = live.Up, []any{number(live.Sent.Packets), losses(live.Excess)}
		}
		name := fmt.Sprintf("↳ %s (%s %d)", ch.GetName(), ch.GetType(), ch.GetId())
		t.channels.add(append([]any{label, name, map[bool]state{true: up, false: down}[isUp], ch.GetSlotMap(), bitRate(ch.GetRateKbps())}, counts...)...)
	}
}
