package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/store"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// listed is an intent in the table of `sixrail get`. Either status may be nil.
type listed struct {
	*store.Value
	report intentReport
	status *pb.ValueStatus
	node   *pb.NodeStatus
}

// view is the columns that a kind has between STATE and DETAIL. The zero view is
// for any kind.
type view struct {
	columns []any
	// cells gives a valid intent's line, and any lines to follow it.
	cells func(listed) [][]any
}

func viewOf(kind *intent.Kind) view {
	return map[*intent.Kind]view{
		intent.CarrierKind:    {[]any{"TYPE", "INTERFACE", "SLOTS", "FREE", "FREE FGU", "CHANNELS"}, carrierCells},
		intent.ChannelKind:    {[]any{"TYPE", "ID", "CARRIER", "LINK", "SLOTS", "MBIT/S"}, channelCells},
		intent.LabelSwapKind:  {[]any{"OUT", "INTERFACE", "NEXT HOP", "ACTION"}, labelCells},
		intent.ConnectionKind: {[]any{"PATH", "HOP", "LABEL"}, connectionCells},
		intent.ProbeKind:      {[]any{"PATH", "SENT", "LOST", "RECENT LOSS", "ROUND TRIP"}, probeCells},

		intent.PathMonitorKind:     {[]any{"PATH", "FAILURES", "ROUND TRIP", "JITTER", "LOST OUT", "LOST BACK"}, monitorCells},
		intent.ProtectionGroupKind: {[]any{"BSID", "ACTIVE", "PSC", "SENT", "RECEIVED", "SWITCHES"}, groupCells},
		intent.ReservationKind:     {[]any{"MBIT/S", "PRIORITY", "PATH SEGMENT", "PATH", "HELD"}, reservationCells},
		intent.LinkCapacityKind:    {[]any{"MBIT/S", "CHANNELS", "RESERVED", "STANDBY", "FREE"}, capacityCells},
	}[kind]
}

func (v view) heading() []any {
	if v.cells == nil {
		return []any{"NODE", "KIND", "NAME", "STATE", "DETAIL"}
	}
	return slices.Concat([]any{"NODE", "NAME", "STATE"}, v.columns, []any{"DETAIL"})
}

func (v view) rows(l listed) (rows [][]any) {
	r, state := l.report, cmp.Or(l.report.State, "-")
	if v.cells == nil {
		return [][]any{{r.Node, r.Kind, r.Name, state, cmp.Or(r.detail(), summary(l.Value))}}
	}
	lines, detail := [][]any{nil}, r.detail()
	if l.Err == nil {
		lines = v.cells(l)
	} else {
		detail = cmp.Or(detail, l.Err.Error())
	}
	for _, cells := range lines {
		unknown := slices.Repeat([]any{"-"}, len(v.columns)-len(cells))
		rows = append(rows, slices.Concat([]any{r.Node, r.Name, state}, cells, unknown, []any{detail}))
		r, state, detail = intentReport{}, "", ""
	}
	return rows
}

func carrierCells(l listed) [][]any {
	m := l.Item.Message().(*pb.Carrier)
	cells := []any{m.GetType(), m.GetInterface()}
	for _, c := range l.node.GetCarriers() {
		if c.GetName() == m.GetName() {
			cells = append(cells, c.GetSlots(), c.GetFreeSlots(), c.GetFreeFguSlots(), len(c.GetChannels()))
			break
		}
	}
	return [][]any{cells}
}

func channelCells(l listed) [][]any {
	m := l.Item.Message().(*pb.Channel)
	cells := []any{m.GetType(), m.GetId(), m.GetCarrier()}
	for _, carrier := range l.node.GetCarriers() {
		for _, c := range carrier.GetChannels() {
			if c.GetName() == m.GetName() {
				link := map[bool]string{true: "UP", false: "DOWN"}[c.GetUp()]
				return [][]any{append(cells, link, c.GetSlotMap(), mbps(c.GetRateKbps()))}
			}
		}
	}
	return [][]any{cells}
}

func labelCells(l listed) [][]any {
	entry, action := l.Item.(*intent.LabelSwap), "swap"
	if _, out := intent.SplitLabel(entry.Out); out == intent.LastHopLabel {
		action = map[bool]string{true: "next segment, keep SRH", false: "next segment"}[entry.KeepSRH]
	}
	return [][]any{{entry.Out, entry.Interface, entry.NextHop, action}}
}

// connectionCells has a line for each hop of the path that carries the traffic, or
// else of the one that is asked for.
func connectionCells(l listed) (lines [][]any) {
	status := l.status.GetConnection()
	for _, h := range status.GetHops() {
		lines = append(lines, []any{"", h.GetSid(), h.GetInSid()})
	}
	if lines == nil {
		for _, h := range l.Item.(*intent.Connection).Hops {
			lines = append(lines, []any{"", h.SID})
		}
	}
	if lines[0][0] = "-"; status != nil {
		lines[0][0] = status.GetState()
	}
	return lines
}

func probeCells(l listed) [][]any {
	p := l.status.GetProbe()
	if p == nil {
		return [][]any{nil}
	}
	cells := []any{p.GetState(), p.GetSent(), p.GetLost(), strings.TrimSuffix(fmt.Sprintf("%.1f", 100*p.GetLoss()), ".0") + "%"}
	if p.GetRoundTrip() != nil {
		cells = append(cells, p.GetRoundTrip().AsDuration().Round(time.Microsecond))
	}
	return [][]any{cells}
}
