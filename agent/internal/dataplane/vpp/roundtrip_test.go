package vpp

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/lab"
)

// everything has every kind, every type of interface but TAP, and every
// behaviour. It needs the host interfaces west and east and the port loop900.
const everything = `
vppConfig:
  vrfs:
    - {id: 4711, protocol: IPV4, label: blue}
    - {id: 4711, protocol: IPV6, flowHashSettings: {useSrcIp: true, symmetric: true}}
    - {id: 0, protocol: IPV6, label: main}
  interfaces:
    - {name: west, type: AF_PACKET, enabled: true, ipAddresses: [10.0.1.1/24, "2001:db8:1::1/64"], afpacket: {hostIfName: west}, srDomainEdge: true}
    - name: east
      type: AF_PACKET
      enabled: true
      physAddress: "02:00:00:00:02:01"
      mtu: 1400
      ipAddresses: [10.0.2.1/24, "2001:db8:2::1/64"]
      afpacket: {hostIfName: east}
      rxModes: [{defaultMode: true, mode: INTERRUPT}]
      rxPlacements: [{queue: 0, mainThread: true}]
    - {name: "lo/1 é", type: SOFTWARE_LOOPBACK, enabled: true, vrf: 4711, ipAddresses: ["2001:db8:ff::1/128"]}
    - {name: vlan, type: SUB_INTERFACE, enabled: true, vrf: 4711, ipAddresses: [10.1.0.1/24, "2001:db8:10::1/64"], sub: {parentName: east, subId: 107}}
    - {name: borrower, type: SOFTWARE_LOOPBACK, enabled: true, vrf: 4711, unnumbered: {interfaceWithIp: "lo/1 é"}}
    - {name: mem, type: MEMIF, enabled: true, memif: {master: true, id: 3, secret: hush, ringSize: 256, socketFilename: /dev/shm/sixrail-test.sock}}
    - {name: mem-ip, type: MEMIF, memif: {master: true, id: 4, mode: IP, socketFilename: /dev/shm/sixrail-test.sock}}
    - {name: mem-default, type: MEMIF, memif: {id: 4}}
    - {name: loop900, type: DPDK, enabled: true, mtu: 2000, physAddress: "02:00:00:00:09:00", ipAddresses: [10.9.0.1/24]}
  arps:
    - {interface: east, ipAddress: "2001:db8:2::7", physAddress: "02:00:00:00:00:07", static: true}
    - {interface: vlan, ipAddress: 10.1.0.7, physAddress: "02:00:00:00:00:08"}
  routes:
    - {dstNetwork: "2001:db8:b:3::/64", nextHopAddr: "2001:db8:2::2", outgoingInterface: east, weight: 3}
    - {dstNetwork: "2001:db8:b:3::/64", nextHopAddr: "2001:db8:1::2", outgoingInterface: west}
    - {dstNetwork: "2001:db8:b:3::/64", nextHopAddr: "fe80::9", outgoingInterface: west, preference: 9}
    - {dstNetwork: "2001:db8:b:3::/64", type: DROP, preference: 200}
    - {dstNetwork: "::/0", nextHopAddr: "2001:db8:b:3::1"}
    - {dstNetwork: 10.5.0.0/16, nextHopAddr: "2001:db8:2::2", outgoingInterface: east}
    - {dstNetwork: 10.6.0.0/16, outgoingInterface: east}
    - {dstNetwork: 10.7.0.7/32, outgoingInterface: east}
    - {dstNetwork: 10.8.0.0/16, type: DROP}
    - {dstNetwork: 10.0.1.0/24, nextHopAddr: 10.0.2.2, outgoingInterface: east}
    - {dstNetwork: 10.1.0.0/24, type: INTER_VRF, viaVrfId: 4711}
    - {vrfId: 4711, dstNetwork: 0.0.0.0/0, type: INTER_VRF, viaVrfId: 0, nextHopAddr: 10.0.1.2}
    - {vrfId: 4711, dstNetwork: "2001:db8:11::/48", nextHopAddr: "2001:db8:10::2"}
    - {vrfId: 4711, dstNetwork: "2001:db8:12::/48", type: DROP}
  srv6Global: {encapSourceAddress: "2001:db8:a:2::", locators: ["2001:db8:b:2::/64"], sidBlocks: ["2001:db8:b::/48"], unknownSid: DROP}
  srv6Policies:
    - bsid: "2001:db8:b:2:b::1"
      srhEncapsulation: true
      redundancy: {sequence: CARRIED, sequenceField: {offset: 100, bits: 16}}
      segmentLists: [{segments: ["2001:db8:b:3:1::", "2001:db8:b:3:e::"]}, {segments: ["2001:db8:b:3:e::"]}]
    - {bsid: "2001:db8:b:2:b::2", srhEncapsulation: true, reduced: true, segmentLists: [{weight: 7, segments: ["2001:db8:b:3:1::"]}]}
    - {bsid: "2001:db8:b:2:b::3", installationVrfId: 4711, sprayBehaviour: true, segmentLists: [{segments: ["2001:db8:11::1"]}]}
  srv6Localsids:
    - {sid: "2001:db8:b:2:1::", baseEndFunction: {psp: true, usp: true, usd: true}}
    - {sid: "fc00:0:2::", baseEndFunction: {nextCsid: {}}}
    - {sid: "2001:db8:b:2:2::", endFunctionX: {outgoingInterface: east, nextHop: "2001:db8:2::2"}}
    - {sid: "2001:db8:b:2:3::", installationVrfId: 4711, endFunctionT: {vrfId: 0}}
    - {sid: "2001:db8:b:2:4::", endFunctionDx2: {outgoingInterface: mem, vlanTag: 9}}
    - {sid: "2001:db8:b:2:5::", endFunctionDx4: {outgoingInterface: vlan, nextHop: 10.1.0.7}}
    - {sid: "2001:db8:b:2:6::", endFunctionDx6: {outgoingInterface: west, nextHop: "2001:db8:1::2"}}
    - {sid: "2001:db8:b:2:7::", endFunctionDt4: {vrfId: 4711}}
    - {sid: "2001:db8:b:2:8::", endFunctionDt6: {vrfId: 4711}}
    - {sid: "2001:db8:b:2:9::", endFunctionDt46: {}}
    - {sid: "2001:db8:b:2:a::", endFunctionR: {policyBsid: "2001:db8:b:2:b::1"}}
    - {sid: "2001:db8:b:2:c::", endFunctionB6Encaps: {policyBsid: "2001:db8:b:2:b::2"}}
    - {sid: "2001:db8:b:2:e::", prefixLength: 80, endFunctionM: {vrfId: 4711}}
    - {sid: "2001:db8:b:2:f::", prefixLength: 80, endFunctionM: {sequenceField: {offset: 112, bits: 16}}}
  srv6Steerings:
    - {name: six, policyBsid: "2001:db8:b:2:b::3", l3Traffic: {prefixAddress: "2001:db8:c:1::/64"}}
    - {name: four, policyBsid: "2001:db8:b:2:b::2", l3Traffic: {installationVrfId: 4711, prefixAddress: 10.4.0.0/16}}
    - {name: frames, policyBsid: "2001:db8:b:2:b::2", l2Traffic: {interfaceName: mem}}
sixrailConfig:
  mergeFlows:
    - {name: plain, sids: ["2001:db8:b:2:e::7", "2001:db8:b:2:f::7:0"], resetTimeout: 1h}
    - {name: ladder, sids: ["2001:db8:b:2:e::8"], window: 100, copies: 3, ordering: {}, policyBsid: "2001:db8:b:2:b::1"}
    - {name: wire, sids: ["2001:db8:b:2:e::9"], outgoingInterface: mem}
`

func startForEverything(t testing.TB) *node {
	t.Helper()
	n := start(t, lab.VPPOptions{})
	n.host("west", 1, 1500)
	n.host("east", 2, 1500)
	n.cli("create loopback interface instance 900")
	return n
}

func TestEveryKindReadsBackAndLeavesNothing(t *testing.T) {
	n := startForEverything(t)
	const state = "show interface address\nshow ip fib\nshow ip6 fib\nshow ip neighbors\nshow memif"
	snapshot := func() (text string) {
		for line := range strings.Lines(state) {
			text += n.cli(strings.TrimSpace(line))
		}
		return text
	}
	before, hostMAC := snapshot(), n.linkAttrs("east").HardwareAddr
	n.signalled()
	n.put(everything)
	n.holds(everything)
	if n.signalled() {
		t.Error("the driver took its own changes for someone else's")
	}
	n.shows("show interface address", "host-east.107 (up): L3 10.1.0.1/24 ip4 table-id 4711", "unnumbered, use loop0")
	n.shows("show ip6 fib 2001:db8:b:3::/64", "sixrail-agent", "weight=3", "pref=9")
	n.shows("show ip6 fib table 4711 summary", "flow hash:[src symmetric ]")
	n.shows("show ip fib table 4711 summary", "blue")
	n.shows("show ip neighbors", "2001:db8:2::7 S 02:00:00:00:00:07 host-east")

	t.Log("a second Put changes nothing")
	n.put(everything)
	n.holds(everything)

	t.Log("another agent adopts it all, by reading alone")
	n.must(n.Close())
	n.open()
	n.cli("api trace free")
	n.cli("api trace on")
	n.holds(everything)
	n.shows("api trace dump", "sixrail_note_dump", "!_set", "!_del", "!create")

	n.clear()
	n.remove(n.parse(everything)...)
	if after := snapshot(); after != before {
		t.Errorf("VPP was\n%s\nand is left\n%s", before, after)
	}
	n.shows("show hardware-interfaces loop900", "Ethernet address de:ad:00:00:00:84")
	n.shows("show interface loop900", "9000/0/0/0")
	if now := n.linkAttrs("east").HardwareAddr; now.String() != hostMAC.String() {
		t.Errorf("the host interface is left with %s in place of %s", now, hostMAC)
	}
}

func TestUpdatesHappenInPlace(t *testing.T) {
	n := start(t, lab.VPPOptions{})
	n.host("west", 1, 1500)
	const base = `
vppConfig:
  vrfs: [{id: 7, protocol: IPV4}, {id: 7, protocol: IPV6%s}]
  interfaces:
    - {name: lender, type: SOFTWARE_LOOPBACK, enabled: true, ipAddresses: [10.9.9.9/32]}
    - {name: west, type: AF_PACKET, afpacket: {hostIfName: west}, %s}
  routes: [{dstNetwork: 10.5.0.0/16, nextHopAddr: 10.0.1.2, outgoingInterface: west, %s}]
  arps: [{interface: west, ipAddress: 10.0.1.2, %s}]
`
	const one, two = `physAddress: "02:00:00:00:00:01"`, `physAddress: "02:00:00:00:00:02"`
	for _, step := range []struct {
		vrf, link, route, arp string
		command, shows        string
	}{
		{"", `enabled: true, ipAddresses: [10.0.1.1/24, "2001:db8:1::1/64"]`, "", one, "show interface host-west", "1500/0/0/0"},
		{"", `enabled: true, ipAddresses: [10.0.1.3/24, "2001:db8:1::1/56"], mtu: 1300`, "weight: 9", two, "show ip fib 10.5.0.0/16", "weight=9"},
		{", label: red", `enabled: true, vrf: 7, ipAddresses: [10.0.1.3/24]`, "weight: 9, preference: 4", two + ", static: true", "show ip fib 10.5.0.0/16", "pref=4"},
		{", flowHashSettings: {useDstIp: true}", "enabled: true, vrf: 7, mtu: 9000", "", one, "show ip6 fib table 7 summary", "flow hash:[dst ]"},
		{"", "enabled: true, unnumbered: {interfaceWithIp: lender}", "", one, "show ip6 fib table 7 summary", "flow hash:[src dst sport dport proto flowlabel ]"},
		{"", "enabled: true, ipAddresses: [10.0.1.1/24]", "", one, "show interface address", "!unnumbered"},
		{"", "rxModes: [{mode: POLLING}], " + one, "", one + ", static: true", "show interface rx-placement", "queue 0 (polling)"},
		{"", "enabled: true", "", one, "show interface rx-placement", "queue 0 (interrupt)"},
	} {
		configuration := fmt.Sprintf(base, step.vrf, step.link, step.route, step.arp)
		n.put(configuration)
		n.holds(configuration)
		n.shows(step.command, step.shows)
		n.shows("show interface host-west", "host-west 2 ")
	}
	host := n.linkAttrs("west")
	n.shows("show hardware-interfaces host-west", "Ethernet address "+host.HardwareAddr.String(), "!02:00:00:00:00:01")
	if host.MTU != 9000 {
		t.Errorf("the host interface has the MTU %d, not 9000", host.MTU)
	}
	n.clear()
}

func TestRefusalsNameTheCause(t *testing.T) {
	n := start(t, lab.VPPOptions{})
	n.host("west", 1, 1500)
	n.host("east", 2, 1500)
	hostMAC := n.linkAttrs("west").HardwareAddr.String()
	const base = `
vppConfig:
  interfaces:
    - {name: west, type: AF_PACKET, ipAddresses: [10.0.1.1/24], afpacket: {hostIfName: west}}
    - {name: vlan, type: SUB_INTERFACE, sub: {parentName: west, subId: 5}}
    - {name: ip, type: MEMIF, memif: {mode: IP, master: true}}
`
	n.put(base)
	n.cli("create sub-interfaces host-west 6")
	const west = `interfaces: [{name: west, type: AF_PACKET, ipAddresses: [10.0.1.1/24], afpacket: {hostIfName: west}, `
	for _, c := range []struct {
		intent, text string
		class        error
	}{
		{`interfaces: [{name: x, type: AF_PACKET, afpacket: {hostIfName: north}}]`, "afpacket.hostIfName: VPP's network namespace has no interface of this name", nil},
		{`interfaces: [{name: x, type: AF_PACKET, afpacket: {hostIfName: lo}}]`, "not an Ethernet", nil},
		{`interfaces: [{name: eth7, type: DPDK}]`, `no port "eth7"`, nil},
		{`interfaces: [{name: host-west, type: DPDK}]`, "someone else", nil},
		{`interfaces: [{name: x, type: SUB_INTERFACE, sub: {parentName: west, subId: 6}}]`, "host-west.6 in VPP belongs to someone else", nil},
		{`interfaces: [{name: x, type: SUB_INTERFACE, sub: {parentName: vlan, subId: 6}}]`, "VLAN inside a VLAN", dataplane.ErrUnimplemented},
		{`interfaces: [{name: x, type: SUB_INTERFACE, sub: {parentName: ip, subId: 6}}]`, "does not carry Ethernet", dataplane.ErrRefused},
		{`interfaces: [{name: vlan, type: SUB_INTERFACE, mtu: 1600, sub: {parentName: west, subId: 5}}]`, "mtu: 1600 is above the 1500", nil},
		{`interfaces: [{name: vlan, type: SUB_INTERFACE, enabled: true, sub: {parentName: west, subId: 5}}]`, "must be enabled first", nil},
		{`interfaces: [{name: vlan, type: SUB_INTERFACE, ipAddresses: [10.0.1.9/24], sub: {parentName: west, subId: 5}}]`, "10.0.1.9/24 overlaps", nil},
		{`interfaces: [{name: x, type: MEMIF, memif: {id: 1}}]`, "only masters or only clients", nil},
		{`interfaces: [{name: x, type: MEMIF, memif: {master: true, socketFilename: /proc/none/a.sock}}]`, "its folder must exist", nil},
		{west + `rxModes: [{mode: ADAPTIVE}]}]`, "ADAPTIVE", dataplane.ErrUnimplemented},
		{west + `rxModes: [{queue: 1, mode: INTERRUPT}]}]`, "no queue 1", dataplane.ErrRefused},
		{west + `rxPlacements: [{worker: 3}]}]`, "no worker 3", dataplane.ErrRefused},
		// These are refused after other steps have been taken.
		{`interfaces: [{name: x, type: AF_PACKET, afpacket: {hostIfName: east}, rxModes: [{mode: ADAPTIVE}]}]`, "ADAPTIVE", dataplane.ErrUnimplemented},
		{`interfaces: [{name: west, type: AF_PACKET, afpacket: {hostIfName: west}, ipAddresses: [10.0.7.1/24], physAddress: "02:00:00:00:00:07",
			rxModes: [{mode: POLLING}], rxPlacements: [{worker: 3}]}]`, "no worker 3", dataplane.ErrRefused},
		{`arps: [{interface: ip, ipAddress: 10.0.0.1, physAddress: "02:00:00:00:00:01"}]`, "no MAC addresses", dataplane.ErrRefused},
		{`routes: [{dstNetwork: "2001:db8::/32", nextHopAddr: "2001:db8::"}]`, "own address", dataplane.ErrRefused},
		{`srv6Localsids: [{sid: "2001:db8::1", endFunctionDx2: {outgoingInterface: vlan}}]`, "whole Ethernet port", dataplane.ErrUnimplemented},
	} {
		err := n.try("vppConfig: {" + c.intent + "}")
		if err == nil || !strings.Contains(err.Error(), c.text) || classOf(err) != c.class { //nolint:errorlint // The classes are bare.
			t.Errorf("%s\ngave %v, and not %q of the class %v", c.intent, err, c.text, c.class)
		}
		n.holds(base)
	}
	n.shows("show memif", "!a.sock")
	n.shows("show hardware-interfaces host-west", "Ethernet address "+hostMAC)
	n.shows("show interface rx-placement", "host-west queue 0 (interrupt)")
}

func classOf(err error) error {
	for _, class := range []error{dataplane.ErrUnavailable, dataplane.ErrUnimplemented, dataplane.ErrRefused} {
		if errors.Is(err, class) {
			return class
		}
	}
	return nil
}

func TestTap(t *testing.T) {
	n := start(t, lab.VPPOptions{})
	const taps = `
vppConfig:
  interfaces:
    - {name: tap, type: TAP, enabled: true, ipAddresses: [10.0.1.1/24], tap: {hostIfName: inside, enableGso: true, rxRingSize: 512}}
    - {name: tun, type: TAP, enabled: true, tap: {enableTunnel: true}}
`
	if _, err := os.Stat("/dev/vhost-net"); err != nil {
		if err := n.try(taps); err == nil || !strings.Contains(err.Error(), "/dev/vhost-net") {
			t.Errorf("without vhost-net the error is %v", err)
		}
		n.clear()
		t.Skip("making a TAP device needs /dev/vhost-net")
	}
	n.put(taps)
	n.holds(taps)
	n.shows("show interface tap0", fmt.Sprint(n.linkAttrs("inside").MTU, "/0/0/0"))
	n.clear()
	n.shows("show interface", "!tap", "!tun")
}
