package protocol

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/sixrail/sixrail/agent/internal/bandwidth"
	"github.com/sixrail/sixrail/agent/internal/bandwidth/bandwidthtest"
	"github.com/sixrail/sixrail/agent/internal/connections/wire"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/signalling"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// network is routers in a full mesh, on a clock of its own.
type network struct {
	*testing.T
	random  *rand.Rand
	now     time.Time
	routers []*router
	flying  []flight
	// The share of packets lost, of packets doubled and of writes refused, and the
	// least delay of a link, with the most that is added.
	loss, doubling, refusal float64
	delay, jitter           time.Duration

	// sent has every packet, if recording is set.
	recording bool
	sent      [][]byte
	// written is set when a table or an entrance has changed.
	written bool
}

type flight struct {
	arrival time.Time
	land    func()
}

// router is a data plane, its intents and, while its agent runs, a Node.
type router struct {
	*Node
	net     *network
	number  int
	options signalling.Options
	intents map[string]*intent.Connection
	statics map[netip.Addr]*intent.LabelSwap

	table     map[netip.Addr]*intent.LabelSwap
	entrances map[string]netip.Addr
	statuses  map[string]*pb.ConnectionStatus
	policers  bandwidthtest.Table
	ledger    *bandwidth.Ledger
	// capacity is that of the port of which all links are sub-interfaces.
	capacity uint64
	noRoute  bool
	writes   int
}

func copc(router int) netip.Addr { return netip.MustParseAddr(fmt.Sprintf("a%d:0:0:0:c::", router)) }

func xcopd(router int) netip.Addr { return netip.MustParseAddr(fmt.Sprintf("a%d:0:0:0:d::", router)) }

func newNetwork(t *testing.T, seed uint64, routers int, options signalling.Options) *network {
	n := &network{T: t, delay: time.Millisecond, random: rand.New(rand.NewPCG(seed, 0)), now: time.Unix(1_800_000_000+int64(seed)*977, 0)}
	options.Rate, options.Labels = cmp.Or(options.Rate, 4000), cmp.Or(options.Labels, 1000)
	for i := range routers {
		r := &router{net: n, number: i, options: options, intents: map[string]*intent.Connection{}, statics: map[netip.Addr]*intent.LabelSwap{}}
		r.wipe()
		r.start()
		n.routers = append(n.routers, r)
	}
	return n
}

// wipe empties the data plane.
func (r *router) wipe() {
	r.table, r.entrances = map[netip.Addr]*intent.LabelSwap{}, map[string]netip.Addr{}
	r.policers.Held = nil
}

func (r *router) addInterface(name string) {
	r.ledger.Note(&intent.Interface{Name: name, Link: intent.SubInterface{Parent: "port"}}, true)
}

// setCapacity gives the router's port a rate, and displaces what does not fit.
func (r *router) setCapacity(kbps uint64) {
	if r.capacity = kbps; r.Node != nil {
		r.ledger.Note(&intent.LinkCapacity{Interface: "port", KBPS: kbps}, kbps != 0)
		r.ledger.Shed()
	}
}

// start runs a new agent on what the data plane holds.
func (r *router) start() {
	r.ledger = bandwidth.NewLedger(&r.policers)
	r.ledger.Note(&intent.LinkCapacity{Interface: "port", KBPS: r.capacity}, r.capacity != 0)
	if err := r.ledger.Restore(); err != nil {
		r.net.Fatal(err)
	}
	r.Node, r.statuses = New(r.net.now, r, r.ledger.Connections, r.options), map[string]*pb.ConnectionStatus{}
	r.Note(&intent.LocalSID{Prefix: netip.PrefixFrom(copc(r.number), 80), Behaviour: intent.EndCopc, DataSID: xcopd(r.number)}, true)
	maps.Copy(r.table, r.statics)
	for _, in := range slices.SortedFunc(maps.Keys(r.table), netip.Addr.Compare) {
		if entry := r.table[in]; entry.Tag != 0 {
			r.addInterface(entry.Interface)
			r.Adopt(r.net.now, entry)
		} else {
			r.Note(entry, true)
		}
	}
	r.ReleaseStrays()
	clear(r.entrances)
	r.reconcile()
	r.Disinherit()
}

// reconcile puts the connections, and reports whether all were taken.
func (r *router) reconcile() bool {
	all := true
	for _, name := range slices.Sorted(maps.Keys(r.intents)) {
		all = r.Connect(r.net.now, r.intents[name]) == nil && all
	}
	return all
}

// connect asks for a path through the routers. Each of its links has the
// connection's name, which is how a packet's walk knows whose entry it meets.
func (n *network) connect(name string, refresh time.Duration, through ...int) {
	n.connectAt(name, refresh, bandwidth.Demand{}, through...)
}

func (n *network) connectAt(name string, refresh time.Duration, d bandwidth.Demand, through ...int) {
	c := &intent.Connection{Name: name, Refresh: refresh, KBPS: d.KBPS, Priority: d.Priority}
	for i, number := range through {
		if c.Hops = append(c.Hops, intent.Hop{SID: copc(number)}); i < len(through)-1 {
			c.Hops[i].Interface, c.Hops[i].NextHop = name, copc(through[i+1])
		}
	}
	head := n.routers[through[0]]
	if head.intents[name] = c; head.Node != nil {
		head.reconcile()
	}
}

func (r *router) disconnect(name string) {
	if delete(r.intents, name); r.Node != nil {
		delete(r.entrances, name)
		r.Disconnect(r.net.now, name)
	}
}

func (r *router) Send(_ uint32, packet []byte) {
	n := r.net
	if n.recording {
		n.sent = append(n.sent, packet)
	}
	for again := true; again; again = n.random.Float64() < n.doubling {
		if n.random.Float64() >= n.loss {
			n.launch(packet)
		}
	}
}

func (n *network) launch(packet []byte) {
	n.cross(func() {
		if r := n.at(netip.AddrFrom16([16]byte(packet[24:]))); r.Node != nil {
			r.Receive(n.now, packet)
		}
	})
}

// forward switches a data packet of a connection, which takes its time on each
// link. Unlike walk, it meets the tables as they are when it gets there.
func (r *router) forward(name string, in netip.Addr) {
	if entry := r.table[in]; entry != nil {
		if entry.Interface != name {
			r.net.Fatalf("a packet of %s that was on its way meets %+v", name, entry)
		}
		r.net.cross(func() { r.net.at(entry.NextHop).forward(name, entry.Out) })
	}
}

// cross calls land after the delay of one link.
func (n *network) cross(land func()) {
	f := flight{n.now.Add(n.delay + time.Duration(n.random.Int64N(int64(n.jitter)+1))), land}
	at, _ := slices.BinarySearchFunc(n.flying, f.arrival.Add(1), func(f flight, t time.Time) int { return f.arrival.Compare(t) })
	n.flying = slices.Insert(n.flying, at, f)
}

func (r *router) Link(_ uint32, hop intent.Hop, _ netip.Addr) (Link, wire.Failure) {
	if r.noRoute {
		return Link{}, wire.Failure{Cause: wire.NoRoute}
	}
	r.addInterface(hop.Interface)
	return Link{Interface: hop.Interface, NextHop: hop.NextHop, Source: netip.MustParseAddr(fmt.Sprintf("a%d::", r.number))}, wire.Failure{}
}

func (r *router) Install(entry *intent.LabelSwap) error {
	old := r.table[entry.In]
	switch {
	case old != nil && old.Tag == 0:
		r.net.Fatalf("router %d overwrites the static label %s", r.number, entry.In)
	case old != nil && *old == *entry:
	case r.net.random.Float64() < r.net.refusal:
		return errors.New("out of memory")
	default:
		r.table[entry.In], r.net.written = entry, true
		r.writes++
	}
	return nil
}

func (r *router) Remove(in netip.Addr) {
	if r.statics[in] != nil {
		r.net.Fatalf("router %d removes the static label %s", r.number, in)
	}
	delete(r.table, in)
	r.writes++
}

func (r *router) Enter(c *intent.Connection, first netip.Addr) error {
	r.entrances[c.Name], r.net.written = first, true
	return nil
}

func (r *router) Report(c *intent.Connection, status *pb.ConnectionStatus) {
	r.statuses[c.Name] = status
}

// at returns the router with a SID.
func (n *network) at(sid netip.Addr) *router {
	if number := int(sid.As16()[1] - 0xa0); number < len(n.routers) {
		return n.routers[number]
	}
	return &router{}
}

// walk follows a packet of a connection, and returns the routers that it passes if
// it reaches a last hop. It fails the test if the packet meets another's entry.
func (n *network) walk(head *router, name string) (through []int) {
	for r, in := head, head.entrances[name]; r.table[in] != nil; {
		entry := r.table[in]
		if entry.Interface != name || len(through) > len(n.routers) {
			n.Fatalf("after the routers %v, a packet of %s meets %+v", through, name, entry)
		}
		through, r, in = append(through, r.number), n.at(entry.NextHop), entry.Out
		if _, label := intent.SplitLabel(in); label == intent.LastHopLabel {
			return append(through, r.number)
		}
	}
	return nil
}

// run lets time pass. After each write, it walks every connection.
func (n *network) run(d time.Duration) { n.runChecking(d, func() {}) }

func (n *network) runChecking(d time.Duration, check func()) {
	for end := n.now.Add(d); n.step(end); check() {
		if !n.written {
			continue
		}
		n.written = false
		for _, r := range n.routers {
			for name := range r.entrances {
				n.walk(r, name)
			}
		}
	}
}

// step does the next thing, and reports whether that was due before the end.
func (n *network) step(end time.Time) bool {
	var due *router
	next := end
	for _, r := range n.routers {
		if r.Node == nil {
			continue
		}
		if len(r.ledger.Connections.Lost()) > 0 {
			<-r.ledger.Connections.Lost()
			r.Displaced(n.now)
			return true
		}
		if at, ok := r.Due(); ok && at.Before(next) {
			due, next = r, at
		}
	}
	if len(n.flying) > 0 && n.flying[0].arrival.Before(next) {
		f := n.flying[0]
		n.now, n.flying = f.arrival, n.flying[1:]
		f.land()
		return true
	}
	n.now = next
	return due != nil && due.Tick(n.now)
}

// expectPath demands that a connection is up, and that its packets take the path.
func (n *network) expectPath(name string, through ...int) {
	n.Helper()
	head := n.routers[through[0]]
	if got, status := n.walk(head, name), head.statuses[name]; !slices.Equal(got, through) || status.GetState() != pb.ConnectionStatus_UP || status.GetError() != "" {
		n.Fatalf("%s goes through %v, not %v, and its status is %v", name, got, through, status)
	}
	for i, hop := range head.statuses[name].GetHops()[:len(through)-1] {
		if entry := n.routers[through[i]].table[netip.MustParseAddr(hop.GetInSid())]; entry == nil || entry.Interface != name {
			n.Fatalf("the status of %s has the label %s, which is %+v", name, hop.GetInSid(), entry)
		}
	}
}

// signalled counts the entries that signalling has made.
func (n *network) signalled() (entries int) {
	for _, r := range n.routers {
		entries += len(r.table) - len(r.statics)
	}
	return entries
}

// expectNoTrace demands that signalling holds nothing anywhere.
func (n *network) expectNoTrace() {
	n.Helper()
	for _, r := range n.routers {
		_, busy := r.Due()
		if s := r.Stats(); busy || n.signalled()+s.Labels+s.HeldDown+len(r.transits)+len(r.heads)+len(r.paths)+len(r.onLoss)+len(r.policers.Held) > 0 || s.Connections != (Stats{}).Connections {
			n.Fatalf("router %d still has the entries %v, or a timer, or some of %+v", r.number, r.table, s)
		}
	}
}
