/* What the nodes for local SIDs share: carrying out a verdict, and the way for any packet. */
#ifndef SIXRAIL_ENDPOINT_H
#define SIXRAIL_ENDPOINT_H

#include "../core/endpoint.h"
#include "channel.h"
#include "route.h"

/* Carries out a verdict and returns the packet's edge. */
SXR_INLINE u16 sixrail_carry_out(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b,
                                 const sixrail_sid *sid, const sxr_packet *p, sxr_verdict verdict) {
    if (verdict.action == SXR_DROP) {
        /* Half of all packets are surplus copies, and they are no fault of the interface's. */
        if (verdict.reason == SXR_DROP_DUPLICATE)
            return SIXRAIL_DUPLICATE;
        if (verdict.reason != SXR_DROP_UNSELECTED)
            return sixrail_drop(b, verdict.reason);
        sixrail_count(vm, verdict.reason, 1);
        return SIXRAIL_FREE;
    }
    sixrail_commit(b, p);
    if (SXR_UNLIKELY(verdict.action > SXR_POLICY))
        return sixrail_answer(vm, node, b, p->protocol, verdict);

    if (SXR_UNLIKELY(verdict.reason))
        sixrail_count(vm, verdict.reason, 1);
    const sixrail_flow *flow = (sixrail_flow *)p->flow;
    if (flow && SXR_UNLIKELY(verdict.ordered)) {
        sixrail_keep(b, p);
        *sixrail_waiting_of(b) =
            (sixrail_waiting){p->position, flow->core.host, flow->serial, sid->serial};
        return SIXRAIL_NEXT_ORDER;
    }
    return sixrail_onward(b, sid, flow, verdict, p);
}

static never_inline __clib_unused u16 sixrail_serve_any(vlib_main_t *vm, vlib_node_runtime_t *node,
                                                        vlib_buffer_t *b) {
    sixrail_main_t *sm = &sixrail_main;
    sixrail_meta *meta = sixrail_meta_of(b);
    if (b->flags & SIXRAIL_UNFINISHED) {
        meta->protocol = SXR_IPV6;
        meta->resume = SIXRAIL_NEXT_ENDPOINT;
        return SIXRAIL_NEXT_OFFLOAD;
    }
    const sixrail_sid *sid = sm->sids + meta->object;
    sxr_packet p = sixrail_packet(vm, b, SXR_IPV6);
    vlib_increment_combined_counter(&sm->sid_counters, vm->thread_index, meta->object, 1, p.total);
    if (sm->node.copy_rate && sxr_is_marked(&sid->core, &p))
        sixrail_copy_marked(vm, b, &sid->core);
    sxr_verdict verdict;
    while ((verdict = sxr_endpoint(&sm->node, &sid->core, &p, sixrail_awake(vm))).action ==
           SXR_MESSAGE)
        if (!sixrail_take_message(vm, node, b, &sid->core, &p))
            return SIXRAIL_FREE;
    if (b->flags & VLIB_BUFFER_IS_TRACED)
        sixrail_trace_sid(vm, node, b, sid, p, verdict);
    if (verdict.action != SXR_DROP)
        sixrail_commit_chain(vm, b, &p);
    if (verdict.action <= SXR_POLICY)
        sixrail_detour(vm);
    return sixrail_carry_out(vm, node, b, sid, &p, verdict);
}

/* What the usual packets of a frame share. */
typedef struct {
    sxr_time now;
    sixrail_run arrived, sent;
    /* The last next hop, with its way out. */
    u32 hop;
    sixrail_exit exit;
} sixrail_shared;

/* Takes the short cut for a verdict if there is one, and gives the edge. */
SXR_INLINE u16 sixrail_carry_out_usual(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b,
                                       const sixrail_sid *sid, const sxr_packet *p,
                                       sxr_verdict verdict, sixrail_shared *s,
                                       sixrail_lookups *lookups, sixrail_fill *fill, u32 i) {
    sixrail_main_t *sm = &sixrail_main;
    if (verdict.action == SXR_LOOKUP &&
        SXR_LIKELY(p->protocol == SXR_IPV6 && !verdict.ordered && !verdict.reason &&
                   p->data[SXR_IP6_NEXT] != SXR_HOP_BY_HOP)) {
        u32 fib = sid->fib[FIB_PROTOCOL_IP6];
        sixrail_await_route(lookups, fill, i, p, fib);
        sixrail_commit(b, p);
        vnet_buffer(b)->sw_if_index[VLIB_TX] = fib;
        return SIXRAIL_NEXT_IP6_LOOKUP;
    }
    if ((verdict.action == SXR_ADJACENCY || verdict.action == SXR_SWITCH) &&
        SXR_LIKELY(p->protocol == SXR_IPV6)) {
        u32 hop = verdict.action == SXR_SWITCH ? verdict.value : sid->hop;
        if (SXR_UNLIKELY(hop != s->hop))
            s->exit = sixrail_exit_to(vm, s->hop = hop);
        if (SXR_LIKELY(s->exit.mtu)) {
            sixrail_commit(b, p);
            return sixrail_leave(b, p->data, p->length, &s->exit);
        }
    }
    if (verdict.action == SXR_CHANNEL && SXR_LIKELY(sixrail_may_overtake(vm))) {
        sixrail_channel *channel = sm->channels[verdict.value];
        if (SXR_LIKELY(
                clib_fifo_elts(channel->queues[vm->thread_index].frames) == 0 &&
                sxr_shape_at_once(&channel->core.shaper, p->total, s->now, sm->node.shared))) {
            sixrail_commit(b, p);
            return sixrail_transmit(vm, b, p->total, channel, &s->sent);
        }
        sixrail_detour(vm);
    }
    return sixrail_carry_out(vm, node, b, sid, p, verdict);
}

#endif
