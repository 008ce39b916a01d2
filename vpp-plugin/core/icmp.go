package core

/*
#include "icmp.h"

#cgo noescape sxr_allow
#cgo nocallback sxr_allow
#cgo noescape sxr_icmp_allowed
#cgo nocallback sxr_icmp_allowed
#cgo noescape sxr_icmp_error
#cgo nocallback sxr_icmp_error
*/
import "C"

import "net/netip"

// MaxICMPSize is the size of the largest ICMP error.
const MaxICMPSize = C.SXR_ICMP_MAX_SIZE

// Limiter holds a node's rate limits. The zero value is ready for use.
type Limiter struct{ c C.sxr_limiter }

// Allow reports whether a Reply, LearnMTU or Punt verdict may be carried out. If
// so the host counts EventEchoReplies, EventMTUReports or EventPunted, and else
// DropRateLimited.
func (l *Limiter) Allow(v Verdict, now Time) bool {
	return bool(C.sxr_allow(&l.c, C.sxr_limit_of(v.c()), C.sxr_time(now)))
}

// AllowError reports whether an Error verdict may be answered. The host counts
// EventICMPSent or EventICMPSuppressed.
func (l *Limiter) AllowError(p *Packet, v Verdict, now Time) bool {
	return bool(C.sxr_icmp_allowed(&l.c, &p.c, v.c(), C.sxr_time(now)))
}

// LoadICMPError makes p, which holds at least MaxICMPSize, the error for an
// offender that AllowError passed. Source is an address of the node in the
// offender's family. The host routes p in the table that the offender came by.
func (p *Packet) LoadICMPError(offender *Packet, v Verdict, source netip.Addr) {
	bytes := source.As16()
	from := bytes[:]
	if offender.Protocol() == IPv4 {
		from = bytes[12:]
	}
	n := C.sxr_icmp_error(bytePointer(p.Buffer()[:MaxICMPSize]), &offender.c, v.c(), bytePointer(from))
	p.Load(offender.Protocol(), 0, int(n))
	p.SetLocal()
}
