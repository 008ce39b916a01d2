package oam

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const ms = time.Millisecond

func TestPingKeepsItsPaceWhateverTheAnswersDo(t *testing.T) {
	simulate(t, func(t *testing.T, s *Service, p *plane) {
		p.fate = func(n int, reply []byte) []time.Duration {
			switch n {
			case 5:
				reply[len(reply)-1]++
			case 6:
				reply[len(reply)-defaultPayload+4]++ // another session's
			}
			return [][]time.Duration{1: {300 * ms}, 2: {10 * ms, 20 * ms}, 3: {}, 4: {2001 * ms}, 5: {ms}, 6: {ms}}[n]
		}
		request, start := Ping.Defaults(), time.Now()
		request.Target, request.Count = there, 6
		var story []string
		var summary Summary
		must(t, s.Probe(t.Context(), Ping, request, func(e Event) {
			if e.Probe != nil {
				story = append(story, fmt.Sprint(time.Since(start), " ", e.Probe.Number, " ", e.Probe.Outcome))
			} else if e.Summary != nil {
				summary = *e.Summary
			}
		}))
		const want = "210ms 2 reached, 220ms 2 duplicate, 300ms 1 reached, 801ms 5 failed, 2.4s 3 lost, 2.6s 4 lost, 3s 6 lost"
		if got := strings.Join(story, ", "); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
		if summary != (Summary{Sent: 6, Tally: Tally{Reached: 2, Min: 10, Mean: 155, Max: 300}, Duplicates: 1}) {
			t.Errorf("got %+v", summary)
		}
	})
}

func TestASlowClientCostsNoProbe(t *testing.T) {
	simulate(t, func(t *testing.T, s *Service, p *plane) {
		p.answerAfter(300 * ms)
		request := Ping.Defaults()
		request.Target = there
		var summary *Summary
		must(t, s.Probe(t.Context(), Ping, request, func(e Event) {
			time.Sleep(5 * time.Second)
			summary = e.Summary
		}))
		if summary.Reached != 5 || summary.Max != 300 {
			t.Errorf("got %+v", summary)
		}
	})
}

func TestRunsAndWatchersAreLimited(t *testing.T) {
	simulate(t, func(t *testing.T, s *Service, _ *plane) {
		request := Traceroute.Defaults()
		request.Target = there
		for _, start := range []func(context.Context) error{
			func(ctx context.Context) error { return s.Probe(ctx, Traceroute, request, func(Event) {}) },
			func(ctx context.Context) error { return s.Watch(ctx, "", func(WatchEvent) {}) },
		} {
			// The second round finds the places free again.
			for range 2 {
				ctx, hangUp := context.WithCancel(t.Context())
				var busy atomic.Int32
				for range 11 {
					go func() {
						if errors.Is(start(ctx), ErrBusy) {
							busy.Add(1)
						}
					}()
				}
				synctest.Wait()
				hangUp()
				if synctest.Wait(); busy.Load() != 3 {
					t.Errorf("%d of 11 were refused", busy.Load())
				}
			}
		}
	})
}

func TestRequestsAreChecked(t *testing.T) {
	for want, spoil := range map[string]func(*Request){
		"give a target":  func(r *Request) { r.Target = netip.Addr{} },
		"protocol":       func(r *Request) { r.Protocol = "tcp" },
		"leave out via":  func(r *Request) { r.Policy, r.Via = here, []netip.Addr{there} },
		"length of via":  func(r *Request) { r.Via = make([]netip.Addr, 17) },
		`via: "invalid`:  func(r *Request) { r.Via = make([]netip.Addr, 1) },
		`"ff02::1" is`:   func(r *Request) { r.Target = netip.MustParseAddr("ff02::1") },
		"count: 11":      func(r *Request) { r.Count = 11 },
		"interval: 1ms":  func(r *Request) { r.Interval = Duration(ms) },
		"size: 15":       func(r *Request) { r.Size = 15 },
		"hopLimit: 256":  func(r *Request) { r.HopLimit = 256 },
		"trafficClass: ": func(r *Request) { r.TrafficClass = -1 },
	} {
		request := Traceroute.Defaults()
		request.Target = there
		spoil(&request)
		if err := request.check(Traceroute); !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func loop(name string) *intent.Probe {
	return &intent.Probe{Name: name, Segments: []netip.Addr{there, here}, Interval: 10 * ms, Timeout: 100 * ms, Multiplier: 3}
}

func TestALoopReportsItsStateAtOnceAndItsFiguresSeldom(t *testing.T) {
	simulate(t, func(t *testing.T, s *Service, p *plane) {
		expect := func(after time.Duration, want string) *pb.ProbeStatus {
			t.Helper()
			var states []string
			var last *pb.ProbeStatus
			for _, report := range p.after(after) {
				last = report.GetProbe()
				states = append(states, last.GetState().String()+strings.Repeat("!", len(report.GetAlarms())))
			}
			if got := strings.Join(states, " "); got != want {
				t.Fatalf("the reports are %q, want %q", got, want)
			}
			return last
		}
		p.answerAfter(2 * ms)
		must(t, s.Put(t.Context(), nil, loop("a")))
		expect(5*ms, "UNKNOWN UP")

		// Five are lost, but later ones are back before that is known.
		expect(4500*ms, "")
		p.answerAfter()
		expect(50*ms, "")
		p.answerAfter(2 * ms)
		if got := expect(time.Second, "UP"); got.GetLost() != 5 || got.GetLoss() != 0.05 || got.GetRoundTrip().AsDuration() != 2*ms {
			t.Errorf("got %v", got)
		}

		p.answerAfter()
		expect(120*ms, "")
		expect(10*ms, "DOWN!")
		expect(4*time.Second, "")
		p.answerAfter(2 * ms)
		expect(10*ms, "UP")

		must(t, s.Put(t.Context(), loop("a"), loop("a")))
		expect(time.Second, "")
		must(t, s.Delete(t.Context(), loop("a")))
		if reports := p.after(time.Minute); len(reports) != 1 || reports[0] != nil {
			t.Errorf("after the delete: %v", reports)
		}
	})
}

func TestLoopsAreLimitedInRate(t *testing.T) {
	simulate(t, func(t *testing.T, s *Service, _ *plane) {
		for i := range 50 {
			must(t, s.Put(t.Context(), nil, loop(fmt.Sprint(i))))
		}
		if err := s.Put(t.Context(), nil, loop("more")); !errors.Is(err, dataplane.ErrRefused) {
			t.Errorf("got %v", err)
		}
		must(t, s.Put(t.Context(), loop("0"), loop("0")))
		if items, _ := s.Dump(t.Context()); len(items) != 50 {
			t.Errorf("%d probes are dumped", len(items))
		}
	})
}

func TestSettingsReachTheDataPlaneOnlyWhenItsPartChanges(t *testing.T) {
	simulate(t, func(t *testing.T, s *Service, p *plane) {
		collector := netip.MustParseAddrPort("127.0.0.1:4739")
		dump := func() intent.Item {
			items, err := s.Dump(t.Context())
			must(t, err)
			return append(items, nil)[0]
		}
		// An earlier agent has left this.
		p.held = &intent.OAM{CopyRate: 100}
		for _, step := range []struct {
			want   intent.Item
			writes int
		}{
			{&intent.OAM{CopyRate: 100, Collector: collector}, 0},
			{&intent.OAM{CopyRate: 7, Collector: collector}, 1},
			{&intent.OAM{Collector: collector}, 2},
			{&intent.OAM{}, 2},
			{&intent.OAM{CopyRate: 7}, 3},
			{nil, 4},
		} {
			if step.want == nil {
				must(t, s.Delete(t.Context(), dump()))
			} else {
				must(t, s.Put(t.Context(), dump(), step.want))
			}
			if got := dump(); !intent.Equal(got, step.want) || p.writes != step.writes {
				t.Errorf("got %+v after %d writes, want %+v after %d", got, p.writes, step.want, step.writes)
			}
		}
		must(t, s.Put(t.Context(), nil, &intent.OAM{CopyRate: 7}))
		if p.held = nil; !intent.Equal(dump(), &intent.OAM{}) {
			t.Errorf("a data plane that has lost the settings is dumped as %+v", dump())
		}
	})
}

func TestASlowWatcherMissesCopiesAndIsTold(t *testing.T) {
	simulate(t, func(t *testing.T, s *Service, p *plane) {
		var got, missed atomic.Int64
		go func() {
			_ = s.Watch(t.Context(), "", func(e WatchEvent) {
				if e.Copy == nil {
					time.Sleep(time.Second)
					return
				}
				got.Add(1)
				missed.Add(int64(e.Copy.Missed))
			})
		}()
		for _, n := range []int{watcherQueue + 9, 1} {
			synctest.Wait()
			for range n {
				p.punts[dataplane.PuntCopy] <- dataplane.Punt{}
			}
			p.after(time.Minute)
		}
		if got.Load() != watcherQueue+1 || missed.Load() != 9 || p.sent != 0 {
			t.Errorf("%d copies came, %d were missed and %d answered", got.Load(), missed.Load(), p.sent)
		}
	})
}
