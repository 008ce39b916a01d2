// Package protocol is End.Copc signalling as pure logic: time comes in as an
// argument, and every effect goes out through a Host.
//
// The head end drives everything. It sends each Setup and Release again until the
// last hop's answer is back, and repeats the Setup as a refresh. The other hops
// only pass messages on, and forget a path that is no longer confirmed.
package protocol

import (
	"net/netip"
	"slices"
	"time"

	"github.com/sixrail/sixrail/agent/internal/bandwidth"
	"github.com/sixrail/sixrail/agent/internal/connections/wire"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/schedule"
	"github.com/sixrail/sixrail/agent/internal/signalling"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Host is the node around the protocol.
type Host interface {
	// Send may lose the packet.
	Send(table uint32, packet []byte)
	// Link finds the way from a hop of this node to the next hop's SID. The
	// failure has no Cause if there is one.
	Link(table uint32, hop intent.Hop, next netip.Addr) (Link, wire.Failure)
	// Install adds or replaces an entry. It is called for an unchanged one too.
	Install(entry *intent.LabelSwap) error
	Remove(in netip.Addr)
	// Enter sends a connection's traffic to its first SID.
	Enter(c *intent.Connection, first netip.Addr) error
	// Report is told each change of a connection's status, and nil at its end.
	Report(c *intent.Connection, status *pb.ConnectionStatus)
}

// Link is where a label sends packets, and the node's source address there.
type Link struct {
	Interface       string
	NextHop, Source netip.Addr
}

// Stats is what a node has and has done.
type Stats struct {
	Sent, Received [wire.Types]uint64
	Rejected       [signalling.Rejections]uint64
	// Connections is by ConnectionStatus_State.
	Connections [pb.ConnectionStatus_DOWN + 1]int
	// SIDs counts the End.Copc SIDs. Labels are in use by signalling, HeldDown
	// wait to be free again, and Static are those of intents.
	SIDs, Labels, HeldDown, Static int
}

// Node is one node's part in signalling, for one goroutine at a time.
type Node struct {
	schedule.Clock
	host    Host
	options signalling.Options
	codec   wire.Codec
	sids    map[netip.Addr]*intent.LocalSID
	labels  labels
	books   *bandwidth.Tenant
	// onLoss has, for each label with bandwidth, what follows if that is displaced.
	onLoss map[netip.Addr]func(why string)
	stats  Stats

	// As a head end: connections by name, paths by identity, and the entries of
	// an earlier run by tag.
	connections map[string]*connection
	paths       map[uint64]*path
	inherited   map[uint64]*intent.LabelSwap
	pace        signalling.Pace
	// roundTrip is how long the last Confirm took.
	roundTrip time.Duration

	// As any later hop: paths by tag, and their head ends by SID.
	transits map[uint64]*transit
	heads    map[netip.Addr]*headEnd
}

// New returns a node that knows of no SID yet.
func New(now time.Time, host Host, books *bandwidth.Tenant, options signalling.Options) *Node {
	return &Node{
		Clock: schedule.New(now), host: host, options: options, codec: wire.NewCodec(options.Key, now),
		sids: map[netip.Addr]*intent.LocalSID{}, labels: newLabels(now), books: books, onLoss: map[netip.Addr]func(string){},
		connections: map[string]*connection{}, paths: map[uint64]*path{}, inherited: map[uint64]*intent.LabelSwap{},
		pace:     signalling.NewPace(options.Rate),
		transits: map[uint64]*transit{}, heads: map[netip.Addr]*headEnd{},
	}
}

// Note tells the node of an item that the data plane has gained, or has lost.
// End.Copc SIDs and static labels matter.
func (n *Node) Note(item intent.Item, present bool) {
	switch item := item.(type) {
	case *intent.LocalSID:
		if delete(n.sids, item.Prefix.Addr()); present && item.Behaviour == intent.EndCopc {
			n.sids[item.Prefix.Addr()] = item
		}
	case *intent.LabelSwap:
		if delete(n.labels.static, item.In); present {
			n.labels.static[item.In] = true
		}
	}
}

// NoteAll replaces all that Note has told.
func (n *Node) NoteAll(items []intent.Item) {
	clear(n.sids)
	clear(n.labels.static)
	for _, item := range items {
		n.Note(item, true)
	}
}

// Stats returns the node's figures.
func (n *Node) Stats() Stats {
	s := n.stats
	s.SIDs, s.Static, s.Labels, s.HeldDown = len(n.sids), len(n.labels.static), len(n.labels.used), len(n.labels.held)
	return s
}

// Receive takes a packet that came for an End.Copc SID.
func (n *Node) Receive(now time.Time, packet []byte) {
	n.Now = now
	m, hop, err := n.codec.Decode(now, packet)
	if err != nil {
		n.reject(signalling.RejectionOf(err))
		return
	}
	sid := n.sids[m.Hops[hop].SID]
	switch {
	case sid == nil:
		n.reject(signalling.Misaddressed)
	case m.Unknown != 0 && m.Type != wire.Setup:
		n.reject(signalling.Malformed)
	case hop == 0:
		n.stats.Received[m.Type]++
		n.answered(m)
	default:
		n.stats.Received[m.Type]++
		n.relay(arrival{m, hop, sid})
	}
}

func (n *Node) reject(why signalling.Rejection) { n.stats.Rejected[why]++ }

func (n *Node) send(table uint32, m *wire.Message, hop int) {
	n.stats.Sent[m.Type]++
	n.host.Send(table, n.codec.Encode(n.Now, m, hop))
}

// onward checks a path at one of its hops, and finds the link to the next, if any.
func (n *Node) onward(table uint32, hops []intent.Hop, hop int) (link Link, failure wire.Failure) {
	own := func(h intent.Hop) bool { return n.sids[h.SID] != nil }
	if slices.ContainsFunc(hops[:hop], own) || slices.ContainsFunc(hops[hop+1:], own) {
		failure.Cause = wire.Loop
	} else if hop+1 < len(hops) {
		link, failure = n.host.Link(table, hops[hop], hops[hop+1].SID)
	}
	failure.Hop = hop
	return link, failure
}

// swap is the entry that a Confirm calls for.
func swap(in netip.Addr, link Link, confirm *wire.Message, tag uint64) *intent.LabelSwap {
	return &intent.LabelSwap{
		In: in, Out: confirm.Record[0], Interface: link.Interface, NextHop: link.NextHop,
		KeepSRH: confirm.KeepSRH && len(confirm.Record) == 1, Tag: tag,
	}
}
