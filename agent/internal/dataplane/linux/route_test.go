package linux

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/vpp-plugin/core"
)

// paths describes the kernel's routes to a prefix, the best first.
func paths(t testing.TB, prefix string) string {
	t.Helper()
	dst, family := ipNet(prefix), unix.AF_INET6
	if dst.IP.To4() != nil {
		family = unix.AF_INET
	}
	routes, err := netlink.RouteListFiltered(family, &netlink.Route{Dst: dst}, netlink.RT_FILTER_DST)
	must(t, err)
	var described []string
	for _, r := range routes {
		var hops []string
		for _, h := range r.MultiPath {
			hops = append(hops, fmt.Sprintf("%s*%d", h.Gw, h.Hops+1))
		}
		if r.Type == unix.RTN_BLACKHOLE {
			hops = []string{"drop"}
		} else if hops == nil {
			hops = []string{r.Gw.String()}
		}
		slices.Sort(hops)
		described = append(described, strings.Join(hops, "+"))
	}
	return strings.Join(described, ", ")
}

func expectPaths(t testing.TB, prefix, want string) {
	t.Helper()
	if got := paths(t, prefix); got != want {
		t.Fatalf("the routes to %s are %q, want %q", prefix, got, want)
	}
}

func TestWeightsPreferencesAndRecursion(t *testing.T) {
	for _, r := range []*strings.Replacer{
		strings.NewReplacer("NEAR", "2001:db8:e::/48", "FAR", "2001:db8:f::/48", "HOP", "2001:db8:e::1", "WEST", westHost, "EAST", eastHost),
		strings.NewReplacer("NEAR", "10.5.0.0/16", "FAR", "10.6.0.0/16", "HOP", "10.5.0.1", "WEST", "10.0.1.2", "EAST", "10.0.2.2"),
	} {
		t.Run(r.Replace("NEAR"), func(t *testing.T) {
			n := start(t)
			put := func(route string) { n.put(r.Replace("routes: [" + route + "]")) }
			remove := func(route string) { n.remove(n.items(r.Replace("routes: [" + route + "]"))) }
			expect := func(prefix, want string) {
				t.Helper()
				expectPaths(t, r.Replace(prefix), r.Replace(want))
				n.expectDrift()
			}
			put(`{dstNetwork: "FAR", nextHopAddr: "HOP"}`)
			expect("FAR", "")
			put(`{dstNetwork: "NEAR", nextHopAddr: "EAST", outgoingInterface: east, weight: 3}`)
			expect("FAR", "EAST")
			put(`{dstNetwork: "NEAR", nextHopAddr: "WEST"}, {dstNetwork: "NEAR", type: DROP}`)
			expect("NEAR", "WEST*1+EAST*3, drop")
			expect("FAR", "WEST*85+EAST*256")
			put(`{dstNetwork: "NEAR", nextHopAddr: "EAST", outgoingInterface: east, preference: 1}, {dstNetwork: "NEAR", type: DROP, preference: 2}`)
			expect("NEAR", "WEST, EAST, drop")
			expect("FAR", "WEST")

			// Without carrier the kernel takes the next preference.
			n.west.change(t, netlink.LinkSetDown)
			eventually(t, "the far route follows", func() bool { return paths(t, r.Replace("FAR")) == r.Replace("EAST") })
			n.west.change(t, netlink.LinkSetUp)
			eventually(t, "the far route is back", func() bool { return paths(t, r.Replace("FAR")) == r.Replace("WEST") })

			remove(`{dstNetwork: "NEAR", nextHopAddr: "WEST"}, {dstNetwork: "NEAR", nextHopAddr: "EAST", outgoingInterface: east}`)
			expect("FAR", "")
			// A route cannot be reached through itself.
			put(`{dstNetwork: "NEAR", nextHopAddr: "HOP"}`)
			expect("NEAR", "drop")
		})
	}
}

func TestCutLinkIsLeftDownAndHeals(t *testing.T) {
	n := start(t)
	n.put(toFar + steerBoth + `srv6Localsids: [{sid: "2001:db8:b::4", endFunctionDx4: {outgoingInterface: east, nextHop: 10.0.2.2}}]`)
	n.put(`routes: [{dstNetwork: 10.5.0.0/16, nextHopAddr: 10.0.2.2}]`)
	west, east, link := n.west.wire(t), n.east.wire(t), device(t, "east")
	before := hostState(t)
	healed := func() {
		t.Helper()
		eventually(t, "all is back", func() bool { return slices.Equal(hostState(t), before) })
		n.expectDrift()
		west.send(plain(westHost, "2001:db8:c::1", 9, "healed"))
		east.expectInside(plain(westHost, "2001:db8:c::1", 8, "healed"))
	}

	n.signals(func() error { return netlink.LinkSetDown(link) })
	n.expectDrift()
	n.put(bothInterfaces)
	if device(t, "east").Attrs().Flags&net.FlagUp != 0 {
		t.Fatal("the driver raised a link that was cut")
	}
	n.signals(func() error { return netlink.LinkSetUp(link) })
	healed()

	// The driver may never see the link down.
	n.mu.Lock()
	must(t, netlink.LinkSetDown(link))
	must(t, netlink.LinkSetUp(link))
	n.mu.Unlock()
	healed()

	n.put(`interfaces: [{name: east, type: DPDK, ipAddresses: ["2001:db8:2::1/64", 10.0.2.1/24]}]`)
	n.expectDrift()
	expectPaths(t, "10.5.0.0/16", "")
	n.put(bothInterfaces)
	healed()
}

func TestRoutesOutliveTheLastAddress(t *testing.T) {
	n := start(t)
	n.put(`routes: [{dstNetwork: 10.5.0.0/16, nextHopAddr: 10.0.2.2, outgoingInterface: east}]`)
	n.put(`interfaces: [{name: east, type: DPDK, enabled: true, ipAddresses: ["2001:db8:2::1/80"]}]`)
	expectPaths(t, "10.5.0.0/16", "10.0.2.2")
	n.expectDrift()
	conn, err := net.ListenPacket("udp", "[2001:db8:2::1]:0")
	must(t, err)
	must(t, conn.Close())
}

func TestSuccessorOfAVanishedInterfaceGetsNothing(t *testing.T) {
	n := start(t)
	const dependants = `
arps: [{interface: east, ipAddress: "2001:db8:2::2", physAddress: "02:00:00:00:02:02", static: true}]
routes: [{dstNetwork: "2001:db8:e::/48", nextHopAddr: "2001:db8:2::2", outgoingInterface: east}]
srv6Localsids:
  - {sid: "2001:db8:b::2", endFunctionDx2: {outgoingInterface: east}}
  - {sid: "2001:db8:b::6", endFunctionDx6: {outgoingInterface: east, nextHop: "2001:db8:2::2"}}`
	n.put(dependants)
	west, old := n.west.wire(t), device(t, "east")
	inner := plain(westHost, far, 9, "secret")
	send := func() {
		west.send(ip(westHost, "2001:db8:b::6", 9, 41, inner))
		west.send(ip(westHost, "2001:db8:b::2", 9, 143, slices.Concat([]byte{2, 0, 0, 0, 2, 2, 2, 0, 0, 0, 2, 1, 0x86, 0xdd}, inner)))
	}

	// The packets come before the driver has heard of either change.
	var east *wire
	func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		must(t, netlink.LinkDel(old))
		east = connect(t, "east", 2, old.Attrs().Index).wire(t)
		must(t, netlink.LinkSetUp(device(t, "east")))
		send()
		eventually(t, "the frame is dropped", func() (dropped bool) {
			n.forwarder.change(func() { dropped = n.forwarder.counts[core.DropNoOutput] == 1 })
			return dropped
		})
	}()
	n.expectDrift(
		"config/vpp/srv6/v2/localsid/2001:db8:b::2", "config/vpp/srv6/v2/localsid/2001:db8:b::6", "config/vpp/v2/arp/east/2001:db8:2::2",
		"config/vpp/v2/interfaces/east", "config/vpp/v2/route/if/east/vrf/0/dst/2001:db8:e::/48/gw/2001:db8:2::2",
	)
	send()

	n.repair()
	west.send(ip(westHost, "2001:db8:b::6", 9, 41, plain(westHost, far, 9, "first")))
	east.expect(plain(westHost, far, 8, "first"))
}

func TestDeletedTapIsMadeAgain(t *testing.T) {
	n := start(t)
	n.put(toFar + steerBoth + `srv6Localsids: [{sid: "2001:db8:b::6", endFunctionDt6: {}}]`)
	west, east := n.west.wire(t), n.east.wire(t)
	for _, harm := range []func(netlink.Link) error{netlink.LinkSetDown, netlink.LinkDel} {
		n.signals(func() error { return harm(device(t, "sixrail0")) })
		n.expectDrift()
		west.send(ip(westHost, "2001:db8:b::6", 1, 41, plain(westHost, "2001:db8:c::1", 9, "again")))
		east.expectInside(plain(westHost, "2001:db8:c::1", 8, "again"))
	}
}

func TestTapThatFailedIsMadeAgain(t *testing.T) {
	const frames = `srv6Steerings: [{name: frames, policyBsid: "2001:db8:b::b1", l2Traffic: {interfaceName: west}}]`
	n := start(t)
	n.put(toFar)
	sound := frameTapSettings
	frameTapSettings = []assignment{{linkMTU, "1"}}
	err := n.Put(t.Context(), nil, n.items(frames)[0])
	if frameTapSettings = sound; !errors.Is(err, unix.EINVAL) {
		t.Fatalf("a TAP that takes no settings gave %v", err)
	}

	n.put(frames)
	n.expectDrift()
	west, east := n.west.wire(t), n.east.wire(t)
	frame := west.frame(plain(westHost, eastHost, 9, "steered"))
	must(t, west.port.Write(frame))
	east.await(func(outer []byte) bool { return bytes.HasSuffix(outer, frame) })
}

func TestHostSpeaksInsideAVRF(t *testing.T) {
	n := start(t)
	n.put(`
vrfs: [{id: 7, protocol: IPV6}, {id: 7, protocol: IPV4}]
interfaces: [{name: east, type: DPDK, enabled: true, ipAddresses: ["2001:db8:2::1/64", 10.0.2.1/24], vrf: 7}]
routes:
  - {vrfId: 7, dstNetwork: "2001:db8:e::/48", nextHopAddr: "2001:db8:2::2"}
  - {vrfId: 7, dstNetwork: 10.5.0.0/16, nextHopAddr: 10.0.2.2}`)
	east := n.east.wire(t)
	bound := net.Dialer{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		failed := raw.Control(func(fd uintptr) { err = unix.BindToDevice(int(fd), "east") })
		return errors.Join(failed, err)
	}}
	for _, to := range []string{"[2001:db8:e::1]:9", "10.5.0.1:9"} {
		if _, err := net.Dial("udp", to); !errors.Is(err, unix.ENETUNREACH) {
			t.Errorf("dialling %s outside the VRF gave %v", to, err)
		}
		conn, err := bound.Dial("udp", to)
		must(t, err)
		_, err = conn.Write([]byte("bound"))
		must(t, err)
		must(t, conn.Close())
		if got := east.next(); !bytes.HasSuffix(got, []byte("bound")) {
			t.Errorf("east got %x", got)
		}
	}
	// The kernel's answer goes back by the VRF of the question.
	for _, own := range []string{"[2001:db8:2::1]:9", "10.0.2.1:9"} {
		if _, err := n.east.DialContext(t.Context(), "tcp", own); !errors.Is(err, unix.ECONNREFUSED) {
			t.Errorf("dialling %s gave %v", own, err)
		}
	}
}
