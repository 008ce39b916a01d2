package psc

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
)

// simulatedEnd sends as RFC 6378 4.1 says, with one message to a turn.
type simulatedEnd struct {
	Machine
	config              Config
	working, protection bool
	sent                Message
	rapid               int
	sendAt              time.Time
	// inFlight is on its way to the other end, in order.
	inFlight []Message
}

type simulation struct {
	*rand.Rand
	now   time.Time
	ends  [2]simulatedEnd
	loss  float64
	story strings.Builder
}

func (s *simulation) turn(step time.Duration) {
	s.now = s.now.Add(step)
	for i := range s.ends {
		e, far := &s.ends[i], &s.ends[1-i]
		e.Tick(s.now)
		for len(far.inFlight) > 0 && s.IntN(3) > 0 {
			e.Receive(s.now, far.inFlight[0])
			far.inFlight = far.inFlight[1:]
		}
		if m := e.Message(); m != e.sent {
			e.sent, e.rapid = m, 3
			fmt.Fprintf(&s.story, " %d:%s", i, m)
		}
		if e.rapid > 0 || !s.now.Before(e.sendAt) {
			e.rapid, e.sendAt = e.rapid-1, s.now.Add(5*time.Second)
			if !far.protection && s.Float64() >= s.loss {
				e.inFlight = append(e.inFlight, e.sent)
			}
		}
	}
}

func (s *simulation) disturb() {
	e := &s.ends[s.IntN(2)]
	switch s.IntN(10) {
	case 0, 1, 2:
		e.working = !e.working
	case 3:
		e.protection = !e.protection
	case 4:
		e.working, e.protection = false, false
	case 5, 6:
		e.Command(s.now, []Cause{LockedOut, Forced, Manual}[s.IntN(3)])
	case 7:
		e.Command(s.now, Normal)
	case 8:
		e.Machine = Restore([]uint64{e.Memo(), 0}[s.IntN(2)])
		e.Configure(s.now, e.config)
	case 9:
		e.config.Revertive = s.IntN(3) == 0
		e.Configure(s.now, e.config)
	}
	e.Signal(s.now, e.working, e.protection)
}

// settle gives the ends the time for a few periodic messages, with fewer of them lost.
func (s *simulation) settle() {
	s.loss = min(s.loss, 0.2)
	for range 200 {
		s.turn(time.Second)
	}
}

// highest is what the two ends' own inputs demand, by RFC 6378 4.3.2.
func (s *simulation) highest() (onProtection, demanded bool) {
	has := func(f func(*simulatedEnd) bool) bool { return f(&s.ends[0]) || f(&s.ends[1]) }
	command := func(c Cause) bool { return has(func(e *simulatedEnd) bool { return e.State().Command() == c }) }
	switch {
	case command(LockedOut):
		return false, true
	case command(Forced), has(func(e *simulatedEnd) bool { return e.working }), command(Manual):
		return true, true
	}
	return false, false
}

func TestTwoEndsAlwaysSettleOnOnePath(t *testing.T) {
	endings := map[string]int{}
	for seed := range uint64(3000) {
		s := &simulation{Rand: rand.New(rand.NewPCG(seed, 0)), now: time.Unix(1e9, 0)}
		// The wait is either over by the end or still running.
		config := Config{BidirectionalSelector, s.IntN(2) == 0, []time.Duration{time.Millisecond, 8 * time.Second, time.Hour}[s.IntN(3)]}
		s.loss = []float64{0, 0.3, 0.9, 1}[s.IntN(4)]
		for i := range s.ends {
			s.ends[i].config = config
			s.ends[i].Configure(s.now, config)
		}
		for range s.IntN(30) {
			s.disturb()
			for range s.IntN(4) {
				s.turn([]time.Duration{3 * time.Millisecond, 3 * time.Second}[s.IntN(8)/7])
			}
		}
		// PSC can agree on nothing without its path.
		for i := range s.ends {
			s.ends[i].protection = false
			s.ends[i].Signal(s.now, s.ends[i].working, false)
		}
		s.settle()

		a, z := s.ends[0].State(), s.ends[1].State()
		want, demanded := s.highest()
		reverted := !demanded && config.WaitToRestore < time.Hour && (s.ends[0].config.Revertive || s.ends[1].config.Revertive)
		if a.OnProtection() != z.OnProtection() || (demanded || reverted) && a.OnProtection() != want {
			t.Fatalf("seed %d ends in %s and %s after%s", seed, names[a], names[z], &s.story)
		}
		endings[names[a]]++
	}
	if len(endings) != 11 {
		t.Errorf("the runs do not end in every state but UA:P: %v", endings)
	}
}
