package linux

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"
	"github.com/vishvananda/netlink"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

const (
	goldSID = "2001:db8:b:c:0:2:0:1"

	line = toFar + `
arps: [{interface: east, ipAddress: "2001:db8:2::2", physAddress: "02:00:00:00:02:02", static: true}]
srv6Localsids:
  - {sid: "2001:db8:b::1", baseEndFunction: {}}
  - {sid: "2001:db8:b::5", endFunctionDx2: {outgoingInterface: east}}
  - {sid: "2001:db8:b:c::", prefixLength: 80, endFunctionBxc: {channels: [gold]}}
carriers: [{name: line, type: MTN, slots: 1, interface: east, portMbps: 5000}]
`
	// frameTime is how long a frame of fullPayload takes at 10 Mbit/s.
	fullPayload, frameTime = 1250 - 18 - 80 - ethernetOverhead, time.Millisecond
)

func gold(fields string) string {
	return `channels: [{name: gold, type: FGU, id: 1, carrier: line, ` + fields + `}]`
}

func toGold(hops uint8, at int, number uint16, size int) []byte {
	return routed(hops, []string{goldSID, far}, at, number, experiment, make([]byte, size))
}

// framed is a broadcast frame, which with VLAN 0 is untagged.
func framed(from net.HardwareAddr, vlan byte, packet []byte) []byte {
	var tag []byte
	if vlan != 0 {
		tag = []byte{0x81, 0, 0, vlan}
	}
	return slices.Concat(layers.EthernetBroadcast, from, tag, []byte{0x86, 0xdd}, packet)
}

func (w *wire) expectBroadcast(want []byte) {
	w.t.Helper()
	if got := w.await(func(frame []byte) bool { return frame[0] == 0xff }); !bytes.Equal(got, want) {
		w.t.Fatalf("%s got\n%x, want\n%x", w.peer.name, got, want)
	}
}

func (n *node) gold() dataplane.ChannelState {
	n.t.Helper()
	states, err := n.ChannelStates(n.t.Context())
	must(n.t, err)
	return states["gold"]
}

func (n *node) awaitGold(up bool) {
	n.t.Helper()
	eventually(n.t, fmt.Sprintf("the channel's state is %t", up), func() bool { return n.gold().Up == up })
}

func TestChannelCarriesBothWays(t *testing.T) {
	n := start(t)
	n.put(line)
	west, east := n.west.wire(t), n.east.wire(t)
	west.send(toGold(9, 0, 0, 0))
	n.expectDrops("channel_unknown", 1)

	for i, vlan := range []byte{100, 0, 101} {
		n.put(gold(fmt.Sprintf("slots: 1, vlan: %d", vlan)))
		n.awaitGold(true)
		west.send(toGold(9, 0, 0, 0))
		east.expectBroadcast(framed(n.east.nodeMAC, vlan, toGold(8, 1, 0, 0)))

		back := []string{"2001:db8:b::1", westHost}
		must(t, east.port.Write(framed(n.east.mac, vlan+1, routed(9, back, 0, 0, experiment, []byte("astray")))))
		must(t, east.port.Write(framed(n.east.mac, vlan, routed(9, back, 0, 0, experiment, nil))))
		west.expect(routed(8, back, 1, 0, experiment, nil))
		if s := n.gold(); s.Sent.Packets != uint64(i+1) || s.Received.Packets < uint64(i+1) {
			t.Errorf("the channel counted %+v", s)
		}

		// Not even End.DX2 may send in the channel.
		before := n.counters().Drops["port_excess"]
		west.send(ip(westHost, "2001:db8:b::5", 9, 143, framed(n.west.mac, vlan, plain(westHost, far, 9, "intruder"))))
		eventually(t, "the frame is dropped", func() bool { return n.counters().Drops["port_excess"] > before })
	}
	n.expectDrops("queue_full", 0)
	west.send(plain(westHost, far, 9, "routed"))
	east.expect(plain(westHost, far, 8, "routed"))

	// The host's own untagged frames may have been on their way as the channel left VLAN 0.
	before := n.counters().Drops["channel_deleted"]
	n.remove(n.items(gold("slots: 1")))
	west.send(toGold(9, 0, 0, 0))
	n.expectDrops("channel_deleted", before+1)
	n.expectDrift()
}

func TestChannelFollowsItsPort(t *testing.T) {
	n := start(t)
	n.put(line + gold("slots: 1, vlan: 100"))
	west, east := n.west.wire(t), n.east.wire(t)
	n.awaitGold(true)

	n.put(strings.Replace(bothInterfaces, "type: DPDK,", `type: DPDK, mtu: 1400, physAddress: "02:00:00:00:aa:01",`, 1))
	west.send(toGold(9, 0, 0, 1321))
	west.expectError(layers.ICMPv6TypePacketTooBig)
	west.send(toGold(9, 0, 0, 1320))
	east.expectBroadcast(framed(net.HardwareAddr{2, 0, 0, 0, 0xaa, 1}, 100, toGold(8, 1, 0, 1320)))

	n.east.change(t, netlink.LinkSetDown)
	n.awaitGold(false)
	west.send(toGold(9, 0, 0, 0))
	n.expectDrops("channel_down", 1)

	n.put(`carriers: [{name: line, type: MTN, slots: 1, interface: west}]`)
	n.awaitGold(true)
	west.send(toGold(9, 0, 0, 0))
	west.expectBroadcast(framed(n.west.nodeMAC, 100, toGold(8, 1, 0, 0)))
	// The new address has cost east its neighbour.
	n.repair()

	n.signals(func() error { return netlink.LinkDel(device(t, "west")) })
	n.expectDrift(intent.CarrierKind.Prefix+"line", intent.ChannelKind.Prefix+"gold", "config/vpp/v2/interfaces/west")
}

func TestChannelIsShapedAndResized(t *testing.T) {
	// Without stamps, a stall may be dated earlier by the slack.
	const burst, slack = 200, shortestSleep + sleepSlack
	n := start(t)
	n.put(line + gold("slots: 1, vlan: 100, maxQueueDelay: 1s"))
	west, east := n.west.wire(t), n.east.wire(t)
	n.awaitGold(true)
	began := time.Now()
	for i := range uint16(burst) {
		if west.send(toGold(9, 0, i, fullPayload)); i == burst*3/4 {
			eventually(t, "the frames are in the channel", func() bool { return n.counters().SIDs[netip.MustParseAddr("2001:db8:b:c::")].Packets > uint64(i) })
			n.put(gold("slots: 2, vlan: 100, maxQueueDelay: 1s"))
		}
	}
	for i := range uint16(burst) {
		east.expectBroadcast(framed(n.east.nodeMAC, 100, toGold(8, 1, i, fullPayload)))
	}
	if took, least := time.Since(began), burst*frameTime*3/4-slack; took < least {
		t.Errorf("the frames took %v, want at least %v", took, least)
	}

	n.put(gold("slots: 1, vlan: 100"))
	began = time.Now()
	for range burst {
		west.send(toGold(9, 0, 0, fullPayload))
	}
	var s dataplane.ChannelState
	eventually(t, "every frame is accounted for", func() bool { s = n.gold(); return s.Sent.Packets+s.Excess == 2*burst })
	if sent, most := s.Sent.Packets-burst, uint64((time.Since(began)+slack)/frameTime)+2; sent > most {
		t.Errorf("%d frames were sent, want at most %d", sent, most)
	}
	n.expectDrops("channel_excess", s.Excess)
}

func TestStallIsNoBurst(t *testing.T) {
	const frames = 30
	n := start(t)
	n.put(line + gold("slots: 1, vlan: 100"))
	west, east := n.west.wire(t), n.east.wire(t)
	n.awaitGold(true)
	for _, stamped := range []bool{n.filter.writes, false} {
		n.forwarder.change(func() {
			n.tables[0].tap.stamped = stamped
			// This is how the clock stands while packets flow.
			n.forwarder.clock.tick(time.Now(), shortestSleep)
			for i := range uint16(frames) {
				west.send(toGold(9, 0, i, fullPayload))
				time.Sleep(frameTime)
			}
		})
		for i := range uint16(frames) {
			east.expectBroadcast(framed(n.east.nodeMAC, 100, toGold(8, 1, i, fullPayload)))
		}
	}
}

func TestChannelsAndLabelsAllocateNothing(t *testing.T) {
	const packets = 500
	n := start(t)
	n.put(line + gold("slots: 1, vlan: 100"))
	n.put(switching)
	must(t, n.Put(t.Context(), nil, swap(0x10, "east", eastHost)))
	n.awaitGold(true)
	west, f, main := n.west.wire(t), n.forwarder, n.tables[0]
	for _, packet := range [][]byte{toGold(9, 0, 0, 0), routed(9, []string{"2001:db8:b:d::10", far}, 0, 0, experiment, nil)} {
		f.change(func() {
			for range 2 * packets {
				west.send(packet)
			}
			served := 0
			made := testing.AllocsPerRun(packets, func() {
				if f.receivePacket(main, main.tap) {
					served++
				}
				f.pace()
			})
			if made > 0 || served < packets/2 {
				t.Errorf("each of %d packets took %v allocations", served, made)
			}
			for f.receivePacket(main, main.tap) {
				f.pace()
			}
		})
	}
}

func TestOtherTrafficGetsTheRest(t *testing.T) {
	const flood = 500
	n := start(t)
	n.put(strings.Replace(line, "portMbps: 5000", "portMbps: 30", 1) + gold("slots: 2, vlan: 100, maxQueueDelay: 1s"))
	west, east := n.west.wire(t), n.east.wire(t)
	n.awaitGold(true)
	began := time.Now()
	for i := range uint16(flood) {
		if west.send(routed(9, []string{goldSID, far}, 1, 0, experiment, make([]byte, fullPayload+4))); i%10 == 0 {
			west.send(toGold(9, 0, i, 0))
		}
	}
	var passed, inChannel uint64
	east.await(func(frame []byte) bool {
		if frame[0] == 0xff {
			inChannel++
		} else if len(frame) > fullPayload {
			passed++
		}
		return inChannel == flood/10 && passed+n.counters().Drops["port_excess"] >= flood
	})
	if most := uint64((time.Since(began)+restBurst)/frameTime) + 2; passed == 0 || passed > most {
		t.Errorf("%d frames of other traffic passed, want 1 to %d", passed, most)
	}
}

func TestChannelsAreRefused(t *testing.T) {
	n := start(t)
	n.put(line + gold("slots: 1, vlan: 100"))
	for cause, text := range map[string]string{
		"has this VLAN":        `channels: [{name: other, type: FGU, id: 2, carrier: line, slots: 1, vlan: 100}]`,
		"has this type and ID": `channels: [{name: other, type: FGU, id: 1, carrier: line, slots: 1, vlan: 101}]`,
		"has this port":        `carriers: [{name: other, type: MTN, slots: 1, interface: east}]`,
	} {
		if err := n.Put(t.Context(), nil, n.items(text)[0]); !errors.Is(err, dataplane.ErrRefused) || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s gave %v", text, err)
		}
	}

	foreign := netlink.NewHtb(netlink.QdiscAttrs{LinkIndex: device(t, "west").Attrs().Index, Handle: 1 << 16, Parent: netlink.HANDLE_ROOT})
	must(t, netlink.QdiscAdd(foreign))
	second := n.items(`carriers: [{name: second, type: MTN, slots: 1, interface: west}]`)[0]
	if err := n.Put(t.Context(), nil, second); err == nil || !strings.Contains(err.Error(), "someone else's qdisc") {
		t.Errorf("a port with a qdisc gave %v", err)
	}
	n.expectDrift()
	must(t, netlink.QdiscDel(foreign))
	must(t, n.Put(t.Context(), nil, second))

	template := *n.items(gold("slots: 1"))[0].(*intent.Channel)
	for i := range uint32(intent.MaxChannels) {
		ch := template
		ch.Name, ch.ID, ch.Carrier, ch.VLAN = fmt.Sprint(i), i+2, []string{"line", "second"}[i%2], uint16(101+i/2)
		if err := n.Put(t.Context(), nil, &ch); i < intent.MaxChannels-1 {
			must(t, err)
		} else if !errors.Is(err, dataplane.ErrRefused) || !strings.Contains(err.Error(), `"channels"`) {
			t.Errorf("one channel too many gave %v", err)
		}
	}
	if items, err := n.Dump(t.Context()); err != nil || len(items) != len(n.want)+intent.MaxChannels {
		t.Errorf("the dump has %d items (%v)", len(items), err)
	}
}
