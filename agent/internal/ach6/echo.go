package ach6

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"slices"
	"time"

	"github.com/sixrail/sixrail/agent/internal/ach6/wire"
	"github.com/sixrail/sixrail/agent/internal/oam"
)

// echo sends requests along one path. One goroutine uses it.
type echo struct {
	*PingRequest
	channel *Service
	path    path
	request wire.EchoMessage
	inbox   chan reply
	// flights has the requests without an outcome, oldest first.
	flights []*flight
}

type reply struct {
	*wire.EchoMessage
	at time.Time
}

type flight struct {
	PingProbe
	left time.Time
}

func (s *Service) beginEcho(r *PingRequest, p path) *echo {
	e := &echo{PingRequest: r, channel: s, path: p, request: wire.EchoMessage{PathSegment: p.PathSegment}, inbox: make(chan reply, 256)}
	if r.Size > wire.EchoSize {
		e.request.TLVs = []wire.TLV{{Type: wire.EchoPadding, Value: make([]byte, r.Size-wire.EchoSize-wire.TLVHeaderSize)}}
	}
	for taken := true; taken; _, taken = s.echoes.LoadOrStore(e.request.Identifier, e.inbox) {
		var identifier [4]byte
		rand.Read(identifier[:])
		e.request.Identifier = binary.BigEndian.Uint32(identifier[:])
	}
	return e
}

// deliverEcho is the handler of echo replies.
func (s *Service) deliverEcho(_ context.Context, m *Message) {
	body, err := wire.ParseEcho(m.Body)
	if err != nil || !body.Reply {
		return
	}
	if inbox, ok := s.echoes.Load(body.Identifier); ok {
		select {
		case inbox.(chan reply) <- reply{body, m.Time}:
		default:
		}
	}
}

// series sends the requests an interval apart, and reports each when all of its answers
// have come or its time is up.
func (e *echo) series(ctx context.Context, report func(*PingProbe)) error {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for due := time.Now(); ; {
		// What came in time counts, also if this goroutine was kept waiting.
		now := time.Now()
		for range len(e.inbox) {
			e.take(<-e.inbox)
		}
		if e.unsent() && !now.Before(due) {
			e.send(ctx)
			due = now.Add(time.Duration(e.Interval))
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		e.flights = slices.DeleteFunc(e.flights, func(f *flight) bool {
			over := f.Error != "" || e.complete(f) || !now.Before(e.expiry(f))
			if over {
				report(&f.PingProbe)
			}
			return over
		})
		wake := due
		if len(e.flights) > 0 && (!e.unsent() || e.expiry(e.flights[0]).Before(due)) {
			wake = e.expiry(e.flights[0])
		} else if !e.unsent() {
			return nil
		}
		timer.Reset(time.Until(wake))
		select {
		case r := <-e.inbox:
			e.take(r)
		case <-timer.C:
		case <-ctx.Done():
		}
	}
}

func (e *echo) unsent() bool { return int(e.request.Sequence) < e.Count }

func (e *echo) expiry(f *flight) time.Time { return f.left.Add(time.Duration(e.Timeout)) }

func (e *echo) send(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, oam.InjectTimeout)
	defer cancel()
	e.request.Sequence++
	f := &flight{PingProbe{Number: e.request.Sequence, Answers: []Answer{}}, time.Now()}
	if err := e.channel.send(ctx, e.path, e.form(), wire.Echo, e.request.Body()); err != nil {
		f.Error = "this node could not send the request: " + err.Error()
	}
	e.flights = append(e.flights, f)
}

func (e *echo) complete(f *flight) bool {
	if !e.HopByHop || f.Egress() == nil {
		return f.Egress() != nil
	}
	for segment := range e.path.Segments {
		if !slices.ContainsFunc(f.Answers, func(a Answer) bool { return a.Segment == segment+1 }) {
			return false
		}
	}
	return true
}

// maxAnswers allows for segments that each hold several compressed SIDs.
const maxAnswers = 128

func (e *echo) take(r reply) {
	at := slices.IndexFunc(e.flights, func(f *flight) bool { return f.Number == r.Sequence })
	role, segment := roles[r.Code], len(e.path.Segments)-int(r.Left)
	if at < 0 || r.PathSegment != e.path.PathSegment || role == "" || segment < 1 {
		return
	}
	f := e.flights[at]
	took := oam.RoundTrip(f.left, r.at)
	answer := Answer{Hop{segment, r.SID, role}, oam.InMilliseconds(took)}
	repeated := slices.ContainsFunc(f.Answers, func(a Answer) bool { return a.Hop == answer.Hop })
	if took <= time.Duration(e.Timeout) && !repeated && len(f.Answers) < maxAnswers {
		f.Answers = append(f.Answers, answer)
		slices.SortStableFunc(f.Answers, func(a, b Answer) int { return cmp.Compare(a.Segment, b.Segment) })
	}
}
