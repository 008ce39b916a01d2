package core

/*
#include "icmp.h"
#include "node.h"
#include "oam.h"

#cgo noescape sxr_is_marked
#cgo nocallback sxr_is_marked
#cgo noescape sxr_for_host
#cgo nocallback sxr_for_host
#cgo noescape sxr_allow_rate
#cgo nocallback sxr_allow_rate
*/
import "C"

const (
	// CopySize is how much of a packet with the O-flag goes to the agent.
	CopySize = C.SXR_COPY_SIZE
	// ProbeMagic starts the payload of a probe, in network byte order.
	ProbeMagic uint32 = C.SXR_PROBE_MAGIC
	// SignalMagic does the same for a signalling message.
	SignalMagic uint32 = C.SXR_SIGNAL_MAGIC
)

// SetCopyRate sets the most O-flag copies a second. With 0, the flag is disregarded.
func (n Node) SetCopyRate(rate uint32) { n.c.copy_rate = C.uint32_t(rate) }

// Marked reports whether a packet for the SID calls for a copy. The host asks
// before Endpoint, and counts EventOAMCopies or EventOAMLimited.
func (n Node) Marked(sid *SID, p *Packet) bool {
	return n.c.copy_rate != 0 && bool(C.sxr_is_marked(&sid.c, &p.c))
}

// AllowCopy reports whether the node's rate permits one more copy.
func (l *Limiter) AllowCopy(n Node, now Time) bool {
	return bool(C.sxr_allow_rate(&l.c.due[C.SXR_PUNT_COPY], n.c.copy_rate, C.sxr_time(now)))
}

// ForHost judges an IPv6 packet to one of the host's own addresses. The verdict
// is Punt, LearnMTU, or Lookup for a packet that is none of the core's business.
func ForHost(p *Packet) Verdict { return verdict(C.sxr_for_host(&p.c)) }
