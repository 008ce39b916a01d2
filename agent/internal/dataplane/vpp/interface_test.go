package vpp

import (
	"errors"
	"testing"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/lab"
)

func TestAFailedPutLeavesNoMACOnTheHost(t *testing.T) {
	n := start(t, lab.VPPOptions{})
	n.host("west", 1, 1500)
	hostMAC := n.linkAttrs("west").HardwareAddr.String()
	const interfaces = `vppConfig: {interfaces: [{name: other, type: SOFTWARE_LOOPBACK, ipAddresses: [10.0.1.1/24]},
		{name: west, type: AF_PACKET, afpacket: {hostIfName: west}, physAddress: "02:00:00:00:00:07", ipAddresses: [10.0.1.9/24]}]}`
	if err := n.try(interfaces); err == nil || n.linkAttrs("west").HardwareAddr.String() == hostMAC {
		t.Fatalf("the Put was to set the address and then fail, and gave %v", err)
	}
	n.must(n.Close())
	n.open()
	n.resync()
	n.clear()
	if now := n.linkAttrs("west").HardwareAddr.String(); now != hostMAC {
		t.Errorf("the host interface is left with %s in place of %s", now, hostMAC)
	}
}

func TestAnInterruptedUndoLeavesNoMACOnTheHost(t *testing.T) {
	n := start(t, lab.VPPOptions{})
	n.host("west", 1, 1500)
	hostMAC := n.linkAttrs("west").HardwareAddr.String()
	const west = `vppConfig: {interfaces: [{name: west, type: AF_PACKET, afpacket: {hostIfName: west}`
	const plain = west + `}]}`
	refused := n.parse(west + `, physAddress: "02:00:00:00:00:07", rxPlacements: [{worker: 3}]}]}`)[0]
	n.put(plain)
	leftSet := 0
	for calls, finished := 0, false; !finished; calls++ {
		finished = errors.Is(n.Put(&countdown{t.Context(), calls}, n.held[refused.Key()], refused), dataplane.ErrRefused)
		if n.linkAttrs("west").HardwareAddr.String() != hostMAC {
			leftSet++
		}
		n.resync()
		n.put(plain)
		if now := n.linkAttrs("west").HardwareAddr.String(); now != hostMAC {
			t.Fatalf("interrupted after %d calls, the host interface is left with %s in place of %s", calls, now, hostMAC)
		}
	}
	if leftSet == 0 {
		t.Error("no interruption fell between setting the address and undoing it")
	}
}

func TestSettingsRemovedWhileNoAgentRanAreUndone(t *testing.T) {
	n := start(t, lab.VPPOptions{})
	n.host("west", 1, 1500)
	hostMAC := n.linkAttrs("west").HardwareAddr.String()
	const west = `vppConfig: {interfaces: [{name: west, type: AF_PACKET, afpacket: {hostIfName: west}`
	const plain = west + `}]}`
	for _, setting := range []string{`physAddress: "02:00:00:00:00:07"`, `mtu: 1400`} {
		n.put(west + ", " + setting + "}]}")
		n.must(n.Close())
		n.open()
		if len(n.drift(plain)) != 1 {
			t.Errorf("%s reads back as if the data plane had chosen it", setting)
		}
		n.put(plain)
		n.holds(plain)
		n.shows("show hardware-interfaces host-west", "Ethernet address "+hostMAC)
		n.shows("show interface host-west", "1500/0/0/0")
	}
}
