package integration

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/sixrail/sixrail/integration/internal/harness"
	"github.com/sixrail/sixrail/integration/internal/packet"
)

const (
	endR = "5f00:0:2:a::"
	// farFlow is flow 7 of another node's End.M.
	farFlow = "5f00:0:5:e::7"
)

// paths returns n disjoint lists that end in a merging SID.
func paths(n int, merging string) (lists [][]string) {
	for _, via := range farSegments(n) {
		lists = append(lists, []string{via, merging})
	}
	return lists
}

// copies are those of the draft's section 4.1 and figure 4: one for each list,
// with the number in the Tag.
func copies(inner packet.Packet, number int, lists [][]string) (frames []frame) {
	for _, list := range lists {
		frames = append(frames, east.gets(tagged(encapsulated(inner, list...), number)))
	}
	return frames
}

func (o output) tag() int { return int(binary.BigEndian.Uint16(o.bytes[ethernetSize+tagAt:])) }

// nextNumber learns, by using one up, the number that the policy gives out next.
func (r *rig) nextNumber(t *testing.T, lists int) (number int) {
	t.Helper()
	r.send(t, west.sends(datagram(steered6)))
	for range lists {
		number = r.next(t).tag() + 1
	}
	return number
}

func TestReplication(t *testing.T) {
	onRig(t, "{}", func(t *testing.T, r *rig) {
		two := paths(2, farFlow)
		r.steer(t, "redundancy: {}, "+segmentLists(two...))
		r.Apply(t, `vppConfig: {srv6Localsids: [{sid: "`+endR+`", endFunctionR: {policyBsid: "`+rigBSID+`"}}]}`)
		// The policy is edited throughout, and its counter runs on.
		number := r.nextNumber(t, 2) - 1
		next := func() int { number++; return number }

		t.Run("End.R", func(t *testing.T) {
			for _, payload := range []packet.Packet{datagram(receiver6), datagram(receiver4), datagram(receiver6).Sized(8800)} {
				r.exchange(t, west.sends(along(payload, 0, endR, lastSID)), copies(along(payload, 1, endR, lastSID).Forwarded(), next(), two)...)
			}
		})
		t.Run("tshark reads figure 4", func(t *testing.T) {
			got := harness.Tshark(t, r.passed[:2], "-T", "fields", "-E", "occurrence=a", "-E", "separator=/s",
				"-e", "ipv6.dst", "-e", "ipv6.routing.segleft", "-e", "ipv6.routing.srh.tag", "-e", "ipv6.routing.srh.addr")
			var want []string
			for _, list := range two {
				want = append(want, fmt.Sprintf("%s,%s,%s 1,0 %04x,0000 %s,%[1]s,%[2]s,%[6]s", list[0], lastSID, receiver6, (number-2)&0xffff, farFlow, endR))
			}
			if slices.Sort(got); !slices.Equal(got, want) {
				t.Error(cmp.Diff(want, got))
			}
		})
		t.Run("the O-flag is copied outward", func(t *testing.T) {
			flag := func(p packet.Packet) packet.Packet { return editSRH(p, func(srh *packet.SRH) { srh.Flags = oFlag }) }
			want := copies(flag(along(datagram(receiver6), 1, endR, lastSID)).Forwarded(), next(), two)
			for i, f := range want {
				want[i] = east.gets(flag(f.Packet[1:]))
			}
			r.exchange(t, west.sends(flag(along(datagram(receiver6), 0, endR, lastSID))), want...)
		})
		for n := 1; n <= 8; n++ {
			t.Run(fmt.Sprint(n, " copies at the head end"), func(t *testing.T) {
				r.steer(t, "redundancy: {}, "+segmentLists(paths(n, farFlow)...))
				for _, kind := range payloadKinds {
					r.exchange(t, kind.frame(), copies(kind.inner(), next(), paths(n, farFlow))...)
				}
			})
		}
		t.Run("lists of 1 and 16", func(t *testing.T) {
			lists, p := [][]string{{farFlow}, append(farSegments(15), farFlow)}, datagram(steered4).Sized(5000)
			r.steer(t, "redundancy: {}, "+segmentLists(lists...))
			r.exchange(t, west.sends(p), copies(p.Forwarded(), next(), lists)...)

			// A reduced list keeps an SRH for the Tag.
			r.steer(t, "reduced: true, redundancy: {}, "+segmentLists(lists...))
			want := copies(p.Forwarded(), next(), lists)
			r.exchange(t, west.sends(p), want[0], east.gets(reduced(want[1].Packet[1:])))

			// What fits only the short list takes it, and its sender hears of the other.
			r.steer(t, "redundancy: {}, "+segmentLists(lists...))
			p = datagram(steered6).Sized(8900)
			r.send(t, west.sends(p))
			got := []output{r.next(t), r.next(t)}
			if got[0].link == "west" {
				slices.Reverse(got)
			}
			r.compare(t, got[:1], copies(p.Forwarded(), next(), lists[:1]))
			r.checkError(t, got[1], p, packet.ICMP{Type: 2, Value: 9000 - 48 - 16*16})
		})
		t.Run("CARRIED", func(t *testing.T) { carried(t, r) })
		t.Run("the number in the SID", func(t *testing.T) { numberInTheSID(t, r) })
	})
}

func carried(t *testing.T, r *rig) {
	r.steer(t, "redundancy: {sequence: CARRIED}, "+segmentLists(paths(2, farFlow)...))
	inner := datagram(receiver4)
	for _, number := range []int{0, 0xffff, 0x1234, 0x1234} {
		r.exchange(t, west.sends(tagged(along(inner, 0, endR, lastSID), number)),
			copies(tagged(along(inner, 1, endR, lastSID), number).Forwarded(), number, paths(2, farFlow))...)
	}
	// The next segment is the merging SID, and so it gives the flow ID.
	const flow9 = "5f00:0:5:e::9"
	r.exchange(t, west.sends(tagged(along(inner, 0, endR, flow9, lastSID), 77)),
		copies(tagged(along(inner, 1, endR, flow9, lastSID), 77).Forwarded(), 77, paths(2, flow9))...)
	r.drops(t, "no_number", west.sends(datagram(steered4)))
}

// A layout is a place for the number in the merging SID, with a SID that has one.
type layout struct {
	name, field, flow, numbered string
	number                      int
}

// The first is xdpfrer's own example: flow 0x10110, number 0x15.
var layouts = []layout{
	{"xdpfrer", "{offset: 100, bits: 16}", "5f00::8:f:1011:0:0", "5f00::8:f:1011:1:5000", 0x15},
	{"DNT", "{offset: 112, bits: 16}", "5f00::8:d:1011:0:0", "5f00::8:d:1011:0:beef", 0xbeef},
	{"28 bits", "{offset: 100, bits: 28}", "5f00::8:c:1011:1000:0", "5f00::8:c:1011:1abc:def1", 0xabcdef1},
}

func numberInTheSID(t *testing.T, r *rig) {
	inner := datagram(receiver4)
	for _, l := range layouts[:2] {
		r.steer(t, "reduced: true, redundancy: {sequence: CARRIED, sequenceField: "+l.field+"}, "+segmentLists([]string{l.flow}, []string{nextSID, l.flow}))
		advanced := tagged(along(inner, 1, endR, lastSID), l.number).Forwarded()
		r.exchange(t, west.sends(tagged(along(inner, 0, endR, lastSID), l.number)),
			east.gets(reduced(encapsulated(advanced, l.numbered))), east.gets(reduced(encapsulated(advanced, nextSID, l.numbered))))
	}

	wide := layouts[2]
	r.steer(t, "redundancy: {sequenceField: "+wide.field+"}, "+segmentLists([]string{wide.flow}))
	p := datagram(steered4)
	r.send(t, west.sends(p))
	sid, _ := netip.AddrFromSlice(r.next(t).bytes[ethernetSize+destinationAt:][:16])
	if !netip.MustParsePrefix(wide.flow + "/100").Contains(sid) {
		t.Fatalf("the number has spilt into the flow ID: %s", sid)
	}
	r.exchange(t, west.sends(p), east.gets(encapsulated(p.Forwarded(), sid.Next().String())))
}
