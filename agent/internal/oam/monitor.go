package oam

import (
	"context"
	"fmt"
	"sync"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/oam/wire"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	// recentProbes is how many the loss and the round-trip time are about.
	recentProbes = 100
	// figuresEvery spaces the reports of a loop whose state stays the same.
	figuresEvery = 5 * time.Second
)

// monitor runs a probe intent: the draft's section 6.3.
type monitor struct {
	*intent.Probe
	// stop returns when the monitor has made its last report.
	stop func()

	mu             sync.Mutex
	state          pb.ProbeStatus_State
	received, lost uint64
	// recent is a ring of round-trip times, in which a loss is negative.
	recent [recentProbes]Milliseconds
	// newest is the highest number that came back, and missing counts the later
	// ones that did not. cause is the last error among those.
	newest, missing uint32
	cause           string
}

func (s *Service) startMonitor(p *intent.Probe) *monitor {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	m := &monitor{Probe: p, stop: func() { cancel(); <-done }}
	// The SID that ends the loop is sure to have a route, so errors go there too.
	session := s.exchange.begin(wire.Probe{
		Source: p.Segments[len(p.Segments)-1], Segments: p.Segments, Protocol: wire.ICMP, Loop: true,
		Payload: defaultPayload, OFlag: p.OFlag, TrafficClass: p.TrafficClass,
	}, 0, p.Interval, p.Timeout)
	s.env.Report(p.Key(), m.status())
	go func() {
		defer close(done)
		defer session.end()
		var reported time.Time
		// It ends only when it is stopped.
		_ = session.series(ctx, forever, loopHopLimit, func(outcome *Probe) {
			if m.count(outcome) || time.Since(reported) >= figuresEvery {
				reported = time.Now()
				s.env.Report(p.Key(), m.status())
			}
		})
	}()
	return m
}

// loopHopLimit allows for a loop that crosses the network several times.
const loopHopLimit = 255

// count reports whether the outcome has changed the state.
func (m *monitor) count(p *Probe) bool {
	if p.Outcome == Duplicate {
		return false
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	before, slot := m.state, &m.recent[(m.received+m.lost)%recentProbes]
	// An outcome says nothing about the state once a later packet has come back.
	current := int32(p.Number-m.newest) > 0
	if p.Outcome == Reached {
		m.received++
		if *slot = p.RoundTrip; current {
			m.state, m.newest, m.missing, m.cause = pb.ProbeStatus_UP, p.Number, 0, ""
		}
		return m.state != before
	}
	m.lost++
	if *slot = -1; current {
		if m.missing++; m.missing >= m.Multiplier {
			m.state = pb.ProbeStatus_DOWN
		}
		if p.Outcome != Lost {
			m.cause = p.Cause()
		}
	}
	return m.state != before
}

func (m *monitor) status() *pb.ValueStatus {
	m.mu.Lock()
	defer m.mu.Unlock()
	figures := &pb.ProbeStatus{State: m.state, Sent: m.received + m.lost, Received: m.received, Lost: m.lost}
	recent := m.recent[:min(figures.GetSent(), recentProbes)]
	var sum Milliseconds
	var back int
	for _, took := range recent {
		if took >= 0 {
			sum, back = sum+took, back+1
		}
	}
	if len(recent) > 0 {
		figures.Loss = float64(len(recent)-back) / float64(len(recent))
	}
	if back > 0 {
		figures.RoundTrip = durationpb.New(time.Duration(float64(sum) / float64(back) * float64(time.Millisecond)))
	}
	status := &pb.ValueStatus{Probe: figures}
	if m.state == pb.ProbeStatus_DOWN {
		advice := m.cause
		if advice == "" {
			advice = "find the break with sixrail traceroute --via and the probe's segments"
		}
		status.Alarms = []string{fmt.Sprintf("down: the probe's packets do not come back; %s", advice)}
	}
	return status
}
