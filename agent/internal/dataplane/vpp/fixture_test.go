package vpp

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/lab"
)

// deadline is generous, for a loaded machine.
const deadline = 60 * time.Second

var errNoVPP error

func TestMain(m *testing.M) {
	if errNoVPP = lab.CheckVPP(); errNoVPP == nil {
		errNoVPP = lab.Enter()
	}
	os.Exit(m.Run())
}

// node is a VPP in a network namespace of its own, and a driver for it. Its
// methods stand in for the reconciler.
type node struct {
	testing.TB
	*Driver
	vpp  *lab.VPP
	ns   *lab.Namespace
	held map[string]intent.Item
}

func startVPP(t testing.TB, options lab.VPPOptions) *node {
	t.Helper()
	if errNoVPP != nil {
		t.Skip(errNoVPP)
	}
	n := &node{TB: t, ns: namespace(t)}
	// The kernel must not answer on the links that VPP takes.
	n.must(n.ns.Sysctl(map[string]string{"ipv6/conf/default/disable_ipv6": "1"}))
	options.Namespace = n.ns
	var err error
	n.vpp, err = lab.StartVPP(t.Context(), options)
	n.must(err)
	t.Cleanup(func() {
		if t.Failed() {
			log := n.vpp.Log()
			t.Log(log[max(len(log)-1500, 0):])
		}
		n.vpp.Close()
	})
	n.open()
	return n
}

// start returns a node whose driver is ready for Put.
func start(t testing.TB, options lab.VPPOptions) *node {
	t.Helper()
	n := startVPP(t, options)
	n.resync()
	return n
}

func namespace(t testing.TB) *lab.Namespace {
	t.Helper()
	ns, err := lab.NewNamespace()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { ns.Close() })
	return ns
}

func (n *node) open() {
	n.Helper()
	d, err := Open(Options{Socket: n.vpp.APISocket})
	n.must(err)
	n.Cleanup(func() { d.Close() })
	n.Driver, n.held = d, map[string]intent.Item{}
}

func (n *node) must(err error) {
	n.Helper()
	if err != nil {
		n.Fatal(err)
	}
}

func (n *node) eventually(what string, done func() bool) {
	n.Helper()
	for end := time.Now().Add(deadline); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(end) {
			n.Fatalf("waited in vain for %s; the health is %v", what, n.Health())
		}
	}
}

// resync waits for VPP and reads it back.
func (n *node) resync() {
	n.Helper()
	n.eventually("VPP", func() bool { return n.Health() == nil })
	items, err := n.Dump(n.Context())
	n.must(err)
	clear(n.held)
	for _, item := range items {
		if n.held[item.Key()] != nil {
			n.Errorf("Dump has %s twice", item.Key())
		}
		n.held[item.Key()] = item
	}
}

// signalled reports whether Changed has a signal, and takes it.
func (n *node) signalled() bool {
	select {
	case <-n.Changed():
		return true
	default:
		return false
	}
}

// parse returns the items of a configuration in the order of their kinds.
func (n *node) parse(configuration string) []intent.Item {
	n.Helper()
	nodes, err := document.Load("test", strings.NewReader(configuration), "test")
	n.must(err)
	var items []intent.Item
	for _, in := range nodes[0].Intents {
		items = append(items, in.Item)
	}
	slices.SortStableFunc(items, inOrder)
	return items
}

func inOrder(a, b intent.Item) int {
	rank := func(item intent.Item) int {
		r := 2 * slices.Index(intent.Kinds, intent.KindOf(item))
		if i, ok := item.(*intent.Interface); ok {
			if _, sub := i.Link.(intent.SubInterface); sub || i.Unnumbered != "" {
				r++
			}
		}
		return r
	}
	return cmp.Compare(rank(a), rank(b))
}

// try puts each item, and returns the first error.
func (n *node) try(configuration string) error {
	n.Helper()
	for _, item := range n.parse(configuration) {
		if err := n.Put(n.Context(), n.held[item.Key()], item); err != nil {
			return fmt.Errorf("%s: %w", item.Key(), err)
		}
		n.held[item.Key()] = item
	}
	return nil
}

func (n *node) put(configuration string) {
	n.Helper()
	n.must(n.try(configuration))
}

func (n *node) remove(items ...intent.Item) {
	n.Helper()
	slices.SortStableFunc(items, inOrder)
	for _, item := range slices.Backward(items) {
		n.must(n.Delete(n.Context(), item))
		delete(n.held, item.Key())
	}
}

// clear deletes all that Dump returns, and checks that nothing is left.
func (n *node) clear() {
	n.Helper()
	items, err := n.Dump(n.Context())
	n.must(err)
	n.remove(items...)
	if notes := n.notes(); len(notes) > 0 {
		n.Errorf("notes are left: %q", notes)
	}
	n.holds("{}")
}

// drift reads VPP back and returns the sorted keys at which it differs from a
// configuration.
func (n *node) drift(configuration string) []string {
	n.Helper()
	n.resync()
	var keys []string
	wanted := map[string]bool{}
	for _, want := range n.parse(configuration) {
		wanted[want.Key()] = true
		if have := n.held[want.Key()]; have == nil || !intent.Satisfies(have, want) {
			keys = append(keys, want.Key())
		}
	}
	for key := range n.held {
		if !wanted[key] {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}

func (n *node) holds(configuration string) {
	n.Helper()
	for _, key := range n.drift(configuration) {
		n.Errorf("%s reads back as %+v", key, n.held[key])
	}
}

func (n *node) cli(line string) string {
	n.Helper()
	out, err := n.vpp.CLI(n.Context(), line)
	n.must(err)
	return out
}

// shows checks VPP's own account, with white space collapsed. A fragment that
// starts with ! must be absent.
func (n *node) shows(line string, fragments ...string) {
	n.Helper()
	out := n.cli(line)
	for _, f := range fragments {
		if text, absent := strings.CutPrefix(f, "!"); strings.Contains(strings.Join(strings.Fields(out), " "), text) == absent {
			n.Errorf("`%s` does not keep to %q:\n%s", line, f, out)
		}
	}
}

// host joins a new Linux host to VPP's namespace by a veth pair, whose ends are
// both called name. It takes the address ending in 2 of 10.0.number.0/24 and of
// 2001:db8:number::/64, and routes through those ending in 1.
func (n *node) host(name string, number, mtu int) *lab.Namespace {
	n.Helper()
	ns := namespace(n)
	n.must(ns.Do(func() error {
		peer, err := os.Open("/proc/self/" + n.ns.Path())
		if err != nil {
			return err
		}
		defer peer.Close()
		link := &netlink.Veth{
			LinkAttrs: netlink.LinkAttrs{Name: name, MTU: mtu, Flags: net.FlagUp, TxQLen: -1},
			PeerName:  name, PeerNamespace: netlink.NsFd(peer.Fd()),
		}
		if err := netlink.LinkAdd(link); err != nil {
			return err
		}
		for _, text := range []string{"10.0.%d.2/24", "2001:db8:%d::2/64"} {
			own := netip.MustParsePrefix(fmt.Sprintf(text, number))
			address := &net.IPNet{IP: own.Addr().AsSlice(), Mask: net.CIDRMask(own.Bits(), own.Addr().BitLen())}
			if err := netlink.AddrAdd(link, &netlink.Addr{IPNet: address}); err != nil {
				return err
			}
			if err := netlink.RouteAdd(&netlink.Route{LinkIndex: link.Index, Gw: own.Addr().Prev().AsSlice()}); err != nil {
				return err
			}
		}
		return nil
	}))
	return ns
}

// onLink does something to a Linux interface in VPP's namespace.
func (n *node) onLink(name string, f func(netlink.Link) error) {
	n.Helper()
	n.must(n.ns.Do(func() error {
		link, err := netlink.LinkByName(name)
		if err != nil {
			return err
		}
		return f(link)
	}))
}

func (n *node) linkAttrs(name string) (attrs netlink.LinkAttrs) {
	n.Helper()
	n.onLink(name, func(link netlink.Link) error {
		attrs = *link.Attrs()
		return nil
	})
	return attrs
}

// api returns the driver's session, for requests as another client might make.
func (n *node) api() *session {
	n.Helper()
	s, err := n.current()
	n.must(err)
	return s
}

func (n *node) notes() (keys []string) {
	n.Helper()
	var r reading
	n.must(n.api().readNotes(n.Context(), &r))
	for _, note := range r.notes {
		keys = append(keys, note.item.Key())
	}
	return keys
}
