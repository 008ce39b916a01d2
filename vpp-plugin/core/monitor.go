package core

/*
#include "monitor.h"
*/
import "C"

import (
	"math"
	"net/netip"
	"time"
	"unsafe"
)

// MaxMonitors is the most path monitors of a node.
const MaxMonitors = C.SXR_MAX_MONITORS

// MonitorConfig describes a monitor; monitor.h has the meaning of each field.
type MonitorConfig struct {
	Reverse                                    netip.Addr
	CheckInterval, DelayInterval, LossInterval time.Duration
	Multiplier, TrafficClass                   uint8
	DelayByHop, PayloadForm                    bool
	Table                                      uint32
}

// Monitor is one end of a two-way path.
type Monitor struct {
	node Node
	c    *C.sxr_monitor
}

// NewMonitor makes a monitor, which runs once Set has succeeded.
func (n Node) NewMonitor() Monitor { return Monitor{n, allocate[C.sxr_monitor]()} }

func microseconds(d time.Duration) C.uint32_t {
	return C.uint32_t(min(d.Microseconds(), math.MaxUint32))
}

// Set configures the monitor and keeps what it has found. It takes a copy of the
// policy's list, so it is called again after the policy's Set or Route.
func (m Monitor) Set(config MonitorConfig, y Policy, clock Clock) error {
	c := C.sxr_monitor_config{
		reverse: address(config.Reverse), check_interval: microseconds(config.CheckInterval),
		delay_interval: microseconds(config.DelayInterval), loss_interval: microseconds(config.LossInterval),
		multiplier: C.uint8_t(config.Multiplier), traffic_class: C.uint8_t(config.TrafficClass),
		delay_by_hop: C.bool(config.DelayByHop), payload_form: C.bool(config.PayloadForm), table: C.uint32_t(config.Table),
	}
	return refusal(C.sxr_node_set_monitor(m.node.c, m.c, &c, y.c, clock.c()))
}

// CheckPath says whether the monitor's policy may be given this Path Segment.
func (m Monitor) CheckPath(pathSegment netip.Addr) error {
	a := address(pathSegment)
	return refusal(C.sxr_monitor_check_path(m.node.c, m.c, &a))
}

// Free takes a monitor that is in no group out of its node, and releases it.
func (m Monitor) Free() {
	C.sxr_node_remove_monitor(m.node.c, m.c)
	C.sxr_free(unsafe.Pointer(m.c))
}

// Findings is what a monitor knows. State and Defect have the numbers of continuity.h.
type Findings struct {
	State, Defect              uint8
	Since                      time.Time
	Failures, Misconnected     uint64
	ChecksSent, ChecksReceived uint64
	Sent, Received             uint64
	Delay                      Delay
	Loss                       Loss
}

// Delay is the latest measurement of a path, and the extremes of its round trip.
type Delay struct {
	Samples                      uint64
	RoundTrip, Forward, Backward time.Duration
	Jitter, Minimum, Maximum     time.Duration
	Hops                         []HopDelay
}

// HopDelay is the time from the hop before to a segment.
type HopDelay struct {
	SID   netip.Addr
	Delay time.Duration
}

// Loss counts data packets from the first comparison of counters to the latest.
type Loss struct {
	Samples                    uint64
	ForwardSent, ForwardLost   uint64
	BackwardSent, BackwardLost uint64
}

// Findings reads the monitor.
func (m Monitor) Findings() Findings {
	found, tally := C.sxr_monitor_findings(m.node.c, m.c), C.sxr_monitor_tally(m.node.c, m.c)
	s, d, l := &found.session, &found.delay, &found.loss
	f := Findings{
		State: uint8(s.state), Defect: uint8(s.defect), Since: wallTime(found.since),
		Failures: uint64(s.failures), Misconnected: uint64(s.misconnected),
		ChecksSent: uint64(s.sent), ChecksReceived: uint64(s.received),
		Sent: uint64(tally.sent), Received: uint64(tally.received),
		Delay: Delay{
			Samples: uint64(d.samples), RoundTrip: time.Duration(d.round_trip),
			Forward: time.Duration(d.forward), Backward: time.Duration(d.backward),
			Jitter: time.Duration(d.jitter), Minimum: time.Duration(d.minimum), Maximum: time.Duration(d.maximum),
		},
		Loss: Loss{
			uint64(l.samples), uint64(l.forward.sent), uint64(C.sxr_lost(l.forward)),
			uint64(l.backward.sent), uint64(C.sxr_lost(l.backward)),
		},
	}
	for _, hop := range d.hops[:d.n_hops] {
		sid := netip.AddrFrom16(*(*[16]byte)(unsafe.Pointer(&m.c.list.config.segments[hop.segment])))
		f.Delay.Hops = append(f.Delay.Hops, HopDelay{sid, time.Duration(hop.delay)})
	}
	return f
}
