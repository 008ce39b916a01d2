/* Finding, advancing and removing the extension headers of an IPv6 packet. */
#ifndef SXR_HEADERS_H
#define SXR_HEADERS_H

#include "checksum.h"
#include "packet.h"

#define SXR_MAX_EXTENSIONS 8

/* The offset of a header, and of the Next Header field that names it. */
typedef struct {
    uint32_t at, link;
} sxr_place;

typedef struct {
    /* The first SRH whose Segments Left is 0; `at` is 0 if none came before `next`. */
    sxr_place spent;
    /* If `active`, the first SRH with segments left. Otherwise the upper-layer header. */
    sxr_place next;
    uint8_t protocol;
    bool active;
} sxr_headers;

/* Walks the headers up to the one that this node must act on (RFC 8200, section 4). */
SXR_INLINE sxr_verdict sxr_parse(const sxr_packet *p, sxr_headers *h) {
    const uint8_t *d = p->data;
    *h = (sxr_headers){.next = {SXR_IP6_SIZE, SXR_IP6_NEXT}};
    for (unsigned n = 0;; n++) {
        uint32_t at = h->next.at;
        h->protocol = d[h->next.link];
        if (h->protocol != SXR_ROUTING && h->protocol != SXR_DESTINATION_OPTIONS &&
            (h->protocol != SXR_HOP_BY_HOP || n > 0))
            return sxr_go(SXR_LOOKUP);
        if (SXR_UNLIKELY(n == SXR_MAX_EXTENSIONS))
            return sxr_drop(SXR_DROP_HEADER_CHAIN);
        uint32_t end = at + (at + 8 <= p->length ? sxr_extension_size(d + at) : 8);
        if (SXR_UNLIKELY(end > p->length))
            return sxr_drop(end > p->total ? SXR_DROP_TRUNCATED : SXR_DROP_HEADER_CHAIN);
        if (h->protocol == SXR_ROUTING) {
            bool srh = d[at + SXR_SRH_TYPE] == SXR_ROUTING_TYPE_SRH;
            if (d[at + SXR_SRH_LEFT] > 0) {
                h->active = true;
                return SXR_LIKELY(srh) ? sxr_go(SXR_LOOKUP)
                                       : sxr_refuse(SXR_DROP_ROUTING_TYPE, at + SXR_SRH_TYPE);
            }
            if (srh && !h->spent.at)
                h->spent = h->next;
        }
        h->next = (sxr_place){end, at};
    }
}

SXR_INLINE bool sxr_out_of_hops(const sxr_packet *p) {
    if (p->protocol == SXR_ETHERNET)
        return false;
    return SXR_UNLIKELY(p->data[p->protocol == SXR_IPV6 ? SXR_IP6_HOP_LIMIT : SXR_IP4_TTL] <= 1) &&
           !p->local;
}

/* Lowers the hop limit of a packet that the host's forwarding step will not see. */
SXR_INLINE void sxr_take_hop(sxr_packet *p) {
    uint8_t *d = p->data;
    if (SXR_LIKELY(!p->local) && p->protocol == SXR_IPV6)
        d[SXR_IP6_HOP_LIMIT]--;
    else if (!p->local && p->protocol == SXR_IPV4)
        sxr_rewrite16(d + SXR_IP4_TTL, sxr_get16(d + SXR_IP4_TTL) - 0x100, d + SXR_IP4_CHECKSUM);
}

/* Moves on to the next segment of an active SRH: RFC 8986, section 4.1, S05 to S14. */
SXR_INLINE sxr_verdict sxr_advance(sxr_packet *p, const sxr_headers *h) {
    uint8_t *srh = p->data + h->next.at;
    unsigned left = srh[SXR_SRH_LEFT], entries = srh[SXR_SRH_LAST] + 1u;
    if (sxr_out_of_hops(p))
        return sxr_refuse(SXR_DROP_HOP_LIMIT, 0);
    if (SXR_UNLIKELY(entries > srh[SXR_SRH_LENGTH] / 2u || left > entries))
        return sxr_refuse(SXR_DROP_BAD_SRH, h->next.at + SXR_SRH_LEFT);
    const uint8_t *segment = srh + SXR_SRH_SIZE + 16 * (left - 1);
    if (SXR_UNLIKELY(sxr_get16(segment) >= 0xfe80) &&
        (segment[0] == 0xff || sxr_is_link_local(segment)))
        return sxr_drop(SXR_DROP_UNROUTABLE);
    srh[SXR_SRH_LEFT] = left - 1;
    memcpy(p->data + SXR_IP6_DESTINATION, segment, 16);
    return sxr_go(SXR_LOOKUP);
}

/* Removes an extension header by moving those before it forward, and returns its size. */
SXR_INLINE uint32_t sxr_remove(sxr_packet *p, sxr_place header) {
    uint8_t *d = p->data;
    uint32_t size = sxr_extension_size(d + header.at);
    d[header.link] = d[header.at];
    sxr_put16(d + SXR_IP6_LENGTH, sxr_get16(d + SXR_IP6_LENGTH) - size);
    memmove(d + size, d, header.at);
    sxr_pull(p, size);
    return size;
}

SXR_INLINE bool sxr_is_tunnel(uint8_t protocol) {
    return protocol == SXR_IPV6 || protocol == SXR_IPV4 || protocol == SXR_ETHERNET;
}

/* Hands a congestion mark on the outer header to an inner packet that can take one. */
SXR_INLINE void sxr_mark_congestion(sxr_packet *p) {
    uint8_t *d = p->data;
    if (p->protocol == SXR_IPV6 && d[1] & 0x30)
        d[1] |= 0x30;
    else if (p->protocol == SXR_IPV4 && d[SXR_IP4_TOS] & 3)
        sxr_rewrite16(d, sxr_get16(d) | 3, d + SXR_IP4_CHECKSUM);
}

/* Takes off the outer header with all its extensions, and checks what comes to light. */
SXR_INLINE sxr_verdict sxr_decapsulate(sxr_packet *p, const sxr_headers *h) {
    bool congested = (p->data[1] & 0x30) == 0x30;
    sxr_pull(p, h->next.at);
    p->protocol = h->protocol;
    p->local = false;
    if (SXR_UNLIKELY(!sxr_well_formed(p)))
        return sxr_drop(SXR_DROP_BAD_PAYLOAD);
    if (p->protocol == SXR_IPV4 && sxr_checksum(sxr_sum(0, p->data, sxr_ip4_header_size(p->data))))
        return sxr_drop(SXR_DROP_BAD_PAYLOAD);
    /* A tunnel must not carry a packet onto a link as if a neighbour had sent it. */
    if (p->protocol == SXR_IPV6 && SXR_UNLIKELY(sxr_is_link_local(p->data + SXR_IP6_DESTINATION)))
        return sxr_drop(SXR_DROP_UNROUTABLE);
    if (SXR_UNLIKELY(congested))
        sxr_mark_congestion(p);
    return sxr_go(SXR_LOOKUP);
}

/* Keeps the flags and the Tag of an SRH, for a policy that the packet may enter. */
SXR_INLINE void sxr_note_srh(sxr_packet *p, uint32_t at) {
    p->srh_flags = p->data[at + SXR_SRH_FLAGS];
    p->number = sxr_get16(p->data + at + SXR_SRH_TAG);
    p->number_bits = 16;
}

#endif
