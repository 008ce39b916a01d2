package vpp

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"go.fd.io/govpp/binapi/fib_types"
	"go.fd.io/govpp/binapi/ip"

	"github.com/sixrail/sixrail/agent/binapi/sixrail"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/lab"
)

func TestWhatOthersMadeIsLeftAlone(t *testing.T) {
	n := start(t, lab.VPPOptions{})
	for _, line := range []string{
		"create loopback interface", "set interface tag loop0 mine", "set interface state loop0 up", "set interface ip address loop0 10.3.0.1/24",
		"ip table add 5", "ip route add 10.5.0.0/16 via 10.3.0.2 loop0", "set ip neighbor loop0 10.3.0.2 02:00:00:00:00:02 static",
		"sr localsid address 2001:db8::5 behavior end",
	} {
		n.cli(line)
	}
	ctx, other := t.Context(), n.api()
	foreign := netip.MustParsePrefix("2001:db8::6/128")
	n.must(other.do(ctx, &sixrail.SixrailSidSet{Sid: sixrail.SixrailSid{Owner: 2, Prefix: toIP6Prefix(foreign), Behaviour: sixrail.SIXRAIL_API_END}}))
	n.must(other.do(ctx, &sixrail.SixrailNoteSet{Owner: 2, Key: "theirs", Value: []byte("x")}))
	n.must(other.do(ctx, &ip.IPTableAddDelV2{IsAdd: true, Table: ip.IPTable{TableID: 6}}))
	theirRoute := ip.IPRouteV2{
		Prefix: toPrefix(netip.MustParsePrefix("10.6.0.0/16")),
		Paths:  []fib_types.FibPath{{SwIfIndex: uint32(noInterface), Type: fib_types.FIB_API_PATH_TYPE_DROP}},
	}
	n.must(other.do(ctx, &ip.IPRouteAddDelV2{IsAdd: true, Route: theirRoute}))
	n.holds("{}")

	const ours = `
vppConfig:
  vrfs: [{id: 5}, {id: 6}]
  interfaces: [{name: mine, type: SOFTWARE_LOOPBACK, enabled: true}]
  routes: [{dstNetwork: 10.5.0.0/16, outgoingInterface: mine}, {dstNetwork: 10.6.0.0/16, outgoingInterface: mine}]
`
	n.put(ours)
	if err := n.try(`vppConfig: {srv6Localsids: [{sid: "2001:db8::6", endFunctionDt6: {}}]}`); err == nil {
		t.Error("the agent replaced another client's SID")
	}
	n.holds(ours)
	n.shows("show ip fib 10.6.0.0/16", "API refs", "sixrail-agent refs")
	n.clear()

	n.shows("show interface address", "loop0 (up): L3 10.3.0.1/24", "!loop1")
	n.shows("show ip table", "table_id:5", "table_id:6")
	n.shows("show ip fib 10.5.0.0/16", "10.3.0.2 loop0", "!sixrail-agent refs")
	n.shows("show ip fib 10.6.0.0/16", "API refs", "!sixrail-agent refs")
	n.shows("show ip neighbors", "10.3.0.2")
	n.shows("show sr localsids", "2001:db8::5")
	n.shows("show sixrail sids", "2001:db8::6")
}

func TestDriftShowsAndIsRepaired(t *testing.T) {
	n := startForEverything(t)
	n.put(everything)
	const west, east = "interfaces/west", "interfaces/east"
	for _, c := range []struct {
		command string
		event   bool
		keys    []string
	}{
		{"set interface state loop900 down", true, []string{"interfaces/loop900"}},
		{"set interface ip address del host-west 10.0.1.1/24", false, []string{west}},
		{"set interface ip address host-west 10.0.77.1/24", false, []string{west}},
		{"set interface mtu packet 1300 host-east", false, []string{east}},
		{"set interface mtu ip6 1300 host-east", false, []string{east}},
		{"set interface mac address host-east 02:00:00:00:00:99", false, []string{east}},
		{"set interface rx-mode host-east polling", false, []string{east}},
		{"set interface unnumbered del loop1", false, []string{"interfaces/borrower"}},
		{"set interface ip6 table memif0/4 4711", false, []string{"interfaces/mem-default"}},
		{"set ip neighbor del host-east 2001:db8:2::7 02:00:00:00:00:07", false, []string{"arp/east/2001:db8:2::7"}},
		{"set ip neighbor host-east 2001:db8:2::7 02:00:00:00:00:99 static", false, []string{"arp/east/2001:db8:2::7"}},
		{"delete sub-interface host-east.107", true, []string{"localsid/2001:db8:b:2:5::", "arp/vlan/10.1.0.7", "interfaces/vlan"}},
		{"delete interface memif memif1048576/3", true, []string{"merge-flow/wire", "localsid/2001:db8:b:2:4::", "steering/frames", "interfaces/mem"}},
	} {
		n.signalled()
		if out := n.cli(c.command); strings.TrimSpace(out) != "" {
			t.Fatalf("%s: %s", c.command, out)
		}
		if c.event {
			n.eventually("a signal after "+c.command, n.signalled)
		}
		if keys := n.drift(everything); !slices.EqualFunc(keys, c.keys, strings.HasSuffix) {
			t.Errorf("after `%s` the drift is in %q, not %q", c.command, keys, c.keys)
		}
		n.put(everything)
		n.holds(everything)
	}
}

func TestAReusedIndexIsNotTheOldInterface(t *testing.T) {
	n := start(t, lab.VPPOptions{})
	const link = `{name: a, type: SOFTWARE_LOOPBACK, enabled: true, ipAddresses: ["2001:db8:1::1/64"]}`
	const users = `
  arps: [{interface: a, ipAddress: "2001:db8:1::2", physAddress: "02:00:00:00:00:02", static: true}]
  routes: [{dstNetwork: "2001:db8:5::/48", nextHopAddr: "2001:db8:1::2", outgoingInterface: a}]
  srv6Localsids: [{sid: "2001:db8:b::2", endFunctionX: {outgoingInterface: a, nextHop: "2001:db8:1::2"}}]
`
	const all = "vppConfig:\n  interfaces: [" + link + "]" + users
	n.put(all)
	n.cli("delete loopback interface intfc loop0")
	n.cli("create loopback interface instance 0")
	n.shows("show interface loop0", "loop0 1 ")

	items := n.parse(all)
	for _, item := range items {
		n.api().dumped = true // As though each were the first call since.
		if err := n.Put(t.Context(), item, item); !errors.Is(err, dataplane.ErrUnavailable) {
			t.Errorf("putting %s on the vanished interface gave %v", item.Key(), err)
		}
	}
	n.api().dumped = true
	if err := n.Delete(t.Context(), items[0]); !errors.Is(err, dataplane.ErrUnavailable) {
		t.Errorf("deleting the vanished interface gave %v", err)
	}
	if keys := n.drift(all); len(keys) != len(items) {
		t.Errorf("only %q show drift", keys)
	}
	n.shows("show interface address", "loop0 (dn)", "!2001:db8")
	n.shows("show ip6 fib", "!2001:db8:5::/48")

	t.Log("the agent's own next interface takes the index, and its route works")
	n.cli("delete loopback interface intfc loop0")
	n.put(all)
	n.holds(all)
	n.shows("show interface loop1", "loop1 1 ")
	n.shows("show ip6 fib 2001:db8:5::/48", "via 2001:db8:1::2 loop1: mtu:9000", "!drop")
}

// countdown is a context that ends at its nth look, which is the start of a call.
type countdown struct {
	context.Context
	left int
}

func (c *countdown) Err() error {
	if c.left--; c.left < 0 {
		return context.Canceled
	}
	return nil
}

func TestInterruptionAtAnyCallIsHarmless(t *testing.T) {
	n := start(t, lab.VPPOptions{})
	n.cli("create loopback interface instance 900")
	n.host("west", 1, 1500)
	const base = `{name: base, type: SOFTWARE_LOOPBACK, enabled: true}`
	n.put("vppConfig: {interfaces: [" + base + "]}")
	baseItem := n.held[intent.InterfaceKind.Prefix+"base"]
	// objects counts the lines in which VPP lists what it has.
	objects := func() (count int) {
		for _, line := range []string{"show interface address", "show ip table", "show ip neighbors", "show memif", "show ip fib 10.5.0.0/16"} {
			out, err := n.Command(t.Context(), line)
			n.must(err)
			count += strings.Count(out, "\n")
		}
		return count
	}
	const settings = `enabled: true, mtu: 1400, ipAddresses: [10.0.1.1/24]}]`
	for _, text := range []string{
		`vrfs: [{id: 4711, label: blue, flowHashSettings: {useSrcIp: true}}]`,
		`interfaces: [{name: x, type: SOFTWARE_LOOPBACK, ` + settings,
		`interfaces: [{name: x, type: SUB_INTERFACE, sub: {parentName: base, subId: 5}, ` + settings,
		`interfaces: [{name: x, type: MEMIF, memif: {master: true, socketFilename: /dev/shm/sixrail-test.sock}, ` + settings,
		`interfaces: [{name: x, type: AF_PACKET, afpacket: {hostIfName: west}, ` + settings,
		`interfaces: [{name: loop900, type: DPDK, ` + settings,
		`arps: [{interface: base, ipAddress: 10.0.0.2, physAddress: "02:00:00:00:00:02", static: true}]`,
		`routes: [{dstNetwork: 10.5.0.0/16, outgoingInterface: base}]`,
	} {
		item := n.parse("vppConfig: {" + text + "}")[0]
		key, without := item.Key(), objects()
		n.must(n.Put(t.Context(), nil, item))
		with := objects()
		check := func(step string, calls, want int, notes int) {
			if got := objects(); got != want || len(n.notes()) != notes {
				t.Fatalf("%s, %s interrupted after %d calls: VPP lists %d lines, not %d, and has the notes %q", text, step, calls, got, want, n.notes())
			}
		}
		for calls, finished := 0, false; !finished; calls++ {
			deleted := n.Delete(&countdown{t.Context(), calls}, item) == nil
			if n.resync(); n.held[key] != nil {
				n.remove(n.held[key])
			}
			check("Delete", calls, without, 1)

			finished = n.Put(&countdown{t.Context(), calls}, nil, item) == nil && deleted
			if n.resync(); n.held[key] == nil || !intent.Satisfies(n.held[key], item) {
				n.must(n.Put(t.Context(), n.held[key], item))
			}
			check("Put", calls, with, 2)
		}
		n.remove(item)
	}
	n.remove(baseItem)
	n.holds("{}")
}
