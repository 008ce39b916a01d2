// Package wire builds and reads the packets of ACH6 in its three forms, and their
// sub-TLVs.
package wire

import (
	"encoding/binary"
	"errors"
)

// Type is a channel type.
type Type uint16

// The channel types.
const (
	Loss        Type = 0x000A
	Continuity  Type = 0x0022
	Protection  Type = 0x0024
	Echo        Type = 0x7FF8
	Delay       Type = 0x7FF9
	Reservation Type = 0x7FFA
)

// Form is where a packet has its message.
type Form uint8

// The forms.
const (
	// EndToEnd is an option behind the SRH, and HopByHop one before it.
	EndToEnd Form = iota
	HopByHop
	// Payload is end to end too, and has the next header 253.
	Payload
)

// Options has the types of the two options.
type Options struct{ EndToEnd, HopByHop uint8 }

// MaxOptionBody is the longest body that fits an option.
const MaxOptionBody = 255 - typeSize

// The errors.
var (
	ErrMalformed = errors.New("the packet is cut short or contradicts itself")
	ErrNoMessage = errors.New("the packet has no ACH6 message")
	ErrTooLong   = errors.New("the message is too long for its form")
	ErrHopLimit  = errors.New("the hop limit is spent")
)

// Next headers.
const (
	hopByHopOptions    = 0
	routing            = 43
	noNextHeader       = 59
	destinationOptions = 60
	experimental       = 253
)

const (
	// The IPv6 header.
	ipv6Size, lengthAt, nextAt, hopLimitAt, sourceAt, destinationAt = 40, 4, 6, 7, 8, 24
	// The SRH, without its entries.
	srhSize, routingTypeAt, leftAt, lastEntryAt = 8, 2, 3, 4

	srhType       = 4
	pad1, padN    = 0, 1
	typeSize      = 2
	addressSize   = 16
	firstHopLimit = 64
	maxPayload    = 1<<16 - 1
)

var be = binary.BigEndian
