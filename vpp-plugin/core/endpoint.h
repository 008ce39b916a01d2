/* The way into the core for a packet that is addressed to a local SID. */
#ifndef SXR_ENDPOINT_H
#define SXR_ENDPOINT_H

#include "merge.h"

/* `behaviour` is the SID's. A host that passes a constant gets that behaviour's code alone. */
SXR_INLINE sxr_verdict sxr_endpoint(const sxr_node *node, const sxr_sid *sid,
                                    sxr_behaviour behaviour, sxr_packet *p, sxr_time now) {
    if (SXR_UNLIKELY(!sxr_fit_ip6(p)))
        return sxr_drop(SXR_DROP_TRUNCATED);
    if (behaviour == SXR_LOCATOR)
        return sid->flavours & SXR_SILENT ? sxr_drop(SXR_DROP_UNKNOWN_SID)
                                          : sxr_refuse(SXR_DROP_UNKNOWN_SID, SXR_IP6_DESTINATION);
    sxr_action onward = behaviour == SXR_END_X ? SXR_ADJACENCY : SXR_LOOKUP;
    if ((behaviour == SXR_END || behaviour == SXR_END_X) && sxr_has_next_csid(sid, p))
        return sxr_then(sxr_shift_csid(sid, p), onward);

    sxr_headers h;
    sxr_verdict verdict = sxr_parse(p, &h);
    if (sxr_failed(verdict))
        return verdict;

    switch (behaviour) {
    case SXR_END:
    case SXR_END_X:
    case SXR_END_T:
        return sxr_end(sid, p, &h, onward);
    case SXR_END_DX2:
        return sxr_end_dx2(sid, p, &h);
    case SXR_END_DX4:
    case SXR_END_DX6:
        return sxr_end_d(p, &h, behaviour == SXR_END_DX4, behaviour == SXR_END_DX6, SXR_ADJACENCY);
    case SXR_END_DT4:
    case SXR_END_DT6:
    case SXR_END_DT46:
        return sxr_end_d(p, &h, behaviour != SXR_END_DT6, behaviour != SXR_END_DT4, SXR_LOOKUP);
    case SXR_END_B6:
    case SXR_END_R:
        return sxr_end_bind(p, &h);
    case SXR_END_M:
        return sxr_end_m(node, sid, p, &h, now);
    case SXR_LOCATOR:
    case SXR_SOURCE:
        break;
    }
    return sxr_arrived(p, &h);
}

#endif
