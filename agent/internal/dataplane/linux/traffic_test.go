package linux

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/sixrail/sixrail/agent/lab"
)

// protected makes the node replicate what west sends to east, and merge
// the copies again, in a VRF that has east.
const protected = `
vrfs: [{id: 7, protocol: IPV6}, {id: 7, protocol: IPV4}]
interfaces: [{name: east, type: DPDK, enabled: true, ipAddresses: ["2001:db8:2::1/64", 10.0.2.1/24], vrf: 7}]
routes:
  - {vrfId: 7, dstNetwork: "::/0", type: INTER_VRF, viaVrfId: 0}
  - {vrfId: 7, dstNetwork: 0.0.0.0/0, type: INTER_VRF, viaVrfId: 0}
srv6Policies:
  - {bsid: "2001:db8:b::b1", srhEncapsulation: true, redundancy: {},
     segmentLists: [{segments: ["2001:db8:b:e::7"]}, {segments: ["2001:db8:b::1", "2001:db8:b:e::7"]}]}
srv6Localsids:
  - {sid: "2001:db8:b::1", baseEndFunction: {}}
  - {sid: "2001:db8:b:e::", prefixLength: 80, endFunctionM: {vrfId: 7}}
srv6Steerings:
  - {name: six, policyBsid: "2001:db8:b::b1", l3Traffic: {prefixAddress: "2001:db8:2::/64"}}
  - {name: four, policyBsid: "2001:db8:b::b1", l3Traffic: {prefixAddress: 10.0.2.0/24}}
mergeFlows: [{name: studio, sids: ["2001:db8:b:e::7"]}]
`

func (n *node) flow() *lab.Flow {
	n.t.Helper()
	flow, err := lab.NewFlow(n.west.Namespace, n.east.Namespace, netip.MustParseAddr(eastHost))
	must(n.t, err)
	n.t.Cleanup(func() { must(n.t, flow.Close()) })
	must(n.t, flow.Probe(n.t.Context()))
	return flow
}

func TestTCPWithOffloads(t *testing.T) {
	n := start(t)
	n.put(protected)
	data := make([]byte, 4<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // It never fails.
	for _, host := range []string{eastHost, "10.0.2.2"} {
		listener, err := n.east.Listen("tcp", net.JoinHostPort(host, "0"))
		must(t, err)
		out, err := n.west.DialContext(t.Context(), "tcp", listener.Addr().String())
		must(t, err)
		in, err := listener.Accept()
		must(t, err)
		must(t, in.SetDeadline(time.Now().Add(patience)))
		go func() {
			defer out.Close()
			_, _ = out.Write(data) // The reader notices.
		}()
		got, err := io.ReadAll(in)
		if err != nil || !bytes.Equal(got, data) {
			t.Errorf("%d of %d bytes reached %s: %v", len(got), len(data), host, err)
		}
		must(t, in.Close())
		must(t, listener.Close())
	}
	if c := n.counters().Flows["studio"]; c.Passed < uint64(2*len(data)/1500) || c.Duplicate != c.Passed {
		t.Errorf("the merge flow counted %+v", c)
	}
}

func TestUpdatesLeaveNoGap(t *testing.T) {
	n := start(t)
	n.put(protected)
	flow := n.flow()
	done, failed := make(chan struct{}), make(chan error)
	go func() {
		for {
			select {
			case <-done:
				failed <- nil
				return
			case <-time.After(50 * time.Microsecond):
				if flow.Tally().Lost < 100 {
					if err := flow.Send(5); err != nil {
						failed <- err
						return
					}
				}
			}
		}
	}()
	for round := range 10 {
		n.put(fmt.Sprintf(`
interfaces:
  - {name: west, type: AF_PACKET, enabled: true, ipAddresses: ["2001:db8:1::1/64", "2001:db8:9::%[1]d/64"], afpacket: {hostIfName: west},
     mtu: %[2]d, srDomainEdge: true}
srv6Global: {encapSourceAddress: "2001:db8:a::%[1]d", locators: ["2001:db8:b::/%[3]d"]}
srv6Policies: [{bsid: "2001:db8:b::b1", srhEncapsulation: true, redundancy: {}, segmentLists: [{segments: ["2001:db8:b:e::7"]}]}]
srv6Localsids: [{sid: "2001:db8:b:e::", prefixLength: %[4]d, endFunctionM: {vrfId: 7}}]
srv6Steerings: [{name: six, policyBsid: "2001:db8:b::b1", l3Traffic: {prefixAddress: "2001:db8:2::/%[4]d"}}]
mergeFlows: [{name: studio, sids: ["2001:db8:b:e::7"], window: %[2]d, ordering: {maxDelay: %[3]dms}}]`,
			round+1, 1400+round, 48+round, 81+round))
		n.expectDrift()
		n.put(protected)
	}
	close(done)
	must(t, <-failed)
	eventually(t, "every packet has come", func() bool { return flow.Tally().Lost == 0 })
	if tally := flow.Tally(); tally.Sent == 0 || tally.Lost+tally.Duplicated+tally.OutOfOrder > 0 {
		t.Errorf("the flow had %+v", tally)
	}
}

func numbered(number uint16) []byte {
	return routed(9, []string{"2001:db8:b:e::7"}, 0, number, layers.IPProtocolIPv6, plain(westHost, eastHost, 9, fmt.Sprint(number)))
}

func merged(number uint16) []byte { return plain(westHost, eastHost, 8, fmt.Sprint(number)) }

const merging = `
srv6Localsids: [{sid: "2001:db8:b:e::", prefixLength: 80, endFunctionM: {}}]
mergeFlows: [{name: studio, sids: ["2001:db8:b:e::7"], `

func TestStallLosesOnlyWhatItCounts(t *testing.T) {
	const extra = 100
	n := start(t)
	n.put(`srv6Localsids: [{sid: "2001:db8:b::1", baseEndFunction: {}}]
routes: [{dstNetwork: "2001:db8:e::/48", type: DROP}]`)
	west, packet := n.west.wire(t), routed(9, []string{"2001:db8:b::1", far}, 0, 0, experiment, nil)
	n.forwarder.change(func() {
		for range tapQueueLength + extra {
			west.send(packet)
		}
	})
	var served, lost uint64
	eventually(t, "every packet is accounted for", func() bool {
		c := n.counters()
		served, lost = c.SIDs[netip.MustParseAddr("2001:db8:b::1")].Packets, c.Drops["queue_full"]
		return served+lost >= tapQueueLength+extra
	})
	// The kernel's own multicast may take a few places.
	if lost < extra || lost > extra+10 {
		t.Errorf("%d packets were served and %d lost, want about %d lost", served, lost, extra)
	}
}

func TestStallIsNotSilence(t *testing.T) {
	const timeout = 300 * time.Millisecond
	n := start(t)
	n.put(merging + `resetTimeout: ` + timeout.String() + `}]`)
	west, east := n.west.wire(t), n.east.wire(t)
	f, main := n.forwarder, n.tables[0]
	f.change(func() {
		west.send(numbered(1))
		eventually(t, "the first copy has passed", func() bool {
			f.receivePacket(main, main.tap)
			return f.flows[0].core.Counters(f.clock.now).Passed == 1
		})
		west.send(numbered(1))
		west.send(numbered(2))
		time.Sleep(2 * timeout)
	})
	east.expect(merged(1))
	east.expect(merged(2))

	eventually(t, "silence resets the flow", func() bool {
		west.send(numbered(2))
		return n.counters().Flows["studio"].Passed == 3
	})
}

func TestOrderingReleases(t *testing.T) {
	n := start(t)
	n.put(merging + `resetTimeout: 1h, ordering: {maxDelay: 5ms}}]`)
	west, east := n.west.wire(t), n.east.wire(t)
	west.send(numbered(1))
	east.expect(merged(1))
	// The timer gives up the second, with no further traffic.
	west.send(numbered(3))
	east.expect(merged(3))

	n.put(merging + `resetTimeout: 1h, ordering: {maxDelay: 10s, maxPackets: 2}}]`)
	for _, number := range []uint16{5, 4, 7} {
		west.send(numbered(number))
	}
	east.expect(merged(4))
	east.expect(merged(5))
	eventually(t, "the last is held", func() bool { return n.counters().Flows["studio"].Passed == 5 })
	n.remove(n.items(`mergeFlows: [{name: studio, sids: ["2001:db8:b:e::7"]}]`))
	east.expect(merged(7))
}

func TestSilentPathRaisesTheAlarm(t *testing.T) {
	n := start(t)
	n.put(merging + `}]`)
	west, number := n.west.wire(t), uint16(0)
	eventually(t, "the flow is unprotected", func() bool {
		number++
		west.send(numbered(number))
		alarms, err := n.Alarms(t.Context())
		must(t, err)
		return alarms["studio"].Unprotected
	})
}

func TestPacketsAllocateNothing(t *testing.T) {
	const packets = 1000
	n := start(t)
	n.put(protected)
	n.put(`mergeFlows: [{name: studio, sids: ["2001:db8:b:e::7"], ordering: {maxPackets: 4}}]`)
	west, f, main := n.west.wire(t), n.forwarder, n.tables[0]
	f.change(func() {
		for range 2 * packets {
			west.send(plain(westHost, eastHost, 9, "counted"))
		}
		made := testing.AllocsPerRun(packets, func() {
			f.receivePacket(main, main.tap)
			f.drain()
		})
		if merged := f.flows[0].core.Counters(0).Duplicate; made > 0 || merged < packets/2 {
			t.Errorf("each of %d packets took %v allocations", merged, made)
		}
	})
}
