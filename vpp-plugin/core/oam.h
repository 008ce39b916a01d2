/* What the agent's OAM gets to see: copies of packets with the O-flag (draft-ietf-6man-spring-srv6-
 * oam-04, section 5.1.1), and the answers to its own probes. */
#ifndef SXR_OAM_H
#define SXR_OAM_H

#include "headers.h"
#include "sid.h"

/* How much of a packet a copy has. */
#define SXR_COPY_SIZE 512

/* The first four bytes after the ICMPv6 or UDP header of a probe, and of a signalling message. */
#define SXR_PROBE_MAGIC 0x53585250  /* SXRP */
#define SXR_SIGNAL_MAGIC 0x53585243 /* SXRC */

/* Whether a packet for this SID has the O-flag. If the node's `copy_rate` is set, the host asks
 * before sxr_endpoint, and punts the packet's first bytes within SXR_PUNT_COPY. It counts
 * SXR_EVENT_OAM_COPIES or SXR_EVENT_OAM_LIMITED. */
bool sxr_is_marked(const sxr_sid *sid, const sxr_packet *p);

/* Whether the ICMPv6 message at `at` is an echo reply to a probe, or an error that quotes one. */
bool sxr_answers_probe(const sxr_packet *p, uint32_t at);

SXR_INLINE bool sxr_has_magic(const sxr_packet *p, uint32_t at, uint32_t magic) {
    return at + 12 <= p->length && sxr_get32(p->data + at + 8) == magic;
}

#endif
