package cli

import (
	"cmp"
	"fmt"
	"strconv"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/sixrail/sixrail/agent/internal/intent"
)

func monitorCells(l listed) [][]any {
	p := l.status.GetPath()
	if p == nil {
		return [][]any{nil}
	}
	cells := []any{p.GetState(), p.GetFailures(), "-", "-", "-", "-"}
	if d := p.GetDelay(); d != nil {
		cells[2], cells[3] = measured(d.GetRoundTrip()), measured(d.GetJitter())
	}
	if loss := p.GetLoss(); loss != nil {
		cells[4] = fmt.Sprintf("%d of %d", loss.GetForwardLost(), loss.GetForwardSent())
		cells[5] = fmt.Sprintf("%d of %d", loss.GetBackwardLost(), loss.GetBackwardSent())
	}
	lines := [][]any{cells}
	for _, hop := range p.GetDelay().GetHops() {
		lines = append(lines, []any{"", "", fmt.Sprintf("%s to %s", measured(hop.GetDelay()), hop.GetSid()), "", "", ""})
	}
	return lines
}

func measured(d *durationpb.Duration) time.Duration { return d.AsDuration().Round(time.Microsecond) }

func groupCells(l listed) [][]any {
	g, p := l.Item.(*intent.ProtectionGroup), l.status.GetProtection()
	if p == nil {
		return [][]any{{g.BSID}}
	}
	return [][]any{{g.BSID, p.GetActive(), pscState(p), cmp.Or(p.GetSent(), "-"), cmp.Or(p.GetReceived(), "-"), p.GetSwitches()}}
}

// reservationCells has a line for each path.
func reservationCells(l listed) (lines [][]any) {
	r := l.Item.(*intent.Reservation)
	asked := []any{mbps(r.KBPS), r.Priority}
	for _, p := range l.status.GetReservation().GetPaths() {
		state := p.GetState().String()
		if !p.GetActive() {
			state += " (standby)"
		}
		lines, asked = append(lines, append(asked, p.GetPathSegment(), state, mbps(p.GetKbps()))), []any{"", ""}
	}
	if lines == nil {
		return [][]any{asked}
	}
	return lines
}

func capacityCells(l listed) [][]any {
	c := l.Item.(*intent.LinkCapacity)
	for _, link := range l.node.GetLinks() {
		if link.GetInterface() == c.Interface {
			return [][]any{{mbps(c.KBPS), mbps(link.GetChannelKbps()), mbps(link.GetReservedKbps()), mbps(link.GetStandbyKbps()), mbps(link.GetFreeKbps())}}
		}
	}
	return [][]any{{mbps(c.KBPS)}}
}

func mbps(kbps uint64) string { return strconv.FormatFloat(float64(kbps)/1000, 'f', -1, 64) }
