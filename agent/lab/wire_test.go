package lab

import (
	"bytes"
	"errors"
	"net"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
)

func TestALineQueuesUntilItIsFull(t *testing.T) {
	const ms = time.Millisecond
	l, start := line{Impairment: Impairment{Mbps: 8, Queue: Duration(2 * ms)}}, time.Now()
	// A frame that is dropped leaves at 0.
	for i, c := range []struct{ comes, leaves time.Duration }{{0, ms}, {0, 2 * ms}, {0, 3 * ms}, {0, 0}, {ms, 4 * ms}, {ms, 0}, {9 * ms, 10 * ms}} {
		if left, fits := l.send(1000, start.Add(c.comes)); fits != (c.leaves != 0) || fits && left.Sub(start) != c.leaves {
			t.Errorf("frame %d: got %s, %t, want %s", i, left.Sub(start), fits, c.leaves)
		}
	}
}

func TestAWireCarriesTheFirstFrameAfterACut(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	ns, err := NewNamespace()
	must(err)
	defer ns.Close()
	must(ns.Sysctl(silence))
	var ports []*Port
	for _, name := range []string{"a", "b"} {
		veth := netlink.NewVeth(netlink.NewLinkAttrs())
		veth.Name, veth.PeerName, veth.Flags = name+"-half", name, net.FlagUp
		must(ns.Do(func() error { return netlink.LinkAdd(veth) }))
		must(ns.withLink(name, netlink.LinkSetUp))
		port, err := ns.OpenPort(name)
		must(err)
		defer port.Close()
		ports = append(ports, port)
	}
	w, err := startWire(ns, "a-half", "b-half", Impairment{}, 0)
	must(err)
	defer w.stop()
	must(errors.Join(ns.withLink("b-half", netlink.LinkSetDown), ns.withLink("b-half", netlink.LinkSetUp)))

	first, second := bytes.Repeat([]byte{2}, 60), bytes.Repeat([]byte{4}, 60)
	must(errors.Join(ports[0].Write(first), ports[0].Write(second), ports[1].SetDeadline(time.Now().Add(time.Minute))))
	if got, err := ports[1].Read(); !bytes.Equal(got, first) {
		t.Errorf("got %x, %v", got, err)
	}
}
