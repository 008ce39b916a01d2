package bench

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"go.fd.io/govpp/binapi/ip_types"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
)

// twoNodes is a head end and a merging node, joined by three memif links: one for
// each copy, and one back. Both poll, so each takes a core.
type twoNodes struct{ head, merger *rig }

// The destinations of packets that are routed or protected, and that leave the
// second node or come back to the first.
var (
	plainOut, protectedOut   = ip("2001:db8:c:1::9"), ip("2001:db8:c:2::9")
	plainBack, protectedBack = ip("2001:db8:d:1::9"), ip("2001:db8:d:2::9")
)

func newTwoNodes(b *testing.B) twoNodes {
	n := twoNodes{newRig(b, 0), newRig(b, 0)}
	for side, r := range []*rig{n.head, n.merger} {
		r.cli("create memif socket id 1 filename %s", filepath.Join(n.head.vpp.Dir, "memif.sock"))
		for link := range 3 {
			r.cli("create interface memif id %d socket-id 1 %s ring-size 16384 hw-addr 02:00:00:00:0%[1]d:0%[3]d",
				link, []string{"master", "slave no-zero-copy"}[side], side+1)
			r.configure(`set interface state memif1/%[1]d up
				set interface ip address memif1/%[1]d 2001:db8:3:%[1]d::%[2]d/64
				set ip neighbor memif1/%[1]d 2001:db8:3:%[1]d::%[3]d 02:00:00:00:0%[1]d:0%[3]d static`, link, side+1, 2-side)
		}
	}
	n.head.configure(`set interface mac address pg0 02:00:00:00:00:10
		set ip neighbor pg0 2001:db8:1::2 02:00:00:00:00:11 static
		ip route add %s/128 via 2001:db8:3:0::2 memif1/0
		ip route add %s/128 via 2001:db8:3:1::2 memif1/1
		ip route add %s/128 via 2001:db8:3:0::2 memif1/0
		ip route add %s/128 via 2001:db8:3:0::2 memif1/0
		ip6 table add 1
		set interface ip address del memif1/2 all
		set interface ip6 table memif1/2 1
		set interface ip address memif1/2 2001:db8:3:2::1/64
		ip route add 2001:db8:d::/48 table 1 via 2001:db8:1::2 pg0`,
		with(endM, 7, 1), with(endM, 7, 2), plainOut, plainBack)
	n.merger.configure(`ip route add 2001:db8:c::/48 via 2001:db8:2::2 pg1
		ip route add 2001:db8:d::/48 via 2001:db8:3:2::1 memif1/2`)

	sids := [8]ip_types.IP6Address{with(endM, 7, 1).As16(), with(endM, 7, 2).As16()}
	n.merger.call(&sixrail.SixrailSidSet{Sid: sixrail.SixrailSid{
		Prefix: ip_types.IP6Prefix{Address: endM.As16(), Len: 80}, Behaviour: sixrail.SIXRAIL_API_END_M,
	}}, new(sixrail.SixrailSidSetReply))
	n.merger.call(&sixrail.SixrailFlowSet{Flow: sixrail.SixrailFlow{
		Name: "bench", NSids: 2, Sids: sids, Copies: 2, Window: 32768, ResetTimeoutUs: 100_000,
	}}, new(sixrail.SixrailFlowSetReply))
	n.head.call(&sixrail.SixrailPolicySet{Policy: sixrail.SixrailPolicy{
		Bsid: redundant.As16(), Mode: sixrail.SIXRAIL_API_REDUNDANT, Lists: []sixrail.SixrailList{
			{NSegments: 1, Segments: [16]ip_types.IP6Address{sids[0]}}, {NSegments: 1, Segments: [16]ip_types.IP6Address{sids[1]}},
		},
	}}, new(sixrail.SixrailPolicySetReply))
	for _, to := range []netip.Addr{protectedOut, protectedBack} {
		n.head.steer(netip.PrefixFrom(to, 128), redundant)
	}
	for deadline := time.Now().Add(30 * time.Second); len(connected.FindAllString(n.head.cli("show memif"), -1)) < 3; {
		if time.Sleep(100 * time.Millisecond); time.Now().After(deadline) {
			b.Fatalf("the links stay down:\n%s", n.head.cli("show memif"))
		}
	}
	return n
}

var (
	connected  = regexp.MustCompile(`flags admin-up connected`)
	sentByPort = regexp.MustCompile(`tx packets\s+(\d+)`)
)

func (n twoNodes) delivered() int {
	found := sentByPort.FindStringSubmatch(n.merger.cli("show interface pg1"))
	if found == nil {
		return 0
	}
	count, err := strconv.Atoi(found[1])
	n.merger.must(err)
	return count
}

// lossFree searches for the highest rate at which every packet of a two-second trial arrives once.
func (n twoNodes) lossFree(to netip.Addr) (best float64) {
	for low, high, step := 0.0, 16e6, 0; step < 7; step++ {
		rate := (low + high) / 2
		packets := int(2 * rate)
		stream := n.head.addStream([][]byte{udp(0, to)}, fmt.Sprintf("node ip6-input limit %d rate %.0f", packets, rate))
		before, start := n.delivered(), time.Now()
		n.head.cli("packet-generator enable-stream %s", stream)
		// Asking how far it is would take a core from the nodes.
		time.Sleep(2 * time.Second)
		n.head.awaitStreams()
		// The generator falls short of a rate that its core cannot carry.
		reached := min(rate, float64(packets)/time.Since(start).Seconds())
		time.Sleep(200 * time.Millisecond)
		n.head.cli("packet-generator delete %s", stream)
		if n.delivered()-before == packets {
			low, best = rate, max(best, reached)
		} else {
			high = rate
		}
	}
	return best
}

// roundTrips times packets from the first node's port through both nodes and back to it, in microseconds.
func (n twoNodes) roundTrips(to netip.Addr) (times []float64) {
	const packets = 2000
	r, name := n.head, filepath.Base(n.head.vpp.Dir)+".pcap"
	frame := slices.Concat([]byte{2, 0, 0, 0, 0, 0x10, 2, 0, 0, 0, 0, 0x11, 0x86, 0xdd}, udp(0, to))
	stream := r.addStream([][]byte{frame}, fmt.Sprintf("node ethernet-input limit %d rate 5000", packets))
	r.cli("pcap trace rx tx intfc pg0 max %d preallocate-data file %s", 3*packets, name)
	r.play(stream)
	r.cli("pcap trace off")
	r.cli("packet-generator delete %s", stream)
	var left []time.Time
	// VPP writes its traces nowhere but in /tmp.
	r.readCapture(filepath.Join("/tmp", name), func(packet []byte, at time.Time) {
		if packet[7] == 64 {
			left = append(left, at)
		} else if len(times) < len(left) {
			times = append(times, float64(at.Sub(left[len(times)]).Microseconds()))
		}
	})
	if len(times) != packets {
		r.Fatalf("%d of %d packets to %s came back:\n%s", len(times), packets, to, n.merger.cli("show errors"))
	}
	return times
}

// middleMean is the mean of the middle half, which is finer than the capture's microseconds.
func middleMean(values []float64) (mean float64) {
	middle := slices.Sorted(slices.Values(values))[len(values)/4 : len(values)*3/4]
	for _, v := range middle {
		mean += v / float64(len(middle))
	}
	return mean
}

// BenchmarkEndToEnd takes a flow of 64-byte packets through two VPPs, routed and with redundancy.
func BenchmarkEndToEnd(b *testing.B) {
	n := newTwoNodes(b)
	var plain, protected []float64
	for range 3 {
		plain, protected = append(plain, n.roundTrips(plainBack)...), append(protected, n.roundTrips(protectedBack)...)
	}
	plainRate, protectedRate := n.lossFree(plainOut), n.lossFree(protectedOut)
	b.ReportMetric(0, "ns/op")
	fmt.Printf("\nvpp   two nodes, loss-free: routed %.2f Mpps, redundant %.2f Mpps, ratio %.2f\n",
		plainRate/1e6, protectedRate/1e6, protectedRate/plainRate)
	fmt.Printf("vpp   through both and back: routed %.1f µs, redundant %.1f µs, added %.1f µs\n",
		middleMean(plain), middleMean(protected), middleMean(protected)-middleMean(plain))
}
