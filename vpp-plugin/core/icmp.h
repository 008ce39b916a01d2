/* ICMP: the errors that the core's verdicts call for, and what a SID answers. */
#ifndef SXR_ICMP_H
#define SXR_ICMP_H

#include "headers.h"

#define SXR_ICMP_MAX_SIZE SXR_IP6_MINIMUM_MTU

/* Whether an SXR_ERROR verdict may be answered: RFC 4443, section 2.4, and RFC 1812, section
 * 4.3.2.7. The host counts SXR_EVENT_ICMP_SENT or SXR_EVENT_ICMP_SUPPRESSED. */
bool sxr_icmp_allowed(sxr_limiter *limiter, const sxr_packet *p, sxr_verdict verdict, sxr_time now);

/* Writes the error for a packet that sxr_icmp_allowed passed, as an IP packet of the same family,
 * and returns its size. `source` is an address of the node in that family. The host routes the
 * error as the node's own packet, in the table that the offender came by. */
uint32_t sxr_icmp_error(uint8_t out[SXR_ICMP_MAX_SIZE], const sxr_packet *p, sxr_verdict verdict,
                        const uint8_t *source);

/* Handles a packet that ends at a SID which does not take its payload (RFC 8986, section 4.1.1). */
sxr_verdict sxr_upper_layer(sxr_packet *p, sxr_headers h);

/* The same for an IPv6 packet to one of the host's own addresses, which may be the source of outer
 * headers and of probes. SXR_LOOKUP leaves it, unchanged, to the host's stack. */
sxr_verdict sxr_for_host(sxr_packet *p);

/* For a stack that takes nothing behind a routing header: removes a spent SRH if ICMPv6, UDP or TCP
 * follows, and says whether it did. A tunnel keeps its SRH, so that it ends only at a SID. */
bool sxr_unwrap_for_host(sxr_packet *p);

#endif
