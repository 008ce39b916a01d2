// Package wire is the format of End.Copc signalling, which docs/connections.md
// specifies.
package wire

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/sixrail/sixrail/agent/internal/bandwidth"
	"github.com/sixrail/sixrail/agent/internal/intent"
)

// Type says what a message is for.
type Type uint8

// Setup and Release go downstream, from the head end. The others answer them.
const (
	Setup Type = iota + 1
	Confirm
	Release
	Released
	Failed
	// Types is one more than the last.
	Types
)

func (t Type) String() string {
	return [Types]string{"none", "setup", "confirm", "release", "released", "failed"}[t]
}

// Downstream reports whether messages of the type travel away from the head end.
func (t Type) Downstream() bool { return t == Setup || t == Release }

// Message is one step of signalling.
type Message struct {
	Type Type
	// The first hop and Path identify a path. Its Hops, Refresh and KeepSRH
	// never change.
	Path uint64
	// Sequence grows with each message of the head end. An answer repeats it.
	Sequence uint64
	// Origin is the head end's source address.
	Origin netip.Addr
	// Hops have their links only in a Setup.
	Hops    []intent.Hop
	Refresh time.Duration
	KeepSRH bool
	// Bandwidth, in a Setup and its Confirm, is zero if none is asked for.
	Bandwidth Bandwidth
	// Wishes, in a Setup, is empty or has the label that each hop gave last.
	Wishes []uint32
	// Record, in a Confirm, has the End.XCopd SID and label of each hop from the
	// sender to the last.
	Record  []netip.Addr
	Failure Failure
	// Carried has the unknown TLVs that are passed on, and Unknown is the type of
	// one that had to be understood.
	Carried []byte
	Unknown uint8
}

// Bandwidth is what a path takes of each link.
type Bandwidth struct {
	bandwidth.Demand
	// Connection is the same for all paths of one connection, which share the rate
	// where they share a link.
	Connection uint64
}

// Answer starts an answer to the message.
func (m *Message) Answer(t Type) *Message {
	return &Message{Type: t, Path: m.Path, Sequence: m.Sequence, Origin: m.Origin, Hops: m.Hops, Refresh: m.Refresh, KeepSRH: m.KeepSRH}
}

// label is the argument of the End.Copc SID to which the message goes.
func (m *Message) label() uint32 {
	if m.Type == Confirm {
		_, label := intent.SplitLabel(m.Record[0])
		return label
	}
	return [Types]uint32{Setup: 0, Release: 1, Released: 2, Failed: 4}[m.Type]
}

// Cause says why a hop failed.
type Cause uint8

// The causes. A receiver takes one that it does not know for a failure too.
const (
	NoAnswer Cause = iota + 1
	NoRoute
	NoLink
	Loop
	HeadEndLimit
	NoLabel
	DataPlane
	Unsupported
	NoBandwidth
	Displaced
)

var causes = map[Cause]string{
	NoAnswer:     "it does not answer; check that it is an End.Copc SID with a route back, and that the keys and clocks agree",
	NoRoute:      "it has no route to the next hop",
	NoLink:       "it has no such link",
	Loop:         "the path passes this node twice, which makes a loop",
	HeadEndLimit: "this head end has all the labels that --signalling-labels allows there",
	NoLabel:      "it has no free label",
	DataPlane:    "its data plane did not take the label",
	Unsupported:  "it does not implement what the path asks for",
	NoBandwidth:  "it cannot give the bandwidth",
	Displaced:    "it has displaced the connection",
}

// Failure is what went wrong, and at which index of the hops.
type Failure struct {
	Hop    int
	Cause  Cause
	Detail string
}

// Describe puts the failure in a line for people. It is empty for no failure.
func (f Failure) Describe(hops []intent.Hop) string {
	if f.Cause == 0 {
		return ""
	}
	text, known := causes[f.Cause]
	if !known {
		text = fmt.Sprintf("it failed with cause %d", f.Cause)
	}
	if f.Detail != "" {
		text += ": " + f.Detail
	}
	return fmt.Sprintf("hops[%d] (%s): %s", f.Hop, hops[f.Hop].SID, text)
}
