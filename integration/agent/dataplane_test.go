package agent

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
	"github.com/sixrail/sixrail/integration/internal/harness"
)

func TestTheAgentOutlastsVPP(t *testing.T) {
	t.Parallel()
	network := harness.Start(t, "vpp", pair)
	b, flow := network.Node("b"), network.Node("h1").FlowTo(t, network.Node("h2"), protectedAddress)
	before := held(t, b, "config/")

	b.VPP.Kill()
	returns := time.After(30 * time.Second)
	awaitTrouble(t, b, "VPP")
	late := b.Put(t, manySIDs(1))
	b.Await(t, retrying, late...)
	if b.Metric(t, "sixrail_dataplane_up") != 0 {
		t.Error("the metrics do not show it")
	}
	<-returns
	harness.Must(t, b.VPP.Start(t.Context()))

	// Nothing here prompts the agent.
	b.Await(t, configured, late...)
	harness.Must(t, flow.Probe(harness.Context(t)))
	if after := held(t, b, "config/"); !slices.Equal(after, slices.Sorted(slices.Values(append(before, late...)))) {
		t.Errorf("VPP held %q and now holds %q", before, after)
	}
}

const interfaces = 40

// bulk has kinds that a repeated create would double.
func bulk() string {
	var text strings.Builder
	text.WriteString(manySIDs(500) + "  interfaces:\n")
	for i := range interfaces {
		fmt.Fprintf(&text, "    - {name: bulk%d, type: SOFTWARE_LOOPBACK, enabled: true, ipAddresses: [\"2001:db8:6:%x::1/64\"]}\n", i, i+1)
	}
	return text.String()
}

func TestInterruptedCallsConverge(t *testing.T) {
	t.Parallel()
	harness.Run(t, lone, func(t *testing.T, network *harness.Network) {
		a := network.Node("a")
		links := func() int {
			if a.VPP != nil {
				return strings.Count(a.Run(t, "vppctl", "show interface"), "loop")
			}
			return strings.Count(a.Run(t, "ip", "-o", "link"), "bulk")
		}
		converges := func(t *testing.T, keys []string) {
			t.Helper()
			harness.Must(t, a.AwaitReady(t.Context()))
			a.Await(t, configured, keys...)
			if got, n := held(t, a, "config/"), links(); len(got) != len(keys) || n != interfaces {
				t.Errorf("the data plane holds %d items and %d interfaces, want %d and %d", len(got), n, len(keys), interfaces)
			}
			a.Remove(t, bulk())
			if got, n := held(t, a, "config/"), links(); len(got)+n != 0 {
				t.Errorf("%q and %d interfaces are left", got, n)
			}
		}

		t.Run("the agent is killed as it creates", func(t *testing.T) {
			keys := a.Put(t, bulk())
			harness.Eventually(t, func() error {
				if links() == 0 {
					return errors.New("it has not begun")
				}
				return nil
			})
			a.RestartAgent(t)
			converges(t, keys)
		})
		if a.VPP == nil {
			return
		}
		t.Run("VPP is paused in a create", func(t *testing.T) {
			// The first create is sent to a paused VPP, given up, and answered late.
			harness.Must(t, a.VPP.Pause())
			keys := a.Put(t, bulk())
			awaitTrouble(t, a, "VPP")
			harness.Must(t, a.VPP.Resume())
			converges(t, keys)
		})
		t.Run("VPP is killed in a dump", func(t *testing.T) {
			keys := a.Apply(t, bulk())
			var dumps sync.WaitGroup
			underway := make(chan struct{}, 1)
			dumps.Go(func() {
				for code := http.StatusOK; code == http.StatusOK; {
					var err error
					if code, _, err = call(t, a.HTTP(), http.MethodPost, agentURL+"/scheduler/downstream-resync", "", nil); err != nil {
						t.Errorf("a dump got no answer: %v", err)
					}
					select {
					case underway <- struct{}{}:
					default:
					}
				}
			})
			<-underway
			harness.Must(t, a.VPP.Pause())
			a.VPP.Kill()
			dumps.Wait()
			harness.Must(t, a.VPP.Start(t.Context()))
			converges(t, keys)
		})
	})
}

func TestAnUnfitVPPIsNamed(t *testing.T) {
	t.Parallel()
	harness.Need(t, "vpp")
	path, err := lab.FindPlugin()
	harness.Must(t, err)
	plugin, err := os.ReadFile(path)
	harness.Must(t, err)
	// A message of another release has another checksum after its name.
	named := regexp.MustCompile(`(sixrail_sid_[a-z_]+)_[0-9a-f]{8}\x00`).FindSubmatch(plugin)
	message := string(named[1])
	changed := save(t, "sixrail_plugin.so", string(bytes.ReplaceAll(plugin, named[0], []byte(message+"_00000000\x00"))))

	for _, c := range []struct{ plugin, topology, cause string }{
		{path, `nodes: [{name: a, vpp: {withoutPlugin: true}}]`, "plugin"},
		{changed, lone, message},
	} {
		a := harness.StartWith(t, lab.Options{Dataplane: "vpp", Plugin: c.plugin, NoWait: true}, c.topology).Node("a")
		awaitTrouble(t, a, c.cause)
		keys := a.Put(t, manySIDs(1))
		a.Await(t, retrying, keys...)
		mentions(t, a.Status(t, keys[0]).GetError(), c.cause)
		harness.Must(t, a.Agent.Stop())
	}
}

func TestAVRFLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	const tables = `vppConfig: {vrfs: [{id: 4711, protocol: IPV6}, {id: 4711, protocol: IPV4}]}`
	const contents = `
vppConfig:
  routes: [{vrfId: 4711, dstNetwork: "2001:db8:47::/48", type: DROP}, {vrfId: 4711, dstNetwork: "2001:db8:48::/48", type: INTER_VRF, viaVrfId: 0}]
  srv6Localsids: [{sid: "2001:db8:49::6", endFunctionDt6: {vrfId: 4711}}, {sid: "2001:db8:49::1", installationVrfId: 4711, baseEndFunction: {}}]
  srv6Policies: [{bsid: "2001:db8:49::b", installationVrfId: 4711, srhEncapsulation: true, segmentLists: [{segments: ["2001:db8:48::1"]}]}]
  srv6Steerings: [{name: tenant, policyBsid: "2001:db8:49::b", l3Traffic: {installationVrfId: 4711, prefixAddress: "2001:db8:4a::/48"}}]
`
	harness.Run(t, lone, func(t *testing.T, network *harness.Network) {
		a := network.Node("a")
		wantNone := func(traces ...string) {
			t.Helper()
			for _, trace := range traces {
				if shown := routes(t, a); strings.Contains(shown, trace) {
					t.Errorf("%s is left in:\n%s", trace, shown)
				}
			}
		}
		keys := a.Put(t, contents)
		a.Await(t, pending, keys...)
		mentions(t, strings.Join(a.Status(t, keys[0]).GetDetails(), ""), "VRF 4711")

		a.Apply(t, tables)
		a.Await(t, configured, keys...)
		mentions(t, routes(t, a), "4711", "2001:db8:47::/48", "2001:db8:49::1", "2001:db8:4a::/48")
		if got := held(t, a, "config/"); len(got) != len(keys)+2 {
			t.Errorf("reading back found %q", got)
		}
		a.Remove(t, contents)
		wantNone("2001:db8:4")

		a.Apply(t, contents)
		a.Remove(t, tables)
		a.Await(t, pending, keys...)
		wantNone("2001:db8:4", "VRF:4711", "table 4711")
		if got := held(t, a, "config/"); got != nil {
			t.Errorf("%q is left", got)
		}
	})
}
