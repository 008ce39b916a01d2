/* End.M: draft-ietf-spring-sr-redundancy-protection-01, section 4.2. */
#ifndef SXR_MERGE_H
#define SXR_MERGE_H

#include "behaviours.h"
#include "node.h"

SXR_INLINE sxr_flow *sxr_flow_of(const sxr_node *node, const sxr_sid *sid, const sxr_packet *p) {
    return sxr_table_get(&node->flows, p->data + SXR_IP6_DESTINATION, sxr_field_mask(sid->field));
}

/* The inner packet is addressed to this merging SID too: its sender listed the SID after End.R.
 * Only then is its SRH advanced. The draft advances every inner SRH, which skips a segment when
 * the sender did not list it. */
SXR_INLINE sxr_verdict sxr_merge_inner(const sxr_node *node, const sxr_sid *sid, sxr_packet *p) {
    sxr_headers h;
    sxr_verdict verdict = sxr_parse(p, &h);
    if (sxr_failed(verdict))
        return verdict;
    if (h.active)
        return sxr_advance(p, &h);
    /* Looked up again, it would meet this flow's history and be taken for its own duplicate. */
    if (sxr_is_tunnel(h.protocol) && sxr_flow_of(node, sid, p) == p->flow)
        return sxr_decapsulate(p, &h);
    return verdict;
}

SXR_INLINE sxr_verdict sxr_merge_onward(const sxr_packet *p) {
    const sxr_flow *flow = p->flow;
    sxr_verdict verdict = {.action = SXR_LOOKUP, .ordered = flow->ordered};
    if (SXR_UNLIKELY(flow->output == SXR_FLOW_TO_POLICY))
        verdict.action = SXR_POLICY;
    else if (SXR_UNLIKELY(p->protocol == SXR_ETHERNET))
        verdict.action = SXR_FRAME;
    if (verdict.action == SXR_FRAME && flow->output != SXR_FLOW_TO_INTERFACE)
        return sxr_drop(SXR_DROP_NO_OUTPUT);
    return verdict;
}

/* The first step of End.M reads the number and uncovers the packet, so that a damaged copy is
 * dropped before it can take the place of a sound one. It needs no flow. */
SXR_INLINE sxr_verdict sxr_merge_open(const sxr_sid *sid, sxr_packet *p, const sxr_headers *h) {
    if (h->spent.at)
        sxr_note_srh(p, h->spent.at);
    if (SXR_UNLIKELY(sid->field.bits)) {
        p->number = sxr_field_get(sid->field, p->data + SXR_IP6_DESTINATION);
        p->number_bits = sid->field.bits;
    } else if (SXR_UNLIKELY(!h->spent.at)) {
        return sxr_drop(SXR_DROP_NO_NUMBER);
    }
    return sxr_decapsulate(p, h);
}

/* The second judges the number by the history of `p->flow`, at an sxr_flow_time, and the third
 * passes a first copy on.
 */
SXR_INLINE sxr_recovered sxr_merge_judge(sxr_packet *p, sxr_time now, bool shared) {
    sxr_flow *flow = p->flow;
    if (shared)
        sxr_lock(&flow->locked);
    sxr_recovered copy = sxr_recover(&flow->recovery, p->number, p->number_bits, now, &p->position);
    if (shared)
        sxr_unlock(&flow->locked);
    return copy;
}

SXR_INLINE sxr_verdict sxr_merge_pass(const sxr_node *node, const sxr_sid *sid, sxr_packet *p) {
    if (p->protocol == SXR_IPV6 &&
        SXR_UNLIKELY(sxr_same_prefix(p->data + SXR_IP6_DESTINATION, sid->address.bytes,
                                     sid->prefix_length))) {
        sxr_verdict verdict = sxr_merge_inner(node, sid, p);
        if (sxr_failed(verdict))
            return verdict;
    }
    return sxr_merge_onward(p);
}

SXR_INLINE sxr_verdict sxr_end_m(const sxr_node *node, const sxr_sid *sid, sxr_packet *p,
                                 const sxr_headers *h, sxr_time now) {
    if (SXR_UNLIKELY(!sxr_is_tunnel(h->protocol)))
        return sxr_arrived(p, h);
    if (SXR_UNLIKELY(!(p->flow = sxr_flow_of(node, sid, p))))
        return sxr_drop(SXR_DROP_UNKNOWN_FLOW);
    sxr_verdict verdict = sxr_merge_open(sid, p, h);
    if (sxr_failed(verdict))
        return verdict;
    sxr_recovered copy = sxr_merge_judge(p, sxr_flow_time(node, now), node->shared);
    if (copy != SXR_FIRST_COPY)
        return sxr_drop(copy == SXR_LATER_COPY ? SXR_DROP_DUPLICATE : SXR_DROP_ROGUE);
    return sxr_merge_pass(node, sid, p);
}

#endif
