package core

/*
#include "path.h"

#cgo noescape sxr_ach6_take
#cgo nocallback sxr_ach6_take
#cgo noescape sxr_timers_run
#cgo nocallback sxr_timers_run
#cgo noescape depart
#cgo nocallback depart
static bool depart(const sxr_node *node, const sxr_list *list, sxr_packet *p, sxr_time now) {
	return sxr_depart(node, sxr_path_of(node, list), p, now);
}
*/
import "C"

import (
	"time"
	"unsafe"
)

// MaxACH6Size is the size of the largest ACH6 packet that the core writes.
const MaxACH6Size = C.SXR_ACH6_MAX_SIZE

// Clock is one moment on both clocks.
type Clock struct {
	Now  Time
	Wall time.Time
	// Waited is how long a message for Take has been in the host's queues.
	Waited time.Duration
}

func (c Clock) c() C.sxr_clock {
	return C.sxr_clock{now: C.sxr_time(c.Now), wall: C.uint64_t(c.Wall.UnixNano()), waited: C.sxr_time(max(c.Waited, 0))}
}

func wallTime(nanoseconds C.uint64_t) time.Time {
	if nanoseconds == 0 {
		return time.Time{}
	}
	return time.Unix(0, int64(nanoseconds))
}

// SetOptions sets the types of the two ACH6 options. With 0, one has its usual type.
func (n Node) SetOptions(endToEnd, hopByHop uint8) error {
	return refusal(C.sxr_node_set_options(n.c, C.uint8_t(endToEnd), C.uint8_t(hopByHop)))
}

// Listen sets the channel types that go to the agent, beside protection and the echo replies.
func (n Node) Listen(types []uint16) error {
	return refusal(C.sxr_node_listen(n.c, (*C.uint16_t)(unsafe.SliceData(types)), C.unsigned(len(types))))
}

// Outcome is what became of a message; ach6.h describes each field.
type Outcome struct {
	Verdict Verdict
	Passes  bool
	// Answered says that the answer holds a packet to send.
	Answered, OnPath bool
	Table            uint32
}

// Take carries out a Message verdict. Answer holds at least MaxACH6Size.
func (n Node) Take(sid *SID, p, answer *Packet, clock Clock) Outcome {
	o := C.sxr_ach6_take(n.c, &sid.c, &p.c, clock.c(), bytePointer(answer.Buffer()[:MaxACH6Size]))
	answer.Load(IPv6, 0, int(o.answer_size))
	answer.SetLocal()
	return Outcome{verdict(o.verdict), bool(o.passes), o.answer_size != 0, bool(o.on_path), uint32(o.table)}
}

// TimersDue is when to call RunTimers next, or Never. It may come closer with any
// change to a monitor or a group, and with Take.
func (n Node) TimersDue() Time { return Time(min(C.sxr_timers_due(n.c), C.sxr_time(Never))) }

// RunTimers makes p, which holds at least MaxACH6Size, the next packet that the
// monitors send. The host routes it in the table, counts EventACH6Sent, and calls
// again until there is none. Then it asks PathsChanged.
func (n Node) RunTimers(p *Packet, clock Clock) (table uint32, ok bool) {
	size := C.sxr_timers_run(n.c, clock.c(), bytePointer(p.Buffer()[:MaxACH6Size]), (*C.uint32_t)(&table))
	p.Load(IPv6, 0, int(size))
	p.SetLocal()
	return table, size != 0
}

// PathsChanged reports whether a path or a group has changed since the last call.
func (n Node) PathsChanged() bool { return bool(C.sxr_paths_changed(n.c)) }

// Depart polices and counts a packet that was encapsulated for a list with a Path
// Segment. If it fails, the host drops the packet as DropReservationExcess.
func (n Node) Depart(y Policy, list int, p *Packet, now Time) bool {
	return bool(C.depart(n.c, y.list(list), &p.c, C.sxr_time(now)))
}
