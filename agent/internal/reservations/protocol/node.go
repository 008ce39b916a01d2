// Package protocol is reservation signalling as pure logic: time comes in as an
// argument, and every effect goes out through a Host or a bandwidth.Tenant.
//
// The head end drives everything. It first asks whether all hops have room, so that a
// request that will be refused neither holds nor displaces anything, and only then has
// them reserve. It repeats that as a refresh. The other hops pass requests on, answer
// the head end directly, and forget what is no longer refreshed.
package protocol

import (
	"net/netip"
	"time"

	ach6 "github.com/sixrail/sixrail/agent/internal/ach6/wire"
	"github.com/sixrail/sixrail/agent/internal/bandwidth"
	"github.com/sixrail/sixrail/agent/internal/dataplane"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/reservations/wire"
	"github.com/sixrail/sixrail/agent/internal/schedule"
	"github.com/sixrail/sixrail/agent/internal/signalling"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// Host is the node around the protocol. What it sends may be lost.
type Host interface {
	// Send starts a request along a path.
	Send(p *Path, source netip.Addr, body []byte)
	// PassOn sends a request that has arrived on its way, with another body.
	PassOn(table uint32, arrived *ach6.Message, body []byte)
	// Answer sends a body straight to a head end.
	Answer(table uint32, to netip.Addr, body []byte)
	// AnswerBack sends a body on the way back of a monitored path that ends here, and
	// reports whether there is one.
	AnswerBack(pathSegment netip.Addr, body []byte) bool
	// Source is the source address of the packets that the node sends to an address.
	Source(table uint32, to netip.Addr) (netip.Addr, error)
	// Way is that of dataplane.Packets.
	Way(table uint32, to netip.Addr) (dataplane.Way, error)
	// Report is told each change of a reservation's status, and nil at its end.
	Report(r *intent.Reservation, status *pb.ReservationStatus)
}

// Stats is what a node has and has done.
type Stats struct {
	Sent, Received [wire.Types]uint64
	Rejected       [signalling.Rejections]uint64
	// Expired counts the holds that were not refreshed.
	Expired uint64
	// Reservations is by ReservationStatus_State.
	Reservations [pb.ReservationStatus_REFUSED + 1]int
}

// Node is one node's part in reserving, for one goroutine at a time.
type Node struct {
	schedule.Clock
	host  Host
	books *bandwidth.Tenant
	codec wire.Codec
	stats Stats
	exits exits
	// holds has what the node does for each Path Segment, its own included.
	holds map[netip.Addr]*hold

	// As a head end: reservations by name, their legs by Path Segment, and those with
	// the legs that are being released by identity.
	reservations map[string]*reservation
	current      map[netip.Addr]*leg
	legs         map[uint64]*leg
	pace         signalling.Pace
	// roundTrip is how long the last Accept took.
	roundTrip time.Duration
}

// New returns a node that knows of no SID yet.
func New(now time.Time, host Host, books *bandwidth.Tenant, options signalling.Options) *Node {
	return &Node{
		Clock: schedule.New(now), host: host, books: books, codec: wire.NewCodec(options.Key, now),
		exits: newExits(), holds: map[netip.Addr]*hold{},
		reservations: map[string]*reservation{}, current: map[netip.Addr]*leg{}, legs: map[uint64]*leg{},
		pace: signalling.NewPace(options.Rate),
	}
}

// Note tells the node of an item that the data plane has gained, or has lost. SIDs,
// static labels, channels and routes matter.
func (n *Node) Note(item intent.Item, present bool) { n.exits.note(item, present) }

// NoteAll replaces all that Note has told.
func (n *Node) NoteAll(items []intent.Item) {
	n.exits = newExits()
	for _, item := range items {
		n.Note(item, true)
	}
}

// Stats returns the node's figures.
func (n *Node) Stats() Stats { return n.stats }

// Receive takes a message of the channel type that arrived in a table.
func (n *Node) Receive(now time.Time, table uint32, arrived *ach6.Message) {
	n.Now = now
	m, err := n.codec.Decode(now, arrived)
	if err != nil {
		n.stats.Rejected[signalling.RejectionOf(err)]++
		return
	}
	if n.stats.Received[m.Type]++; m.Type.Request() {
		n.relay(table, arrived, m)
	} else {
		n.answered(m)
	}
}

func (n *Node) encode(e wire.Envelope, m *wire.Message) []byte {
	n.stats.Sent[m.Type]++
	return n.codec.Encode(n.Now, e, m)
}
