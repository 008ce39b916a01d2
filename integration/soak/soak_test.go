// Package soak runs the lab metro under traffic and seeded faults, for `make soak`.
//
// Three actors work at once, each with a generator of its own: one breaks the network,
// a fault at a time; one breaks etcd; and one adds and removes intents. A seed fixes
// what each does and in which order, though not how their steps interleave.
package soak

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/configs"
	"github.com/sixrail/sixrail/integration/internal/harness"
)

var (
	duration  = flag.Duration("duration", 0, "how long the faults go on")
	seed      = flag.Uint64("seed", 1, "chooses the faults and the intents")
	dataplane = flag.String("dataplane", "", "vpp or linux (default vpp if it is installed)")
)

// patience bounds each recovery, which may have to wait for etcd's quorum, for a
// back-off and for a refresh in turn.
const patience = 2 * time.Minute

// patient sizes the hitless service for this traffic and for stalls of the machine of up
// to 10 s. A copy that is held up for longer than its flow's reset timeout passes as new.
var patient = strings.NewReplacer("jitter: 1.5s", "jitter: 5s", "packetsPerSecond: 10000", "packetsPerSecond: 1000")

// resetTimeout is what the planner makes of that jitter.
const resetTimeout = 10 * time.Second

func TestMain(m *testing.M) { harness.Main(m) }

type soak struct {
	*testing.T
	*harness.Network
	// file is the network's, and routers are its Sixrail nodes.
	file    string
	routers []*harness.Node
	streams []*stream
	began   time.Time
	// stalls counts the times that the machine held the lab up, and misdelivered the
	// packets that came to a host that they were not for.
	stalls, misdelivered atomic.Int64

	mu sync.Mutex
	// done counts the faults and the writes by their kinds.
	done map[string]int
}

func TestSoak(t *testing.T) {
	if *duration == 0 {
		t.Skip("`make soak` runs it")
	}
	harness.Need(t, "etcd")
	file, err := configs.Labs.ReadFile("labs/metro.yaml")
	harness.Must(t, err)
	s := &soak{T: t, file: patient.Replace(string(file)), began: time.Now(), done: map[string]int{}}
	s.Network = harness.StartWith(t, lab.Options{Dataplane: *dataplane, EtcdMembers: 3}, s.file)
	for _, n := range s.Lab.Network.Plan.GetNodes() {
		s.routers = append(s.routers, s.Node(n.GetName()))
	}
	s.say("metro is up on %s, with the seed %d", s.Dataplane, *seed)
	s.startTraffic()
	s.awaitWhole()

	// Pools grow to their peak and stay there, which is no leak.
	churn := newChurn(s, generator(1))
	churn.warmUp()
	before := s.measure()

	ctx, stop := context.WithTimeout(t.Context(), *duration)
	var actors sync.WaitGroup
	defer actors.Wait()
	defer stop()
	actors.Go(func() { churn.run(ctx) })
	actors.Go(func() { s.breakEtcd(ctx, generator(2)) })
	rounds := s.breakNetwork(ctx, generator(3))
	actors.Wait()

	rounds = append(rounds, s.begin(fault{name: "the end"}))
	s.checkIntents()
	churn.clear()
	s.checkIntents()
	rounds = append(rounds, s.begin(fault{}))
	s.checkTraffic(rounds)
	s.checkLeaks(before)
	for _, kind := range slices.Sorted(maps.Keys(s.done)) {
		fmt.Printf("%-32s %6d\n", kind, s.done[kind])
	}
}

func generator(actor uint64) *rand.Rand { return rand.New(rand.NewPCG(*seed, actor)) }

func pick[T any](random *rand.Rand, list []T) T { return list[random.IntN(len(list))] }

func between(random *rand.Rand, least, most time.Duration) time.Duration {
	return least + time.Duration(random.Int64N(int64(most-least)))
}

// sleep reports whether ctx outlasted the wait.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// say prints a step with its time and the machine's load.
func (s *soak) say(format string, args ...any) {
	load, _ := os.ReadFile("/proc/loadavg") // It is only for the reader.
	minute, _, _ := strings.Cut(string(load), " ")
	fmt.Printf("%s %7.1fs load %5s  %s\n", time.Now().Format(time.TimeOnly), time.Since(s.began).Seconds(), minute, fmt.Sprintf(format, args...))
}

func (s *soak) count(kind string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.done[kind]++
}

// persist repeats a step until it works, for as long as patience lasts.
func (s *soak) persist(step func(context.Context) error) error {
	for end := time.Now().Add(patience); ; time.Sleep(200 * time.Millisecond) {
		ctx, cancel := context.WithTimeout(s.Context(), harness.Patience)
		err := step(ctx)
		if cancel(); err == nil || time.Now().After(end) {
			return err
		}
	}
}

// await is persist for the test's own goroutine.
func (s *soak) await(what string, step func(context.Context) error) {
	s.Helper()
	if err := s.persist(step); err != nil {
		s.Fatalf("waited %s for %s: %v", patience, what, err)
	}
}
