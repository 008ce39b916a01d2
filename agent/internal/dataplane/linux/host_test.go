package linux

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/google/nftables/userdata"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
)

const everything = `
vrfs:
  - {id: 4711, protocol: IPV6, label: blue}
  - {id: 4711, protocol: IPV4}
  - {id: 254, protocol: IPV6}
  - {id: 0, protocol: IPV6}
interfaces:
  - {name: west, type: AF_PACKET, enabled: true, ipAddresses: ["2001:db8:1::1/64", 10.0.1.1/24], afpacket: {hostIfName: west},
     vrf: 4711, mtu: 9000, physAddress: "02:00:00:00:aa:01", srDomainEdge: true, rxModes: [{mode: INTERRUPT, defaultMode: true}]}
  - {name: east, type: DPDK, enabled: true, ipAddresses: ["2001:db8:2::1/64", 10.0.2.1/24, 10.0.2.9/24]}
  - {name: loop/0, type: SOFTWARE_LOOPBACK, enabled: true, ipAddresses: ["2001:db8:a::1/128", 10.9.9.9/32]}
  - {name: tap, type: TAP, enabled: true, tap: {hostIfName: far}, unnumbered: {interfaceWithIp: loop/0}}
  - {name: off, type: TAP, ipAddresses: ["2001:db8:3::1/64"]}
arps:
  - {interface: east, ipAddress: "2001:db8:2::7", physAddress: "02:00:00:00:02:07", static: true}
  - {interface: east, ipAddress: 10.0.2.7, physAddress: "02:00:00:00:02:07"}
  - {interface: off, ipAddress: "2001:db8:3::7", physAddress: "02:00:00:00:03:07", static: true}
routes:
  - {dstNetwork: "2001:db8:e::/48", nextHopAddr: "2001:db8:2::2", outgoingInterface: east, weight: 3}
  - {dstNetwork: "2001:db8:e::/48", nextHopAddr: "fe80::7", outgoingInterface: east}
  - {dstNetwork: "2001:db8:e::/48", nextHopAddr: "2001:db8:3::2", outgoingInterface: off}
  - {dstNetwork: "2001:db8:e::/48", type: DROP, preference: 9}
  - {dstNetwork: "2001:db8:f::/48", nextHopAddr: "2001:db8:e::1"}
  - {dstNetwork: "2001:db8:4::/64", outgoingInterface: tap}
  - {dstNetwork: 10.1.0.0/16, nextHopAddr: "2001:db8:2::2", outgoingInterface: east}
  - {dstNetwork: 10.1.0.0/16, nextHopAddr: 10.0.2.2}
  - {dstNetwork: 10.2.0.0/16, outgoingInterface: east}
  - {dstNetwork: 10.3.0.0/16, nextHopAddr: 192.0.2.1}
  - {vrfId: 4711, dstNetwork: "::/0", type: INTER_VRF, viaVrfId: 0}
  - {vrfId: 4711, dstNetwork: 0.0.0.0/0, type: INTER_VRF, viaVrfId: 0, nextHopAddr: 10.0.2.2}
  - {vrfId: 254, dstNetwork: "2001:db8:e::/48", type: DROP}
srv6Global: {encapSourceAddress: "2001:db8:a::", locators: ["2001:db8:b::/48"], sidBlocks: ["5f00::/16"]}
srv6Policies:
  - {bsid: "2001:db8:b::b1", srhEncapsulation: true, redundancy: {}, segmentLists: [{segments: ["2001:db8:e::1"]}, {segments: ["2001:db8:e::2"]}]}
  - {bsid: "2001:db8:b::a1", srhEncapsulation: true, pathSegment: "2001:db8:5::a1", segmentLists: [{segments: ["2001:db8:e::1"]}]}
  - {bsid: "2001:db8:b::a2", srhEncapsulation: true, pathSegment: "2001:db8:5::a2", segmentLists: [{segments: ["2001:db8:e::2"]}]}
srv6Localsids:
  - {sid: "2001:db8:b::1", baseEndFunction: {psp: true}}
  - {sid: "2001:db8:b::2", endFunctionX: {outgoingInterface: east, nextHop: "2001:db8:2::2"}}
  - {sid: "2001:db8:b::3", installationVrfId: 4711, endFunctionDx4: {outgoingInterface: west, nextHop: 10.0.1.2}}
  - {sid: "2001:db8:b::4", endFunctionDt46: {vrfId: 4711}}
  - {sid: "2001:db8:b::5", endFunctionDx2: {outgoingInterface: tap}}
  - {sid: "2001:db8:b::6", endFunctionR: {policyBsid: "2001:db8:b::b1"}}
  - {sid: "2001:db8:b:e::", prefixLength: 80, endFunctionM: {}}
  - {sid: "2001:db8:b:c::", prefixLength: 80, endFunctionBxc: {channels: [gold, absent]}}
  - {sid: "2001:db8:b:d::", prefixLength: 80, endFunctionXcopd: {}}
  - {sid: "2001:db8:b:f::", prefixLength: 80, endFunctionCopc: {dataSid: "2001:db8:b:d::"}}
srv6Steerings:
  - {name: six, policyBsid: "2001:db8:b::b1", l3Traffic: {prefixAddress: "2001:db8:c::/48", installationVrfId: 4711}}
  - {name: four, policyBsid: "2001:db8:b::b1", l3Traffic: {prefixAddress: 10.4.0.0/16}}
  - {name: frames, policyBsid: "2001:db8:b::b1", l2Traffic: {interfaceName: tap}}
mergeFlows:
  - {name: studio, sids: ["2001:db8:b:e::7"], ordering: {}}
oam: {oFlag: {enabled: true}}
labelSwaps: [{inSid: "2001:db8:b:d::10", outSid: "2001:db8:e::20", outgoingInterface: east, nextHop: "2001:db8:2::9", keepSrh: true}]
carriers: [{name: line, type: MTN, slots: 1, interface: east}]
channels: [{name: gold, type: FGU, id: 1, carrier: line, slots: 1, vlan: 100}]
ach6: {endToEndOption: 0x1d}
linkCapacities: [{interface: east, kbps: 100000}, {interface: west, kbps: 800000000}]
pathMonitors:
  - {name: work, policyBsid: "2001:db8:b::a1", reversePathSegment: "2001:db8:5::f1", continuity: {interval: 1s}, delay: {}, loss: {}}
  - {name: spare, policyBsid: "2001:db8:b::a2", reversePathSegment: "2001:db8:5::f2"}
protectionGroups: [{name: pair, bsid: "2001:db8:b::b2", working: work, protection: spare, type: BIDIRECTIONAL_1_PLUS_1}]
`

// hostState describes the namespace through other code than the driver's.
func hostState(t testing.TB) (state []string) {
	t.Helper()
	add := func(format string, args ...any) { state = append(state, fmt.Sprintf(format, args...)) }
	links, err := netlink.LinkList()
	must(t, err)
	for _, l := range links {
		a := l.Attrs()
		add("link %s %s mtu %d up %t promiscuous %d", a.Name, a.HardwareAddr, a.MTU, a.Flags&net.FlagUp != 0, a.Promisc)
		qdiscs, err := netlink.QdiscList(l)
		must(t, err)
		for _, q := range qdiscs {
			if q.Attrs().Handle != 0 {
				add("qdisc %s %x on %s", q.Type(), q.Attrs().Handle, a.Name)
			}
		}
	}
	addresses, err := netlink.AddrList(nil, netlink.FAMILY_ALL)
	must(t, err)
	for _, a := range addresses {
		if !a.IP.IsLinkLocalUnicast() {
			add("address %s on %d", a.IPNet, a.LinkIndex)
		}
	}
	for _, family := range []int{unix.AF_INET, unix.AF_INET6} {
		routes, err := netlink.RouteListFiltered(family, &netlink.Route{}, netlink.RT_FILTER_TABLE)
		must(t, err)
		for _, r := range routes {
			if r.Protocol != unix.RTPROT_KERNEL {
				add("route %s metric %d type %d", r, r.Priority, r.Type)
			}
		}
		rules, err := netlink.RuleList(family)
		must(t, err)
		for _, r := range rules {
			add("%s", r)
		}
		neighbours, err := netlink.NeighList(0, family)
		must(t, err)
		for _, n := range neighbours {
			if n.State == netlink.NUD_PERMANENT || n.Flags&netlink.NTF_EXT_LEARNED != 0 {
				add("neighbour %s", n.String())
			}
		}
	}
	tables, err := new(nftables.Conn).ListTables()
	must(t, err)
	for _, table := range tables {
		add("nftables %s %d", table.Name, table.Family)
	}
	chains, err := new(nftables.Conn).ListChains()
	must(t, err)
	for _, chain := range chains {
		if !strings.HasPrefix(chain.Table.Name, "sixrail") {
			rules, err := new(nftables.Conn).GetRules(chain.Table, chain)
			must(t, err)
			for _, r := range rules {
				add("firewall rule %d of %s in %s", r.Handle, chain.Name, chain.Table.Name)
			}
		}
	}
	for _, root := range []string{"/proc/sys/net/ipv4", "/proc/sys/net/ipv6"} {
		must(t, filepath.WalkDir(root, func(path string, _ fs.DirEntry, _ error) error {
			if value, err := os.ReadFile(path); err == nil && !strings.HasSuffix(path, "_key") {
				add("%s %s", path, value)
			}
			return nil
		}))
	}
	slices.Sort(state)
	return state
}

func expectState(t testing.TB, want []string) {
	t.Helper()
	if diff := cmp.Diff(want, hostState(t)); diff != "" {
		t.Fatalf("the host differs (-want +got):\n%s", diff)
	}
}

// furnishHost gives the host things of its own, some just like the driver's.
func furnishHost(t *testing.T) {
	t.Helper()
	east := device(t, "east")
	index := east.Attrs().Index
	must(t, netlink.LinkSetUp(east))
	for _, a := range []string{"2001:db8:99::1/64", "10.0.2.9/24"} {
		must(t, netlink.AddrAdd(east, &netlink.Addr{IPNet: ipNet(a), Flags: unix.IFA_F_NODAD}))
	}
	must(t, netlink.RouteAdd(&netlink.Route{Dst: ipNet("2001:db8:e::/48"), LinkIndex: index}))
	must(t, netlink.RouteAdd(&netlink.Route{Dst: ipNet("10.7.0.0/16"), LinkIndex: index, Table: 4711}))
	must(t, netlink.NeighAdd(&netlink.Neigh{
		LinkIndex: index, IP: net.ParseIP("10.0.2.8"), HardwareAddr: net.HardwareAddr{2, 0, 0, 0, 0, 8}, State: netlink.NUD_PERMANENT,
	}))
	rule := netlink.NewRule()
	rule.Priority, rule.Table, rule.Mark = tablePriority, 4711, 7
	must(t, netlink.RuleAdd(rule))
	t.Cleanup(func() { must(t, netlink.RuleDel(rule)) })
	// An ingress qdisc shares its port with the driver's, and a root qdisc has another.
	must(t, netlink.QdiscAdd(&netlink.Ingress{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: index, Handle: 0xffff << 16, Parent: netlink.HANDLE_INGRESS}}))
	north := device(t, connect(t, "north", 9, 0).name).Attrs().Index
	must(t, netlink.QdiscAdd(netlink.NewHtb(netlink.QdiscAttrs{LinkIndex: north, Handle: 1 << 16, Parent: netlink.HANDLE_ROOT})))
	connect(t, "odd*name", 8, 0)
	firewall := new(nftables.Conn)
	chain := journalChain(index)
	chain.Table = firewall.AddTable(&nftables.Table{Name: "firewall", Family: nftables.TableFamilyINet})
	firewall.AddRule(&nftables.Rule{
		Table: chain.Table, Chain: firewall.AddChain(chain), Exprs: []expr.Any{drop}, UserData: userdata.AppendString(nil, userdata.TypeComment, "mtu=1300"),
	})
	must(t, firewall.Flush())
	t.Cleanup(func() {
		firewall.DelTable(chain.Table)
		must(t, firewall.Flush())
	})
	for path, value := range map[string]string{"ipv4/conf/all/rp_filter": "1", "ipv6/conf/east/forwarding": "1", "ipv6/conf/odd*name/forwarding": "1"} {
		must(t, os.WriteFile("/proc/sys/net/"+path, []byte(value), 0))
	}
}

func TestDeletingAndClosingLeaveNothing(t *testing.T) {
	n := newNode(t)
	furnishHost(t)
	before := hostState(t)
	n.open()
	n.expectDrift()
	empty := hostState(t)

	n.put(everything)
	full := hostState(t)
	n.expectDrift()
	n.put(everything)
	expectState(t, full)

	items := n.items(everything)
	n.remove(items)
	n.expectDrift()
	// The settings that VRFs need stay until the driver is closed.
	forVRFs := func(s string) bool { return strings.Contains(s, "fwmark_") }
	if diff := cmp.Diff(slices.DeleteFunc(empty, forVRFs), slices.DeleteFunc(hostState(t), forVRFs)); diff != "" {
		t.Fatalf("the host differs (-want +got):\n%s", diff)
	}
	n.remove(items)

	n.put(everything)
	must(t, n.Close())
	expectState(t, before)
	if err := n.Put(t.Context(), nil, items[0]); !errors.Is(err, dataplane.ErrUnavailable) {
		t.Errorf("a Put after Close gave %v", err)
	}
}

const victimVariable = "SIXRAIL_TEST_VICTIM"

// runVictim is an agent that runs until it is killed.
func runVictim() {
	d, err := Open(Options{})
	items, failed := parse(everything)
	for _, item := range items {
		if err == nil {
			err = d.Put(context.Background(), nil, item)
		}
	}
	fmt.Println(errors.Join(err, failed))
	select {}
}

// killVictim runs another agent, with everything, for as long as a function takes.
func killVictim(t *testing.T, meanwhile func()) {
	t.Helper()
	victim := exec.CommandContext(t.Context(), "/proc/self/exe")
	victim.Env = append(os.Environ(), victimVariable+"=1")
	out, err := victim.StdoutPipe()
	must(t, err)
	must(t, victim.Start())
	if line, _ := bufio.NewReader(out).ReadString('\n'); line != "<nil>\n" {
		t.Fatalf("the first agent said %q", line)
	}
	meanwhile()
	must(t, victim.Process.Kill())
	_ = victim.Wait() // It says that it was killed.
}

func TestRestartClearsWhatAKilledAgentLeft(t *testing.T) {
	n := newNode(t)
	furnishHost(t)
	before := hostState(t)
	killVictim(t, func() {
		running := hostState(t)
		if _, err := Open(Options{}); err == nil || !strings.Contains(err.Error(), "another agent") || !strings.Contains(err.Error(), "stop it first") {
			t.Errorf("opening a second driver gave %v", err)
		}
		expectState(t, running)
	})
	if slices.Equal(hostState(t), before) {
		t.Fatal("the killed agent left nothing to clear")
	}
	n.open()
	n.expectDrift()
	must(t, n.Close())
	expectState(t, before)
}

func TestWhatLinuxCannotDoIsNamed(t *testing.T) {
	n := start(t)
	n.put(`
vrfs: [{id: 7, protocol: IPV6}]
routes: [{dstNetwork: "2001:db8:e::/48", nextHopAddr: "2001:db8:2::2", outgoingInterface: east}]
srv6Localsids: [{sid: "2001:db8:b::1", baseEndFunction: {}}]`)
	cases := map[string]string{
		"MEMIF":            `interfaces: [{name: m, type: MEMIF}]`,
		"enableTunnel":     `interfaces: [{name: m, type: TAP, tap: {enableTunnel: true}}]`,
		"rxRingSize":       `interfaces: [{name: m, type: TAP, tap: {rxRingSize: 256}}]`,
		"POLLING":          `interfaces: [{name: m, type: TAP, rxModes: [{mode: POLLING}]}]`,
		"rxPlacements":     `interfaces: [{name: m, type: TAP, rxPlacements: [{worker: 1}]}]`,
		"not an Ethernet":  `interfaces: [{name: lo, type: DPDK}]`,
		"flowHashSettings": `vrfs: [{id: 8, flowHashSettings: {useSrcIp: true}}]`,
		"preference":       `routes: [{dstNetwork: "2001:db8:e::/48", type: INTER_VRF, viaVrfId: 7}]`,
		"each need one":    `routes: [{dstNetwork: "2001:db8:e::/48", outgoingInterface: west}]`,
		"is a SID":         `routes: [{dstNetwork: "2001:db8:f::/48", nextHopAddr: "2001:db8:b::1"}]`,
	}
	const vlan = `interfaces: [{name: v, type: SUB_INTERFACE, enabled: true, sub: {parentName: west, subId: 7}}]`
	if slices.Contains(n.Info().InterfaceTypes, "SUB_INTERFACE") {
		n.put(vlan)
	} else {
		cases["CONFIG_VLAN_8021Q"] = vlan
	}
	before := hostState(t)
	for name, text := range cases {
		if err := n.Put(t.Context(), nil, n.items(text)[0]); !errors.Is(err, dataplane.ErrUnimplemented) || !strings.Contains(err.Error(), name) {
			t.Errorf("%s gave %v, want it unimplemented for %s", text, err, name)
		}
	}
	expectState(t, before)
	n.expectDrift()
}

func TestForeignRouteInTheWayIsLeftAlone(t *testing.T) {
	n := start(t)
	index := device(t, "east").Attrs().Index
	must(t, netlink.RouteAdd(&netlink.Route{Dst: ipNet("2001:db8:b::1/128"), LinkIndex: index, Priority: 1}))
	must(t, netlink.RouteAdd(&netlink.Route{Dst: ipNet("10.5.0.0/16"), LinkIndex: index, Priority: routeMetric}))
	before := hostState(t)
	for _, item := range n.items(`
routes: [{dstNetwork: 10.5.0.0/16, outgoingInterface: west}]
srv6Localsids: [{sid: "2001:db8:b::1", baseEndFunction: {}}]`) {
		if err := n.Put(t.Context(), nil, item); err == nil || !strings.Contains(err.Error(), "someone else's route") {
			t.Errorf("%s gave %v", item.Key(), err)
		}
		must(t, n.Delete(t.Context(), item))
	}
	n.expectDrift()
	expectState(t, before)
}

func TestDriftIsSignalledAndRepaired(t *testing.T) {
	n := newNode(t)
	n.open()
	n.put(everything)
	east := device(t, "east")
	route := func(prefix string, metric int) *netlink.Route {
		return &netlink.Route{Dst: ipNet(prefix), Priority: metric, Scope: netlink.SCOPE_NOWHERE, Protocol: protocol}
	}
	barrier := netlink.NewRule()
	barrier.Priority = barrierPriority
	for _, c := range []struct {
		name   string
		change func() error
		// drift is what the reconciler must put again.
		drift []string
	}{
		{"a route", func() error { return netlink.RouteDel(route("10.2.0.0/16", routeMetric)) },
			[]string{"config/vpp/v2/route/if/east/vrf/0/dst/10.2.0.0/16"}},
		{"one path of a route", func() error {
			r := route("2001:db8:e::/48", routeMetric)
			r.Gw, r.LinkIndex = net.ParseIP("fe80::7"), east.Attrs().Index
			return netlink.RouteDel(r)
		}, []string{"config/vpp/v2/route/if/east/vrf/0/dst/2001:db8:e::/48/gw/fe80::7"}},
		{"an address", func() error { return netlink.AddrDel(east, &netlink.Addr{IPNet: ipNet("2001:db8:2::1/64")}) },
			[]string{"config/vpp/v2/interfaces/east"}},
		{"the MTU", func() error { return netlink.LinkSetMTU(device(t, "west"), 2000) }, []string{"config/vpp/v2/interfaces/west"}},
		{"a neighbour", func() error {
			return netlink.NeighDel(&netlink.Neigh{LinkIndex: east.Attrs().Index, IP: net.ParseIP("2001:db8:2::7")})
		}, []string{"config/vpp/v2/arp/east/2001:db8:2::7"}},
		{"a SID's route", func() error { return netlink.RouteDel(route("2001:db8:b::1/128", 1)) }, nil},
		{"a subnet's route", func() error { return netlink.RouteDel(route("2001:db8:2::/64", attachedMetric)) }, nil},
		{"a qdisc", func() error {
			return netlink.QdiscDel(netlink.NewHtb(netlink.QdiscAttrs{LinkIndex: east.Attrs().Index, Handle: limitHandle, Parent: netlink.HANDLE_ROOT}))
		}, nil},
		{"a rule", func() error { return netlink.RuleDel(barrier) }, nil},
		{"forwarding", func() error { return os.WriteFile("/proc/sys/net/ipv6/conf/all/forwarding", []byte("0"), 0) }, nil},
		{"a stray route", func() error {
			return netlink.RouteAdd(&netlink.Route{Dst: ipNet("10.66.0.0/16"), LinkIndex: east.Attrs().Index, Protocol: protocol})
		}, nil},
	} {
		t.Log(c.name)
		before := hostState(t)
		n.signals(c.change)
		n.expectDrift(c.drift...)
		n.repair()
		expectState(t, before)
	}
}

func TestFailedUpdateChangesNothing(t *testing.T) {
	n := start(t)
	n.put(`vrfs: [{id: 7, protocol: IPV6}]`)
	must(t, netlink.AddrAdd(device(t, "east"), &netlink.Addr{IPNet: ipNet("2001:db8:9::1/80"), Flags: unix.IFA_F_NODAD}))
	before := hostState(t)
	update := n.items(`interfaces: [{name: east, type: DPDK, enabled: true, vrf: 7, mtu: 2000, ipAddresses: ["2001:db8:9::1/64"]}]`)[0]
	if err := n.Put(t.Context(), n.want[update.Key()], update); err == nil || !strings.Contains(err.Error(), "2001:db8:9::1/64") {
		t.Errorf("an address that the host has with another length gave %v", err)
	}
	n.expectDrift()
	expectState(t, before)
}
