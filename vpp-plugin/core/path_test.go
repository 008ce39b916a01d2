package core

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

const ms = time.Millisecond

// end is a node with two monitored paths to another, each by one mid-point.
type end struct {
	node     Node
	last     netip.Addr
	policies [2]Policy
	configs  [2]MonitorConfig
	monitors [2]Monitor
	group    Group
	grouped  Policy
	// delivered counts the data packets that were decapsulated.
	delivered int
	// stalled holds back the node's timers and what arrives.
	stalled bool
}

type flight struct {
	at       Time
	from     int
	path     int
	bytes    []byte
	atMiddle bool
}

// network is two ends and a mid-point on a simulated clock.
type network struct {
	t      tester
	now    Time
	ends   [2]*end
	middle Node
	flying []flight
	// delays are those of the first and the second link, and cut drops a direction of a path.
	delays         [2]time.Duration
	cut            [2][2]bool
	packet, answer *Packet
	// checks has the times of the continuity checks from end 0 on path 0.
	checks []Time
}

func pathSegment(to, path int) netip.Addr {
	return ip(fmt.Sprintf("2001:db8:b:%d:f::%d", to+1, path+1))
}

var middleSID = ip("2001:db8:b:9:1::")

func newNetwork(t tester, config MonitorConfig) *network {
	n := &network{t: t, now: time.Second, middle: NewNode(), packet: newPacket(t), answer: newPacket(t), delays: [2]time.Duration{ms / 5, ms / 5}}
	t.Cleanup(n.middle.Free)
	for i := range n.ends {
		e := &end{node: NewNode(), last: ip(fmt.Sprintf("2001:db8:b:%d:6::", i+1))}
		t.Cleanup(e.node.Free)
		n.ends[i] = e
	}
	for i, e := range n.ends {
		for path := range 2 {
			e.policies[path], e.monitors[path] = NewPolicy(), e.node.NewMonitor()
			t.Cleanup(e.policies[path].Free)
			t.Cleanup(e.monitors[path].Free)
			list := List{Segments: []netip.Addr{middleSID, n.ends[1-i].last}, PathSegment: pathSegment(1-i, path)}
			must(t, e.policies[path].Set(PolicyConfig{Lists: []List{list}}))
			e.policies[path].Route(0, sender, 0)
			config.Reverse = pathSegment(i, path)
			n.configure(i, path, config)
		}
	}
	return n
}

func (n *network) clock() Clock {
	return Clock{Now: n.now, Wall: time.Unix(1_800_000_000, 0).Add(n.now)}
}

func (n *network) configure(i, path int, config MonitorConfig) {
	e := n.ends[i]
	e.configs[path] = config
	must(n.t, e.monitors[path].Set(config, e.policies[path], n.clock()))
}

func (n *network) protect(kind GroupType, holdOff time.Duration) {
	for _, e := range n.ends {
		e.group, e.grouped = e.node.NewGroup(), NewPolicy()
		n.t.Cleanup(e.group.Free)
		n.t.Cleanup(e.grouped.Free)
		must(n.t, e.group.Set(GroupConfig{e.monitors[0], e.monitors[1], kind, holdOff}, e.grouped, n.clock()))
		e.grouped.Route(0, sender, 0)
		e.grouped.Route(1, sender, 0)
	}
}

func (n *network) send(from int, p *Packet) {
	bytes := slices.Clone(p.Bytes())
	srh := 40
	if bytes[6] == 60 {
		srh += 8 + 8*int(bytes[41])
	}
	path := int(bytes[srh+8+3*16-1]) - 1
	if from == 0 && path == 0 && bytes[srh] == 60 && binary.BigEndian.Uint16(bytes[srh+56+4:]) == 0x22 {
		n.checks = append(n.checks, n.now)
	}
	if !n.cut[from][path] {
		n.flying = append(n.flying, flight{n.now + n.delays[0], from, path, bytes, true})
	}
}

// sendData takes one packet into a policy of an end.
func (n *network) sendData(from int, y Policy) {
	plan, v := y.Admit(load(n.packet, udp(1, 100)), n.now)
	if v.Action != EnterPolicy {
		n.t.Fatalf("the policy gives %+v", v)
	}
	for list := range 2 {
		if plan.Lists()>>list&1 != 0 {
			y.Encapsulate(load(n.packet, udp(1, 100)), plan, list)
			if n.ends[from].node.Depart(y, list, n.packet, n.now) {
				n.send(from, n.packet)
			}
		}
	}
}

// arrive gives a packet to a SID as a host does, and reports whether it goes on.
func (n *network) arrive(node Node, address netip.Addr, behaviour string, f flight) bool {
	sid, err := MakeSID(SIDConfig{Prefix: netip.PrefixFrom(address, 128), Behaviour: behaviour})
	must(n.t, err)
	v := node.Endpoint(&sid, load(n.packet, f.bytes), n.now)
	if v.Action == Message {
		outcome := node.Take(&sid, n.packet, n.answer, n.clock())
		if outcome.Answered {
			n.send(1-f.from, n.answer)
		}
		if !outcome.Passes {
			return false
		}
		v = node.Endpoint(&sid, n.packet, n.now)
	}
	return v.Action == Lookup
}

func (n *network) run(d time.Duration) {
	for until := n.now + d; n.now < until; n.now += ms / 10 {
		// Timers go first, as they may in a host that comes back from a stall.
		for i, e := range n.ends {
			for due := !e.stalled && e.node.TimersDue() <= n.now; due; {
				if _, due = e.node.RunTimers(n.packet, n.clock()); due {
					n.send(i, n.packet)
				}
			}
		}
		flying := n.flying
		n.flying = nil
		for _, f := range flying {
			to := n.ends[1-f.from]
			switch {
			case f.at > n.now || !f.atMiddle && to.stalled:
				n.flying = append(n.flying, f)
			case f.atMiddle:
				if n.arrive(n.middle, middleSID, "End", f) {
					n.flying = append(n.flying, flight{n.now + n.delays[1], f.from, f.path, slices.Clone(n.packet.Bytes()), false})
				}
			case n.arrive(to.node, to.last, "End.DT6", f):
				to.delivered++
			}
		}
	}
}

const (
	down, initial, up                        = 1, 2, 3
	sound, silent, misconnected, remoteFault = 0, 1, 2, 3
)

func (n *network) expect(i, path int, state, defect uint8) {
	n.t.Helper()
	if f := n.ends[i].monitors[path].Findings(); f.State != state || f.Defect != defect {
		n.t.Fatalf("at %v, path %d at end %d has state %d and defect %d, not %d and %d", n.now, path, i, f.State, f.Defect, state, defect)
	}
}

func (n *network) expectOnProtection(want [2]bool) {
	n.t.Helper()
	if got := [2]bool{n.ends[0].group.State().OnProtection, n.ends[1].group.State().OnProtection}; got != want {
		n.t.Fatalf("at %v, the ends are on protection: %v, not %v", n.now, got, want)
	}
}

var checked = MonitorConfig{CheckInterval: 10 * ms, Multiplier: 3}

func TestChecksKeepTheirIntervalAndFindAOneWayFault(t *testing.T) {
	for _, interval := range []time.Duration{3300 * time.Microsecond, 10 * ms} {
		n := newNetwork(t, MonitorConfig{CheckInterval: interval, Multiplier: 3})
		n.run(10 * ms)
		n.checks = nil
		n.run(100 * interval)
		for i := 1; i < len(n.checks); i++ {
			if gap := n.checks[i] - n.checks[i-1]; gap < interval*3/4 || gap > interval {
				t.Fatalf("checks every %v came %v apart", interval, gap)
			}
		}
		if len(n.checks) < 100 {
			t.Fatalf("%d checks were sent in 100 intervals", len(n.checks))
		}
		n.cut[0][0] = true
		n.run(2 * interval)
		n.expect(1, 0, up, sound)
		n.run(2*interval + 2*ms)
		n.expect(1, 0, down, silent)
		n.run(2 * interval)
		n.expect(0, 0, initial, remoteFault)
		n.expect(0, 1, up, sound)
		n.cut[0][0] = false
		n.run(2 * interval)
		n.expect(0, 0, up, sound)
		n.expect(1, 0, up, sound)
	}
}

func TestChangingTheIntervalKeepsThePathUp(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := newNetwork(t, checked)
		n.run(10 * ms)
		for range 4 {
			i := rapid.IntRange(0, 1).Draw(t, "end")
			config := n.ends[i].configs[0]
			config.CheckInterval = time.Duration(rapid.IntRange(4, 60).Draw(t, "interval")) * ms
			n.configure(i, 0, config)
			n.run(time.Duration(rapid.IntRange(0, 100).Draw(t, "wait")) * ms)
		}
		n.run(200 * ms)
		for i, e := range n.ends {
			n.expect(i, 0, up, sound)
			if f := e.monitors[0].Findings(); f.Failures != 0 {
				t.Fatalf("end %d saw %d failures", i, f.Failures)
			}
		}
	})
}

func TestCrossedPathsAreNeverSound(t *testing.T) {
	n := newNetwork(t, checked)
	e := n.ends[1]
	crossed := e.configs
	n.configure(1, 0, MonitorConfig{Reverse: receiver})
	n.configure(1, 1, crossed[0])
	n.configure(1, 0, crossed[1])
	n.run(50 * ms)
	for range 500 {
		n.run(ms)
		for i := range 2 {
			if f := n.ends[i].monitors[0].Findings(); f.State == up || f.Defect == sound {
				t.Fatalf("at %v, end %d has %+v", n.now, i, f)
			}
		}
	}
	if n.ends[0].monitors[0].Findings().Misconnected+e.monitors[0].Findings().Misconnected == 0 {
		t.Fatal("no check was counted as misconnected")
	}
}

func TestAStallOfTheHostIsNoLossOfContinuityThere(t *testing.T) {
	n := newNetwork(t, checked)
	n.run(20 * ms)
	n.ends[1].stalled = true
	n.run(31 * ms)
	n.ends[1].stalled = false
	n.run(ms / 10)
	if f := n.ends[1].monitors[0].Findings(); f.Defect == silent {
		t.Fatalf("the checks were waiting, but the monitor has %+v", f)
	}
	n.run(ms / 10)
	if got := n.ends[1].monitors[0].c.found.session.diagnostic; got == 1 {
		t.Fatal("the monitor reports an expired detection time")
	}
}

func TestDelayIsPlacedOnItsHop(t *testing.T) {
	n := newNetwork(t, MonitorConfig{DelayInterval: 50 * ms, DelayByHop: true})
	n.delays = [2]time.Duration{2 * ms, 7 * ms}
	n.run(120 * ms)
	d := n.ends[0].monitors[0].Findings().Delay
	want := []HopDelay{{middleSID, 2 * ms}, {n.ends[1].last, 7 * ms}}
	if d.Samples != 3 || d.RoundTrip != 18*ms || d.Forward != 9*ms || d.Jitter != 0 || !slices.Equal(d.Hops, want) {
		t.Fatalf("%+v", d)
	}
	n.delays[0] += 8 * ms
	n.run(70 * ms)
	if d = n.ends[0].monitors[0].Findings().Delay; d.Jitter != ms || d.Minimum != 18*ms || d.Maximum != 34*ms {
		t.Fatalf("%+v", d)
	}
}

func TestLossIsExactUnderTraffic(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := newNetwork(t, MonitorConfig{LossInterval: 10 * ms})
		n.run(2 * ms)
		var sent, lost [2]uint64
		for range 100 {
			from := rapid.IntRange(0, 1).Draw(t, "from")
			n.cut[from][0] = rapid.Bool().Draw(t, "lost")
			if sent[from]++; n.cut[from][0] {
				lost[from]++
			}
			n.sendData(from, n.ends[from].policies[0])
			n.run(ms / 2)
		}
		n.cut = [2][2]bool{}
		n.run(12 * ms)
		got := n.ends[0].monitors[0].Findings().Loss
		if want := (Loss{got.Samples, sent[0], lost[0], sent[1], lost[1]}); got != want {
			t.Fatalf("%+v, not %+v", got, want)
		}
	})
}

func TestAGroupLeavesAFailedPathByItself(t *testing.T) {
	for kind, want := range map[GroupType][2]bool{OneToOne: {true, true}, OnePlusOne: {true, true}, OnePlusOneUnidirectional: {false, true}} {
		n := newNetwork(t, checked)
		n.protect(kind, 0)
		n.run(20 * ms)
		n.sendData(0, n.ends[0].grouped)
		n.cut[0][0] = true
		n.run(35 * ms)
		n.expectOnProtection(want)
		n.sendData(0, n.ends[0].grouped)
		n.sendData(1, n.ends[1].grouped)
		n.run(ms)
		if n.ends[0].delivered != 1 || n.ends[1].delivered != 2 || !n.ends[1].node.PathsChanged() {
			t.Errorf("type %d: the ends got %d and %d packets", kind, n.ends[0].delivered, n.ends[1].delivered)
		}
	}
}

func TestAGroupStaysWhenHeldOffOrPinned(t *testing.T) {
	n := newNetwork(t, checked)
	n.protect(OneToOne, 100*ms)
	for _, outage := range []time.Duration{0, 90 * ms} {
		n.cut[0][0] = outage > 0
		n.run(outage)
		n.cut[0][0] = false
		n.run(200 * ms)
		n.expectOnProtection([2]bool{})
	}
	n.ends[0].group.Select(Selection{Pinned: true}, n.clock())
	n.cut[0][0] = true
	n.run(140 * ms)
	n.expectOnProtection([2]bool{false, true})
	n.ends[1].group.Select(Selection{}, n.clock())
	if state := n.ends[1].group.State(); !state.OnProtection || state.Switches != 1 {
		t.Fatalf("a selection of the failed path left %+v", state)
	}
}

func TestANewGroupWaitsForItsWorkingPath(t *testing.T) {
	for late, want := range map[time.Duration]bool{500 * ms: false, 1500 * ms: true} {
		n := newNetwork(t, checked)
		n.protect(OneToOne, 0)
		n.cut = [2][2]bool{{true, true}, {true, true}}
		n.run(2 * time.Second)
		n.cut = [2][2]bool{{true, false}, {true, false}}
		n.run(late)
		n.cut = [2][2]bool{}
		n.run(50 * ms)
		n.expectOnProtection([2]bool{want, want})
	}
}

func TestAPolicerHoldsDataButNotChecksToItsRate(t *testing.T) {
	for _, atHead := range []bool{true, false} {
		n := newNetwork(t, checked)
		policer := n.middle.NewPolicer()
		if atHead {
			policer.Free()
			policer = n.ends[0].node.NewPolicer()
		}
		t.Cleanup(policer.Free)
		// A packet is 196 bytes once encapsulated, and 234 on the line: this is 1,000 a second.
		must(t, policer.Set(pathSegment(1, 0), 234*8))
		for range 5000 {
			n.sendData(0, n.ends[0].policies[0])
			n.run(ms / 5)
		}
		n.run(ms)
		passed, excess := policer.Counts()
		if got := n.ends[1].delivered; got < 1019 || got > 1021 || passed != uint64(got) || passed+excess != 5000 {
			t.Errorf("%d packets arrived in a second and a burst; %d passed and %d were excess", got, passed, excess)
		}
		n.expect(1, 0, up, sound)
	}
}
