package lab_test

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/lab"
)

func TestMain(m *testing.M) {
	if err := lab.Enter(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(m.Run())
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func deadline(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func start(t *testing.T, text string) *lab.Lab {
	t.Helper()
	topology, err := lab.ParseTopology([]byte(text))
	must(t, err)
	l, err := lab.Start(t.Context(), topology, lab.Options{})
	must(t, err)
	t.Cleanup(func() { must(t, l.Close()) })
	return l
}

const routed = `
nodes:
  - {name: a, kind: host, routes: [{to: "::/0", via: "2001:db8:1::2"}]}
  - {name: r, kind: router}
  - {name: b, kind: host, routes: [{to: "::/0", via: "2001:db8:2::1"}]}
links:
  - {a: {node: a, addresses: ["2001:db8:1::1/64"]}, b: {node: r, addresses: ["2001:db8:1::2/64"]}}
  - {a: {node: r, addresses: ["2001:db8:2::1/64"]}, b: {node: b, addresses: ["2001:db8:2::2/64"]}}
`

func TestAFlowCountsWhatAFaultTakes(t *testing.T) {
	l := start(t, routed)
	flow, err := lab.NewFlow(l.Node("a").Namespace, l.Node("b").Namespace, netip.MustParseAddr("2001:db8:2::2"))
	must(t, err)
	defer flow.Close()
	link := l.Link("r-b")
	for i, fault := range []func() error{func() error { return link.Mute("r") }, link.Cut} {
		must(t, flow.Probe(deadline(t)))
		must(t, flow.Send(10))
		must(t, flow.Probe(deadline(t)))
		must(t, fault())
		must(t, flow.Send(7))
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		if flow.Probe(ctx) == nil {
			t.Errorf("fault %d lets a probe through", i)
		}
		cancel()
		if got, want := flow.Tally(), (lab.Tally{Sent: 17 * (i + 1), Delivered: 10 * (i + 1), Lost: 7 * (i + 1), InFlight: 7}); got != want {
			t.Errorf("fault %d: got %+v, want %+v", i, got, want)
		}
		must(t, link.Heal())
	}
	must(t, flow.Probe(deadline(t)))
}

func TestVPPStartsAgainAndHasItsWorkers(t *testing.T) {
	if _, err := exec.LookPath("vpp"); err != nil {
		t.Skip("vpp is not on PATH")
	}
	vpp, err := lab.StartVPP(deadline(t), lab.VPPOptions{WithoutPlugin: true, Workers: 2})
	must(t, err)
	defer vpp.Close()
	vpp.Kill()
	must(t, vpp.Start(deadline(t)))
	threads, err := vpp.CLI(deadline(t), "show threads")
	must(t, err)
	if strings.Count(threads, "vpp_wk_") != 2 {
		t.Errorf("want two workers:\n%s", threads)
	}
}
