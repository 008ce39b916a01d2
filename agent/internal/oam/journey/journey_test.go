package journey

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/internal/oam"
)

// at is a payload at one segment of a list. Node N has the address 5f00::N.
func at(source, segment int, list []int, protocol byte, payload []byte) []byte {
	address := func(n int) []byte { return netip.MustParseAddr(fmt.Sprint("5f00::", n)).AsSlice() }
	n := byte(len(list))
	srh := []byte{protocol, 2 * n, 4, n - 1 - byte(segment), n - 1, 0x20, 0, 0}
	for _, node := range slices.Backward(list) {
		srh = append(srh, address(node)...)
	}
	return slices.Concat(binary.BigEndian.AppendUint16([]byte{0x60, 0, 0, 0}, uint16(len(srh)+len(payload))), []byte{43, 64 - byte(segment)},
		address(source), address(list[segment]), srh, payload)
}

func TestCopiesAreMatched(t *testing.T) {
	type seen struct {
		node   string
		ms     int64
		packet []byte
	}
	plain := func(segment int, text string) []byte { return at(1, segment, []int{2, 3, 4}, 17, []byte(text)) }
	branch := func(segment, via int) []byte { return at(2, segment, []int{via, 9}, 41, plain(1, "a")) }
	for name, c := range map[string]struct {
		copies []seen
		want   string
	}{
		"two packets, in any order": {
			[]seen{{"n3", 15, plain(1, "b")}, {"n2", 0, plain(0, "a")}, {"n2", 10, plain(0, "b")}, {"n3", 2, plain(1, "a")}},
			"[n2 n2>n3:5][n2 n2>n3:2]",
		},
		"a clock that is behind": {[]seen{{"n3", 1, plain(1, "a")}, {"n2", 8, plain(0, "a")}}, "[n2 n2>n3:-7]"},
		"packets that are alike": {
			[]seen{{"n2", 0, plain(0, "a")}, {"n2", 10, plain(0, "a")}, {"n4", 3, plain(2, "a")}, {"n4", 14, plain(2, "a")}},
			"[n2 n2>n4:3][n2 n2>n4:4]",
		},
		"replicated and merged": {
			[]seen{
				{"n2", 0, plain(0, "a")}, {"n7", 1, branch(0, 7)}, {"n8", 2, branch(0, 8)},
				{"n9", 4, branch(1, 7)}, {"n9", 9, branch(1, 8)}, {"n3", 5, plain(1, "a")},
			},
			"[n2 n2>n7:1 n2>n8:2 n7>n9:3 n2>n3:5 n8>n9:7]",
		},
	} {
		m, now := Matcher{Hold: time.Second}, time.Now()
		for _, s := range c.copies {
			m.Add(s.node, oam.Copy{Time: time.UnixMilli(s.ms), Packet: s.packet}, now)
		}
		early, got := m.Due(now.Add(time.Second-1)), ""
		for _, j := range m.Due(now.Add(time.Second)) {
			var steps []string
			for _, s := range j.Sightings {
				if steps = append(steps, s.Node); s.Segment != nil {
					steps[len(steps)-1] = fmt.Sprintf("%s>%s:%v", s.Segment.Node, s.Node, s.Segment.Delay)
				}
			}
			got += fmt.Sprint(steps)
		}
		if got != c.want || len(early)+len(m.open)+len(m.alike) > 0 {
			t.Errorf("%s: got %s, want %s; %d came early and %d are kept", name, got, c.want, len(early), len(m.alike))
		}
	}
}

func TestAFloodIsNotAllHeld(t *testing.T) {
	m, now, packet := Matcher{Hold: time.Hour}, time.Now(), at(1, 0, []int{2}, 17, nil)
	for range maxOpen + 5 {
		m.Add("n2", oam.Copy{Packet: packet}, now)
	}
	if early, rest := len(m.Due(now)), len(m.Due(now.Add(time.Hour))); early != 5 || rest != maxOpen || len(m.alike) > 0 {
		t.Errorf("%d came early, %d later, and %d are kept", early, rest, len(m.alike))
	}
}
