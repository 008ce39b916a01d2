package core

/*
#include "node.h"

#cgo noescape sxr_order_push
#cgo nocallback sxr_order_push
#cgo noescape sxr_order_expire
#cgo nocallback sxr_order_expire
*/
import "C"

import (
	"math"
	"net/netip"
	"slices"
	"time"
	"unsafe"
)

// Never is a time after all others.
const Never Time = math.MaxInt64

// FlowOutput says where a flow's packets go; flow.h describes each.
type FlowOutput uint8

// The outputs.
const (
	ToLookup    FlowOutput = C.SXR_FLOW_TO_LOOKUP
	ToInterface FlowOutput = C.SXR_FLOW_TO_INTERFACE
	ToPolicy    FlowOutput = C.SXR_FLOW_TO_POLICY
)

// FlowConfig describes a merge flow; flow.h has the meaning of each field.
type FlowConfig struct {
	SIDs         []netip.Addr
	Copies       uint8
	Output       FlowOutput
	Window       uint32
	ResetTimeout time.Duration
	OrderDepth   uint32
	OrderDelay   time.Duration
}

// Flow is a merge flow of a node.
type Flow struct {
	node Node
	c    *C.sxr_flow
}

// NewFlow makes a flow, which takes packets once Set has succeeded. Packet.Flow
// gives its ID back.
func (n Node) NewFlow(id uint32) Flow {
	f := Flow{n, allocate[C.sxr_flow]()}
	f.c.host = C.uint32_t(id)
	return f
}

// Set configures the flow and keeps its history and counters. Before a change
// of the ordering, as before Free, release the held packets with Expire(Never).
func (f Flow) Set(config FlowConfig) error {
	c := C.sxr_flow_config{
		n_sids: count(len(config.SIDs)), copies: C.uint8_t(config.Copies), output: C.uint8_t(config.Output),
		window: C.uint32_t(config.Window), reset_timeout: C.sxr_time(config.ResetTimeout),
		order_depth: C.uint32_t(config.OrderDepth), order_delay: C.sxr_time(config.OrderDelay),
	}
	for i := range min(len(config.SIDs), len(c.sids)) {
		c.sids[i] = address(config.SIDs[i])
	}
	return refusal(C.sxr_node_set_flow(f.node.c, f.c, &c))
}

// Free takes the flow out of its node and releases it.
func (f Flow) Free() {
	C.sxr_node_remove_flow(f.node.c, f.c)
	C.sxr_free(unsafe.Pointer(f.c))
}

// FlowCounters says what End.M did with the packets of a flow.
type FlowCounters struct{ Passed, Duplicate, OutOfOrder, Lost, Rogue, Resets, Late uint64 }

// Counters reads the flow's counters.
func (f Flow) Counters(now Time) FlowCounters {
	c := C.sxr_flow_count(f.c, C.sxr_time(now))
	return FlowCounters{
		uint64(c.passed), uint64(c.duplicate), uint64(c.out_of_order), uint64(c.lost),
		uint64(c.rogue), uint64(c.resets), uint64(c.late),
	}
}

// Alarms is what the reviews of a flow have found; flow.h describes each.
type Alarms struct{ Unprotected, Degraded, Skew bool }

// Review looks for latent errors. The host calls it once a second.
func (f Flow) Review() { C.sxr_flow_review(f.c) }

// Alarms gives the result of the last Review.
func (f Flow) Alarms() Alarms {
	a := f.c.alarms
	return Alarms{a&C.SXR_ALARM_UNPROTECTED != 0, a&C.SXR_ALARM_DEGRADED != 0, a&C.SXR_ALARM_SKEW != 0}
}

// Hold gives the flow's order a packet whose verdict is Ordered, known by a
// handle of the host's choice. It appends the handles that may go now.
func (f Flow) Hold(released []uint32, p *Packet, handle uint32, now Time) []uint32 {
	released, room := f.room(released)
	return released[:len(released)+int(C.sxr_order_push(&f.c.order, p.c.position, C.uint32_t(handle), C.sxr_time(now), room))]
}

// Expire appends the handles whose wait is over.
func (f Flow) Expire(released []uint32, now Time) []uint32 {
	released, room := f.room(released)
	return released[:len(released)+int(C.sxr_order_expire(&f.c.order, C.sxr_time(now), room))]
}

// Deadline is when to call Expire next, or Never.
func (f Flow) Deadline() Time { return Time(min(C.sxr_order_deadline(&f.c.order), C.sxr_time(Never))) }

func (f Flow) room(released []uint32) ([]uint32, *C.uint32_t) {
	released = slices.Grow(released, int(f.c.order.held)+1)
	return released, (*C.uint32_t)(&released[:len(released)+1][len(released)])
}
