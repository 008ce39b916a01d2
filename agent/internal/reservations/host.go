package reservations

import (
	"context"
	"fmt"
	"net/netip"

	"github.com/sixrail/sixrail/agent/internal/ach6"
	ach6wire "github.com/sixrail/sixrail/agent/internal/ach6/wire"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/reservations/protocol"
	"github.com/sixrail/sixrail/agent/internal/service"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// host is the protocol's Host.
type host struct {
	env     service.Env
	channel *ach6.Service
	ways    service.Ways
	// ctx is that of the step in progress.
	ctx context.Context
}

func (h *host) Send(p *protocol.Path, source netip.Addr, body []byte) {
	route := ach6wire.Route{Source: source, Segments: p.Segments, PathSegment: p.PathSegment}
	h.sent(h.channel.SendBy(h.ctx, p.BSID, p.Table, route, ach6wire.Reservation, body))
}

func (h *host) PassOn(table uint32, arrived *ach6wire.Message, body []byte) {
	h.sent(h.channel.PassOn(h.ctx, &ach6.Message{Message: arrived, Table: table}, body))
}

func (h *host) Answer(table uint32, to netip.Addr, body []byte) {
	h.sent(h.channel.SendTo(h.ctx, table, to, ach6wire.Reservation, body))
}

func (h *host) AnswerBack(pathSegment netip.Addr, body []byte) bool {
	return h.channel.SendBack(h.ctx, pathSegment, ach6wire.Reservation, body) == nil
}

func (h *host) sent(err error) {
	if err != nil {
		h.env.Log.Debug("cannot send a reservation message", "error", err)
	}
}

func (h *host) Source(table uint32, to netip.Addr) (netip.Addr, error) {
	return h.channel.Source(h.ctx, table, to)
}

func (h *host) Way(table uint32, to netip.Addr) (dataplane.Way, error) {
	return h.ways.Find(h.ctx, h.env.Plane, table, to)
}

func (h *host) Report(r *intent.Reservation, status *pb.ReservationStatus) {
	if status == nil {
		h.env.Report(r.Key(), nil)
		return
	}
	extra := &pb.ValueStatus{Reservation: status}
	for i, p := range status.GetPaths() {
		line := alarm(r, p)
		if line != "" && len(status.GetPaths()) > 1 {
			line = [...]string{"working", "protection"}[i] + " path " + line
		}
		if line != "" {
			extra.Alarms = append(extra.Alarms, line)
		}
	}
	h.env.Report(r.Key(), extra)
}

func alarm(r *intent.Reservation, p *pb.ReservationStatus_Path) string {
	switch reserved := p.GetState() == pb.ReservationStatus_RESERVED; {
	case p.GetState() == pb.ReservationStatus_REFUSED:
		return "refused: " + p.GetError()
	case !reserved && p.GetError() == "":
		return "requested: not every hop has accepted yet"
	case !reserved:
		return "requested: " + p.GetError()
	case p.GetRefusedBy() != "":
		return fmt.Sprintf("kept at %d kbit/s, since the change is refused: %s", p.GetKbps(), p.GetError())
	case p.GetError() != "":
		return "in doubt: " + p.GetError()
	case p.GetKbps() != r.KBPS:
		return fmt.Sprintf("kept at %d kbit/s until every hop has accepted the change", p.GetKbps())
	}
	return ""
}
