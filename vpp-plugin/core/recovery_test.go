package core

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// model is the duplicate filter with a set in place of the ring, and numbers
// that never wrap.
type model struct {
	space, window int64
	timeout       Time

	started    bool
	top, first int64
	seen       map[int64]bool
	acceptedAt Time
	// late has the numbers that have passed behind top after it rose, at advancedAt.
	late       []int64
	advancedAt Time
	// closed counts the numbers that were missing when an earlier run ended.
	closed   uint64
	counters FlowCounters
}

func (m *model) missing(upTo int64) (n uint64) {
	if upTo >= m.first {
		n = uint64(upTo - m.first + 1)
	}
	for at := range m.seen {
		if at >= m.first && at <= upTo {
			n--
		}
	}
	return n
}

func (m *model) receive(number uint32, now Time) string {
	delta := ((int64(number)-m.top)%m.space+m.space+m.space/2)%m.space - m.space/2
	if !m.started || now-m.acceptedAt >= m.timeout {
		if m.started {
			m.closed += m.missing(m.top)
		}
		if !m.started || delta <= 0 || delta >= m.window {
			if m.started {
				m.counters.Resets++
			}
			m.started, m.top, m.seen, delta = true, int64(number)-1, map[int64]bool{}, 1
		}
		m.first = m.top + 1
	} else if now-m.advancedAt >= m.timeout && delta <= 0 && -delta < m.window && m.top+delta > slices.Max(m.late) {
		m.closed += m.missing(m.top)
		m.counters.Resets++
		m.top, m.first, m.seen, delta = int64(number)-1, int64(number), map[int64]bool{}, 1
		for behind := range m.window {
			m.seen[m.top-behind] = true
		}
	}
	switch at := m.top + delta; {
	case delta >= m.window || -delta >= m.window:
		m.counters.Rogue++
		return "rogue"
	case m.seen[at]:
		m.counters.Duplicate++
		return "duplicate"
	default:
		if delta != 1 {
			m.counters.OutOfOrder++
		}
		if delta > 0 {
			m.late, m.advancedAt = nil, now
		} else if now > m.advancedAt {
			m.late = append(m.late, at)
		}
		m.seen[at], m.top, m.acceptedAt = true, max(m.top, at), now
		m.counters.Passed++
		return "pass"
	}
}

func (m *model) count(now Time) FlowCounters {
	c := m.counters
	if !m.started {
		return c
	}
	c.Lost = m.closed + m.missing(m.top-m.window)
	if now-m.acceptedAt >= m.timeout {
		c.Lost = m.closed + m.missing(m.top)
	}
	return c
}

type arrival struct {
	at     Time
	number uint32
}

// twoPaths sends `count` numbers from `start`, one each microsecond, over two
// paths with loss and jitter, and returns the copies in the order of arrival.
func twoPaths(random *rand.Rand, start uint32, count int, from, skew, jitter Time, loss float64) []arrival {
	var copies []arrival
	for i := range count {
		for _, delay := range []Time{0, skew} {
			if random.Float64() >= loss {
				at := from + Time(i)*time.Microsecond + delay + Time(random.Int64N(int64(jitter)+1))
				copies = append(copies, arrival{at, start + uint32(i)})
			}
		}
	}
	slices.SortStableFunc(copies, func(a, b arrival) int { return cmp.Compare(a.at, b.at) })
	return copies
}

func TestRecoveryAgreesWithTheModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		bits := rapid.SampledFrom([]uint8{0, 8, 12, 28}).Draw(t, "bits")
		field, space := Field{}, int64(1<<16)
		if bits != 0 {
			field, space = Field{Offset: 128 - bits, Bits: bits}, 1<<bits
		}
		window := rapid.OneOf(rapid.Int64Range(2, 128), rapid.Just(min(space/2, 1<<15))).Draw(t, "window")
		const timeout = 300 * time.Microsecond
		m := newMerger(t, field, FlowConfig{Window: uint32(window), ResetTimeout: timeout})
		want := model{space: space, window: window, timeout: timeout}
		random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))

		// Each run is a life of the sender, which starts near the wrap, anywhere, or where it left off.
		now, next := time.Second, uint32(0)
		for range rapid.IntRange(1, 4).Draw(t, "runs") {
			start := rapid.OneOf(rapid.Uint32Range(1<<32-200, 1<<32-1), rapid.Uint32(), rapid.Just(next)).Draw(t, "start")
			count := rapid.IntRange(1, 700).Draw(t, "count")
			microseconds := func(name string, most int) Time {
				return Time(rapid.IntRange(0, most).Draw(t, name)) * time.Microsecond
			}
			loss := rapid.SampledFrom([]float64{0, 0.05, 0.6}).Draw(t, "loss")
			for i, a := range twoPaths(random, start, count, now+microseconds("pause", 600), microseconds("skew", 150), microseconds("jitter", 20), loss) {
				now = a.at
				if got, want := m.receive(a.number, now), want.receive(a.number%uint32(space), now); got != want {
					t.Fatalf("number %d: %s, but the model says %s", a.number, got, want)
				}
				if i%50 == 0 && m.flow.Counters(now) != want.count(now) {
					t.Fatalf("counters %+v, but the model has %+v", m.flow.Counters(now), want.count(now))
				}
			}
			next = start + uint32(count)
		}
		if got, want := m.flow.Counters(now+timeout), want.count(now+timeout); got != want {
			t.Fatalf("at the end, counters %+v, but the model has %+v", got, want)
		}
	})
}

func TestEachPacketPassesOnceAcrossTheWrap(t *testing.T) {
	const count = 140_000
	m := newMerger(t, Field{}, FlowConfig{Window: 4096})
	arrived, passed := map[uint32]bool{}, map[uint32]int{}
	for _, a := range twoPaths(rand.New(rand.NewPCG(1, 1)), 0, count, time.Second, 4*time.Millisecond, 50*time.Microsecond, 0.1) {
		arrived[a.number] = true
		if m.receive(a.number, a.at) == "pass" {
			passed[a.number]++
		}
	}
	for number := range arrived {
		if passed[number] != 1 {
			t.Fatalf("packet %d passed %d times", number, passed[number])
		}
	}
}

func TestWindowBoundaries(t *testing.T) {
	m := newMerger(t, Field{}, FlowConfig{Window: 100})
	for _, step := range []struct {
		at     Time
		number uint32
		want   string
	}{
		{0, 0, "pass"},
		{0, 0, "duplicate"},
		{0, 65535, "pass"},
		{0, 65437, "pass"},
		{0, 65436, "rogue"},
		{0, 100, "rogue"},
		{0, 99, "pass"},
		{0, 0, "duplicate"},
		{0, 65535, "rogue"},
		{99 * time.Millisecond, 5000, "rogue"},
		// A pause does not open the door to the slower path.
		{100 * time.Millisecond, 101, "pass"},
		{100 * time.Millisecond, 99, "duplicate"},
		// A sender that starts again does get through.
		{200 * time.Millisecond, 99, "pass"},
		{200 * time.Millisecond, 101, "pass"},
	} {
		if got := m.receive(step.number, step.at); got != step.want {
			t.Fatalf("number %d at %s: %s, want %s", step.number, step.at, got, step.want)
		}
	}
}

// The merging node has joined at number 3000. The sender starts again, so that its numbers
// first fill that gap and then meet those that have passed.
func TestARestartedSenderLosesNothingAfterTheTimeout(t *testing.T) {
	const timeout, skew = time.Millisecond, 100 * time.Microsecond
	m := newMerger(t, Field{}, FlowConfig{Window: 8192, ResetTimeout: timeout})
	random := rand.New(rand.NewPCG(1, 1))
	var last Time
	for _, a := range twoPaths(random, 3000, 2000, time.Second, skew, 0, 0) {
		m.receive(a.number, a.at)
		last = a.at
	}
	passed := map[uint32]int{}
	for _, a := range twoPaths(random, 0, 6000, last, skew, 0, 0) {
		if m.receive(a.number, a.at) == "pass" {
			passed[a.number]++
		}
	}
	for number := range uint32(6000) {
		if passed[number] != 1 {
			t.Fatalf("packet %d passed %d times", number, passed[number])
		}
	}
}

func TestResizingTheWindowPassesNothingTwice(t *testing.T) {
	m := newMerger(t, Field{}, FlowConfig{Window: 64})
	for number := range uint32(1000) {
		if number != 990 {
			m.receive(number, 0)
		}
	}
	for _, m.config.Window = range []uint32{5000, 20, 700} {
		must(t, m.flow.Set(m.config))
	}
	for number := uint32(400); number < 1000; number++ {
		if got := m.receive(number, 0); (got == "pass") != (number == 990) {
			t.Errorf("number %d: %s", number, got)
		}
	}
}

func TestThreadsPassEachPacketOnce(t *testing.T) {
	const count = 30_000
	m := newMerger(t, Field{}, FlowConfig{Window: 32768})
	m.node.SetShared()
	m.receive(0, 0)
	var threads sync.WaitGroup
	for range 3 {
		own := *m
		own.packet = newPacket(t)
		threads.Go(func() {
			for number := uint32(1); number < count; number++ {
				own.receive(number, 0)
			}
		})
	}
	threads.Wait()
	if c := m.flow.Counters(0); c.Passed != count || c.Duplicate != 2*(count-1) {
		t.Errorf("%+v", c)
	}
}

func TestAlarms(t *testing.T) {
	m := newMerger(t, Field{}, FlowConfig{Window: 100, Copies: 3})
	next := uint32(1000)
	for i, step := range []struct {
		lags []uint32
		want Alarms
	}{
		{[]uint32{0, 1, 2}, Alarms{}},
		{[]uint32{0}, Alarms{}},
		{[]uint32{0}, Alarms{Unprotected: true}},
		{nil, Alarms{Unprotected: true}},
		{[]uint32{0, 1}, Alarms{}},
		{[]uint32{0, 1}, Alarms{Degraded: true}},
		{[]uint32{0, 1, 74}, Alarms{}},
		{[]uint32{0, 1, 75}, Alarms{}},
		{[]uint32{0, 1, 75}, Alarms{Skew: true}},
		{[]uint32{0, 100, 100}, Alarms{Skew: true}},
		{[]uint32{0, 100, 100}, Alarms{Skew: true, Unprotected: true}},
		{[]uint32{0, 1, 2}, Alarms{}},
	} {
		for end := next + 200; next < end && step.lags != nil; next++ {
			for _, lag := range step.lags {
				m.receive(next-lag, 0)
			}
		}
		if m.flow.Review(); m.flow.Alarms() != step.want {
			t.Errorf("review %d, lags %v: %+v, want %+v", i, step.lags, m.flow.Alarms(), step.want)
		}
	}
}
