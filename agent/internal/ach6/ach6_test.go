package ach6

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sixrail/sixrail/agent/internal/ach6/wire"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/oam"
)

func TestEachTypeHasItsHandler(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, p := newFixture()
		got := make(chan *Message, 8)
		s.Handle(wire.Protection, func(_ context.Context, m *Message) { got <- m })
		s.Handle(0x7FF0, func(_ context.Context, m *Message) { got <- m })
		go s.Run(t.Context())
		must(t, s.Put(t.Context(), nil, monitor(1)))
		back := wire.Route{Source: segments[2], Segments: []netip.Addr{here}, PathSegment: monitor(1).Reverse}
		direct := wire.Route{Source: segments[2], Segments: []netip.Addr{here}}
		p.deliver(1, dataplane.PuntProtection, back, wire.Protection, nil)
		p.deliver(2, dataplane.PuntChannel, direct, wire.Protection, nil)
		p.deliver(3, dataplane.PuntChannel, back, 0x7FF1, nil)
		p.deliver(4, dataplane.PuntChannel, direct, 0x7FF0, nil)
		pass(time.Second)
		if len(got) != 2 || s.counts.discarded.Load() != 2 {
			t.Fatalf("%d were handled and %d discarded", len(got), s.counts.discarded.Load())
		}
		if first, second := <-got, <-got; first.Type != wire.Protection || *first.Monitor != *monitor(1) || second.Type != 0x7FF0 || second.Monitor != nil {
			t.Errorf("got %+v and %+v", first, second)
		}
	})
}

func TestMessagesFollowTheMonitorAndTheSource(t *testing.T) {
	s, p := newFixture()
	var sent *wire.Message
	p.onInject = func(m *wire.Message) { sent = m }
	if err := s.SendOn(t.Context(), "m1", wire.Protection, nil); !errors.Is(err, ErrNoPath) {
		t.Errorf("without the monitor it gives %v", err)
	}
	m := monitor(1)
	m.TrafficClass, m.PayloadForm = 0xb8, true
	must(t, s.Put(t.Context(), nil, m))
	synctest.Test(t, func(t *testing.T) {
		for range 3 {
			must(t, s.SendOn(t.Context(), "m1", wire.Protection, nil))
		}
	})
	if sent.Form != wire.Payload || sent.TrafficClass != 0xb8 || sent.Source != here || !slices.Equal(sent.Segments, segments) || p.ways != 1 {
		t.Errorf("after %d questions for the way it sent %+v", p.ways, sent)
	}
	must(t, s.Put(t.Context(), nil, &intent.Global{Source: here.Next()}))
	must(t, s.SendAlong(t.Context(), m.Policy, wire.HopByHop, wire.Reservation, nil))
	if sent.Form != wire.HopByHop || sent.TrafficClass != 0xb8 || sent.Source != here.Next() || p.ways != 1 {
		t.Errorf("after %d questions for the way it sent %+v", p.ways, sent)
	}
}

func TestTheLimitOfMonitors(t *testing.T) {
	s, _ := newFixture()
	for n := range intent.MaxPathMonitors {
		must(t, s.Put(t.Context(), nil, monitor(n)))
	}
	must(t, s.Put(t.Context(), monitor(0), monitor(0)))
	extra := monitor(intent.MaxPathMonitors)
	if err := s.Put(t.Context(), nil, extra); !errors.Is(err, dataplane.ErrRefused) || !strings.Contains(err.Error(), `"pathMonitors"`) {
		t.Errorf("one more gives %v", err)
	}
	must(t, s.Delete(t.Context(), monitor(0)))
	must(t, s.Put(t.Context(), nil, extra))
}

func TestStatesAreReportedAtOnceAndFiguresAtAPace(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const monitors = 10 * figuresAtOnce
		s, p := newFixture()
		set := func(state dataplane.PathState) {
			for n := range monitors {
				must(t, s.Put(t.Context(), nil, monitor(n)))
				p.locked(func() { p.states[monitor(n).Name], p.reports = state, 0 })
			}
		}
		reports := func(d time.Duration) (n int) {
			pass(d)
			p.locked(func() { n = p.reports })
			return n
		}
		go s.Run(t.Context())
		set(dataplane.PathState{State: dataplane.SessionUp})
		pass(5*time.Second + time.Millisecond)

		set(dataplane.PathState{State: dataplane.SessionUp, Delay: dataplane.Delay{Samples: 1}})
		if early, late := reports(time.Second), reports(time.Minute); early != figuresAtOnce || late != monitors {
			t.Errorf("new figures caused %d reports in a second and %d in all", early, late)
		}

		set(dataplane.PathState{State: dataplane.SessionDown, Defect: dataplane.Misconnection})
		p.changed <- struct{}{}
		if n := reports(giveWay); n != monitors || !strings.HasPrefix(p.statuses[monitor(7).Key()].GetAlarms()[0], "misconnection:") {
			t.Errorf("a failure caused %d reports, such as %v", n, p.statuses[monitor(7).Key()])
		}

		p.locked(func() { delete(p.states, "m7") })
		if n := reports(time.Minute); n != monitors+1 || p.statuses[monitor(7).Key()] != nil {
			t.Errorf("after a removal there are %d reports, and the monitor has %v", n, p.statuses[monitor(7).Key()])
		}
	})
}

// ping has each segment answer a request twice, after the delay that `fate` gives, or
// with 0 not at all.
func ping(t *testing.T, r PingRequest, fate func(number uint32, segment int) time.Duration) (summary *PingSummary, took time.Duration) {
	synctest.Test(t, func(t *testing.T) {
		s, p := newFixture()
		p.onInject = func(m *wire.Message) {
			echo, err := wire.ParseEcho(m.Body)
			must(t, err)
			for i, sid := range segments {
				echo.Reply, echo.Code, echo.Left, echo.SID = true, wire.MidPoint, uint8(len(segments)-1-i), sid
				if echo.Left == 0 {
					echo.Code = wire.Egress
				}
				if delay := fate(echo.Sequence, i+1); delay > 0 && (m.Form == wire.HopByHop || echo.Left == 0) {
					for range 2 {
						p.deliver(delay, dataplane.PuntChannel, wire.Route{Source: sid, Segments: []netip.Addr{here}}, wire.Echo, echo.Body())
					}
				}
			}
		}
		go s.Run(t.Context())
		must(t, s.Put(t.Context(), nil, monitor(1)))
		start := time.Now()
		r.Monitor = "m1"
		must(t, s.Ping(t.Context(), r, func(e PingEvent) { summary = e.Summary }))
		took = time.Since(start)
		pass(time.Minute)
	})
	return summary, took
}

func TestPing(t *testing.T) {
	r := PingDefaults()
	s, took := ping(t, r, func(number uint32, _ int) time.Duration { return time.Duration(number) * time.Millisecond })
	if s.Sent != 5 || s.Tally != (oam.Tally{Reached: 5, Min: 1, Mean: 3, Max: 5}) || len(s.Hops) != 1 || s.Conclusion != "" || took != 805*time.Millisecond {
		t.Errorf("on a sound path it took %s and found %+v", took, s)
	}
	s, _ = ping(t, r, func(number uint32, _ int) time.Duration { return time.Duration(number) * 900 * time.Millisecond })
	if s.Sent != 5 || s.Reached != 2 {
		t.Errorf("with late answers it found %+v", s)
	}

	r.HopByHop = true
	s, took = ping(t, r, func(_ uint32, segment int) time.Duration { return time.Duration(10-segment) * time.Millisecond })
	if len(s.Hops) != 3 || s.Hops[0] != (HopSummary{Hop{1, segments[0], MidPoint}, oam.Tally{Reached: 5, Min: 9, Mean: 9, Max: 9}}) || s.Mean != 7 || took != 809*time.Millisecond {
		t.Errorf("hop by hop it took %s and found %+v", took, s)
	}
	s, _ = ping(t, r, func(_ uint32, segment int) time.Duration { return time.Duration(3-segment) * time.Millisecond })
	if s.Reached != 0 || !strings.Contains(s.Conclusion, "segment 2 (5f00:3::)") {
		t.Errorf("on a broken path it found %+v", s)
	}
}

func TestAPingEndsThoughTheDataPlaneTakesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, p := newFixture()
		p.stuck = true
		r, failed, summary := PingDefaults(), 0, &PingSummary{}
		r.Policy = monitor(1).Policy
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		must(t, s.Ping(ctx, r, func(e PingEvent) {
			if summary = e.Summary; e.Probe != nil && strings.Contains(e.Probe.Error, "could not send") {
				failed++
			}
		}))
		if failed != r.Count || !strings.HasPrefix(summary.Conclusion, "Nothing was sent") {
			t.Errorf("%d of %d requests are said to have failed, and the summary is %+v", failed, r.Count, summary)
		}
	})
}

func TestPingsThatAreRefused(t *testing.T) {
	s, _ := newFixture()
	for want, change := range map[string]func(*PingRequest){
		"either a monitor or a policy": func(r *PingRequest) { r.Policy = here },
		`no path monitor "m1"`:         func(*PingRequest) {},
		"count: 0":                     func(r *PingRequest) { r.Count = 0 },
		"interval: 1ms":                func(r *PingRequest) { r.Interval = oam.Duration(time.Millisecond) },
		"timeout: 0s":                  func(r *PingRequest) { r.Timeout = 0 },
		"size: 45":                     func(r *PingRequest) { r.Size = 45 },
		"at most 253 bytes":            func(r *PingRequest) { r.Size, r.HopByHop = 254, true },
	} {
		r := PingDefaults()
		r.Monitor = "m1"
		change(&r)
		if err := s.Ping(t.Context(), r, nil); !errors.Is(err, oam.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func BenchmarkSendOn(b *testing.B) {
	s, p := newFixture()
	p.onInject = func(*wire.Message) {}
	must(b, s.Put(b.Context(), nil, monitor(1)))
	for body := make([]byte, 8); b.Loop(); {
		must(b, s.SendOn(b.Context(), "m1", wire.Protection, body))
	}
}
