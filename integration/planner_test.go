package integration

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/integration/internal/harness"
)

const triangle = `network: triangle
block: "2001:db8:b::/48"
nodes: [a, b, c]
links:
  - {a: a, b: b, delay: 1ms, bandwidth: 1G}
  - {a: b, b: c, delay: 1ms, bandwidth: 1G}
  - {a: a, b: c, delay: 1ms, bandwidth: 100M}
channels:
  - {name: line, a: a, b: b, type: FGU, slots: 20, vlan: 7, maxQueueDelay: 1s}
services:
  - name: main
    a: {node: a, interface: h1, prefixes: ["2001:db8:c:1::/64"]}
    b: {node: c, interface: h2, prefixes: ["2001:db8:c:2::/64"]}
`

// A service is turned into each kind in turn, and another comes and goes beside it.
func TestANetworkChangesUnderTraffic(t *testing.T) {
	harness.Need(t, "ping")
	const (
		hitless = "    type: hitless\n    jitter: 2s\n    packetsPerSecond: 4000\n"
		other   = "  - {name: other, type: hitless, a: {node: a, interface: h1, prefixes: [10.1.0.0/16]}, b: {node: b, prefixes: [10.2.0.0/16]}}\n"
	)
	harness.Run(t, triangle+hitless, func(t *testing.T, n *harness.Network) {
		a, file := n.Node("a"), filepath.Join(t.TempDir(), "network.yaml")
		sixrail := func(text string, args ...string) string {
			t.Helper()
			harness.Must(t, os.WriteFile(file, []byte(text), 0o600))
			return a.Run(t, "sixrail", append(args, "-f", file)...)
		}
		sixrail(triangle+hitless, "diff")
		flow := n.Node("h1").FlowTo(t, n.Node("h2"), "2001:db8:c:2::2")
		harness.Hitless(t, harness.Stream(t, flow, func() {
			for _, step := range []struct{ fields, says string }{
				{hitless + other, "; 6 create, "},
				{"    type: hitless\n    jitter: 100ms\n    packetsPerSecond: 1000000\n", "; 4 create, 10 delete, "},
				{"    type: protected\n    continuity: {interval: 1s, multiplier: 10}\n", "; 10 create, 4 delete, "},
				{"    type: strict\n    bandwidth: 150M\n", "; 8 create, 10 delete, "},
				{"    type: strict\n    bandwidth: 150M\n    maxDelay: 1ms\n", "; 6 create, 8 delete, "},
			} {
				if out := sixrail(triangle+step.fields, "apply"); !strings.Contains(out, step.says) {
					t.Errorf("with\n%sapply does not say %q:\n%s", step.fields, step.says, out)
				}
				harness.SendMore(t, flow, 100)
			}
		}))
		harness.Eventually(t, func() error {
			if v := a.Status(t, "config/sixrail/v1/reservation/main:4").GetReservation(); v.GetState().String() != "RESERVED" {
				return fmt.Errorf("the reservation is %v", v)
			}
			return nil
		})

		var plan struct{ Services []struct{ MTU int } }
		harness.Must(t, json.Unmarshal([]byte(a.Run(t, "sixrail", "plan", file, "-o", "json")), &plan))
		for extra, fits := range []bool{true, false} {
			size := fmt.Sprint(plan.Services[0].MTU - 48 + extra)
			if out, err := n.Node("h1").Try(t, "ping", "-c1", "-W10", "-Mdo", "-s", size, "2001:db8:c:2::2"); (err == nil) != fits {
				t.Errorf("the plan's MTU is %d, and a ping gives:\n%s", plan.Services[0].MTU, out)
			}
		}

		sixrail(triangle, "delete")
		if left := a.Run(t, "sixrail", "get", "--all-nodes"); strings.Contains(left, "CONFIGURED") {
			t.Errorf("the nodes still have:\n%s", left)
		}
	})
}
