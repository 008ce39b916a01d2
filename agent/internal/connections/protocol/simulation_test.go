package protocol

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/internal/bandwidth"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/signalling"
)

const simulatedRouters, simulatedConnections, highestRate = 6, 8, 3000

// TestSimulation edits connections at random on a network that loses, doubles and
// reorders. No packet may ever meet another connection's entry. Once the network
// is well, exactly the wanted paths must stand, and after their release nothing.
func TestSimulation(t *testing.T) {
	for name, restarts := range map[string]bool{"with restarts": true, "short of labels": false} {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(25) {
				t.Run(fmt.Sprint(seed), func(t *testing.T) { simulate(t, seed, restarts) })
			}
		})
	}
}

type simulation struct {
	*network
	wanted map[string][]int
}

func simulate(t *testing.T, seed uint64, restarts bool) {
	var options signalling.Options
	if seed%3 == 0 {
		options.Key = []byte("sixteen bytes, or more")
	}
	s := simulation{newNetwork(t, seed, simulatedRouters, options), map[string][]int{}}
	disturbances := []func(){s.edit, s.edit, s.edit, s.remove, s.addStatic, s.changeWeather}
	if seed%2 == 0 {
		disturbances = append(disturbances, s.changeCapacity, s.changeRate, s.changeRate)
	}
	if restarts {
		disturbances = append(disturbances, s.stopAgent, s.startAgents, s.startAgents)
	} else {
		// Labels come round again at once, and only the hold-down keeps them apart.
		for _, r := range s.routers {
			r.labels.span = 3 + seed%8
		}
	}
	for range 250 {
		s.sendData()
		disturbances[s.random.IntN(len(disturbances))]()
		s.run(time.Duration(s.random.Int64N(int64(time.Second) >> (3 * s.random.IntN(2)))))
	}

	s.loss, s.doubling, s.refusal, s.jitter = 0, 0, 0, 0
	s.startAgents()
	for _, r := range s.routers {
		r.setCapacity(simulatedConnections * highestRate)
		r.labels.span = max(r.labels.span, 4*simulatedConnections)
		for tries := 0; !r.reconcile(); tries++ {
			if s.run(time.Second); tries > 60 {
				t.Fatalf("router %d does not take its connections", r.number)
			}
		}
	}
	s.run(time.Minute)
	entries := 0
	for name, through := range s.wanted {
		s.expectPath(name, through...)
		entries += len(through) - 1
	}
	s.expectBooks()
	if s.signalled() != entries {
		t.Fatalf("there are %d entries for paths that need %d", s.signalled(), entries)
	}

	s.changeWeather()
	for _, name := range slices.Sorted(maps.Keys(s.wanted)) {
		s.routers[s.wanted[name][0]].disconnect(name)
	}
	s.run(time.Minute)
	s.expectNoTrace()
}

func (s simulation) sendData() {
	for _, r := range s.routers {
		for _, name := range slices.Sorted(maps.Keys(r.entrances)) {
			r.forward(name, r.entrances[name])
		}
	}
}

// pick chooses a connection, which always has the same head end.
func (s simulation) pick() (name string, head int) {
	i := s.random.IntN(simulatedConnections)
	return fmt.Sprint("c", i), i % 3
}

func (s simulation) reroute(name string, head int) {
	others := slices.DeleteFunc(s.random.Perm(simulatedRouters), func(r int) bool { return r == head })
	s.wanted[name] = append([]int{head}, others[:1+s.random.IntN(4)]...)
}

func (s simulation) edit() {
	name, head := s.pick()
	s.reroute(name, head)
	s.connect(name, []time.Duration{300 * time.Millisecond, time.Second, 3 * time.Second}[s.random.IntN(3)], s.wanted[name]...)
}

// changeRate leaves a connection's hops as they are, or else changes them too.
func (s simulation) changeRate() {
	name, head := s.pick()
	if s.wanted[name] == nil || s.random.IntN(3) == 0 {
		s.reroute(name, head)
	}
	demand := bandwidth.Demand{KBPS: 1000 * (1 + s.random.Uint64N(highestRate/1000)), Priority: uint8(s.random.IntN(3))}
	s.connectAt(name, time.Second, demand, s.wanted[name]...)
}

func (s simulation) changeCapacity() {
	s.routers[s.random.IntN(simulatedRouters)].setCapacity(1000 * s.random.Uint64N(8))
}

// expectBooks demands that the routers have booked what the connections ask for.
func (s simulation) expectBooks() {
	want := make([]uint64, simulatedRouters)
	for name, through := range s.wanted {
		for _, r := range through[:len(through)-1] {
			want[r] += s.routers[through[0]].intents[name].KBPS
		}
	}
	s.expectReserved(want...)
}

func (s simulation) remove() {
	name, head := s.pick()
	delete(s.wanted, name)
	s.routers[head].disconnect(name)
}

// addStatic asks for a label that signalling has just picked, or is about to.
func (s simulation) addStatic() {
	r := s.routers[s.random.IntN(simulatedRouters)]
	if r.Node == nil || len(r.statics) == 2 {
		return
	}
	label := firstSignalled + (r.labels.turns+s.random.Uint64N(4)-2)%r.labels.span
	entry := &intent.LabelSwap{In: intent.WithLabel(xcopd(r.number), uint32(label)), Interface: "static", Out: netip.IPv6Loopback()}
	if r.Vacant(entry.In) != nil {
		return
	}
	if old := r.table[entry.In]; old != nil && old.Tag != 0 {
		s.Fatalf("a static label was let in on %+v", old)
	}
	r.table[entry.In], r.statics[entry.In] = entry, entry
	r.Note(entry, true)
}

func (s simulation) changeWeather() {
	s.loss, s.doubling, s.refusal = s.random.Float64()*0.4, s.random.Float64()*0.3, s.random.Float64()*0.1
	s.jitter = time.Duration(s.random.Int64N(int64(600 * time.Millisecond)))
}

// stopAgent leaves the data plane forwarding, or else takes it along.
func (s simulation) stopAgent() {
	r := s.routers[s.random.IntN(simulatedRouters)]
	if r.Node = nil; s.random.IntN(2) == 0 {
		r.wipe()
	}
}

func (s simulation) startAgents() {
	for _, r := range s.routers {
		if r.Node == nil {
			r.start()
		}
	}
}
