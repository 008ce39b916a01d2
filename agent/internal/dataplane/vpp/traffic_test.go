package vpp

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/lab"
)

const (
	westLink = `{name: west, type: AF_PACKET, enabled: true, ipAddresses: [10.0.1.1/24, "2001:db8:1::1/64"], afpacket: {hostIfName: west}}`
	eastLink = `{name: east, type: AF_PACKET, enabled: true, ipAddresses: [10.0.2.1/24, "2001:db8:2::1/64"], afpacket: {hostIfName: east}}`
	router   = "vppConfig: {interfaces: [" + westLink + ", " + eastLink + "]}"
)

var eastHost = netip.MustParseAddr("2001:db8:2::2")

// flow returns a flow whose path is known to work.
func (n *node) flow(from, to *lab.Namespace, address netip.Addr) *lab.Flow {
	n.Helper()
	f, err := lab.NewFlow(from, to, address)
	n.must(err)
	n.Cleanup(func() { f.Close() })
	n.probe(f)
	return f
}

func (n *node) probe(f *lab.Flow) {
	n.Helper()
	ctx, cancel := context.WithTimeout(n.Context(), deadline)
	defer cancel()
	n.must(f.Probe(ctx))
}

func (n *node) deliversAll(f *lab.Flow) {
	n.Helper()
	n.eventually("every packet", func() bool { return f.Tally().Lost == 0 })
	if tally := f.Tally(); tally.Duplicated+tally.Corrupted > 0 {
		n.Errorf("the flow ends with %+v", tally)
	}
}

// transfer sends 4 MB by TCP and compares what arrives.
func (n *node) transfer(from, to *lab.Namespace, address string) {
	n.Helper()
	data := make([]byte, 4<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	listener, err := to.Listen("tcp", net.JoinHostPort(address, "0"))
	n.must(err)
	defer listener.Close()
	ctx, cancel := context.WithTimeout(n.Context(), deadline)
	defer cancel()
	sender, err := from.DialContext(ctx, "tcp", listener.Addr().String())
	n.must(err)
	go func() {
		defer sender.Close()
		_, _ = sender.Write(data) // A failure shows at the other end.
	}()
	receiver, err := listener.Accept()
	n.must(err)
	defer receiver.Close()
	n.must(receiver.SetDeadline(time.Now().Add(deadline)))
	if got, err := io.ReadAll(receiver); err != nil || !bytes.Equal(got, data) {
		n.Fatalf("%d of %d bytes came to %s, or others: %v\n%s", len(got), len(data), address, err, n.cli("show errors"))
	}
}

func TestTCPIsForwardedWithDefaultOffloads(t *testing.T) {
	for _, c := range []struct {
		name         string
		mtu, workers int
		// plainEast turns the offloads off at both ends of the second link.
		plainEast bool
	}{{"1500", 1500, 0, false}, {"9000 on workers", 9000, 2, false}, {"to a link without offloads", 1500, 0, true}} {
		t.Run(c.name, func(t *testing.T) {
			n := start(t, lab.VPPOptions{Workers: c.workers})
			west, east := n.host("west", 1, c.mtu), n.host("east", 2, c.mtu)
			if c.plainEast {
				if _, err := exec.LookPath("ethtool"); err != nil {
					t.Skip("ethtool is not on PATH")
				}
				for _, ns := range []*lab.Namespace{n.ns, east} {
					n.must(ns.Do(exec.CommandContext(t.Context(), "ethtool", "-K", "east", "tx", "off", "gso", "off").Run))
				}
			}
			if c.workers == 0 {
				n.put(router)
			} else {
				// Left to itself, VPP would place them the other way round.
				placed := strings.NewReplacer("name: west,", "name: west, rxPlacements: [{worker: 1}],", "name: east,", "name: east, rxPlacements: [{worker: 0}],").Replace(router)
				n.put(placed)
				n.holds(placed)
				n.shows("show interface rx-placement", "(vpp_wk_1): host-west")
			}
			n.transfer(west, east, "10.0.2.2")
			n.transfer(west, east, eastHost.String())
			counters, err := n.Counters(t.Context())
			n.must(err)
			in, out := counters.Interfaces["west"].Received, counters.Interfaces["east"].Sent
			if in.Bytes < 8<<20 || out.Bytes < 8<<20 || in.Bytes/in.Packets <= uint64(c.mtu+14) {
				t.Errorf("%+v came in and %+v went out; large frames should have come", in, out)
			}
			if segmented := out.Bytes/out.Packets <= uint64(c.mtu+14); segmented != c.plainEast {
				t.Errorf("%+v went out", out)
			}
		})
	}
}

func TestTCPCrossesAMemif(t *testing.T) {
	a, b := start(t, lab.VPPOptions{}), start(t, lab.VPPOptions{})
	west, east := a.host("west", 1, 1500), b.host("east", 2, 1500)
	side := func(link string, master bool, own, peer int) string {
		return fmt.Sprintf(`
vppConfig:
  interfaces:
    - name: mem
      type: MEMIF
      enabled: true
      ipAddresses: [10.0.9.%d/24]
      memif: {master: %t, secret: hush, socketFilename: %s/peer.sock}
      rxModes: [{queue: 0, mode: INTERRUPT}]
    - %s
  routes: [{dstNetwork: 0.0.0.0/0, nextHopAddr: 10.0.9.%d, outgoingInterface: mem}]
`, own, master, a.vpp.Dir, link, peer)
	}
	sides := map[*node]string{a: side(westLink, true, 1, 2), b: side(eastLink, false, 2, 1)}
	for n, configuration := range sides {
		n.signalled()
		n.put(configuration)
	}
	for n, configuration := range sides {
		n.eventually("the queue to come with the peer", func() bool { return strings.Contains(n.cli("show interface rx-placement"), "memif") })
		n.eventually("the signal that it has", n.signalled)
		n.put(configuration)
		n.holds(configuration)
		n.shows("show interface rx-placement", "!polling")
	}
	a.transfer(west, east, "10.0.2.2")
}

func TestUpdatesLoseNoPacket(t *testing.T) {
	n := start(t, lab.VPPOptions{})
	west, east := n.host("west", 1, 1500), n.host("east", 2, 1500)
	far := netip.MustParseAddr("2001:db8:5::5")
	n.must(east.Do(func() error {
		lo, err := netlink.LinkByName("lo")
		if err != nil {
			return err
		}
		return netlink.AddrAdd(lo, &netlink.Addr{IPNet: netlink.NewIPNet(far.AsSlice())})
	}))
	version := func(i int) string {
		return fmt.Sprintf(`
vppConfig:
  interfaces:
    - %s
    - {name: east, type: AF_PACKET, enabled: true, mtu: %d, ipAddresses: ["2001:db8:2::1/64", "2001:db8:%d::1/64"], afpacket: {hostIfName: east}}
  routes:
    - {dstNetwork: "2001:db8:5::/48", nextHopAddr: "2001:db8:2::2", outgoingInterface: east, weight: %d}
    - {dstNetwork: "2001:db8:5::/48", type: DROP, preference: %[4]d}
`, westLink, 1300+i, 100+i, 1+i)
	}
	n.put(version(0))
	f := n.flow(west, east, far)
	stop, stopped := make(chan struct{}), make(chan error)
	go func() {
		ticker := time.NewTicker(200 * time.Microsecond)
		defer ticker.Stop()
		for {
			select {
			case <-stop:
				stopped <- nil
				return
			case <-ticker.C:
			}
			// However slow the machine, no ring overflows.
			if f.Tally().InFlight < 100 {
				if err := f.Send(4); err != nil {
					<-stop
					stopped <- err
					return
				}
			}
		}
	}()
	for i := range 40 {
		n.eventually("traffic", func() bool { return f.Tally().Delivered > 20*i })
		n.put(version(i))
		n.holds(version(i))
	}
	close(stop)
	n.must(<-stopped)
	n.deliversAll(f)
}

func TestAStallLosesNothing(t *testing.T) {
	n := start(t, lab.VPPOptions{})
	west, east := n.host("west", 1, 1500), n.host("east", 2, 1500)
	n.put(router)
	f := n.flow(west, east, eastHost)
	n.must(n.vpp.Pause())
	// Each burst takes a block of the ring, or two.
	for range 60 {
		n.must(f.Send(20))
		time.Sleep(time.Millisecond)
	}
	n.must(n.vpp.Resume())
	n.deliversAll(f)
}

func TestTheHostLinkIsFollowed(t *testing.T) {
	n := start(t, lab.VPPOptions{})
	west, east := n.host("west", 1, 1500), n.host("east", 2, 1500)
	n.put(router)
	f := n.flow(west, east, netip.MustParseAddr("10.0.2.2"))
	linkIs := func(state string) {
		n.Helper()
		n.eventually("the link to be "+state, func() bool { return strings.Fields(n.cli("show hardware-interfaces brief host-east"))[6] == state })
	}

	t.Log("it goes down while more is sent than the ring holds")
	n.signalled()
	n.must(n.vpp.Pause())
	n.must(f.Send(2 * txFrames))
	n.onLink("east", netlink.LinkSetDown)
	n.must(n.vpp.Resume())
	linkIs("down")
	n.holds(router)
	n.onLink("east", netlink.LinkSetUp)
	linkIs("up")
	n.probe(f)
	if n.signalled() {
		t.Error("a change of the link asked for a Dump")
	}

	t.Log("its MTU changes")
	n.onLink("east", func(l netlink.Link) error { return netlink.LinkSetMTU(l, 1400) })
	n.holds(router)
	n.shows("show interface host-east", "1400/0/0/0")

	t.Log("it is deleted and made again")
	n.onLink("east", netlink.LinkDel)
	n.eventually("the signal", n.signalled)
	east = n.host("east", 2, 1500)
	n.resync()
	want := n.parse(router)[1]
	if !intent.Replaces(n.held[want.Key()], want) {
		t.Fatalf("the interface reads back as %+v", n.held[want.Key()])
	}
	n.remove(n.held[want.Key()])
	n.put(router)
	n.flow(west, east, eastHost)
}

func TestCountersAndAlarms(t *testing.T) {
	n := start(t, lab.VPPOptions{})
	west, east := n.host("west", 1, 1500), n.host("east", 2, 1500)
	n.put(router)
	// The node sends two copies to itself and merges them, in a table without
	// the steering.
	const protected = `
vppConfig:
  vrfs: [{id: 9, protocol: IPV4}, {id: 9, protocol: IPV6}]
  routes: [{vrfId: 9, dstNetwork: "::/0", nextHopAddr: "2001:db8:2::2", outgoingInterface: east}]
  srv6Global: {encapSourceAddress: "2001:db8:a::"}
  srv6Policies:
    - {bsid: "2001:db8:b::b", srhEncapsulation: true, redundancy: {}, segmentLists: [{segments: ["2001:db8:e::7"]}, {segments: ["2001:db8:e::%d"]}]}
  srv6Localsids: [{sid: "2001:db8:e::", prefixLength: 80, endFunctionM: {vrfId: 9}}]
  srv6Steerings: [{name: s, policyBsid: "2001:db8:b::b", l3Traffic: {prefixAddress: "2001:db8:2::2/128"}}]
sixrailConfig: {mergeFlows: [{name: f, sids: ["2001:db8:e::7"]}]}
`
	f := n.flow(west, east, eastHost)
	n.put(fmt.Sprintf(protected, 7))
	n.must(f.Send(50))
	n.deliversAll(f)
	c, err := n.Counters(t.Context())
	n.must(err)
	flow, sid, policy := c.Flows["f"], c.SIDs[netip.MustParseAddr("2001:db8:e::")], c.Policies[netip.MustParseAddr("2001:db8:b::b")]
	if flow.Passed < 50 || flow.Duplicate != flow.Passed || policy.Packets != flow.Passed || sid.Packets != 2*flow.Passed || sid.Bytes <= 2*policy.Bytes {
		t.Errorf("the flow has %+v, the SID %+v and the policy %+v", flow, sid, policy)
	}
	if alarms, err := n.Alarms(t.Context()); err != nil || len(alarms) > 0 {
		t.Errorf("with both copies the alarms are %v, %v", alarms, err)
	}

	n.put(fmt.Sprintf(protected, 8))
	n.eventually("the alarm", func() bool {
		n.must(f.Send(5))
		alarms, err := n.Alarms(t.Context())
		n.must(err)
		return alarms["f"].Unprotected
	})
	c, err = n.Counters(t.Context())
	n.must(err)
	if !c.Flows["f"].Alarms.Unprotected || c.Drops["unknown_flow"] == 0 || len(c.Events) == 0 {
		t.Errorf("the counters are %+v", c)
	}
}
