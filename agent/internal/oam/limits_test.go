package oam

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

func TestProbesPastALimitAreRefused(t *testing.T) {
	for limit, c := range map[string]struct {
		interval time.Duration
		room     int
	}{"probes": {time.Hour, intent.MaxProbes}, "probePacketsPerSecond": {10 * ms, intent.MaxProbeRate / 100}} {
		simulate(t, func(t *testing.T, s *Service, p *plane) {
			p.after(0)
			put := func(n int) error {
				probe := loop(fmt.Sprint(n))
				probe.Interval = c.interval
				return s.Put(t.Context(), nil, probe)
			}
			for n := range c.room {
				must(t, put(n))
			}
			if err := put(c.room); !errors.Is(err, dataplane.ErrRefused) || !strings.Contains(err.Error(), fmt.Sprintf("limit %q", limit)) {
				t.Errorf("one more than %d got %v", c.room, err)
			}
			must(t, s.Delete(t.Context(), loop("0")))
			must(t, put(c.room))
		})
	}
}
