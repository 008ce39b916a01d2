package linux

import (
	"fmt"
	"net"
	"os"
	"runtime"
	"slices"
	"testing"
	"time"
	"unsafe"

	"github.com/gopacket/gopacket/layers"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

const endSID = "2001:db8:b::1"

// nobody is a MAC address that no host has, so that a frame for it costs its receiver the least.
var nobody = net.HardwareAddr{2, 0, 0, 0, 9, 9}

// makeRouter lets the host forward from west to far without a driver.
func makeRouter(b *testing.B) {
	const forwarding = "/proc/sys/net/ipv6/conf/all/forwarding"
	for name, a := range map[string]string{"west": "2001:db8:1::1/64", "east": "2001:db8:2::1/64"} {
		must(b, netlink.LinkSetUp(device(b, name)))
		must(b, netlink.AddrAdd(device(b, name), &netlink.Addr{IPNet: ipNet(a), Flags: unix.IFA_F_NODAD}))
	}
	east := device(b, "east").Attrs().Index
	must(b, netlink.NeighAdd(&netlink.Neigh{LinkIndex: east, IP: net.ParseIP(eastHost), HardwareAddr: nobody, State: netlink.NUD_PERMANENT}))
	must(b, netlink.RouteAdd(&netlink.Route{LinkIndex: east, Dst: ipNet("2001:db8:e::/48"), Gw: net.ParseIP(eastHost)}))
	must(b, os.WriteFile(forwarding, []byte("1"), 0))
	b.Cleanup(func() { must(b, os.WriteFile(forwarding, []byte("0"), 0)) })
}

// generator sends frames from west as cheaply as a program can.
type generator struct {
	*node
	socket int
	punted []byte
}

func newGenerator(n *node) generator {
	answer := ip(westHost, endSID, 9, layers.IPProtocolICMPv6, echo(endSID, layers.ICMPv6TypeEchoReply, core.ProbeMagic))
	g := generator{node: n, punted: (&wire{peer: n.west}).frame(answer)}
	n.west.change(n.t, func(l netlink.Link) (err error) {
		g.socket, err = openPacketSocket(newLink(l))
		return err
	})
	n.t.Cleanup(func() { must(n.t, unix.Close(g.socket)) })
	must(n.t, unix.SetsockoptInt(g.socket, unix.SOL_PACKET, unix.PACKET_QDISC_BYPASS, 1))
	return g
}

func (g generator) send(frame []byte, count int) {
	body := unix.Iovec{Base: &frame[0]}
	body.SetLen(len(frame))
	var messages [64]struct {
		unix.Msghdr
		sent uint32
	}
	for i := range messages {
		messages[i].Iov, messages[i].Iovlen = &body, 1
	}
	for count > 0 {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(g.socket), uintptr(unsafe.Pointer(&messages)), uintptr(min(count, len(messages))), 0, 0, 0)
		if errno != 0 {
			g.t.Fatal(errno)
		}
		count -= int(n)
	}
}

// A run sends these frames, in bursts of which several fit the forwarder's queue.
const runFrames, runBurst = tapQueueLength, tapQueueLength / 8

// fence sends the forwarder, if there is one, a packet that it punts. Waiting for
// that takes no processor time, as reading a counter again and again would.
func (g generator) fence() {
	if g.Driver != nil {
		g.send(g.punted, 1)
	}
}

func (g generator) awaitFence() {
	if g.Driver != nil {
		g.expectPunt(dataplane.PuntAnswer, endSID, g.punted[ethernetSize:])
	}
}

// flood sends a run as fast as the node takes it, and returns the frames a second.
func (g generator) flood(frame []byte) float64 {
	began := time.Now()
	g.fence()
	for range runFrames / runBurst {
		g.send(frame, runBurst)
		g.fence()
		g.awaitFence()
	}
	g.awaitFence()
	return runFrames / time.Since(began).Seconds()
}

// cost returns the process's time for a frame, in nanoseconds, and its allocations.
// The sender and the forwarder take turns: side by side, cores may slow each other.
func (g generator) cost(frame []byte) (nanoseconds, allocations float64) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	began := processorTime(g.t)
	for range runFrames / runBurst {
		if g.Driver == nil {
			g.send(frame, runBurst)
		} else {
			g.forwarder.change(func() { g.send(frame, runBurst) })
		}
		g.fence()
		g.awaitFence()
	}
	spent := processorTime(g.t) - began
	runtime.ReadMemStats(&after)
	return float64(spent) / runFrames, float64(after.Mallocs-before.Mallocs) / runFrames
}

// measure checks the bytes of a burst, and that both runs came out whole.
func (g generator) measure(frame, want []byte) (nanoseconds, allocations, rate float64) {
	const checked = 200
	port, err := g.east.OpenPort("eth0")
	must(g.t, err)
	g.send(frame, checked)
	for range checked {
		(&wire{g.t, g.east, port}).expect(want)
	}
	// It would cost time to leave it open.
	must(g.t, port.Close())

	left := func() uint64 { return device(g.t, "east").Attrs().Statistics.TxPackets }
	goal := left() + 2*runFrames
	nanoseconds, allocations = g.cost(frame)
	rate = g.flood(frame)
	eventually(g.t, "every frame has left", func() bool { return left() >= goal })
	return nanoseconds, allocations, rate
}

type series []float64

func (s series) quartile(n int) float64 { return slices.Sorted(slices.Values(s))[len(s)*n/4] }

func (s series) against(target float64) string {
	return fmt.Sprintf("%.2f (quartiles %.2f-%.2f)  target %.1f: %s", s.quartile(2), s.quartile(1), s.quartile(3), target, verdictOn(s.quartile(2) >= target))
}

// BenchmarkEnd compares End with the plain forwarding of a kernel that has none of
// the driver's rules, in turn over the same veth pairs.
//
// The first ratio is of one hop's processor time, on all cores. A third run, whose
// frames the node does not accept, gives the cost of sending and discarding, which
// is taken off both. The second is of packets a second from one sender. That has
// the sender's cost in it, gives the forwarder a core of its own, and means
// nothing on a busy machine.
func BenchmarkEnd(b *testing.B) {
	const rounds, target = 15, 0.7
	n := newNode(b)
	makeRouter(b)
	g, west := newGenerator(n), &wire{peer: n.west}
	at := func(hops uint8, segment int) []byte {
		return routed(hops, []string{endSID, far}, segment, 0, experiment, make([]byte, 64))
	}
	toSID, toFar := west.frame(at(9, 0)), west.frame(at(9, 1))

	var rigs, kernels, ends, byTime, rates, byRate, allocations series
	for b.Loop() {
		for range rounds {
			rig, _ := g.cost(slices.Concat(nobody, toFar[len(nobody):]))
			kernel, _, kernelRate := g.measure(toFar, at(8, 1))

			n.open()
			n.put(bothInterfaces + `srv6Localsids: [{sid: "` + endSID + `", baseEndFunction: {}}]`)
			end, made, rate := g.measure(toSID, at(8, 1))
			must(b, n.Close())
			n.Driver = nil

			rigs, kernels, ends = append(rigs, rig), append(kernels, kernel-rig), append(ends, end-rig)
			byTime, rates, byRate = append(byTime, (kernel-rig)/(end-rig)), append(rates, rate), append(byRate, rate/kernelRate)
			allocations = append(allocations, made)
		}
	}
	b.ReportMetric(0, "ns/op")
	fmt.Printf("\nlinux End against the kernel's forwarding, %.0f and %.0f ns a packet without the sender's %.0f: %s\n",
		ends.quartile(2), kernels.quartile(2), rigs.quartile(2), byTime.against(target))
	fmt.Printf("linux End against the kernel's forwarding, at %.0f packets a second from one sender: %s\n", rates.quartile(2), byRate.against(target))
	// The fences allocate a little, and so does the driver while it hears of its start.
	least := slices.Min(allocations)
	fmt.Printf("linux allocations for a packet, in the quietest round: %.2f  target 0: %s\n", least, verdictOn(least < 0.005))
}
