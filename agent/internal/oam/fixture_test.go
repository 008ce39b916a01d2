package oam

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/service"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

var (
	here  = netip.MustParseAddr("2001:db8::1")
	there = netip.MustParseAddr("2001:db8::2")
)

// plane is a data plane in a network that returns each probe as an echo reply.
type plane struct {
	service.Plane
	punts [dataplane.PuntKinds]chan dataplane.Punt

	mu sync.Mutex
	// fate may change the nth reply, and gives the delay of each of its copies.
	fate    func(n int, reply []byte) []time.Duration
	sent    int
	held    intent.Item
	writes  int
	reports []*pb.ValueStatus
}

func (p *plane) Punts(kind dataplane.PuntKind) <-chan dataplane.Punt { return p.punts[kind] }

func (*plane) Way(context.Context, uint32, netip.Addr) (dataplane.Way, error) {
	return dataplane.Way{Interface: "east", Source: here}, nil
}

func (p *plane) Inject(_ context.Context, _ uint32, packet []byte) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	reply := slices.Clone(packet)
	reply[len(reply)-defaultPayload-8] = 129
	p.sent++
	for _, delay := range p.fate(p.sent, reply) {
		time.AfterFunc(delay, func() { p.punts[dataplane.PuntAnswer] <- dataplane.Punt{Time: time.Now(), Packet: reply} })
	}
	return nil
}

func (p *plane) Put(_ context.Context, _, item intent.Item) error {
	p.held, p.writes = item, p.writes+1
	return nil
}

func (p *plane) Delete(ctx context.Context, item intent.Item) error { return p.Put(ctx, item, nil) }

func (p *plane) Dump(context.Context) ([]intent.Item, error) {
	if p.held == nil {
		return nil, nil
	}
	return []intent.Item{p.held}, nil
}

// answerAfter sets the delay of every further reply. Without one, there is no reply.
func (p *plane) answerAfter(delays ...time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.fate = func(int, []byte) []time.Duration { return delays }
}

// after lets time pass, and returns the reports since the last call.
func (p *plane) after(d time.Duration) (reports []*pb.ValueStatus) {
	time.Sleep(d)
	synctest.Wait()
	p.mu.Lock()
	defer p.mu.Unlock()
	reports, p.reports = p.reports, nil
	return reports
}

// simulate tells a story on a fake clock.
func simulate(t *testing.T, story func(*testing.T, *Service, *plane)) {
	synctest.Test(t, func(t *testing.T) {
		p := &plane{}
		for kind := range p.punts {
			p.punts[kind] = make(chan dataplane.Punt, 1024)
		}
		p.answerAfter()
		s := New(service.Env{Next: p, Plane: p, Log: slog.Default(), Report: func(_ string, status *pb.ValueStatus) {
			p.mu.Lock()
			defer p.mu.Unlock()
			p.reports = append(p.reports, status)
		}})
		go s.Run(t.Context())
		story(t, s, p)
	})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
