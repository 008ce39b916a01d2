// Package wire is the format of reservation messages, ACH6's channel type 0x7FFA, which
// docs/reservations.md specifies.
package wire

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/sixrail/sixrail/agent/internal/bandwidth"
)

// Type says what a message is for.
type Type uint8

// The first three are requests, which go hop by hop. The others are answers, which no
// other hop sees.
const (
	// Query asks whether every hop would hold the terms. It changes nothing.
	Query Type = iota + 1
	// Reserve has every hop hold the terms for a lifetime.
	Reserve
	Release
	Accept
	Refuse
	// Progress says that a traced request has passed a hop.
	Progress
	// Types is one more than the last.
	Types
)

func (t Type) String() string {
	return [Types]string{"none", "query", "reserve", "release", "accept", "refuse", "progress"}[t]
}

// Request reports whether messages of the type travel along the path.
func (t Type) Request() bool { return t <= Release }

// Terms is what a head end asks of each hop. The zero value is none.
type Terms struct {
	bandwidth.Demand
	Refresh time.Duration
}

// Message is a request or an answer.
type Message struct {
	Type Type
	// Standby marks a path that waits for a protection switch, and Trace asks each hop
	// for a Progress.
	Standby, Trace bool
	// Path names a version of a policy's segments, for its head end.
	Path uint64
	// Sequence grows with each request of the head end. An answer repeats it.
	Sequence uint64
	// Record has bit i set once the node of segment i, from 0, has seen the request.
	Record uint32
	// Terms is in a Query and a Reserve, and Failure in a Refuse.
	Terms   Terms
	Failure Failure
	// Carried has the unknown sub-TLVs that are passed on, and Unknown is the type of one
	// that had to be understood.
	Carried []byte
	Unknown uint16
}

// MaxSegments is what Record has room for.
const MaxSegments = 32

// Answer starts an answer to the message.
func (m *Message) Answer(t Type) *Message {
	return &Message{Type: t, Path: m.Path, Sequence: m.Sequence, Record: m.Record}
}

// Cause says why a hop does not hold a reservation.
type Cause uint8

// The causes. A receiver takes one that it does not know for a refusal too.
const (
	NoAnswer Cause = iota + 1
	NoRoute
	NoBandwidth
	Displaced
	Unenforceable
	Taken
	DataPlane
	Unsupported
)

var causes = map[Cause]string{
	NoAnswer:      "it does not answer; check that it knows ACH6 and has a route to the head end's source address, and that the keys and clocks agree",
	NoRoute:       "it has no route",
	NoBandwidth:   "it cannot give the bandwidth",
	Displaced:     "it has displaced the reservation",
	Unenforceable: "it cannot enforce a reservation",
	Taken:         "another head end has reserved the same Path Segment there; give the policy another",
	DataPlane:     "its data plane has failed",
	Unsupported:   "it does not implement what the request asks for",
}

// Failure is what went wrong, and where. It has no Cause if nothing did.
type Failure struct {
	// At is a segment, or for the head end the policy's binding SID.
	At     netip.Addr
	Cause  Cause
	Detail string
}

// Refusal reports whether a hop has said no. Silence and a fault of the data plane prove
// nothing about what is held, and may pass.
func (f Failure) Refusal() bool { return f.Cause != 0 && f.Cause != NoAnswer && f.Cause != DataPlane }

// Reason puts the cause and the detail in a line for people.
func (f Failure) Reason() string {
	text, known := causes[f.Cause]
	if !known {
		text = fmt.Sprintf("it refuses with cause %d", f.Cause)
	}
	if f.Detail != "" {
		text += ": " + f.Detail
	}
	return text
}
