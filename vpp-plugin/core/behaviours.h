/* The endpoint behaviours of RFC 8986 and RFC 9800. Each takes a packet whose headers are parsed.
 */
#ifndef SXR_BEHAVIOURS_H
#define SXR_BEHAVIOURS_H

#include "icmp.h"
#include "oam.h"

/* A packet that has reached its destination without being for the SID's own behaviour. The copy
 * lets the caller's packet stay in registers. */
SXR_INLINE sxr_verdict sxr_arrived(sxr_packet *p, const sxr_headers *h) {
    if (h->active)
        return sxr_refuse(SXR_DROP_SEGMENTS_LEFT, h->next.at + SXR_SRH_LEFT);
    sxr_packet copy = *p;
    sxr_verdict verdict = sxr_upper_layer(&copy, *h);
    *p = copy;
    return verdict;
}

SXR_INLINE sxr_verdict sxr_then(sxr_verdict step, sxr_action action) {
    return sxr_failed(step) ? step : sxr_go(action);
}

SXR_INLINE bool sxr_has_next_csid(const sxr_sid *sid, const sxr_packet *p) {
    return sid->csid_block && memcmp(p->data + SXR_IP6_DESTINATION, sid->address.bytes, 16);
}

/* As sxr_parse, but a SID that has another compressed SID behind it is not the last. */
SXR_INLINE sxr_verdict sxr_parse_at(const sxr_sid *sid, const sxr_packet *p, sxr_headers *h) {
    sxr_verdict verdict = sxr_parse(p, h);
    if (h->active || !sxr_has_next_csid(sid, p) || sxr_failed(verdict))
        return verdict;
    if (!h->spent.at)
        return sxr_drop(SXR_DROP_BAD_SRH);
    *h = (sxr_headers){.next = h->spent, .protocol = SXR_ROUTING, .active = true};
    return verdict;
}

/* NEXT-CSID: RFC 9800, section 4.1.1, N02 to N07. */
SXR_INLINE sxr_verdict sxr_shift_csid(const sxr_sid *sid, sxr_packet *p) {
    uint8_t *destination = p->data + SXR_IP6_DESTINATION, padded[32] = {0};
    unsigned block = sid->csid_block / 8;
    if (sxr_out_of_hops(p))
        return sxr_refuse(SXR_DROP_HOP_LIMIT, 0);
    memcpy(padded, destination, 16);
    memcpy(destination + block, padded + sid->prefix_length / 8, 16 - block);
    return sxr_go(SXR_LOOKUP);
}

/* End, End.X and End.T (sections 4.1 to 4.3), with PSP, USP and USD (section 4.16). */
SXR_INLINE sxr_verdict sxr_end(const sxr_sid *sid, sxr_packet *p, const sxr_headers *h,
                               sxr_action onward) {
    if (SXR_UNLIKELY(!h->active)) {
        if (sid->flavours & SXR_USD && (h->protocol == SXR_IPV6 || h->protocol == SXR_IPV4))
            return sxr_then(sxr_decapsulate(p, h), onward);
        return sxr_arrived(p, h);
    }
    sxr_verdict verdict = sxr_advance(p, h);
    if (sxr_failed(verdict))
        return verdict;
    if (SXR_UNLIKELY(sid->flavours & (SXR_PSP | SXR_USP))) {
        /* The later header goes first, since removing it keeps the offsets before it. */
        if (sid->flavours & SXR_PSP && p->data[h->next.at + SXR_SRH_LEFT] == 0)
            sxr_remove(p, h->next);
        if (sid->flavours & SXR_USP && h->spent.at)
            sxr_remove(p, h->spent);
    }
    return sxr_go(onward);
}

/* End.DX4, End.DX6, End.DT4, End.DT6 and End.DT46 (sections 4.4 to 4.8). */
SXR_INLINE sxr_verdict sxr_end_d(sxr_packet *p, const sxr_headers *h, bool ipv4, bool ipv6,
                                 sxr_action onward) {
    if (SXR_UNLIKELY(!(ipv4 && h->protocol == SXR_IPV4) && !(ipv6 && h->protocol == SXR_IPV6)))
        return sxr_arrived(p, h);
    return sxr_then(sxr_decapsulate(p, h), onward);
}

/* End.DX2 (section 4.9). The tag takes its room from the headers that were just removed. */
SXR_INLINE sxr_verdict sxr_end_dx2(const sxr_sid *sid, sxr_packet *p, const sxr_headers *h) {
    if (SXR_UNLIKELY(h->protocol != SXR_ETHERNET))
        return sxr_arrived(p, h);
    sxr_verdict verdict = sxr_then(sxr_decapsulate(p, h), SXR_FRAME);
    if (sid->vlan && !sxr_failed(verdict)) {
        sxr_pull(p, -4);
        memmove(p->data, p->data + 4, SXR_ETHERNET_TYPE);
        sxr_put32(p->data + SXR_ETHERNET_TYPE, (uint32_t)SXR_TYPE_VLAN << 16 | sid->vlan);
    }
    return verdict;
}

/* End.B6.Encaps (section 4.13) and End.R, up to the point where the policy takes over. */
SXR_INLINE sxr_verdict sxr_end_bind(sxr_packet *p, const sxr_headers *h) {
    if (SXR_UNLIKELY(!h->active))
        return sxr_arrived(p, h);
    sxr_note_srh(p, h->next.at);
    return sxr_then(sxr_advance(p, h), SXR_POLICY);
}

#endif
