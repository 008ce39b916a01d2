package vpp

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"go.fd.io/govpp/binapi/vpe"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/lab"
)

const loopback = `vppConfig: {interfaces: [{name: a, type: SOFTWARE_LOOPBACK, enabled: true, ipAddresses: [10.0.0.1/24]}]}`

func TestWithoutVPP(t *testing.T) {
	socket := filepath.Join(t.TempDir(), "api.sock")
	d, err := Open(Options{Socket: socket})
	if err != nil {
		t.Fatal(err)
	}
	_, dumpErr := d.Dump(t.Context())
	_, countErr := d.Counters(t.Context())
	_, commandErr := d.Command(t.Context(), "show version")
	for _, err := range []error{d.Health(), dumpErr, countErr, commandErr} {
		if !errors.Is(err, dataplane.ErrUnavailable) || !strings.Contains(err.Error(), socket) {
			t.Errorf("the error is %v", err)
		}
	}
	if err := errors.Join(d.Close(), d.Close()); err != nil || !errors.Is(d.Health(), errClosed) {
		t.Errorf("closing gave %v, and then the health %v", err, d.Health())
	}
	if _, err := Open(Options{Socket: strings.Repeat("/long", 30)}); err == nil {
		t.Error("a path too long for a socket was taken")
	}
}

func TestAKilledVPPIsFoundAgain(t *testing.T) {
	n := start(t, lab.VPPOptions{})
	var goroutines int
	for round := range 3 {
		n.put(loopback)
		if c, err := n.Counters(t.Context()); err != nil || len(c.Interfaces) != 1 {
			t.Fatalf("the counters are %v, %v", c, err)
		}
		if round == 0 {
			goroutines = runtime.NumGoroutine()
		}
		n.signalled()
		n.must(n.vpp.Pause())
		result := make(chan error)
		go func() {
			_, err := n.Dump(t.Context())
			result <- err
		}()
		n.eventually("the Dump to start", n.calling)
		n.vpp.Kill()
		if err := <-result; !errors.Is(err, dataplane.ErrUnavailable) || n.Health() == nil {
			t.Fatalf("the Dump gave %v, and the health is %v", err, n.Health())
		}
		n.eventually("the signal that VPP has gone", n.signalled)
		n.must(n.vpp.Start(t.Context()))
		n.eventually("the signal that VPP is back", n.signalled)
		if err := n.try(loopback); !errors.Is(err, dataplane.ErrUnavailable) {
			t.Errorf("a Put before the Dump gave %v", err)
		}
		n.holds("{}")
	}
	n.eventually("the goroutines of old connections to end", func() bool { return runtime.NumGoroutine() <= goroutines })
}

// calling reports whether a request waits for its reply.
func (n *node) calling() bool {
	c := n.api().conn
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.waiting) > 0
}

func TestAPausedVPP(t *testing.T) {
	n := start(t, lab.VPPOptions{})
	if _, err := n.Counters(t.Context()); err != nil {
		t.Fatal(err)
	}
	const sid = `vppConfig: {srv6Localsids: [{sid: "2001:db8::1", baseEndFunction: {}}]}`

	t.Log("a caller that gives up is told to read back, and the late reply reaches nobody")
	n.signalled()
	n.must(n.vpp.Pause())
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if err := n.Put(ctx, nil, n.parse(sid)[0]); !errors.Is(err, dataplane.ErrUnavailable) || !errors.Is(err, context.DeadlineExceeded) || !n.signalled() {
		t.Errorf("the Put gave %v", err)
	}
	result := make(chan string)
	go func() {
		out, _ := n.Command(t.Context(), "show version")
		result <- out
	}()
	n.eventually("the command to start", n.calling)
	n.must(n.vpp.Resume())
	if out := <-result; !strings.Contains(out, n.Info().Version) || !strings.Contains(out, supportedVersion) {
		t.Errorf("the command gave %q, and the version is %q", out, n.Info().Version)
	}
	n.holds(sid)
	n.clear()

	t.Log("a caller without a deadline is not kept waiting for ever")
	n.must(n.vpp.Pause())
	if err := n.try(loopback); !errors.Is(err, dataplane.ErrUnavailable) || !strings.Contains(n.Health().Error(), "not answered") {
		t.Errorf("the Put gave %v, and the health is %v", err, n.Health())
	}
	n.eventually("the signal that VPP is silent", n.signalled)
	n.must(n.vpp.Resume())
	n.eventually("the signal that VPP is back", n.signalled)
	n.resync()
	n.put(loopback)
	n.holds(loopback)
	n.shows("show interface", "loop0", "!loop1")
}

func TestAMissingPluginIsNamed(t *testing.T) {
	n := startVPP(t, lab.VPPOptions{WithoutPlugin: true})
	n.eventually("the signal", n.signalled)
	_, dumpErr := n.Dump(t.Context())
	for _, err := range []error{n.Health(), dumpErr} {
		if classOf(err) == nil || errors.Is(err, dataplane.ErrUnimplemented) || !strings.Contains(err.Error(), "sixrail_plugin.so") {
			t.Errorf("the error is %v", err)
		}
	}
	if out, err := n.Command(t.Context(), "show plugins"); err != nil || !strings.Contains(out, "memif") {
		t.Errorf("a command gave %q, %v", out, err)
	}
}

func TestAChangedMessageIsNamed(t *testing.T) {
	if errNoVPP != nil {
		t.Skip(errNoVPP)
	}
	file, _ := lab.FindPlugin()
	plugin, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	// A message is known by its name and checksum, which are text in the plugin.
	const name = "sixrail_flow_details_"
	file = filepath.Join(t.TempDir(), "sixrail_plugin.so")
	if err := os.WriteFile(file, []byte(strings.ReplaceAll(string(plugin), name, "sixrail_flow_detailz_")), 0o600); err != nil {
		t.Fatal(err)
	}
	n := startVPP(t, lab.VPPOptions{Plugin: file})
	n.eventually("the signal", n.signalled)
	if err := n.Health(); !errors.Is(err, dataplane.ErrUnavailable) || !strings.Contains(err.Error(), name) {
		t.Errorf("the health is %v", err)
	}
	s, _ := n.current()
	if err := s.do(t.Context(), &laterShowVersion{}); !errors.Is(err, dataplane.ErrUnimplemented) || !strings.Contains(err.Error(), "show_version_0badc0de") {
		t.Errorf("a message of another version gave %v", err)
	}
}

type laterShowVersion struct{ vpe.ShowVersion }

func (*laterShowVersion) GetCrcString() string { return "0badc0de" }

func TestAMissingDevicePluginFailsOnlyItsIntents(t *testing.T) {
	n := start(t, lab.VPPOptions{
		Startup: "plugins { plugin af_packet_plugin.so { disable } plugin memif_plugin.so { disable } plugin tap_plugin.so { disable } }",
	})
	for plugin, link := range map[string]string{
		"af_packet_plugin.so": "AF_PACKET, afpacket: {hostIfName: west}", "memif_plugin.so": "MEMIF", "tap_plugin.so": "TAP",
	} {
		err := n.try("vppConfig: {interfaces: [{name: x, type: " + link + "}]}")
		if !errors.Is(err, dataplane.ErrUnimplemented) || !strings.Contains(err.Error(), plugin) {
			t.Errorf("without %s the error is %v", plugin, err)
		}
	}
	n.put(loopback)
	n.holds(loopback)
}
