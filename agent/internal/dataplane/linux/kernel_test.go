package linux

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"github.com/gopacket/gopacket/layers"
	mdnetlink "github.com/mdlayher/netlink"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/vpp-plugin/core"
)

func TestMissingPrivilegesAreNamed(t *testing.T) {
	before := hostState(t)
	for _, capability := range []int{unix.CAP_NET_ADMIN, unix.CAP_NET_RAW} {
		result := make(chan error)
		go func() {
			// Capabilities are a thread's, and this one ends with the goroutine.
			runtime.LockOSThread()
			header, sets := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, [2]unix.CapUserData{}
			err := unix.Capget(&header, &sets[0])
			sets[0].Effective &^= 1 << capability
			if err = errors.Join(err, unix.Capset(&header, &sets[0])); err == nil {
				_, err = Open(Options{})
			}
			result <- err
		}()
		if err := <-result; err == nil || !strings.Contains(err.Error(), "needs CAP_NET_ADMIN and CAP_NET_RAW; run it as root") {
			t.Errorf("without capability %d, Open gave %v", capability, err)
		}
		expectState(t, before)
	}
}

// A dump of IPv6 routes passes some over when others go meanwhile, and does not say so.
func TestDumpOutlastsOthersChangingRoutes(t *testing.T) {
	const count = 500
	n := start(t)
	for i := range count {
		a := netip.MustParseAddr(fmt.Sprintf("2001:db8:b::%x", i+1))
		for _, item := range []intent.Item{
			&intent.LocalSID{Prefix: hostPrefix(a), Behaviour: intent.End},
			&intent.Route{Destination: netip.MustParsePrefix(fmt.Sprintf("2001:db8:e:%x::/64", i)), Interface: "east", Weight: 1},
		} {
			must(t, n.Put(t.Context(), nil, item))
			n.want[item.Key()] = item
		}
	}
	before, index := hostState(t), device(t, "west").Attrs().Index
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	ended := make(chan error, 1)
	go func() {
		var err error
		for err == nil && ctx.Err() == nil {
			for _, change := range []func(*netlink.Route) error{netlink.RouteAdd, netlink.RouteDel} {
				for i := range 20 {
					err = errors.Join(err, change(&netlink.Route{Dst: ipNet(fmt.Sprintf("2001:db8:0:%x::/64", i)), LinkIndex: index}))
				}
			}
		}
		ended <- err
	}()
	for range 20 {
		n.expectDrift()
	}
	stop()
	must(t, <-ended)
	expectState(t, before)
}

func TestForgottenRouteIsTakenBack(t *testing.T) {
	const route = `routes: [{dstNetwork: "2001:db8:e::/48", type: DROP}]`
	n := start(t)
	n.put(route)
	n.mu.Lock()
	clear(n.installed)
	n.mu.Unlock()
	n.put(route)
	n.expectDrift()
}

// The kernel reports an overflow before the notifications that it has kept, and
// reports no further one until those have been read.
func TestLostNotificationsAreMadeUpFor(t *testing.T) {
	n := start(t)
	n.put(toFar + steerBoth + `srv6Localsids: [{sid: "2001:db8:b::6", endFunctionDt6: {}}]`)
	west, east := n.west.wire(t), n.east.wire(t)
	route := func(i int) *netlink.Route {
		return &netlink.Route{Dst: ipNet(fmt.Sprintf("2001:db8:c:%x::/64", i)), Gw: net.ParseIP(eastHost)}
	}
	const count = 6000
	n.signals(func() (err error) {
		n.mu.Lock()
		defer n.mu.Unlock()
		for _, change := range []func(*netlink.Route) error{netlink.RouteAdd, netlink.RouteDel} {
			for i := range count {
				err = errors.Join(err, change(route(i)))
			}
		}
		return err
	})
	n.expectDrift()
	// Notifications are served in order, so none is left after this one.
	n.signals(func() error { return netlink.LinkSetMTU(device(t, "west"), 1400) })
	for i := 0; i < count; i += 100 {
		to := route(i).Dst.IP.String()
		west.send(ip(westHost, "2001:db8:b::6", 9, layers.IPProtocolIPv6, plain(westHost, to, 9, "x")))
		east.expectInside(plain(westHost, to, 8, "x"))
	}
}

// The library stops reading at the first message that was not permitted.
func TestRefusedBatchLeavesNoAnswerBehind(t *testing.T) {
	n := start(t)
	other, err := mdnetlink.Dial(unix.NETLINK_NETFILTER, nil)
	must(t, err)
	defer other.Close()
	theirs := &nftables.Chain{Table: &nftables.Table{Name: "theirs", Family: nftables.TableFamilyINet}, Name: "refused"}
	must(t, createOwnedTable(other, theirs.Table))
	if err := n.filter.setChain(theirs, rule{drop}); !errors.Is(err, unix.EPERM) {
		t.Fatalf("a chain in someone else's table gave %v", err)
	}
	must(t, n.filter.setChain(hostChain("accepted", nftables.ChainHookPostrouting), rule{&expr.Counter{}}))
	n.expectDrops("domain_edge", 0)
}

func TestLargestBatchFits(t *testing.T) {
	n := start(t)
	global := &intent.Global{}
	for i := range intent.MaxPrefixes {
		global.Locators = append(global.Locators, netip.MustParsePrefix(fmt.Sprintf("2001:db8:a:%x::/64", i)))
		global.SIDBlocks = append(global.SIDBlocks, netip.MustParsePrefix(fmt.Sprintf("2001:db8:b:%x::/64", i)))
	}
	must(t, n.Put(t.Context(), nil, global))
	n.put(strings.Replace(bothInterfaces, "type: DPDK,", "type: DPDK, srDomainEdge: true,", 1) + line + gold("slots: 1, vlan: 100"))
	n.east.wire(t).send(plain(eastHost, global.SIDBlocks[intent.MaxPrefixes-1].Addr().String(), 9, "outside"))
	n.expectDrops("domain_edge", 1)
}

func TestSuccessorKeepsItsSettings(t *testing.T) {
	for name, end := range map[string]func(*node){
		"stopped": func(n *node) { must(t, n.Close()) },
		"killed": func(n *node) {
			// The record stays, as it does when an agent is killed.
			n.mu.Lock()
			n.journal = nil
			clear(n.ports)
			n.mu.Unlock()
			must(t, n.Close())
			n.open()
			must(t, n.Close())
		},
	} {
		t.Run(name, func(t *testing.T) {
			n := newNode(t)
			n.open()
			n.put(`interfaces: [{name: east, type: DPDK, enabled: true, mtu: 9000, physAddress: "02:00:00:00:aa:01"}]`)
			old := device(t, "east")
			must(t, netlink.LinkDel(old))
			connect(t, "north", 3, old.Attrs().Index)
			must(t, errors.Join(netlink.LinkSetUp(device(t, "north")), netlink.LinkSetMTU(device(t, "north"), 4000)))
			end(n)
			if a := device(t, "north").Attrs(); a.MTU != 4000 || a.Flags&net.FlagUp == 0 || a.HardwareAddr.String() != "02:00:00:00:03:01" {
				t.Errorf("the successor has MTU %d, the flags %v and the address %s", a.MTU, a.Flags, a.HardwareAddr)
			}
		})
	}
}

func TestOddNamesAreRestored(t *testing.T) {
	const name = "a..b=c"
	connect(t, name, 3, 0)
	must(t, os.WriteFile("/proc/sys/net/ipv6/conf/"+name+"/forwarding", []byte("1"), 0))
	n := newNode(t)
	before := hostState(t)
	killVictim(t, func() {})
	n.open()
	must(t, n.Close())
	expectState(t, before)
}

func TestFloodsFillNoMoreThanTheirQueues(t *testing.T) {
	const ownType, rounds = 0x7ffa, 14_000
	n := start(t)
	n.put(everyWayOut + `oam: {oFlag: {enabled: true, packetsPerSecond: 100000}}`)
	must(t, n.Listen(t.Context(), []uint16{ownType}))
	marked := ip(westHost, "2001:db8:b::1", 9, ach6Payload, bigEndian(ownType))
	copied := routed(9, []string{"2001:db8:b::1", westHost}, 0, 0, layers.IPProtocolNoNextHeader, nil)
	copied[ipv6Size+5] = 0x20
	west := n.west.wire(t)
	for range rounds {
		west.send(marked)
		west.send(copied)
	}
	eventually(t, "every packet is queued or counted", func() bool {
		c := n.counters()
		return uint64(len(n.Punts(dataplane.PuntChannel)))+c.Drops["no_listener"]+c.Drops["rate_limited"] == rounds &&
			uint64(len(n.Punts(dataplane.PuntCopy)))+c.Events["oam_limited"] == rounds
	})
	n.expectDrops("no_listener", rounds-3*core.MaxMonitors)

	// A sender waits for room, and no longer than its context lets it.
	n.forwarder.change(func() {
		if buffers := len(n.forwarder.buffers.small) + len(n.forwarder.buffers.large); buffers > 4 {
			t.Errorf("the floods left %d buffers", buffers)
		}
		for range ownQueueLength {
			must(t, n.Inject(t.Context(), 0, plain(westHost, far, 9, "")))
		}
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
		defer cancel()
		if err := n.Inject(ctx, 0, plain(westHost, far, 9, "")); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("a full queue gave %v", err)
		}
	})
}

func TestProtocolsDoNotWaitForADump(t *testing.T) {
	n := start(t)
	n.put(toFar)
	n.mu.Lock()
	defer n.mu.Unlock()
	ended := make(chan error, 1)
	go func() {
		ctx := t.Context()
		_, way := n.Way(ctx, 0, netip.MustParseAddr(far))
		_, states := n.GroupStates(ctx, 0)
		ended <- errors.Join(way, states, n.Select(ctx, nil), n.Police(ctx, reservation), n.Inject(ctx, 0, plain(westHost, far, 9, "")))
	}()
	select {
	case err := <-ended:
		must(t, err)
	case <-time.After(patience):
		t.Fatal("a call waits for the driver's lock")
	}
}
