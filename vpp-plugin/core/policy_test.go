package core

import (
	"bytes"
	"math"
	"math/bits"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

var (
	source = ip("2001:db8:a:1::")
	upper  = List{Segments: []netip.Addr{ip("2001:db8:b:3:1::"), flowSID}}
	lower  = List{Segments: []netip.Addr{ip("2001:db8:b:4:1::"), flowSID}}
)

func setPolicy(t *testing.T, y Policy, config PolicyConfig) {
	t.Helper()
	must(t, y.Set(config))
	for i := range config.Lists {
		y.Route(i, source, 1500)
	}
}

func newPolicy(t *testing.T, config PolicyConfig) Policy {
	t.Helper()
	y := NewPolicy()
	t.Cleanup(y.Free)
	setPolicy(t, y, config)
	return y
}

func TestWeightsShareTheFlows(t *testing.T) {
	const flows = 20000
	weights := []uint32{0, 3, 4}
	var config PolicyConfig
	for _, w := range weights {
		config.Lists = append(config.Lists, List{Weight: w, Segments: upper.Segments})
	}
	y, p := newPolicy(t, config), newPacket(t)
	shares := make([]float64, len(weights))
	for port := range uint16(flows) {
		small, _ := y.Admit(load(p, udp(port, 48)), 0)
		large, _ := y.Admit(load(p, udp(port, 900)), 0)
		if small.Lists() != large.Lists() || bits.OnesCount32(small.Lists()) != 1 {
			t.Fatalf("one flow took the lists %b and %b", small.Lists(), large.Lists())
		}
		shares[bits.TrailingZeros32(small.Lists())] += 1.0 / flows
	}
	for i, w := range weights {
		if want := float64(max(w, 1)) / 8; math.Abs(shares[i]-want) > 0.015 {
			t.Errorf("list %d has %.3f of the flows, want %.3f", i, shares[i], want)
		}
	}
}

func TestEditingAPolicyKeepsItsCounter(t *testing.T) {
	y, p := newPolicy(t, PolicyConfig{Mode: Redundant, Lists: []List{upper}}), newPacket(t)
	for want := range byte(4) {
		plan, _ := y.Admit(load(p, udp(1, 48)), 0)
		y.Encapsulate(p, plan, 0)
		if tag := p.Bytes()[47]; tag != want {
			t.Fatalf("packet %d has the Tag %d", want, tag)
		}
		setPolicy(t, y, PolicyConfig{Mode: Redundant, Lists: []List{lower, upper}})
	}
}

func TestALearnedMTUHoldsOnlyItsListBackAndExpires(t *testing.T) {
	container := List{Segments: []netip.Addr{ip("2001:db8:100:200:300::")}}
	for name, c := range map[string]struct {
		config   PolicyConfig
		overhead int
		// onTheWay changes the packet as the nodes before the narrow link do.
		onTheWay func(packet []byte)
	}{
		"after a segment": {PolicyConfig{Mode: Redundant, Lists: []List{upper, lower}}, 80, func(p []byte) {
			p[43]--
			copy(p[24:], flowSID.AsSlice())
		}},
		"after a CSID shift": {PolicyConfig{Mode: Spray, Reduced: true, Lists: []List{container, lower}}, 40, func(p []byte) {
			copy(p[24:], ip("2001:db8:300::").AsSlice())
		}},
	} {
		t.Run(name, func(t *testing.T) {
			y, p := newPolicy(t, c.config), newPacket(t)
			plan, _ := y.Admit(load(p, udp(1, 1400)), 0)
			y.Encapsulate(p, plan, 0)
			c.onTheWay(p.Bytes())
			for mtu, want := range map[uint32]bool{1279: false, 1500: false, 1300: true} {
				if y.LearnMTU(p, Verdict{Value: mtu}, 0) != want {
					t.Errorf("a report of %d is taken: %v", mtu, !want)
				}
			}
			setPolicy(t, y, c.config)

			plan, _ = y.Admit(load(p, udp(1, 1400)), 9*time.Minute)
			if report, _ := plan.TooBig(); plan.Lists() != 0b10 || int(report.Value) != 1300-c.overhead {
				t.Errorf("lists %b and a report of %d, want the second list and %d", plan.Lists(), report.Value, 1300-c.overhead)
			}
			if plan, _ = y.Admit(load(p, udp(1, 1400)), 10*time.Minute); plan.Lists() != 0b11 {
				t.Errorf("after ten minutes, lists %b", plan.Lists())
			}
		})
	}
}

func TestTheHeadEndsShortCutChangesNothing(t *testing.T) {
	taken := 0
	rapid.Check(t, func(t *rapid.T) {
		y := NewPolicy()
		defer y.Free()
		list := List{Segments: slices.Repeat([]netip.Addr{flowSID}, rapid.IntRange(1, 16).Draw(t, "segments"))}
		if rapid.Bool().Draw(t, "identified") {
			list.PathSegment = receiver
		}
		must(t, y.Set(PolicyConfig{Reduced: rapid.Bool().Draw(t, "reduced"), Lists: []List{list}}))
		y.Route(0, sender, rapid.SampledFrom([]int{0, 300}).Draw(t, "mtu"))
		packet := anyPacket(t)
		short, long := load(newPacket(t), packet), load(newPacket(t), packet)
		if !y.encapsulateUsual(short) {
			if !bytes.Equal(short.Bytes(), packet) {
				t.Fatalf("the short cut left %x", short.Bytes())
			}
			return
		}
		taken++
		plan, v := y.Admit(long, 0)
		if v.Action != EnterPolicy {
			t.Fatalf("the long way gives %+v", v)
		}
		if y.Encapsulate(long, plan, 0); !bytes.Equal(short.Bytes(), long.Bytes()) {
			t.Fatalf("%x, but the long way gives %x", short.Bytes(), long.Bytes())
		}
	})
	if taken == 0 {
		t.Fatal("no packet took the short cut")
	}
}
