package linux

import (
	"bytes"
	"encoding/binary"
	"net"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/vishvananda/netlink"
)

const (
	westHost, eastHost = "2001:db8:1::2", "2001:db8:2::2"
	// far is a segment beyond east.
	far = "2001:db8:e::1"

	toFar = `
routes: [{dstNetwork: "2001:db8:e::/48", nextHopAddr: "2001:db8:2::2", outgoingInterface: east}]
srv6Policies: [{bsid: "2001:db8:b::b1", srhEncapsulation: true, segmentLists: [{segments: ["2001:db8:e::1"]}]}]
`
	steerBoth = `
srv6Steerings:
  - {name: six, policyBsid: "2001:db8:b::b1", l3Traffic: {prefixAddress: "2001:db8:c::/48"}}
  - {name: four, policyBsid: "2001:db8:b::b1", l3Traffic: {prefixAddress: 10.4.0.0/16}}
`
)

func TestHopLimitFallsByOne(t *testing.T) {
	n := start(t)
	n.put(toFar + steerBoth + `
srv6Localsids:
  - {sid: "2001:db8:b::1", baseEndFunction: {}}
  - {sid: "2001:db8:b::2", endFunctionX: {outgoingInterface: west, nextHop: "2001:db8:1::2"}}
  - {sid: "2001:db8:b::4", endFunctionDx4: {outgoingInterface: east, nextHop: 10.0.2.2}}
  - {sid: "2001:db8:b::6", endFunctionDt46: {}}`)
	west, east := n.west.wire(t), n.east.wire(t)

	for _, hops := range []uint8{2, 64, 255} {
		twice := []string{"2001:db8:b::1", "2001:db8:b::1", far}
		west.send(routed(hops, twice, 0, 0, experiment, []byte("twice")))
		east.expect(routed(hops-1, twice, 2, 0, experiment, []byte("twice")))

		back := []string{"2001:db8:b::1", "2001:db8:b::2", far}
		west.send(routed(hops, back, 0, 0, experiment, []byte("back")))
		west.expect(routed(hops-1, back, 2, 0, experiment, []byte("back")))

		west.send(plain(westHost, "2001:db8:c::1", hops, "steered"))
		east.expectInside(plain(westHost, "2001:db8:c::1", hops-1, "steered"))
		west.send(plain("10.0.1.2", "10.4.0.1", hops, "steered"))
		east.expectInside(plain("10.0.1.2", "10.4.0.1", hops-1, "steered"))

		// The outer header may come with its last hop.
		west.send(ip(westHost, "2001:db8:b::4", 1, layers.IPProtocolIPv4, plain("10.0.1.2", "192.0.2.1", hops, "crossed")))
		east.expect(plain("10.0.1.2", "192.0.2.1", hops-1, "crossed"))
		west.send(ip(westHost, "2001:db8:b::6", 1, layers.IPProtocolIPv4, plain("10.0.1.2", "10.4.0.1", hops, "again")))
		east.expectInside(plain("10.0.1.2", "10.4.0.1", hops-1, "again"))
	}

	spent := routed(1, []string{"2001:db8:b::1", far}, 0, 0, experiment, nil)
	west.send(spent)
	if source, hops, body := west.expectError(layers.ICMPv6TypeTimeExceeded); source.String() != "2001:db8:1::1" || hops != 64 || !bytes.Equal(body[4:], spent) {
		t.Errorf("Time Exceeded came from %s with hop limit %d and quoted %x", source, hops, body)
	}
	n.expectDrops("hop_limit", 1)
}

func TestSteeringObeysTheLongestMatch(t *testing.T) {
	n := start(t)
	n.put(toFar + steerBoth + `srv6Localsids: [{sid: "2001:db8:b::6", endFunctionDt6: {}}]`)
	west, east := n.west.wire(t), n.east.wire(t)
	// A packet meets the table in the kernel when it arrives, and in the forwarder
	// when it comes out of a tunnel.
	check := func(to string, steered bool) {
		t.Helper()
		packet, want := plain(westHost, to, 9, "x"), plain(westHost, to, 8, "x")
		for _, sent := range [][]byte{packet, ip(westHost, "2001:db8:b::6", 9, layers.IPProtocolIPv6, packet)} {
			if west.send(sent); steered {
				east.expectInside(want)
			} else {
				east.expect(want)
			}
		}
	}
	const routes = `
routes:
  - {dstNetwork: "2001:db8:c:1::/64", nextHopAddr: "2001:db8:2::2", outgoingInterface: east}
  - {dstNetwork: "::/0", nextHopAddr: "2001:db8:2::2", outgoingInterface: east}`
	n.put(routes)
	check("2001:db8:c:1::1", false)
	check("2001:db8:c:2::1", true)
	n.remove(n.items(routes))
	check("2001:db8:c:1::1", true)

	foreign := &netlink.Route{Dst: ipNet("2001:db8:c:2::/64"), Gw: net.ParseIP(eastHost)}
	must(t, netlink.RouteAdd(foreign))
	// Notifications are served in order, so this one comes after the route's.
	n.signals(func() error { return netlink.LinkSetMTU(device(t, "west"), 1400) })
	n.expectDrift()
	check("2001:db8:c:2::1", false)
}

func TestVRFsAreApart(t *testing.T) {
	n := start(t)
	n.put(toFar)
	west, east := n.west.wire(t), n.east.wire(t)
	for _, id := range []string{"4711", "253", "254", "255", "1392508929"} {
		vrf := `vrfs: [{id: ` + id + `, protocol: IPV6}, {id: ` + id + `, protocol: IPV4}]`
		n.put(vrf + `
interfaces: [{name: west, type: AF_PACKET, enabled: true, ipAddresses: ["2001:db8:1::1/64", 10.0.1.1/24], afpacket: {hostIfName: west}, vrf: ` + id + `}]`)
		inside := `
routes: [{vrfId: ` + id + `, dstNetwork: "2001:db8:e:1::/64", type: INTER_VRF, viaVrfId: 0}]
srv6Steerings: [{name: four, policyBsid: "2001:db8:b::b1", l3Traffic: {prefixAddress: 10.4.0.0/16, installationVrfId: ` + id + `}}]
srv6Localsids:
  - {sid: "2001:db8:b::6", endFunctionDt46: {vrfId: ` + id + `}}
  - {sid: "2001:db8:b::7", installationVrfId: ` + id + `, endFunctionDt6: {}}`
		n.put(inside)

		// The main table has a route for these, and must not be asked.
		west.send(plain("10.0.1.2", "10.0.2.2", 9, "lost"))
		west.send(plain(westHost, far, 9, "lost"))
		west.expectError(layers.ICMPv6TypeDestinationUnreachable)
		west.send(plain(westHost, "2001:db8:e:1::1", 9, "leaked"))
		east.expect(plain(westHost, "2001:db8:e:1::1", 8, "leaked"))
		west.send(plain("10.0.1.2", "10.4.0.1", 9, "steered"))
		east.expectInside(plain("10.0.1.2", "10.4.0.1", 8, "steered"))
		west.send(ip(westHost, "2001:db8:b::7", 1, layers.IPProtocolIPv6, plain(westHost, far, 9, "last hop")))
		east.expect(plain(westHost, far, 8, "last hop"))

		east.send(plain(eastHost, westHost, 9, "lost"))
		east.send(ip(eastHost, "2001:db8:b::6", 9, layers.IPProtocolIPv6, plain(far, westHost, 9, "home")))
		west.expect(plain(far, westHost, 8, "home"))
		east.send(ip(eastHost, "2001:db8:b::6", 9, layers.IPProtocolIPv4, plain("10.4.0.1", "10.0.1.2", 9, "home")))
		west.expect(plain("10.4.0.1", "10.0.1.2", 8, "home"))

		n.expectDrift()
		n.remove(n.items(inside))
		n.put(bothInterfaces)
		n.remove(n.items(vrf))
	}
}

func TestLoopsEnd(t *testing.T) {
	n := start(t)
	n.put(`
vrfs: [{id: 7, protocol: IPV6}]
routes:
  - {dstNetwork: "2001:db8:7::/48", type: INTER_VRF, viaVrfId: 7}
  - {vrfId: 7, dstNetwork: "2001:db8:7::/48", type: INTER_VRF, viaVrfId: 0}
srv6Global: {encapSourceAddress: "2001:db8:a::"}
srv6Policies: [{bsid: "2001:db8:b::b1", srhEncapsulation: true, segmentLists: [{segments: ["2001:db8:c::1"]}]}]` + steerBoth)
	west := n.west.wire(t)
	west.send(plain(westHost, "2001:db8:7::1", 64, "round"))
	n.expectDrops("policy_loop", 1)
	west.send(plain(westHost, "2001:db8:c::2", 64, "round"))
	n.expectDrops("policy_loop", 2)

	// A forwarder that believes in a route which the kernel lacks.
	n.forwarder.change(func() {
		n.forwarder.shadows.note(kernelRoute{routeID: routeID{table: 254, prefix: hostPrefix(address(net.ParseIP("2001:db8:c::1")))}}, nil, false, false)
	})
	west.send(plain(westHost, "2001:db8:c::2", 64, "round"))
	n.expectDrops("policy_loop", 3)
}

func TestFramesAreSteeredWhole(t *testing.T) {
	n := newNode(t)
	n.open()
	for _, p := range []*peer{n.west, n.east} {
		p.change(t, func(l netlink.Link) error { return netlink.LinkSetMTU(l, 9216) })
	}
	n.put(`
interfaces:
  - {name: west, type: DPDK, enabled: true, mtu: 9216}
  - {name: east, type: DPDK, enabled: true, mtu: 9216, ipAddresses: ["2001:db8:2::1/64"]}` + toFar + `
srv6Steerings: [{name: frames, policyBsid: "2001:db8:b::b1", l2Traffic: {interfaceName: west}}]
srv6Localsids: [{sid: "2001:db8:b::2", endFunctionDx2: {outgoingInterface: west}}]`)
	west, east := n.west.wire(t), n.east.wire(t)
	addresses := []byte{2, 9, 9, 9, 9, 9, 2, 8, 8, 8, 8, 8}
	for _, tags := range [][]byte{nil, {0x81, 0, 0xa0, 7}, {0x88, 0xa8, 0, 5, 0x81, 0, 0, 7}} {
		for _, size := range []int{46, 9100} {
			frame := slices.Concat(addresses, tags, []byte{0x88, 0xb5}, bytes.Repeat([]byte{7}, size))
			must(t, west.port.Write(frame))
			// The host's own neighbour discovery is steered too.
			got := east.await(func(outer []byte) bool { return bytes.Contains(outer, addresses) })
			if !bytes.Equal(got[ethernetSize+40+24:], frame) {
				t.Fatalf("the frame with the tags %x and %d bytes became %x", tags, size, got)
			}
			east.send(ip(eastHost, "2001:db8:b::2", 9, 143, frame))
			if got := west.await(func(f []byte) bool { return bytes.HasPrefix(f, addresses) }); !bytes.Equal(got, frame) {
				t.Fatalf("the frame with the tags %x and %d bytes came back as %x", tags, size, got)
			}
		}
	}
}

func TestDomainEdge(t *testing.T) {
	n := start(t)
	n.put(toFar + `
srv6Global: {locators: ["2001:db8:b::/48"], sidBlocks: ["2001:db8:e::/49"]}
interfaces: [{name: west, type: AF_PACKET, enabled: true, ipAddresses: ["2001:db8:1::1/64"], afpacket: {hostIfName: west}, srDomainEdge: true}]`)
	west, east := n.west.wire(t), n.east.wire(t)
	for _, to := range []string{"2001:db8:b::b1", far, "2001:db8:e:8000::1"} {
		west.send(plain(westHost, to, 9, "outside"))
	}
	east.expect(plain(westHost, "2001:db8:e:8000::1", 8, "outside"))
	n.expectDrops("domain_edge", 2)

	n.put(`srv6Global: {locators: ["2001:db8:b::/48"]}`)
	west.send(plain(westHost, far, 9, "outside"))
	east.expect(plain(westHost, far, 8, "outside"))
	n.expectDrops("domain_edge", 2)
}

func TestSenderLearnsTheUsableSize(t *testing.T) {
	for _, source := range []string{"", "2001:db8:2::1", "2001:db8:a::"} {
		t.Run("source "+source, func(t *testing.T) {
			n := start(t)
			n.put(toFar + steerBoth + `srv6Global: {encapSourceAddress: "` + source + `"}`)
			west, east := n.west.wire(t), n.east.wire(t)
			sized := func(size int, hops uint8) []byte {
				return plain(westHost, "2001:db8:c::1", hops, string(make([]byte, size-40)))
			}
			check := func(usable int) (outer []byte) {
				t.Helper()
				west.send(sized(usable+1, 9))
				if _, _, body := west.expectError(layers.ICMPv6TypePacketTooBig); int(binary.BigEndian.Uint32(body)) != usable {
					t.Fatalf("the sender was told %d, want %d", binary.BigEndian.Uint32(body), usable)
				}
				west.send(sized(usable, 9))
				return east.expectInside(sized(usable, 8))
			}
			check(1500 - 64)
			n.signals(func() error { return netlink.LinkSetMTU(device(t, "east"), 1450) })
			n.expectDrift()
			outer := check(1450 - 64)

			from := net.IP(outer[8:24])
			report := &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(layers.ICMPv6TypePacketTooBig, 0)}
			must(t, report.SetNetworkLayerForChecksum(&layers.IPv6{SrcIP: net.ParseIP(far), DstIP: from}))
			body := append(binary.BigEndian.AppendUint32(nil, 1400), outer[:1000]...)
			east.send(ip(far, from.String(), 9, layers.IPProtocolICMPv6, serialise(report, gopacket.Payload(body))))
			eventually(t, "the report has come", func() bool { return n.counters().Events["mtu_reports"] == 1 })
			check(1400 - 64)
		})
	}
}

func TestOwnTrafficIsSteeredAndChecksummed(t *testing.T) {
	n := start(t)
	n.put(toFar + steerBoth)
	east := n.east.wire(t)
	for _, to := range []string{"[2001:db8:c::1]:9", "10.4.0.1:9"} {
		conn, err := net.Dial("udp", to)
		must(t, err)
		_, err = conn.Write([]byte("from the node"))
		must(t, err)
		must(t, conn.Close())
		expectSoundUDP(t, east.next()[64:], 64)
	}
	// A veth leaves the checksum to whoever comes next.
	conn, err := n.west.DialContext(t.Context(), "udp", "[2001:db8:c::1]:9")
	must(t, err)
	defer conn.Close()
	_, err = conn.Write([]byte("from the host"))
	must(t, err)
	expectSoundUDP(t, east.next()[64:], 63)
}
