package core

/*
#include "policy.h"
*/
import "C"

import "unsafe"

// Protocol says what a packet starts with.
type Protocol uint8

// The protocols, by their IP protocol numbers.
const (
	IPv4     Protocol = C.SXR_IPV4
	IPv6     Protocol = C.SXR_IPV6
	Ethernet Protocol = C.SXR_ETHERNET
)

// MaxNesting is how many policies a packet may enter on one node.
const MaxNesting = C.SXR_MAX_NESTING

// headroom holds the headers of every policy, and of a channel's frame.
const headroom = MaxNesting*C.SXR_MAX_HEADER + 32

// Packet is a buffer with room in front for MaxNesting encapsulations, and what
// the core knows of the packet in it.
type Packet struct {
	c      C.sxr_packet
	memory []byte
}

// NewPacket makes a buffer for packets of up to size bytes.
func NewPacket(size int) *Packet {
	return &Packet{memory: unsafe.Slice((*byte)(allocateBytes(headroom+size)), headroom+size)}
}

// Free releases the buffer.
func (p *Packet) Free() {
	C.sxr_free(unsafe.Pointer(&p.memory[0]))
	*p = Packet{}
}

// Buffer is where a new packet is received, before Load.
func (p *Packet) Buffer() []byte { return p.memory[headroom:] }

// Load takes Buffer()[from:to] as a new packet.
func (p *Packet) Load(protocol Protocol, from, to int) {
	n := C.uint32_t(len(p.Buffer()[from:to]))
	p.c = C.sxr_packet{data: bytePointer(p.memory[headroom+from:]), length: n, total: n, protocol: C.uint8_t(protocol)}
}

// CopyFrom makes p a copy of another packet, whose buffer is no larger.
func (p *Packet) CopyFrom(other *Packet) {
	at := uintptr(unsafe.Pointer(other.c.data)) - uintptr(unsafe.Pointer(&other.memory[0]))
	copy(p.memory[at:][:other.c.length], other.Bytes())
	p.c = other.c
	p.c.data = bytePointer(p.memory[at:])
}

// Bytes is the packet as it is now.
func (p *Packet) Bytes() []byte { return unsafe.Slice((*byte)(p.c.data), p.c.length) }

// Protocol says what Bytes starts with.
func (p *Packet) Protocol() Protocol { return Protocol(p.c.protocol) }

// Local reports whether the node made the packet, so that leaving is no hop.
func (p *Packet) Local() bool { return bool(p.c.local) }

// SetLocal marks a packet that the node made.
func (p *Packet) SetLocal() { p.c.local = true }

// Reserved reports whether a policer has passed the packet, so that a full link sends it first.
func (p *Packet) Reserved() bool { return bool(p.c.reserved) }

// Routed forgets what the packet came by. The host calls it after a lookup that
// leads to another SID or policy of this node.
func (p *Packet) Routed() {
	p.c.flow, p.c.number_bits, p.c.srh_flags, p.c.taken = nil, 0, 0, false
}

// Flow gives the ID of the merge flow that End.M found for the packet.
func (p *Packet) Flow() (id uint32, ok bool) {
	if p.c.flow == nil {
		return 0, false
	}
	return uint32(p.c.flow.host), true
}

// Action is what a host does with a packet; packet.h describes each.
type Action uint8

// The actions.
const (
	Lookup      Action = C.SXR_LOOKUP
	Adjacency   Action = C.SXR_ADJACENCY
	Frame       Action = C.SXR_FRAME
	Switch      Action = C.SXR_SWITCH
	ToChannel   Action = C.SXR_CHANNEL
	EnterPolicy Action = C.SXR_POLICY
	Reply       Action = C.SXR_REPLY
	LearnMTU    Action = C.SXR_LEARN_MTU
	Punt        Action = C.SXR_PUNT
	Message     Action = C.SXR_MESSAGE
	Error       Action = C.SXR_ERROR
	Drop        Action = C.SXR_DROP
)

// Verdict is the core's decision on a packet.
type Verdict struct {
	Action Action
	// Reason is the counter for Error and Drop. With Lookup it is 0, or an event to count.
	Reason Counter
	// Ordered makes the action wait until Flow.Hold or Flow.Expire releases the packet.
	Ordered bool
	// Value is the pointer or the MTU of an ICMP message, a label's hop, a channel's ID or the kind of a punt.
	Value uint32
}

func verdict(v C.sxr_verdict) Verdict {
	return Verdict{Action(v.action), Counter(v.reason), bool(v.ordered), uint32(v.value)}
}

func (v Verdict) c() C.sxr_verdict {
	return C.sxr_verdict{action: C.uint8_t(v.Action), reason: C.uint8_t(v.Reason), value: C.uint32_t(v.Value)}
}
