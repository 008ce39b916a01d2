package agent

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/sixrail/sixrail/integration/internal/harness"
)

// In crossing, h sends to an End.X of a, which sends the packets out of gone.
// The interface next is made after that has gone, and so may get its index.
const crossing = `
nodes:
  - {name: h, kind: host, routes: [{to: "::/0", via: "2001:db8:c:1::1"}]}
  - {name: gone, kind: bare}
  - {name: next, kind: bare}
  - name: a
    intents:
      vppConfig:
        srv6Localsids: [{sid: "2001:db8:b::2", endFunctionX: {outgoingInterface: gone, nextHop: "2001:db8:2::2"}}]
        srv6Policies: [{bsid: "2001:db8:b::b", srhEncapsulation: true, segmentLists: [{segments: ["2001:db8:b::2", "2001:db8:f::f"]}]}]
        srv6Steerings: [{name: all, policyBsid: "2001:db8:b::b", l3Traffic: {prefixAddress: "2001:db8:c:2::/64"}}]
        srv6Global: {encapSourceAddress: "2001:db8:a::"}
        arps: [{interface: gone, ipAddress: "2001:db8:2::2", physAddress: "02:00:00:00:02:02", static: true}]
        interfaces: [{name: gone, type: AF_PACKET, enabled: true, ipAddresses: ["2001:db8:2::1/64"], afpacket: {hostIfName: gone}}]
links:
  - {a: {node: h, addresses: ["2001:db8:c:1::2/64"]}, b: {node: a, addresses: ["2001:db8:c:1::1/64"]}}
  - {a: {node: a}, b: {node: gone}}
  - {a: {node: a}, b: {node: next}}
`

const successor = `
vppConfig:
  interfaces: [{name: next, type: AF_PACKET, enabled: true, ipAddresses: ["2001:db8:3::1/64"], afpacket: {hostIfName: next}}]
  arps:
    - {interface: next, ipAddress: "2001:db8:2::2", physAddress: "02:00:00:00:02:02", static: true}
    - {interface: next, ipAddress: "2001:db8:3::2", physAddress: "02:00:00:00:03:02", static: true}
`

func TestNothingLeavesByAVanishedInterfacesSuccessor(t *testing.T) {
	t.Parallel()
	const endX, steered, routed = sidKeys + "2001:db8:b::2", "2001:db8:c:2::2", "2001:db8:3::2"
	harness.Run(t, crossing, func(t *testing.T, network *harness.Network) {
		a, h := network.Node("a"), network.Node("h")
		// leaves sends to the addresses in turn until the last is seen on a link,
		// and reports whether a packet from the End.X was seen there.
		leaves := func(link string, addresses ...string) (crossed bool) {
			port := network.Node(link).Port(t, "a")
			harness.Eventually(t, func() error {
				for _, address := range addresses {
					conn, err := h.DialContext(t.Context(), "udp", "["+address+"]:9")
					harness.Must(t, err)
					_, err = conn.Write([]byte("to " + address))
					harness.Must(t, errors.Join(err, conn.Close()))
				}
				harness.Must(t, port.SetDeadline(time.Now().Add(100*time.Millisecond)))
				for seen := false; ; {
					frame, err := port.Read()
					if errors.Is(err, os.ErrDeadlineExceeded) && seen {
						return nil
					} else if err != nil {
						return fmt.Errorf("nothing for %q came: %w", addresses, err)
					}
					crossed = crossed || bytes.Contains(frame, netip.MustParseAddr("2001:db8:f::f").AsSlice())
					seen = seen || bytes.HasSuffix(frame, []byte("to "+addresses[len(addresses)-1]))
				}
			})
			return crossed
		}
		if !leaves("gone", steered) {
			t.Fatal("the End.X does not work to begin with")
		}

		a.Run(t, "ip", "link", "delete", "gone")
		a.Apply(t, successor)
		if leaves("next", steered, routed) {
			t.Error("the End.X sends by the new interface")
		}
		a.Await(t, pending, endX)
		a.Await(t, retrying, interfaceKeys+"gone")
		mentions(t, strings.Join(a.Status(t, endX).GetDetails(), ""), `interface "gone"`)

		// The Linux interface comes back, and then its intent goes.
		a.Run(t, "sh", "-ec", "ip link add gone type veth peer name far; ip link set far up; ip link set gone up")
		a.Await(t, configured, endX)
		a.Remove(t, successor)
		remove(t, network, a, interfaceKeys+"gone")
		a.Await(t, pending, endX)
		a.Apply(t, successor)
		if leaves("next", steered, routed) {
			t.Error("the End.X sends by the interface that was made after its own was deleted")
		}
	})
}
