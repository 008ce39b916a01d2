package integration

import (
	"os"
	"testing"
	"time"

	"github.com/sixrail/sixrail/integration/internal/harness"
	"github.com/sixrail/sixrail/integration/internal/packet"
)

func TestTheExampleNode(t *testing.T) {
	text, err := os.ReadFile(harness.Shared(t, "examples/node.yaml"))
	harness.Must(t, err)
	harness.Run(t, docsTopology, func(t *testing.T, network *harness.Network) {
		node := network.Node("vpp1")
		node.Apply(t, string(text))

		westPort, eastPort := network.Node("west").Port(t, "vpp1"), network.Node("east").Port(t, "vpp1")
		harness.Must(t, eastPort.SetDeadline(time.Now().Add(harness.Patience)))
		for _, sid := range []string{"2001:db8:b:2:bb::", "2001:db8:b:2:bc:2:0:7"} {
			in := along(datagram(receiver6), 0, sid, lastSID).In(packet.Ethernet{Source: west.mac, Destination: node.Ends["west"].MAC.String()})
			want := along(datagram(receiver6), 1, sid, lastSID).Forwarded().
				In(packet.Ethernet{Source: node.Ends["east"].MAC.String(), Destination: "02:00:00:00:02:02", VLAN: 107})
			harness.Must(t, westPort.Write(in.Bytes()))
			for got := []byte(nil); !want.Matches(got); {
				next, err := eastPort.Read()
				harness.Must(t, err)
				got = next
			}
		}
	})
}
