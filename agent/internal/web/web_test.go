package web

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
)

func get(h http.Handler, path string) string {
	recorder := httptest.NewRecorder()
	h.ServeHTTP(recorder, httptest.NewRequest(http.MethodGet, path, nil))
	body, _ := io.ReadAll(recorder.Body)
	return string(body)
}

func TestReadingFollowsTimeAndNotViewers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var samples, attempts atomic.Int32
		h := Handler(t.Context(), Source{
			Name: "a",
			Etcd: func() (*clientv3.Client, error) {
				attempts.Add(1)
				return nil, errors.New("it is away")
			},
			Samplers: map[string]Sampler{"a": func(context.Context) (*Sample, error) {
				samples.Add(1)
				time.Sleep(50 * time.Millisecond)
				return &Sample{At: time.Now()}, nil
			}},
		}, http.NotFoundHandler())
		if time.Sleep(time.Minute); samples.Load()+attempts.Load() > 0 {
			t.Fatal("something is read before anyone looks")
		}
		for start := time.Now(); time.Since(start) < 10*time.Second; time.Sleep(10 * time.Millisecond) {
			if view := get(h, viewPath); !strings.Contains(view, "it is away") {
				t.Fatal(view)
			}
			get(h, samplePath)
		}
		if n := samples.Load(); n < 35 || n > 41 {
			t.Errorf("%d samples of 50 ms are not a fifth of 10 s", n)
		}
		time.Sleep(idleTime + time.Second)
		before := samples.Load() + attempts.Load()
		if time.Sleep(time.Minute); samples.Load()+attempts.Load() != before {
			t.Error("reading goes on after the last viewer has left")
		}
	})
}

func TestAStalledNodeHoldsUpOneView(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		packets := func(s *Sample) uint64 { return s.Counters.Flows["f"].Passed }
		sampler := func(stalls bool) *feed {
			return &feed{sample: func(ctx context.Context) (*Sample, error) {
				if stalls && time.Since(began) > 2*time.Second {
					<-ctx.Done()
					return nil, ctx.Err()
				}
				flows := map[string]dataplane.FlowCounters{"f": {Passed: uint64(time.Since(began).Milliseconds())}}
				return &Sample{At: time.Now(), Counters: dataplane.Counters{Flows: flows}}, nil
			}}
		}
		feeds := map[string]*feed{"sound": sampler(false), "stalled": sampler(true)}
		var readings map[string]reading
		var waited time.Duration
		for ; time.Since(began) < 6*time.Second; time.Sleep(200 * time.Millisecond) {
			start := time.Now()
			readings = gather(t.Context(), feeds, samplePatience)
			waited += time.Since(start)
		}
		if waited != samplePatience || readings["stalled"].now != nil || readings["sound"].rate(packets) != 1000 {
			t.Errorf("after waiting %s, the rate is %g of %+v", waited, readings["sound"].rate(packets), readings)
		}
	})
}

func TestFigures(t *testing.T) {
	got := fmt.Sprintln(number(0), number(999), number(1000), number(12345678), bitRate(2500), bitRate(100_000_000), duration(980*time.Microsecond), duration(1260*time.Microsecond))
	if want := "0 999 1,000 12,345,678 2.5 Mbit/s 100 Gbit/s 980 µs 1.3 ms\n"; got != want {
		t.Errorf("got %swant %s", got, want)
	}
}
