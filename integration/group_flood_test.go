package integration

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
	"github.com/sixrail/sixrail/integration/internal/packet"
)

// floodTime is twice what it takes to find a path failed.
const floodTime = 5 * time.Second

// floods keeps node 1's agent busy with every kind of punt and with REST.
func (s groupStories) floods(t *testing.T) {
	before := map[string]float64{}
	steady := func(n *harness.Node) float64 {
		return n.Metric(t, "sixrail_group_switches_total") + n.Metric(t, "sixrail_path_failures_total")
	}
	for _, n := range s.both() {
		before[n.Name] = steady(n)
	}
	ctx, stop := context.WithTimeout(t.Context(), harness.Patience)
	var flooders sync.WaitGroup
	defer flooders.Wait()
	defer stop()
	port, frames := s.Node("h1").Port(t, "n1"), s.puntedFrames()
	flooders.Go(func() {
		for ticks := time.Tick(4 * time.Millisecond); ctx.Err() == nil; <-ticks {
			for i := range 192 {
				_ = port.Write(frames[i%len(frames)]) // A full queue is what a flood is for.
			}
		}
	})
	var answered atomic.Int64
	for i := range 8 {
		request := []string{"GET /dump/vpp/v2/srv6/policies", "GET /metrics", "POST /protection/clear?group=one", "POST /scheduler/downstream-resync"}[i%4]
		flooders.Go(func() {
			for client := s.a.HTTP(); ctx.Err() == nil; {
				answered.Add(ask(ctx, client, request))
			}
		})
	}

	began := time.Now()
	harness.Eventually(t, func() error {
		malformed, punted := s.a.Metric(t, "sixrail_psc_rejected_total", `reason="malformed"`), s.a.Events(t, "punted")
		if time.Since(began) < floodTime || malformed < 40 || punted < 5000 || answered.Load() < 20 {
			return fmt.Errorf("it is no flood yet: %v bad PSC messages, %d punts, %d requests answered", malformed, punted, answered.Load())
		}
		return nil
	})
	stop()
	flooders.Wait()
	s.await(t, "one", atRest+"4", atRest+"4")
	for _, n := range s.both() {
		if now := steady(n); now != before[n.Name] {
			t.Errorf("%s had %v switches and failures, and has %v", n.Name, before[n.Name], now)
		}
	}
}

// puntedFrames are a malformed PSC message on a group's own path, another ACH6 message for
// the agent, and an answer to a probe.
func (s groupStories) puntedFrames() (frames [][]byte) {
	const sid = "2001:db8:b:1:2::"
	link := s.Link("h1-n1")
	asPayload := func(message string) packet.Raw { return packet.Raw{Protocol: 253, Bytes: []byte(message)} }
	onPath := packet.SRH{Segments: []string{groupPathSegment(1, s.number("one"), 2), sid}}
	for _, p := range []packet.Packet{
		{onPath, asPayload("\x00\x24\x42\x80\x00\x00\x00\x04\x00\x00")},
		{asPayload("\x7f\xf8\x01\x02" + string(make([]byte, 42)))},
		{packet.ICMP{Type: 129}, packet.Data("SXRP and so on")},
	} {
		frames = append(frames, p.In(
			packet.Ethernet{Source: link.A.MAC.String(), Destination: link.B.MAC.String()},
			packet.IPv6{Source: "2001:db8:c:1::2", Destination: sid, HopLimit: 64},
		).Bytes())
	}
	return frames
}

// ask makes a request such as `GET /metrics`, and gives 1 if it was served.
func ask(ctx context.Context, client *http.Client, line string) int64 {
	var method, path string
	_, _ = fmt.Sscan(line, &method, &path) // A bad line is never served.
	request, err := http.NewRequestWithContext(ctx, method, "http://"+lab.AgentAddress+path, nil)
	if err != nil {
		return 0
	}
	response, err := client.Do(request)
	if err != nil {
		return 0
	}
	defer response.Body.Close()
	if _, err := io.Copy(io.Discard, response.Body); err != nil || response.StatusCode != http.StatusOK {
		return 0
	}
	return 1
}
