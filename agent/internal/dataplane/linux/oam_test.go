package linux

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

const (
	westPort = "2001:db8:1::1"

	everyWayOut = toFar + `
srv6Localsids:
  - {sid: "2001:db8:b::1", baseEndFunction: {}}
  - {sid: "2001:db8:b::2", endFunctionX: {outgoingInterface: east, nextHop: "2001:db8:2::2"}}
  - {sid: "2001:db8:b:d::", prefixLength: 80, endFunctionXcopd: {}}
  - {sid: "2001:db8:b:f::", prefixLength: 80, endFunctionCopc: {dataSid: "2001:db8:b:d::"}}
  - {sid: "2001:db8:b:c::", prefixLength: 80, endFunctionBxc: {channels: [gold]}}
labelSwaps: [{inSid: "2001:db8:b:d::10", outSid: "2001:db8:e::3", outgoingInterface: east, nextHop: "2001:db8:2::2"}]
`
)

// echo is an ICMPv6 message from west whose payload is a magic number.
func echo(to string, kind uint8, magic uint32) []byte {
	icmp := &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(kind, 0)}
	if err := icmp.SetNetworkLayerForChecksum(&layers.IPv6{SrcIP: net.ParseIP(westHost), DstIP: net.ParseIP(to)}); err != nil {
		panic(err)
	}
	return serialise(icmp, gopacket.Payload(binary.BigEndian.AppendUint32([]byte{0, 1, 0, 1}, magic)))
}

func (n *node) expectPunt(kind dataplane.PuntKind, sid string, packet []byte) dataplane.Punt {
	n.t.Helper()
	select {
	case p := <-n.Punts(kind):
		want, _ := netip.ParseAddr(sid)
		if p.SID != want || p.Size != len(packet) || !bytes.Equal(p.Packet, packet[:min(len(packet), core.CopySize)]) {
			n.t.Fatalf("punted %d bytes at %s:\n%x, want at %s:\n%x", p.Size, p.SID, p.Packet, want, packet)
		}
		return p
	case <-time.After(patience):
		n.t.Fatal("nothing was punted")
		return dataplane.Punt{}
	}
}

func TestInjectedPacketsKeepTheirHopLimit(t *testing.T) {
	n := start(t)
	n.put(everyWayOut)
	east := n.east.wire(t)
	limits := []uint8{1, 2, 254}
	if n.filter.writes {
		limits = append(limits, 255)
	}
	for _, hops := range limits {
		for _, first := range []string{far, "2001:db8:b::1", "2001:db8:b::2", "2001:db8:b:d::10"} {
			segments := slices.Compact([]string{first, far})
			must(t, n.Inject(t.Context(), 0, routed(hops, segments, 0, 0, experiment, nil)))
			want := routed(hops, segments, len(segments)-1, 0, experiment, nil)
			if first == "2001:db8:b:d::10" {
				want = plain(westHost, far, hops, "")
			}
			east.expect(want)
		}
	}
	whole := plain(westHost, far, 9, "x")
	if n.Inject(t.Context(), 0, whole[:ipv6Size]) == nil || n.Inject(t.Context(), 7, whole) == nil {
		t.Error("a packet that is cut short, or is for no table, was taken")
	}
}

func TestWay(t *testing.T) {
	n := start(t)
	n.put(everyWayOut)
	a := netip.MustParseAddr
	for to, want := range map[string]dataplane.Way{
		far:      {Interface: "east", NextHop: a(eastHost), Source: a("2001:db8:2::1")},
		westHost: {Interface: "west", NextHop: a(westHost), Source: a(westPort)},
		westPort: {Source: a(westPort)},
	} {
		if got, err := n.Way(t.Context(), 0, a(to)); got != want || err != nil {
			t.Errorf("the way to %s is %v (%v), want %v", to, got, err, want)
		}
	}
	n.put(`srv6Global: {encapSourceAddress: "2001:db8:a::"}`)
	if got, err := n.Way(t.Context(), 0, a("2001:db8:b::1")); got != (dataplane.Way{Source: a("2001:db8:a::")}) || err != nil {
		t.Errorf("the way to a SID is %v (%v)", got, err)
	}
	if _, err := n.Way(t.Context(), 0, a("2001:db8:77::1")); !errors.Is(err, dataplane.ErrNoRoute) {
		t.Errorf("an address without a route gave %v", err)
	}
}

func TestPunts(t *testing.T) {
	n := start(t)
	n.put(everyWayOut + `oam: {oFlag: {enabled: true, packetsPerSecond: 10}}`)
	west, east := n.west.wire(t), n.east.wire(t)
	for _, c := range []struct {
		kind    dataplane.PuntKind
		to, sid string
		message uint8
		magic   uint32
	}{
		{dataplane.PuntAnswer, westPort, "", layers.ICMPv6TypeEchoReply, core.ProbeMagic},
		{dataplane.PuntAnswer, "2001:db8:b::1", "2001:db8:b::1", layers.ICMPv6TypeEchoReply, core.ProbeMagic},
		{dataplane.PuntSignal, "2001:db8:b:f::11", "2001:db8:b:f::", layers.ICMPv6TypeEchoRequest, core.SignalMagic},
	} {
		west.send(ip(westHost, c.to, 7, layers.IPProtocolICMPv6, echo(c.to, c.message, 0)))
		packet := ip(westHost, c.to, 7, layers.IPProtocolICMPv6, echo(c.to, c.message, c.magic))
		packet[1] = 0x45 // Parts of the traffic class and of the flow label.
		west.send(packet)
		n.expectPunt(c.kind, c.sid, packet)
	}

	const flood = 50
	marked := func(hops uint8, at int) []byte {
		p := routed(hops, []string{"2001:db8:b::1", far}, at, 0, experiment, make([]byte, 900))
		p[ipv6Size+5] = 0x20
		return p
	}
	began := time.Now()
	var sent time.Time
	n.forwarder.change(func() {
		west.send(marked(9, 0))
		sent = time.Now()
	})
	if p := n.expectPunt(dataplane.PuntCopy, "2001:db8:b::1", marked(9, 0)); p.Time.Before(began) || n.filter.writes && p.Time.After(sent) {
		t.Errorf("a packet that came between %v and %v has the time %v", began, sent, p.Time)
	}
	for range flood {
		east.expect(marked(8, 1))
		west.send(marked(9, 0))
	}
	east.expect(marked(8, 1))
	events := n.counters().Events
	if copies := events["oam_copies"]; copies+events["oam_limited"] != flood+1 || float64(copies) > 2+10*time.Since(began).Seconds() {
		t.Errorf("%d copies were made and %d prevented in %v", copies, events["oam_limited"], time.Since(began))
	}
}

func TestOrdinaryToolsReachEverySID(t *testing.T) {
	n := start(t)
	n.put(everyWayOut)
	for _, sid := range []string{"2001:db8:b::1", "2001:db8:b::2", "2001:db8:b::b1", "2001:db8:b:c:0:1:0:1", "2001:db8:b:d::10", "2001:db8:b:f::"} {
		for command, want := range map[string]string{"ping -n -c 1 -t 1 -W 20": "bytes from " + sid, "traceroute -n -q 1 -m 1 -w 20": " 1  " + sid} {
			args := append(strings.Fields(command), sid)
			if _, err := exec.LookPath(args[0]); err != nil {
				t.Skip(err)
			}
			var out []byte
			err := n.west.Do(func() (err error) {
				out, err = exec.CommandContext(t.Context(), args[0], args[1:]...).CombinedOutput()
				return err
			})
			if err != nil || !strings.Contains(string(out), want) {
				t.Errorf("%s: %v\n%s", args, err, out)
			}
		}
	}
}

func TestTimeExceededShowsTheLink(t *testing.T) {
	n := start(t)
	n.put(everyWayOut)
	west, east := n.west.wire(t), n.east.wire(t)
	// The probes come by east, and the answers go by west.
	for _, probe := range [][]byte{plain(westHost, far, 1, "transit"), routed(1, []string{"2001:db8:b::1", far}, 0, 0, experiment, nil)} {
		east.send(append(probe, "padding"...))
		if source, _, body := west.expectError(layers.ICMPv6TypeTimeExceeded); source.String() != "2001:db8:2::1" || !bytes.Equal(body[4:], probe) {
			t.Errorf("Time Exceeded came from %s and quoted %x", source, body)
		}
	}
	n.expectDrops("hop_limit", 2)
}

func TestInterfaceAddressIsNoSID(t *testing.T) {
	n := start(t)
	n.put(everyWayOut)
	west, east := n.west.wire(t), n.east.wire(t)
	for _, first := range []string{westPort, "2001:db8:b::1"} {
		west.send(routed(9, slices.Compact([]string{first, westPort}), 0, 0, layers.IPProtocolICMPv6, echo(westPort, layers.ICMPv6TypeEchoRequest, 0)))
		if source, _, _ := west.expectError(layers.ICMPv6TypeEchoReply); source.String() != westPort {
			t.Errorf("the reply came from %s", source)
		}
	}
	west.send(routed(9, []string{westPort, far}, 0, 0, experiment, nil))
	n.expectDrops("segments_left", 1)
	west.send(routed(9, []string{westPort}, 0, 0, layers.IPProtocolIPv6, plain(westHost, far, 9, "inside")))
	n.expectDrops("upper_layer", 1)
	west.send(plain(westHost, far, 9, "first"))
	east.expect(plain(westHost, far, 8, "first"))
}
