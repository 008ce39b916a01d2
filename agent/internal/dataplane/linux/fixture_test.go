package linux

import (
	"fmt"
	"log/slog"
	"maps"
	"net"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"

	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/lab"
)

const patience = 20 * time.Second

// TestMain moves the tests into a network namespace, which is the node's. They
// take turns in it.
func TestMain(m *testing.M) {
	if os.Getenv(victimVariable) != "" {
		runVictim()
	}
	if err := lab.Enter(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(m.Run())
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// peer is a host on one of the node's links. On link n the node is to have the
// addresses 2001:db8:n::1 and 10.0.n.1, and the host has 2001:db8:n::2 and 10.0.n.2.
type peer struct {
	*lab.Namespace
	name         string
	mac, nodeMAC net.HardwareAddr
}

func ipNet(s string) *net.IPNet {
	n, err := netlink.ParseIPNet(s)
	if err != nil {
		panic(err)
	}
	return n
}

func device(t testing.TB, name string) netlink.Link {
	t.Helper()
	l, err := netlink.LinkByName(name)
	must(t, err)
	return l
}

// connect adds a host on a new link. An index of 0 leaves the choice to the kernel.
func connect(t testing.TB, name string, n byte, index int) *peer {
	t.Helper()
	ns, err := lab.NewNamespace()
	must(t, err)
	p := &peer{Namespace: ns, name: name, mac: net.HardwareAddr{2, 0, 0, 0, n, 2}, nodeMAC: net.HardwareAddr{2, 0, 0, 0, n, 1}}
	handle, err := netns.GetFromPath("/proc/self/" + ns.Path())
	must(t, err)
	defer handle.Close()
	pair := netlink.NewVeth(netlink.NewLinkAttrs())
	pair.Name, pair.Index, pair.HardwareAddr = name, index, p.nodeMAC
	pair.PeerName, pair.PeerHardwareAddr, pair.PeerNamespace = "eth0", p.mac, netlink.NsFd(handle)
	must(t, netlink.LinkAdd(pair))
	t.Cleanup(func() {
		if l, err := netlink.LinkByName(name); err == nil {
			must(t, netlink.LinkDel(l))
		}
		must(t, ns.Close())
	})
	p.change(t, netlink.LinkSetUp)
	for _, format := range []string{"2001:db8:%d::%d/64", "10.0.%d.%d/24"} {
		p.change(t, func(l netlink.Link) error {
			return netlink.AddrAdd(l, &netlink.Addr{IPNet: ipNet(fmt.Sprintf(format, n, 2))})
		})
		p.change(t, func(l netlink.Link) error {
			return netlink.RouteAdd(&netlink.Route{LinkIndex: l.Attrs().Index, Gw: ipNet(fmt.Sprintf(format, n, 1)).IP})
		})
	}
	return p
}

// change does something to the host's end of the link.
func (p *peer) change(t testing.TB, do func(netlink.Link) error) {
	t.Helper()
	must(t, p.Do(func() error {
		l, err := netlink.LinkByName("eth0")
		if err != nil {
			return err
		}
		return do(l)
	}))
}

// node is a driver between the hosts west and east, and what it should hold.
type node struct {
	*Driver
	t          testing.TB
	west, east *peer
	want       map[string]intent.Item
}

const bothInterfaces = `
interfaces:
  - {name: west, type: AF_PACKET, enabled: true, ipAddresses: ["2001:db8:1::1/64", 10.0.1.1/24], afpacket: {hostIfName: west}}
  - {name: east, type: DPDK, enabled: true, ipAddresses: ["2001:db8:2::1/64", 10.0.2.1/24]}
`

func newNode(t testing.TB) *node {
	t.Helper()
	return &node{t: t, west: connect(t, "west", 1, 0), east: connect(t, "east", 2, 0)}
}

// start returns a node whose two interfaces are configured.
func start(t testing.TB) *node {
	t.Helper()
	n := newNode(t)
	n.open()
	n.put(bothInterfaces)
	return n
}

func (n *node) open() {
	n.t.Helper()
	d, err := Open(Options{Log: slog.New(slog.NewTextHandler(n.t.Output(), nil))})
	must(n.t, err)
	n.Driver, n.want = d, map[string]intent.Item{}
	n.t.Cleanup(func() { must(n.t, d.Close()) })
}

func inOrder(items []intent.Item) []intent.Item {
	rank := func(item intent.Item) int { return slices.Index(intent.Kinds, intent.KindOf(item)) }
	slices.SortStableFunc(items, func(a, b intent.Item) int { return rank(a) - rank(b) })
	return items
}

var ownSection = regexp.MustCompile(`(?s)\n  (mergeFlows|oam|labelSwaps|carriers|channels|ach6|pathMonitors|protectionGroups|linkCapacities):.*`)

// parse reads the lists of vppConfig, and those of sixrailConfig after them. It
// admits channels as FGU ones.
func parse(text string) (items []intent.Item, err error) {
	text = "vppConfig:" + strings.ReplaceAll("\n"+text, "\n", "\n  ")
	text = ownSection.ReplaceAllString(text, "\nsixrailConfig:$0")
	nodes, err := document.Load("test.yaml", strings.NewReader(text), "test")
	if err != nil {
		return nil, err
	}
	for _, i := range nodes[0].Intents {
		if ch, ok := i.Item.(*intent.Channel); ok {
			ch.Placement = intent.Placement{Kbps: 10_000 * uint64(ch.Slots), Overhead: ethernetOverhead, SlotMap: "1:1"}
		}
		items = append(items, i.Item)
	}
	return inOrder(items), nil
}

func (n *node) items(text string) []intent.Item {
	n.t.Helper()
	items, err := parse(text)
	must(n.t, err)
	return items
}

func (n *node) put(text string) {
	n.t.Helper()
	for _, item := range n.items(text) {
		must(n.t, n.Put(n.t.Context(), n.want[item.Key()], item))
		n.want[item.Key()] = item
	}
}

func (n *node) remove(items []intent.Item) {
	n.t.Helper()
	for _, item := range slices.Backward(inOrder(items)) {
		must(n.t, n.Delete(n.t.Context(), item))
		delete(n.want, item.Key())
	}
}

// drift returns the keys for which a Dump differs from what was put.
func (n *node) drift() (keys []string) {
	n.t.Helper()
	items, err := n.Dump(n.t.Context())
	must(n.t, err)
	missing := maps.Clone(n.want)
	for _, have := range items {
		if want := missing[have.Key()]; want == nil || !intent.Satisfies(have, want) {
			keys = append(keys, have.Key())
		}
		delete(missing, have.Key())
	}
	return slices.Sorted(slices.Values(slices.AppendSeq(keys, maps.Keys(missing))))
}

func (n *node) expectDrift(keys ...string) {
	n.t.Helper()
	if got := n.drift(); !slices.Equal(got, keys) {
		n.t.Fatalf("the dump differs at %q, want %q", got, keys)
	}
}

// repair does the reconciler's part.
func (n *node) repair() {
	n.t.Helper()
	var items []intent.Item
	for _, key := range n.drift() {
		items = append(items, n.want[key])
	}
	for _, item := range inOrder(items) {
		must(n.t, n.Put(n.t.Context(), nil, item))
	}
	n.expectDrift()
}

// signals checks that a change makes the driver ask for a Dump.
func (n *node) signals(change func() error) {
	n.t.Helper()
	select {
	case <-n.Changed():
	default:
	}
	must(n.t, change())
	select {
	case <-n.Changed():
	case <-time.After(patience):
		n.t.Fatal("the driver did not signal the change")
	}
}

func (n *node) counters() *dataplane.Counters {
	n.t.Helper()
	c, err := n.Counters(n.t.Context())
	must(n.t, err)
	return c
}

func (n *node) expectDrops(reason string, want uint64) {
	n.t.Helper()
	eventually(n.t, fmt.Sprintf("%d packets are dropped as %s", want, reason), func() bool { return n.counters().Drops[reason] >= want })
	if got := n.counters().Drops[reason]; got != want {
		n.t.Fatalf("%d packets were dropped as %s, want %d", got, reason, want)
	}
}
