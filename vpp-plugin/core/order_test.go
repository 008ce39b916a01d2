package core

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// ordered plays arrivals through an ordered flow, with a timer that is never
// late. It returns the numbers as they leave, the longest wait and the most held.
func ordered(m *merger, arrivals []arrival) (out []uint32, longest Time, most int) {
	heldSince := map[uint32]Time{}
	leave := func(released []uint32, now Time) {
		for _, number := range released {
			longest = max(longest, now-heldSince[number])
			delete(heldSince, number)
		}
		out, most = append(out, released...), max(most, len(heldSince))
	}
	for _, a := range append(arrivals, arrival{at: Never}) {
		for due := m.flow.Deadline(); due < a.at; due = m.flow.Deadline() {
			leave(m.flow.Expire(nil, due), due)
		}
		if a.at != Never && m.receive(a.number, a.at) == "pass" {
			heldSince[a.number] = a.at
			leave(m.flow.Hold(nil, m.packet, a.number, a.at), a.at)
		}
	}
	return out, longest, most
}

func TestOrdering(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		microseconds := func(name string) Time { return Time(rapid.IntRange(1, 200).Draw(t, name)) * time.Microsecond }
		skew, delay := microseconds("skew"), microseconds("delay")
		depth := rapid.Uint32Range(1, 400).Draw(t, "depth")
		m := newMerger(t, Field{}, FlowConfig{Window: 1024, OrderDepth: depth, OrderDelay: delay})
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		arrivals := twoPaths(random, 65000, 1000, time.Second, skew, 0, 0.2)
		var want []uint32
		for _, a := range arrivals {
			want = append(want, a.number)
		}
		want = slices.Compact(slices.Sorted(slices.Values(want)))

		out, longest, most := ordered(m, arrivals)
		if !slices.Equal(slices.Sorted(slices.Values(out)), want) {
			t.Fatalf("%d packets left for the %d that came", len(out), len(want))
		}
		if longest > delay || most > int(depth) {
			t.Fatalf("a packet waited %s and %d were held", longest, most)
		}
		late, top := uint64(0), uint32(0)
		for _, number := range out {
			if top = max(top, number); number < top {
				late++
			}
		}
		if counted := m.flow.Counters(0).Late; counted < late {
			t.Fatalf("%d packets left out of order, but %d count as late", late, counted)
		}
		if roomy := delay >= skew && Time(depth)*time.Microsecond > skew; roomy && late > 0 {
			t.Fatalf("%d packets left out of order", late)
		}
	})
}

func TestOrderingSurvivesASenderRestart(t *testing.T) {
	m := newMerger(t, Field{}, FlowConfig{Window: 64, OrderDepth: 8, OrderDelay: time.Millisecond})
	out, _, _ := ordered(m, []arrival{{0, 500}, {0, 502}, {time.Second, 1}, {time.Second, 0}, {time.Second, 2}})
	if want := []uint32{500, 502, 0, 1, 2}; !slices.Equal(out, want) {
		t.Errorf("%v, want %v", out, want)
	}
}

func TestASparseFlowDoesNotWait(t *testing.T) {
	m := newMerger(t, Field{}, FlowConfig{Window: 64, OrderDepth: 8, OrderDelay: time.Millisecond})
	ordered(m, []arrival{{0, 1}})
	if out, longest, _ := ordered(m, []arrival{{time.Second, 2}, {2 * time.Second, 3}}); len(out) != 2 || longest != 0 {
		t.Errorf("%v left, after up to %s", out, longest)
	}
}
