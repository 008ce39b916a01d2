package ach6

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sixrail/sixrail/agent/internal/ach6/wire"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/service"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

var (
	here     = netip.MustParseAddr("2001:db8::1")
	segments = []netip.Addr{netip.MustParseAddr("5f00:2::"), netip.MustParseAddr("5f00:3::"), netip.MustParseAddr("5f00:4::")}
	defaults = wire.Options(intent.DefaultACH6)
)

func numbered(block string, n int) netip.Addr {
	return netip.MustParseAddr(fmt.Sprintf("%s::%x", block, n))
}

func monitor(n int) *intent.PathMonitor {
	return &intent.PathMonitor{Name: fmt.Sprint("m", n), Policy: numbered("5f00:1:b", n), Reverse: numbered("5f00:1:f", n)}
}

// plane is a data plane that takes every intent, and has a policy for every binding SID.
type plane struct {
	service.Plane
	punts   [dataplane.PuntKinds]chan dataplane.Punt
	changed chan struct{}
	// onInject gets what the service sends.
	onInject func(*wire.Message)
	// stuck makes it take no packet.
	stuck bool

	mu       sync.Mutex
	ways     int
	states   map[string]dataplane.PathState
	statuses map[string]*pb.ValueStatus
	reports  int
}

func (p *plane) Punts(kind dataplane.PuntKind) <-chan dataplane.Punt { return p.punts[kind] }
func (p *plane) PathsChanged() <-chan struct{}                       { return p.changed }
func (*plane) Put(context.Context, intent.Item, intent.Item) error   { return nil }
func (*plane) Delete(context.Context, intent.Item) error             { return nil }

func (p *plane) Way(context.Context, uint32, netip.Addr) (dataplane.Way, error) {
	p.ways++
	return dataplane.Way{Interface: "east", Source: here}, nil
}

func (p *plane) Inject(ctx context.Context, _ uint32, packet []byte) error {
	if p.stuck {
		<-ctx.Done()
		return ctx.Err()
	}
	m, err := wire.Parse(defaults, packet)
	if err == nil {
		p.onInject(m)
	}
	return err
}

func (p *plane) PathStates(context.Context) (map[string]dataplane.PathState, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return maps.Clone(p.states), nil
}

func (p *plane) locked(f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	f()
}

// deliver punts a message after a delay.
func (p *plane) deliver(delay time.Duration, kind dataplane.PuntKind, r wire.Route, t wire.Type, body []byte) {
	packet, _ := r.Packet(defaults, wire.Payload, t, body)
	time.AfterFunc(delay, func() { p.punts[kind] <- dataplane.Punt{Time: time.Now(), Packet: packet} })
}

func newFixture() (*Service, *plane) {
	p := &plane{changed: make(chan struct{}, 1), states: map[string]dataplane.PathState{}, statuses: map[string]*pb.ValueStatus{}}
	for kind := range p.punts {
		p.punts[kind] = make(chan dataplane.Punt, 1024)
	}
	return New(service.Env{
		Next: p, Plane: p, Log: slog.New(slog.DiscardHandler),
		Report: func(key string, status *pb.ValueStatus) {
			p.locked(func() { p.statuses[key], p.reports = status, p.reports+1 })
		},
		Policy: func(bsid netip.Addr) *intent.Policy {
			return &intent.Policy{BSID: bsid, PathSegment: numbered("5f00:4:f", 1), Lists: []intent.SegmentList{{Segments: segments}}}
		},
	}), p
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
