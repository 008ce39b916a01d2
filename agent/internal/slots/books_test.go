package slots

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/agent/internal/intent"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

const mtn, fgu, otn = pb.ChannelType_MTN, pb.ChannelType_FGU, pb.ChannelType_OTN

func line(t *testing.T, m *pb.Carrier) *intent.Carrier {
	t.Helper()
	m.Name, m.Interface = "line", "east"
	item, err := intent.CarrierKind.Parse(m)
	if err != nil {
		t.Fatal(err)
	}
	return item.(*intent.Carrier)
}

func booksWith(t *testing.T, m *pb.Carrier) *Books {
	b := New()
	b.Enter(line(t, m))
	return b
}

func sized(name string, kind pb.ChannelType, slots uint32) *intent.Channel {
	return &intent.Channel{Name: name, Carrier: "line", Type: kind, Slots: slots, VLAN: 7}
}

func container(name string, odu pb.Odu, slots uint32) *intent.Channel {
	return &intent.Channel{Name: name, Carrier: "line", Type: otn, ODU: odu, Slots: slots, VLAN: 7}
}

// put returns a channel's slot map, or the refusal.
func put(b *Books, item intent.Item) string {
	planned, err := b.Plan(item)
	if err != nil {
		return err.Error()
	}
	b.Enter(planned)
	if ch, ok := planned.(*intent.Channel); ok {
		return ch.Placement.SlotMap
	}
	return ""
}

// A step has the slot map that it leads to, or "!" and a part of the refusal.
type step struct {
	item intent.Item
	want string
}

func play(t *testing.T, b *Books, steps ...step) {
	t.Helper()
	for i, s := range steps {
		got := put(b, s.item)
		if refusal, refused := strings.CutPrefix(s.want, "!"); refused && !strings.Contains(got, refusal) || !refused && got != s.want {
			t.Fatalf("step %d, %+v: got %q, want %q", i, s.item, got, s.want)
		}
	}
}

func TestContainers(t *testing.T) {
	carriers := []pb.Odu{pb.Odu_ODU1, pb.Odu_ODU2, pb.Odu_ODU3, pb.Odu_ODU4}
	for _, c := range []struct {
		channel *intent.Channel
		kbps    uint64
		// How many fit in each of the carriers, and the slots of the first in the ODU3.
		fit    [4]int
		inODU3 string
	}{
		{container("", pb.Odu_ODU0, 0), 1_238_954, [4]int{2, 8, 32, 80}, "1"},
		{container("", pb.Odu_ODU1, 0), 2_488_320, [4]int{1, 4, 16, 40}, "1-2"},
		{container("", pb.Odu_ODU2, 0), 9_995_277, [4]int{0, 1, 4, 10}, "1-8"},
		{container("", pb.Odu_ODU2E, 0), 10_356_013, [4]int{0, 0, 3, 10}, "1-9"},
		{container("", pb.Odu_ODU3, 0), 40_150_519, [4]int{0, 0, 1, 2}, "1-32"},
		{container("", pb.Odu_ODU4, 0), 104_355_975, [4]int{0, 0, 0, 1}, ""},
		{container("", pb.Odu_ODUFLEX, 2), 2 * 1_238_954, [4]int{1, 4, 16, 40}, "1-2"},
		{sized("", fgu, 1), 0, [4]int{}, ""},
	} {
		for i, odu := range carriers {
			b := booksWith(t, &pb.Carrier{Type: otn, Odu: odu})
			for n := range 81 {
				ch := *c.channel
				ch.Name = fmt.Sprint(n)
				put(b, &ch)
			}
			first := b.Channel("0")
			if b.Channels() != c.fit[i] || first != nil && (first.Placement.Kbps != c.kbps || odu == pb.Odu_ODU3 && first.Placement.SlotMap != c.inODU3) {
				t.Errorf("an %s takes %d of %+v", odu, b.Channels(), first)
			}
		}
	}
}

func TestFineSlotsShareWholeOnes(t *testing.T) {
	b := booksWith(t, &pb.Carrier{Type: mtn, Slots: 4})
	play(t, b,
		step{sized("a", mtn, 1), "1"},
		step{sized("b", fgu, 5), "2:1-5"},
		step{sized("c", fgu, 1), "2:6"},
		step{sized("d", mtn, 3), `!takes 3 MTN slots, and the carrier "line" has only 2 MTN slots or 1434 FGU slots free`},
		step{container("d", pb.Odu_ODU0, 0), `!the MTN carrier "line" cannot take an ODU0 channel`},
		step{sized("b", fgu, 7), "2:1-5,7-8"},
		step{sized("d", mtn, 1), "3"},
		step{sized("b", fgu, 481), "2:1-5,7-480 4:1-2"},
		step{sized("a", mtn, 2), "!only 1 MTN slot or 958 FGU slots free"},
		step{sized("b", fgu, 2), "2:1-2"},
		step{sized("a", mtn, 2), "1,4"},
		step{sized("d", fgu, 1), "2:3"},
		step{sized("a", mtn, 3), "1,3-4"},
	)
	if u := b.Usage()[0]; u.FreeSlots != 0 || u.FreeFGUSlots != 476 || u.SpareKbps != 4_960_000 {
		t.Errorf("what is left is %+v", u)
	}
}

func TestAChannelThatReturnsGetsItsSlots(t *testing.T) {
	b := booksWith(t, &pb.Carrier{Type: mtn, Slots: 4})
	play(t, b, step{sized("z", mtn, 2), "1-2"}, step{sized("a", mtn, 1), "3"})
	b.Reset()
	play(t, b, step{line(t, &pb.Carrier{Type: mtn, Slots: 4}), ""}, step{sized("a", mtn, 1), "3"}, step{sized("z", mtn, 2), "1-2"})
}

func TestCarriersKeepTheirChannels(t *testing.T) {
	play(t, booksWith(t, &pb.Carrier{Type: mtn, Slots: 4, PortMbps: 5050}),
		step{sized("a", mtn, 1), "1"},
		step{sized("b", fgu, 6), "!has only 50 Mbit/s of its 5050 Mbit/s free"},
		step{sized("b", fgu, 5), "2:1-5"},
		step{line(t, &pb.Carrier{Type: mtn, Slots: 4, PortMbps: 5049}), "!the channels take 5050 Mbit/s"},
		step{line(t, &pb.Carrier{Type: mtn, Slots: 1}), `!"b" has the slots 2:1-5`},
		step{line(t, &pb.Carrier{Type: mtn, Slots: 2}), ""},
		step{sized("c", mtn, 1), "!only 0 MTN slots"},
		step{line(t, &pb.Carrier{Type: mtn, Slots: 3}), ""},
		step{sized("c", mtn, 1), "3"},
	)
	play(t, booksWith(t, &pb.Carrier{Type: otn, Odu: pb.Odu_ODU4}),
		step{container("a", pb.Odu_ODU2E, 0), "1-8"},
		step{line(t, &pb.Carrier{Type: otn, Odu: pb.Odu_ODU3}), `!"a" has the slots 1-8`},
		step{container("a", pb.Odu_ODU2, 0), "1-8"},
		step{line(t, &pb.Carrier{Type: otn, Odu: pb.Odu_ODU2}), ""},
	)
}

func TestHandoffs(t *testing.T) {
	whole := sized("a", mtn, 1)
	whole.VLAN = 0
	sub := func(vlan uint16) *intent.Interface {
		return &intent.Interface{Name: "sub", Link: intent.SubInterface{Parent: "east", VLAN: vlan}}
	}
	for _, c := range []struct {
		channel *intent.Channel
		other   *intent.Interface
		refusal string
	}{
		{whole, &intent.Interface{Name: "east"}, ""},
		{whole, &intent.Interface{Name: "west", Unnumbered: "lo"}, ""},
		{whole, &intent.Interface{Name: "east", Unnumbered: "lo"}, `"east" has addresses`},
		{whole, sub(7), `"sub" is a sub-interface`},
		{sized("a", mtn, 1), &intent.Interface{Name: "east", Unnumbered: "lo"}, ""},
		{sized("a", mtn, 1), sub(8), ""},
		{sized("a", mtn, 1), sub(7), "both have VLAN 7"},
	} {
		for _, order := range [][2]intent.Item{{c.channel, c.other}, {c.other, c.channel}} {
			b := booksWith(t, &pb.Carrier{Type: mtn, Slots: 1})
			put(b, order[0])
			if _, err := b.Plan(order[1]); (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
				t.Errorf("%+v, then %+v: got %v, want %q", order[0], order[1], err, c.refusal)
			}
			b.Remove(order[0])
			if _, err := b.Plan(order[1]); err != nil {
				t.Errorf("%+v is still in the way: %v", order[0], err)
			}
		}
	}
}

func TestTheLimit(t *testing.T) {
	b := booksWith(t, &pb.Carrier{Type: mtn, Slots: 10})
	for n := range intent.MaxChannels {
		put(b, sized(fmt.Sprint(n), fgu, 1))
	}
	play(t, b, step{sized("one more", fgu, 1), `!the limit "channels" of 4096`}, step{sized("0", fgu, 2), "1:1 9:257"})
}

// held is each channel's FGU slots, counted through the carrier; an MTN slot is 480 of them.
func held(b *Books, slots int) map[string][]int {
	all := map[string][]int{}
	for _, ch := range b.Usage()[0].Channels {
		parts := int(transportOf(ch).Parts)
		for _, p := range parseMap(ch.Placement.SlotMap, slots, parts) {
			for i := range 480 / parts {
				all[ch.Name] = append(all[ch.Name], p.slot*480+p.part+i)
			}
		}
	}
	return all
}

func TestNoSlotIsGivenTwice(t *testing.T) {
	const slots = 5
	r, b, refusals := rand.New(rand.NewPCG(5, 6)), booksWith(t, &pb.Carrier{Type: mtn, Slots: slots}), 0
	for i := range 800 {
		ch, size := sized(fmt.Sprint(r.IntN(6)), fgu, 1+r.Uint32N(600)), 1
		if r.IntN(3) == 0 {
			ch, size = sized(ch.Name, mtn, 1+r.Uint32N(2)), 480
		}
		before, old := held(b, slots), b.Channel(ch.Name)
		if r.IntN(5) == 0 {
			b.Remove(ch)
			continue
		}
		outcome := put(b, ch)
		after, seen := held(b, slots), map[int]bool{}
		for name, fine := range after {
			if (name != ch.Name || b.Channel(name) == old) && !slices.Equal(fine, before[name]) {
				t.Fatalf("step %d moved %s", i, name)
			}
			for _, n := range fine {
				if seen[n] {
					t.Fatalf("step %d gave out %d twice", i, n)
				}
				seen[n] = true
			}
		}
		if free := int(b.Usage()[0].FreeFGUSlots); free != slots*480-len(seen) {
			t.Fatalf("step %d: %d are taken and %d free", i, len(seen), free)
		}
		was, is := before[ch.Name], after[ch.Name]
		if b.Channel(ch.Name) == old {
			if refusals++; ch.Type == fgu && int(ch.Slots) <= slots*480-len(seen)+len(was) {
				t.Fatalf("step %d, %+v: %s", i, ch, outcome)
			}
			continue
		}
		kept := slices.DeleteFunc(slices.Clone(is), func(n int) bool { _, found := slices.BinarySearch(was, n); return !found })
		if len(is) != size*int(ch.Slots) || old != nil && old.Type == ch.Type && len(kept) != min(len(was), len(is)) {
			t.Fatalf("step %d: %+v became %+v at %s", i, old, ch, outcome)
		}
	}
	if refusals < 50 || refusals > 500 {
		t.Errorf("%d refusals leave a case hardly tested", refusals)
	}
}
