package linux

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/gopacket/gopacket/layers"
	"github.com/vishvananda/netlink"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
)

var reservation = dataplane.Policer{Match: netip.MustParseAddr("2001:db8:5::a1"), KBPS: 10_000, Memo: []byte("memo")}

// filled makes a packet's frame take frameTime at 10 Mbit/s, with headers that come later.
func filled(to string, headers int, text string) []byte {
	return plain(westHost, to, 9, strings.Repeat(".", 1250-ethernetOverhead-ethernetSize-ipv6Size-headers-len(text))+text)
}

func TestReservedAndControlGoFirst(t *testing.T) {
	const (
		rounds, burst = 40, 50
		capacity      = `linkCapacities: [{interface: east, kbps: 10000}]`
		carrier       = `carriers: [{name: line, type: MTN, slots: 1, interface: east, portMbps: 5000}]` + "\n"
	)
	n := start(t)
	n.put(oneEnd)
	must(t, n.Police(t.Context(), dataplane.Policer{Match: reservation.Match, KBPS: 1_000_000}))
	west, east := n.west.wire(t), n.east.wire(t)
	first := [][]byte{
		filled("2001:db8:c::1", 80, "1st!"),
		onPath(9, reservation.Match.String(), []string{"2001:db8:b::1", far}, 0, layers.IPProtocolIPv6, plain(westHost, far, 9, "1st!")),
		endToEnd("2001:db8:5::9", far, continuityCheck, []byte("......1st!")),
		ip(westHost, far, 9, ach6Payload, []byte("..1st!")),
		ip(westHost, far, 9, layers.IPProtocolICMPv6, []byte("\x87\x00..1st!")),
	}
	congest := func() {
		t.Helper()
		began, excess := time.Now(), n.counters().Drops["port_excess"]
		for range rounds {
			for range burst {
				west.send(filled(far, 0, "rest"))
			}
			for _, packet := range first {
				west.send(packet)
			}
		}
		var firsts, rest, size int
		east.await(func(frame []byte) bool {
			if bytes.HasSuffix(frame, []byte("1st!")) {
				firsts, size = firsts+1, size+len(frame)+ethernetOverhead
			} else if bytes.HasSuffix(frame, []byte("rest")) {
				rest, size = rest+1, size+len(frame)+ethernetOverhead
			}
			return firsts == rounds*len(first) && rest+int(n.counters().Drops["port_excess"]-excess) >= rounds*burst
		})
		if most := int((time.Since(began)+firstBurst)/frameTime) + 2; rest == 0 || size/1250 > most {
			t.Errorf("%d frames' worth passed, %d of them other traffic, want at most %d", size/1250, rest, most)
		}
	}
	n.put(capacity)
	congest()
	// The channel's share comes out of the capacity.
	n.put(`linkCapacities: [{interface: east, kbps: 20000}]` + "\n" + carrier + gold("slots: 1, vlan: 100"))
	congest()
	n.put(capacity)
	n.remove(n.items(carrier + gold("slots: 1")))
	n.signals(func() error {
		return netlink.QdiscDel(netlink.NewHtb(netlink.QdiscAttrs{LinkIndex: device(t, "east").Attrs().Index, Handle: limitHandle, Parent: netlink.HANDLE_ROOT}))
	})
	n.expectDrift()
	congest()

	n.remove(n.items(capacity))
	if slices.ContainsFunc(hostState(t), func(s string) bool { return strings.HasPrefix(s, "qdisc htb") }) {
		t.Error("the qdisc has outlived the capacity")
	}
}

func TestPolicersGoByArrival(t *testing.T) {
	const frames = 60
	n := start(t)
	n.put(oneEnd)
	must(t, n.Police(t.Context(), reservation))
	west, east, packet := n.west.wire(t), n.east.wire(t), filled("2001:db8:c::1", 80, "")
	west.send(packet)
	if got := east.next(); !net.IP(got[ipv6Size+8+16:][:16]).Equal(reservation.Match.AsSlice()) {
		t.Fatalf("%x has no Path Segment", got)
	}
	var state dataplane.PolicerState
	await := func(packets uint64) {
		t.Helper()
		eventually(t, "every packet is policed", func() bool {
			states, err := n.Policers(t.Context())
			must(t, err)
			state = states[0]
			return state.Passed+state.Excess == packets
		})
	}
	// Three bursts' worth gathers during a stall, at the rate.
	n.forwarder.change(func() {
		for range frames {
			west.send(packet)
			time.Sleep(frameTime)
		}
	})
	if await(1 + frames); n.filter.writes && state.Excess > 0 || !cmp.Equal(state.Policer, reservation, cmpopts.EquateComparable(netip.Addr{})) {
		t.Errorf("after a stall the policer stands at %+v", state)
	}

	began, before := time.Now(), state.Passed
	for range 10 * frames {
		west.send(packet)
	}
	if await(1 + 11*frames); state.Passed-before > uint64((time.Since(began)+firstBurst)/frameTime)+2 {
		t.Errorf("%d packets passed in %v", state.Passed-before, time.Since(began))
	}
	n.expectDrops("reservation_excess", state.Excess)

	for _, bad := range []dataplane.Policer{{Match: reservation.Match, KBPS: 999}, {KBPS: 1000}, {Match: reservation.Match, KBPS: 1000, Memo: make([]byte, 129)}} {
		if err := n.Police(t.Context(), bad); !errors.Is(err, dataplane.ErrRefused) {
			t.Errorf("%v gave %v", bad, err)
		}
	}
	must(t, n.Unpolice(t.Context(), reservation.Match))
	if states, err := n.Policers(t.Context()); len(states) > 0 || err != nil {
		t.Errorf("the policers %v are left (%v)", states, err)
	}
}
