package vpp

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.fd.io/govpp/binapi/vlib"
	"go.fd.io/govpp/binapi/vpe"
	"golang.org/x/sync/errgroup"

	"github.com/sixrail/sixrail/agent/lab"
)

func TestWhatGoVPPLeavesToItsCaller(t *testing.T) {
	n := start(t, lab.VPPOptions{})
	c := n.api().conn

	t.Log("more requests than the socket holds wait for a busy VPP, and the connection lasts")
	n.must(n.vpp.Pause())
	var calls errgroup.Group
	for range 1000 {
		calls.Go(func() error { return c.do(t.Context(), &vpe.ShowVersion{}) })
	}
	n.eventually("the socket to fill", func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		return c.room != nil
	})
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	if err := c.do(ctx, &vpe.ShowVersion{}); err == nil || ctx.Err() == nil {
		t.Errorf("a caller that gave up got %v", err)
	}
	n.must(n.vpp.Resume())
	n.must(calls.Wait())

	t.Log("a request for which there can never be room fails, and the connection lasts")
	if err := c.do(t.Context(), &vlib.CliInband{Cmd: strings.Repeat(" ", socketBuffer)}); !strings.Contains(fmt.Sprint(err), "too large") {
		t.Errorf("it gave %v", err)
	}

	t.Log("the stats segment stays mapped when its socket goes, as it does when VPP ends")
	_, err := n.Counters(t.Context())
	n.must(err)
	n.must(os.Remove(n.vpp.StatsSocket))
	for range 20 {
		_, err := n.Counters(t.Context())
		n.must(err)
	}
}

func TestOneAgentClaimsAVPP(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "vpp")
	open := func() *Driver {
		d, err := Open(Options{Socket: dir + "/api.sock"})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { d.Close() })
		return d
	}
	refused := func(err error) bool { return strings.Contains(fmt.Sprint(err), "another agent") }

	// Both start before VPP has made its folder, and a restart may make it anew.
	a, b := open(), open()
	n := &node{TB: t, Driver: a}
	n.must(os.Mkdir(dir, 0o700))
	n.eventually("one to be refused", func() bool { return refused(a.Health()) != refused(b.Health()) })
	if refused(a.Health()) {
		a, b = b, a
	}
	n.must(b.Close())
	n.must(os.Rename(dir, dir+".old"))
	n.must(os.Mkdir(dir, 0o700))
	n.eventually("a third to be refused", func() bool {
		d, err := Open(Options{Socket: dir + "/api.sock"})
		if err == nil {
			n.must(d.Close())
		}
		return refused(err)
	})
	n.must(a.Close())
	open()
}
