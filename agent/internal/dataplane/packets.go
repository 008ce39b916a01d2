package dataplane

import (
	"context"
	"errors"
	"net/netip"
	"time"
)

// Packets is how the agent's protocols reach the wire. Any goroutine may use it.
type Packets interface {
	// Punts delivers the packets of one kind, to one reader, for as long as the
	// driver is open. Each kind has its own rate limit and bounded queue; what a
	// slow reader misses is dropped and counted.
	Punts(kind PuntKind) <-chan Punt
	// Inject routes an IPv6 packet in a table as the node's own: it leaves with the
	// hop limit that it has, also by way of the node's own SIDs and steering.
	Inject(ctx context.Context, table uint32, packet []byte) error
	// Way says how the node would reach an IPv6 address, or gives ErrNoRoute.
	Way(ctx context.Context, table uint32, to netip.Addr) (Way, error)
}

// PuntKind says why a packet came to the agent.
type PuntKind uint8

// The kinds.
const (
	// PuntCopy is the start of a packet with the O-flag, as it came to a SID.
	PuntCopy PuntKind = iota
	// PuntAnswer is an ICMPv6 echo reply whose payload starts with
	// core.ProbeMagic, or an ICMPv6 error that quotes an echo request or a UDP
	// datagram whose payload does. It came for a SID, for the source of outer
	// headers or for an interface's address.
	PuntAnswer
	// PuntSignal is an ICMPv6 message for an End.Copc SID whose payload starts
	// with core.SignalMagic.
	PuntSignal
	// PuntProtection is a PSC message that came by the path of a monitor.
	PuntProtection
	// PuntChannel is any other ACH6 message for the agent, as it arrived: an echo
	// reply, or one of the types given to Paths.Listen. It came end to end by the
	// path of a monitor, or hop by hop at any SID, or without an SRH. A hop-by-hop
	// message goes no further unless the agent injects it again, and then it passes
	// the node's own SIDs as data does.
	PuntChannel
	// PuntKinds is their number.
	PuntKinds
)

// Punt is a packet for the agent. Its checksum has not been verified.
type Punt struct {
	// Time is when the data plane saw it, on the wall clock.
	Time time.Time
	// SID is the one that it met, without the argument. It is unset for an
	// interface's address.
	SID   netip.Addr
	Table uint32
	// Packet starts with the IPv6 header. A copy may be shorter than Size.
	Packet []byte
	Size   int
}

// Way is the first neighbour on the route to an address.
type Way struct {
	// Interface is the name of an interface intent. It is empty if the address
	// leads to the node itself, or by an interface that the agent does not own.
	Interface string
	NextHop   netip.Addr
	// Source is the source of outer headers, or else an address of the interface.
	// It is unset if there is neither.
	Source netip.Addr
}

// ErrNoRoute is Way's answer for an address that cannot be reached.
var ErrNoRoute = errors.New("there is no route")

// Channels is the state of a data plane's channels. Any goroutine may use it.
type Channels interface {
	// ChannelStates returns every configured channel, by name. It is cheap enough
	// to call every second.
	ChannelStates(ctx context.Context) (map[string]ChannelState, error)
}

// ChannelState is how a channel stands.
type ChannelState struct {
	Up             bool
	Sent, Received Traffic
	// Excess counts the frames beyond its rate and queue.
	Excess uint64
}

// Labels is the state of a data plane's switching tables. Any goroutine may use it.
type Labels interface {
	// LabelTraffic returns the counters of every label, by its incoming SID. There
	// may be a million.
	LabelTraffic(ctx context.Context) (map[netip.Addr]Traffic, error)
}
