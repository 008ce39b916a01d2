// Package core is the Go binding of Sixrail's packet core: the C files beside
// it, which the VPP plugin compiles too. Their headers have the details.
//
// The core works on packet bytes and returns a Verdict. Its host owns buffers,
// routing, I/O and the clock, and does for each packet:
//
//   - addressed to a SID: Node.Endpoint, then what the verdict says;
//   - entering a policy: Policy.Admit, then Policy.Encapsulate on a copy for
//     each list of the plan, and Node.Depart if the list has a Path Segment.
//
// With monitors it also calls Node.RunTimers whenever Node.TimersDue says so.
//
// Nothing here locks. A host calls the core from one goroutine at a time, or
// keeps configuration changes apart from packets and sets Node.SetShared. What
// a New function returns lives in C memory and must be freed.
//
// This package is the agent's own and follows the C code; it is no stable API.
package core

/*
#cgo CFLAGS: -std=gnu11 -O2 -Wall -Wextra -Werror -Wno-unused-parameter
#include "counters.h"
#include "host.h"
#include "wire.h"
*/
import "C"

import (
	"errors"
	"net/netip"
	"time"
	"unsafe"
)

// Time is a reading of any steady clock, as the time since its start.
type Time = time.Duration

// Counter is a drop reason or an event.
type Counter uint8

// The counters that a host raises itself. Verdicts carry the other drop reasons.
const (
	DropTruncated      Counter = C.SXR_DROP_TRUNCATED
	DropSegmentsLeft   Counter = C.SXR_DROP_SEGMENTS_LEFT
	DropUpperLayer     Counter = C.SXR_DROP_UPPER_LAYER
	DropDomainEdge     Counter = C.SXR_DROP_DOMAIN_EDGE
	DropHopLimit       Counter = C.SXR_DROP_HOP_LIMIT
	DropTooBig         Counter = C.SXR_DROP_TOO_BIG
	DropPolicyLoop     Counter = C.SXR_DROP_POLICY_LOOP
	DropNoOutput       Counter = C.SXR_DROP_NO_OUTPUT
	DropNoBuffer       Counter = C.SXR_DROP_NO_BUFFER
	DropQueueFull      Counter = C.SXR_DROP_QUEUE_FULL
	DropChannelDown    Counter = C.SXR_DROP_CHANNEL_DOWN
	DropChannelDeleted Counter = C.SXR_DROP_CHANNEL_DELETED
	DropChannelExcess  Counter = C.SXR_DROP_CHANNEL_EXCESS
	DropPortExcess     Counter = C.SXR_DROP_PORT_EXCESS
	DropNoListener     Counter = C.SXR_DROP_NO_LISTENER
	DropRateLimited    Counter = C.SXR_DROP_RATE_LIMITED

	DropReservationExcess Counter = C.SXR_DROP_RESERVATION_EXCESS

	EventACH6Sent       Counter = C.SXR_EVENT_ACH6_SENT
	EventICMPSent       Counter = C.SXR_EVENT_ICMP_SENT
	EventICMPSuppressed Counter = C.SXR_EVENT_ICMP_SUPPRESSED
	EventEchoReplies    Counter = C.SXR_EVENT_ECHO_REPLIES
	EventMTUReports     Counter = C.SXR_EVENT_MTU_REPORTS
	EventOAMCopies      Counter = C.SXR_EVENT_OAM_COPIES
	EventOAMLimited     Counter = C.SXR_EVENT_OAM_LIMITED
	EventPunted         Counter = C.SXR_EVENT_PUNTED
	EventCopyTooBig     Counter = C.SXR_EVENT_COPY_TOO_BIG

	// Counters is their number.
	Counters Counter = C.SXR_COUNTERS
)

// String is the counter's name, as users see it.
func (c Counter) String() string { return C.GoString(C.sxr_counter_name(C.sxr_counter(c))) }

// IsDrop tells a drop reason from an event.
func (c Counter) IsDrop() bool { return c < C.SXR_FIRST_EVENT }

func refusal(cause C.sxr_error) error {
	if cause == nil {
		return nil
	}
	return errors.New(C.GoString(cause))
}

func allocate[T any]() *T {
	var zero T
	return (*T)(allocateBytes(int(unsafe.Sizeof(zero))))
}

func allocateBytes(n int) unsafe.Pointer {
	memory := C.sxr_alloc(C.size_t(n))
	if memory == nil {
		panic("core: out of memory")
	}
	return memory
}

func address(a netip.Addr) C.sxr_address {
	bytes := a.As16()
	return *(*C.sxr_address)(unsafe.Pointer(&bytes))
}

// count narrows a length for C, so that one past every limit stays past it.
func count(n int) C.uint8_t { return C.uint8_t(min(n, 255)) }

func bytePointer(b []byte) *C.uint8_t { return (*C.uint8_t)(unsafe.SliceData(b)) }
