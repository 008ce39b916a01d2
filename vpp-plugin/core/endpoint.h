/* The way into the core for a packet that is addressed to a local SID. */
#ifndef SXR_ENDPOINT_H
#define SXR_ENDPOINT_H

#include "channel.h"
#include "labels.h"
#include "merge.h"
#include "path.h"

SXR_INLINE sxr_action sxr_end_onward(sxr_behaviour behaviour) {
    return behaviour == SXR_END_X ? SXR_ADJACENCY : SXR_LOOKUP;
}

/* Runs a behaviour on a packet whose headers are parsed. */
SXR_INLINE sxr_verdict sxr_behave(const sxr_node *node, const sxr_sid *sid, sxr_behaviour behaviour,
                                  sxr_packet *p, const sxr_headers *h, sxr_time now) {
    sxr_verdict verdict = sxr_on_path(node, behaviour == SXR_END_XCOPD, p, h, now);
    if (sxr_failed(verdict))
        return verdict;
    switch (behaviour) {
    case SXR_END:
    case SXR_END_X:
    case SXR_END_T:
        return sxr_end(sid, p, h, sxr_end_onward(behaviour));
    case SXR_END_DX2:
        return sxr_end_dx2(sid, p, h);
    case SXR_END_DX4:
    case SXR_END_DX6:
        return sxr_end_d(p, h, behaviour == SXR_END_DX4, behaviour == SXR_END_DX6, SXR_ADJACENCY);
    case SXR_END_DT4:
    case SXR_END_DT6:
    case SXR_END_DT46:
        return sxr_end_d(p, h, behaviour != SXR_END_DT6, behaviour != SXR_END_DT4, SXR_LOOKUP);
    case SXR_END_B6:
    case SXR_END_R:
        return sxr_end_bind(p, h);
    case SXR_END_M:
        return sxr_end_m(node, sid, p, h, now);
    case SXR_END_BXC:
        return sxr_end_bxc(node, sid, p, h);
    case SXR_END_XCOPD:
        return sxr_end_xcopd(sid, p, h);
    case SXR_END_COPC:
        return sxr_end_copc(p, h);
    case SXR_LOCATOR:
    case SXR_SOURCE:
        break;
    }
    return sxr_arrived(p, h);
}

/* Whether a behaviour moves on to the next segment, rather than end the packet's path. */
SXR_INLINE bool sxr_advances(sxr_behaviour behaviour) {
    return behaviour <= SXR_END_T || behaviour == SXR_END_B6 || behaviour == SXR_END_R ||
           behaviour == SXR_END_BXC || behaviour == SXR_END_XCOPD;
}

/* A short cut to sxr_behave for the usual packet: unpadded and in one buffer, with no extension
 * header but the SRH, no O-flag, and with segments left exactly if the behaviour wants some. With a
 * constant behaviour, the code for every other case falls away. Other packets go to sxr_endpoint.
 */
SXR_INLINE bool sxr_parse_usual(const sxr_sid *sid, sxr_behaviour behaviour, const sxr_packet *p,
                                sxr_headers *h) {
    const uint8_t *d = p->data, *srh = d + SXR_IP6_SIZE;
    const sxr_place first = {SXR_IP6_SIZE, SXR_IP6_NEXT};
    if (p->length < SXR_IP6_SIZE + SXR_SRH_SIZE || d[0] >> 4 != 6 ||
        p->length != SXR_IP6_SIZE + (uint32_t)sxr_get16(d + SXR_IP6_LENGTH))
        return false;
    uint32_t end = SXR_IP6_SIZE + sxr_extension_size(srh);
    bool has_srh = d[SXR_IP6_NEXT] == SXR_ROUTING && srh[SXR_SRH_TYPE] == SXR_ROUTING_TYPE_SRH &&
                   end <= p->length && !(srh[SXR_SRH_FLAGS] & SXR_O_FLAG);
    if (sxr_advances(behaviour)) {
        *h = (sxr_headers){.next = first, .protocol = SXR_ROUTING, .active = true};
        return has_srh && srh[SXR_SRH_LEFT] > 0 && !sid->csid_block;
    }
    if (SXR_LIKELY(has_srh && srh[SXR_SRH_LEFT] == 0))
        *h = (sxr_headers){
            .spent = first, .next = {end, SXR_IP6_SIZE}, .protocol = srh[SXR_SRH_NEXT]};
    else
        *h = (sxr_headers){.next = first, .protocol = d[SXR_IP6_NEXT]};
    return (h->protocol == SXR_IPV6 || h->protocol == SXR_IPV4) && behaviour != SXR_LOCATOR;
}

/* Takes any packet. */
SXR_INLINE sxr_verdict sxr_endpoint(const sxr_node *node, const sxr_sid *sid, sxr_packet *p,
                                    sxr_time now) {
    sxr_behaviour behaviour = sid->behaviour;
    if (!sxr_fit_ip6(p))
        return sxr_drop(SXR_DROP_TRUNCATED);
    if (behaviour == SXR_LOCATOR)
        return sid->flavours & SXR_SILENT ? sxr_drop(SXR_DROP_UNKNOWN_SID)
                                          : sxr_refuse(SXR_DROP_UNKNOWN_SID, SXR_IP6_DESTINATION);
    sxr_headers h;
    sxr_verdict verdict = sxr_parse_at(sid, p, &h);
    if (!sxr_failed(verdict) && sxr_has_message(node, p, &h))
        return sxr_go(SXR_MESSAGE);
    if (!sxr_has_next_csid(sid, p))
        return sxr_failed(verdict) ? verdict : sxr_behave(node, sid, behaviour, p, &h, now);
    /* A shift needs no header but the first, so it minds no fault in the others. */
    if (!sxr_failed(verdict) && sxr_failed(verdict = sxr_on_path(node, false, p, &h, now)))
        return verdict;
    return sxr_then(sxr_shift_csid(sid, p), sxr_end_onward(behaviour));
}

#endif
