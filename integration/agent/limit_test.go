package agent

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sixrail/sixrail/integration/internal/harness"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

func TestAFlowBeyondTheCapacityWaitsForRoom(t *testing.T) {
	t.Parallel()
	const capacity = 65536
	flows := func(from, to int) string {
		var text strings.Builder
		text.WriteString("sixrailConfig:\n  mergeFlows:\n")
		for i := from; i < to; i++ {
			fmt.Fprintf(&text, "    - {name: f%06d, sids: [%q], window: 64}\n", i, nthSID(i))
		}
		return text.String()
	}
	harness.Run(t, lone, func(t *testing.T, network *harness.Network) {
		a := network.Node("a")
		a.Apply(t, `vppConfig: {srv6Localsids: [{sid: "2001:db8:5::", prefixLength: 80, endFunctionM: {}}]}`)
		// In parts, so that each is in force soon even on a busy machine.
		for from := 0; from < capacity; from += capacity / 64 {
			keys := a.Put(t, flows(from, from+capacity/64))
			a.Await(t, configured, keys[len(keys)-1])
		}
		extra := a.Put(t, flows(capacity, capacity+1))
		a.Await(t, pb.ValueState_FAILED, extra...)
		mentions(t, a.Status(t, extra[0]).GetError(), `limit "mergeFlows"`)
		mentions(t, a.Get(t, "/status/node"), fmt.Sprintf(`"mergeFlowsInUse": %d`, capacity))

		a.Remove(t, flows(0, 1))
		a.Await(t, configured, extra...)
	})
}
