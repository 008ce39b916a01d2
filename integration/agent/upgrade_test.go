package agent

import (
	"flag"
	"testing"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
)

var earlier = flag.String("earlier", "", "the absolute path of a sixrail to upgrade from, in place of this one")

// The earlier agent programs this release's plugin, so the test also holds the binary API to it.
func TestAnUpgradeAdoptsWhatIsThere(t *testing.T) {
	t.Parallel()
	harness.Dataplanes(t, func(t *testing.T, dataplane string) {
		network := harness.StartWith(t, lab.Options{Dataplane: dataplane, Binary: *earlier}, pair)
		n := newBusy(t, network)
		n.unharmedBy(t, func() {
			for _, node := range []*harness.Node{n.a, n.b} {
				harness.Must(t, node.Agent.Stop())
				node.Agent.Args[0] = harness.Binary()
				harness.Must(t, node.Agent.Start(t.Context()))
				harness.Must(t, node.AwaitReady(t.Context()))
			}
		}, n.a, n.b)
	})
}
