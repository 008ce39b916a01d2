package oam

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"sync"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/oam/wire"
)

// exchange sends the node's probes, and gives each answer to its session.
type exchange struct {
	packets dataplane.Packets
	// inboxes holds a chan answer for each session's number.
	inboxes sync.Map
}

type answer struct {
	*wire.Answer
	at time.Time
}

func (x *exchange) deliver(punt dataplane.Punt) {
	a := wire.ParseAnswer(punt.Packet)
	if a == nil {
		return
	}
	if inbox, ok := x.inboxes.Load(a.Session); ok {
		select {
		case inbox.(chan answer) <- answer{a, punt.Time}:
		default:
		}
	}
}

// session sends probes along one path. One goroutine uses it.
type session struct {
	*exchange
	probe             wire.Probe
	table             uint32
	interval, timeout time.Duration
	inbox             chan answer
	// sent is the number of the last probe. The last len(flights) are followed.
	sent    uint32
	flights []flight
	// open counts the flights without an outcome.
	open int
}

// flight is a probe whose timeout has not passed.
type flight struct {
	left    time.Time
	settled bool
}

func (x *exchange) begin(probe wire.Probe, table uint32, interval, timeout time.Duration) *session {
	var number [8]byte
	rand.Read(number[:])
	probe.Session = binary.BigEndian.Uint64(number[:])
	s := &session{exchange: x, probe: probe, table: table, interval: interval, timeout: timeout, inbox: make(chan answer, 256)}
	x.inboxes.Store(probe.Session, s.inbox)
	return s
}

func (s *session) end() { s.inboxes.Delete(s.probe.Session) }

// forever is a count of probes.
const forever = -1

// series sends count probes an interval apart, however long their answers take,
// and reports each outcome as it is known.
func (s *session) series(ctx context.Context, count int, hopLimit uint8, report func(*Probe)) error {
	tell := func(p *Probe) {
		if p != nil {
			p.HopLimit = int(hopLimit)
			report(p)
		}
	}
	timer := time.NewTimer(0)
	defer timer.Stop()
	s.flights = nil
	for due := time.Now(); ctx.Err() == nil; {
		// What came in time counts, also if this goroutine was kept waiting.
		now := time.Now()
		for range len(s.inbox) {
			tell(s.take(<-s.inbox))
		}
		for len(s.flights) > 0 && now.Sub(s.flights[0].left) >= s.timeout {
			tell(s.expire())
		}
		if count != 0 && !now.Before(due) {
			tell(s.send(ctx, hopLimit))
			count = max(count-1, forever)
			// A sender that has fallen behind does not catch up in a burst.
			if due = due.Add(s.interval); due.Before(now) {
				due = now.Add(s.interval)
			}
		}
		if count == 0 && s.open == 0 {
			return nil
		}
		wake := due
		if len(s.flights) > 0 {
			if expiry := s.flights[0].left.Add(s.timeout); count == 0 || expiry.Before(due) {
				wake = expiry
			}
		}
		timer.Reset(time.Until(wake))
		select {
		case a := <-s.inbox:
			tell(s.take(a))
		case <-timer.C:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

// InjectTimeout bounds the wait for a data plane that has stopped reading.
const InjectTimeout = time.Second

// send returns the probe's outcome if it could not be sent.
func (s *session) send(ctx context.Context, hopLimit uint8) *Probe {
	s.sent++
	packet := s.probe.Packet(s.sent, hopLimit)
	limited, cancel := context.WithTimeout(ctx, InjectTimeout)
	defer cancel()
	left := time.Now()
	err := s.packets.Inject(limited, s.table, packet)
	s.flights = append(s.flights, flight{left, err != nil})
	if err == nil {
		s.open++
	} else if ctx.Err() == nil {
		return &Probe{Number: s.sent, Outcome: Failed, Explanation: "this node could not send the probe: " + err.Error()}
	}
	return nil
}

// expire forgets the oldest flight, and returns its outcome if it had none.
func (s *session) expire() *Probe {
	oldest := s.flights[0]
	if s.flights = s.flights[1:]; oldest.settled {
		return nil
	}
	s.open--
	return &Probe{Number: s.sent - uint32(len(s.flights)), Outcome: Lost}
}

// RoundTrip is the time from a probe's leaving until the data plane saw its answer. That
// leaves out the wait for the agent, unless the data plane's clock has been set meanwhile.
func RoundTrip(left, seen time.Time) time.Duration {
	took := seen.Sub(left)
	if most := time.Since(left); took <= 0 || took > most {
		return most
	}
	return took
}

// take returns the outcome that an answer gives, if it is in time.
func (s *session) take(a answer) *Probe {
	age := s.sent - a.Number
	if age >= uint32(len(s.flights)) {
		return nil
	}
	f := &s.flights[len(s.flights)-1-int(age)]
	took := RoundTrip(f.left, a.at)
	if took > s.timeout {
		return nil
	}
	p := &Probe{Number: a.Number, From: a.From, RoundTrip: InMilliseconds(took)}
	if a.Quote != nil {
		p.Quote = &Quote{a.Type, a.Code, a.Quote.Destination, a.Quote.SRH}
	}
	switch {
	case f.settled:
		p.Outcome = Duplicate
		return p
	case a.Quote == nil && !s.probe.Intact(a.Answer):
		p.Outcome, p.Explanation = Failed, "Echo Reply, but the payload is damaged"
	case a.Reached():
		p.Outcome = Reached
	case a.Expired():
		p.Outcome, p.Explanation = Expired, a.Explain()
	default:
		p.Outcome, p.Explanation = Failed, a.Explain()
	}
	f.settled = true
	s.open--
	return p
}
