package protection

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sixrail/sixrail/agent/internal/ach6"
	"github.com/sixrail/sixrail/agent/internal/ach6/wire"
	"github.com/sixrail/sixrail/agent/internal/auth"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/service"
	"github.com/sixrail/sixrail/agent/internal/wake"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const (
	working, protection = 0, 1
	wait                = time.Minute
)

func address(end int, block string, path int) netip.Addr {
	return netip.MustParseAddr(fmt.Sprintf("5f00:%d:%s::%d", end, block, path))
}

// end is a node with one group: a data plane that keeps the contract of dataplane.Paths,
// and an agent that may come and go.
type end struct {
	service.Plane
	t       *testing.T
	number  int
	far     *end
	key     auth.Key
	options Options
	punts   chan dataplane.Punt
	changed chan struct{}
	agent   *Service
	stop    func()

	// mu is shared with the far end.
	mu    *sync.Mutex
	items []intent.Item
	group *intent.ProtectionGroup
	state dataplane.GroupState
	// muted has the paths on which what this end sends is lost.
	muted  [2]bool
	lose   func() bool
	broken error
	// breaks is what broken becomes at the next switch that the agent asks for.
	breaks error
	sent   []sentMessage
	status *pb.ValueStatus
}

type sentMessage struct {
	at     time.Time
	packet []byte
}

// newPair starts two ends. Edit may change each before that.
func newPair(t *testing.T, edit func(*end)) (a, z *end) {
	mu := &sync.Mutex{}
	a, z = &end{number: 0}, &end{number: 1}
	a.far, z.far = z, a
	for _, e := range []*end{a, z} {
		e.t, e.mu, e.punts, e.changed = t, mu, make(chan dataplane.Punt, 64), make(chan struct{}, 1)
		e.state.Serial, e.lose = 1, func() bool { return false }
		e.group = &intent.ProtectionGroup{Name: "g", Working: "m0", Protection: "m1", Revertive: true, WaitToRestore: wait}
		e.items = []intent.Item{&intent.Global{Source: address(e.number, "a", 0)}}
		for path := range 2 {
			e.items = append(e.items, &intent.PathMonitor{
				Name: fmt.Sprint("m", path), Policy: address(e.number, "b", path), Reverse: address(e.far.number, "f", path),
				Continuity: intent.Continuity{Interval: time.Second, Multiplier: 3},
			})
		}
		if edit != nil {
			edit(e)
		}
	}
	for _, e := range []*end{a, z} {
		e.start()
		t.Cleanup(func() { e.stop() })
	}
	pass(2 * DefaultInterval)
	return a, z
}

func (e *end) start() {
	env := service.Env{
		Next: e, Plane: e, Log: slog.New(slog.DiscardHandler),
		Report: func(key string, status *pb.ValueStatus) {
			if strings.HasPrefix(key, intent.ProtectionGroupKind.Prefix) {
				e.locked(func() { e.status = status })
			}
		},
		Policy: func(bsid netip.Addr) *intent.Policy {
			segments := []netip.Addr{address(e.far.number, "d", 0)}
			return &intent.Policy{PathSegment: address(e.number, "f", int(bsid.As16()[15])), Lists: []intent.SegmentList{{Segments: segments}}}
		},
	}
	channel := ach6.New(env)
	env.Next = channel
	e.agent = New(env, channel, e.key, e.options)
	ctx, cancel := context.WithCancel(context.Background())
	var tasks sync.WaitGroup
	e.stop = func() { cancel(); tasks.Wait() }
	for len(e.punts) > 0 {
		<-e.punts
	}
	e.dump()
	tasks.Go(func() { channel.Run(ctx) })
	tasks.Go(func() { e.agent.Run(ctx) })
	synctest.Wait()
}

func (e *end) dump() {
	if _, err := e.agent.Dump(context.Background()); err != nil {
		e.t.Fatal(err)
	}
}

func (e *end) locked(f func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	f()
}

func (e *end) PathsChanged() <-chan struct{}                     { return e.changed }
func (*end) Listen(context.Context, []uint16) error              { return nil }
func (*end) Put(context.Context, intent.Item, intent.Item) error { return nil }
func (*end) Delete(context.Context, intent.Item) error           { return nil }

func (*end) PathStates(context.Context) (map[string]dataplane.PathState, error) { return nil, nil }

func (e *end) Dump(context.Context) ([]intent.Item, error) {
	if e.group == nil {
		return e.items, nil
	}
	return append(slices.Clone(e.items), e.group), nil
}

func (e *end) Punts(kind dataplane.PuntKind) <-chan dataplane.Punt {
	return map[dataplane.PuntKind]chan dataplane.Punt{dataplane.PuntProtection: e.punts}[kind]
}

func (e *end) Inject(_ context.Context, _ uint32, packet []byte) error {
	m, err := wire.Parse(wire.Options(intent.DefaultACH6), packet)
	if err != nil {
		return err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	e.sent = append(e.sent, sentMessage{time.Now(), packet})
	if !e.muted[m.PathSegment.As16()[15]] && !e.lose() {
		select {
		case e.far.punts <- dataplane.Punt{Packet: packet}:
		default:
		}
	}
	return nil
}

func (e *end) GroupStates(_ context.Context, since uint64) (map[string]dataplane.GroupState, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.broken != nil || e.state.Serial <= since {
		return nil, e.broken
	}
	return map[string]dataplane.GroupState{"g": e.state}, nil
}

func (e *end) Select(_ context.Context, selections map[string]dataplane.Selection) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.broken != nil {
		return e.broken
	}
	if selections["g"].OnProtection != e.state.OnProtection {
		e.state.Switches++
		e.broken, e.breaks = e.breaks, nil
	}
	e.state.Selection = selections["g"]
	e.review()
	return nil
}

// review finds the conditions and leaves a failed path.
func (e *end) review() {
	before := e.state
	var failed [2]bool
	for path, condition := range []*dataplane.Condition{&e.state.Working, &e.state.Protection} {
		switch *condition = dataplane.Sound; {
		case e.far.muted[path]:
			*condition, failed[path] = dataplane.SignalFail, true
		case e.muted[path]:
			*condition, failed[path] = dataplane.RemoteFail, e.group.Type != pb.ProtectionGroup_UNIDIRECTIONAL_1_PLUS_1
		}
	}
	if !e.state.Pinned && failed[working] != failed[protection] && e.state.OnProtection != failed[working] {
		e.state.OnProtection = failed[working]
		e.state.Switches++
	}
	if e.state != before {
		wake.Signal(e.changed)
	}
	e.state.Serial++
}

// mute breaks or heals the direction of a path that starts at this end.
func (e *end) mute(path int, muted bool) {
	e.locked(func() {
		e.muted[path] = muted
		e.review()
		e.far.review()
	})
}

func (e *end) read() (state dataplane.GroupState, status *pb.ValueStatus) {
	e.locked(func() { state, status = e.state, e.status })
	return state, status
}

// expect waits a second, and checks the data plane and the status.
func (e *end) expect(onProtection bool, switches uint64, sent string, alarms ...string) {
	e.t.Helper()
	pass(time.Second)
	state, status := e.read()
	p := status.GetProtection()
	if state.OnProtection != onProtection || state.Switches != switches || e.agent.OnProtection("g") != onProtection ||
		p.GetSent() != sent || p.GetSwitches() != switches || !slices.EqualFunc(status.GetAlarms(), alarms, strings.Contains) {
		e.t.Fatalf("end %d has %+v and reports %v; want %t, %d switches, %s and %q", e.number, state, status, onProtection, switches, sent, alarms)
	}
}

func (e *end) command(command pb.ProtectionStatus_Command) error {
	_, err := e.agent.Command(context.Background(), "g", command)
	return err
}

func (e *end) mustCommand(command pb.ProtectionStatus_Command) {
	e.t.Helper()
	if err := e.command(command); err != nil {
		e.t.Fatal(err)
	}
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// story runs a test on a pair, with a clock of its own.
func story(t *testing.T, edit func(*end), tell func(t *testing.T, a, z *end)) {
	synctest.Test(t, func(t *testing.T) {
		a, z := newPair(t, edit)
		tell(t, a, z)
	})
}
