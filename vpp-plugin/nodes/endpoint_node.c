/* The nodes for packets that are addressed to a local SID. */
#include "../core/endpoint.h"
#include "route.h"

/* Carries out a verdict and returns the packet's edge. */
SXR_INLINE u16 carry_out(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b,
                         const sixrail_sid *sid, const sxr_packet *p, sxr_verdict verdict) {
    if (verdict.action == SXR_DROP) {
        if (verdict.reason == SXR_DROP_UNSELECTED) {
            sixrail_count(vm, verdict.reason, 1);
            return SIXRAIL_FREE;
        }
        /* Half of all packets are duplicates, and they are no fault of the interface's. */
        return verdict.reason == SXR_DROP_DUPLICATE ? SIXRAIL_DUPLICATE
                                                    : sixrail_drop(b, verdict.reason);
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

static never_inline u16 serve_any(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b) {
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
    while ((verdict = sxr_endpoint(&sm->node, &sid->core, &p, sixrail_now(vm))).action ==
           SXR_MESSAGE)
        if (!sixrail_take_message(vm, node, b, &sid->core, &p))
            return SIXRAIL_FREE;
    if (b->flags & VLIB_BUFFER_IS_TRACED)
        sixrail_trace_sid(vm, node, b, sid, p, verdict);
    if (verdict.action != SXR_DROP)
        sixrail_commit_chain(vm, b, &p);
    return carry_out(vm, node, b, sid, &p, verdict);
}

/* Finds the flows of a whole frame step by step, so that their cache misses overlap. It reads each
 * destination unchecked, which ip6-lookup has done already. */
SXR_INLINE void find_flows(vlib_buffer_t **buffers, sxr_flow **flows, u32 n) {
    const sxr_table *table = &sixrail_main.node.flows;
    u64 high[VLIB_FRAME_SIZE], low[VLIB_FRAME_SIZE];
    u32 homes[VLIB_FRAME_SIZE];
    for (u32 i = 0; i < n; i++) {
        const u8 *destination = vlib_buffer_get_current(buffers[i]) + SXR_IP6_DESTINATION;
        sxr_field field = sixrail_main.sids[sixrail_meta_of(buffers[i])->object].core.field;
        high[i] = sxr_get64(destination);
        low[i] = sxr_get64(destination + 8) & ~sxr_field_mask(field);
        homes[i] = sxr_table_home(table, high[i], low[i]);
        clib_prefetch_load(table->entries + homes[i]);
    }
    for (u32 i = 0; i < n; i++)
        clib_prefetch_store(flows[i] = sxr_table_probe(table, homes[i], high[i], low[i])->object);
}

/* The loop has the code of the behaviours `first` to `last`, for usual packets. Every node serves
 * the rest too, since a SID can change its behaviour with packets on their way. */
SXR_INLINE uword endpoint(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_frame_t *frame,
                          sxr_behaviour first, sxr_behaviour last) {
    sixrail_main_t *sm = &sixrail_main;
    const sixrail_sid *sids = sm->sids;
    u32 *indices = vlib_frame_vector_args(frame), n = frame->n_vectors;
    vlib_buffer_t *buffers[VLIB_FRAME_SIZE + SIXRAIL_AHEAD];
    u16 nexts[VLIB_FRAME_SIZE];
    sxr_time now = sixrail_now(vm);
    sixrail_run run = {0};
    u32 edges = 0;
    sxr_flow *flows[VLIB_FRAME_SIZE];
    bool merges = first == SXR_END_M && sm->node.n_flows > 1;

    sixrail_get_buffers(vm, indices, buffers, n);
    if (merges)
        find_flows(buffers, flows, n);
    for (u32 i = 0; i < n; i++) {
        vlib_buffer_t *b = buffers[i];
        clib_prefetch_store(buffers[i + SIXRAIL_AHEAD]);
        clib_prefetch_store(buffers[i + SIXRAIL_AHEAD]->data);
        clib_prefetch_store(buffers[i + SIXRAIL_AHEAD]->data + CLIB_CACHE_LINE_BYTES);

        u32 index = sixrail_meta_of(b)->object;
        const sixrail_sid *sid = sids + index;
        sxr_behaviour behaviour = sid->core.behaviour;
        sxr_packet p = sixrail_plain_packet(vm, b, SXR_IPV6);
        sxr_headers h;
        if (merges)
            p.flow = flows[i];
        if (SXR_LIKELY(!(b->flags & SIXRAIL_NOT_PLAIN) && behaviour >= first && behaviour <= last &&
                       sxr_parse_usual(&sid->core, behaviour, &p, &h))) {
            sixrail_run_add(vm, &sm->sid_counters, &run, index, p.total);
            sxr_verdict verdict = sxr_behave(&sm->node, &sid->core, behaviour, &p, &h, now);
            nexts[i] = carry_out(vm, node, b, sid, &p, verdict);
        } else {
            nexts[i] = serve_any(vm, node, b);
        }
        edges |= 1u << nexts[i] % 32;
    }
    sixrail_run_end(vm, &sm->sid_counters, &run);
    if (edges & 1u << SIXRAIL_NEXT_IP6_LOOKUP)
        sixrail_route6(vm, buffers, nexts, n);
    if (edges & (1u << SIXRAIL_FREE % 32 | 1u << SIXRAIL_DUPLICATE % 32))
        n = sixrail_free_marked(vm, indices, nexts, n);
    sixrail_enqueue(vm, node, indices, nexts, n);
    return frame->n_vectors;
}

#define NODE(id, node_name, first, last)                                   \
    VLIB_NODE_FN(sixrail_##id##_node)                                      \
    (vlib_main_t * vm, vlib_node_runtime_t * node, vlib_frame_t * frame) { \
        return endpoint(vm, node, frame, first, last);                     \
    }
SIXRAIL_ENDPOINT_NODES(NODE)
#undef NODE

VLIB_REGISTER_NODE(sixrail_endpoint_node) = {
    SIXRAIL_NODE("sixrail-endpoint"),
    .n_next_nodes = SIXRAIL_N_NEXT,
#define NEXT(id, name) name,
    .next_nodes = {SIXRAIL_NEXT(NEXT)},
#undef NEXT
};

#define NODE(id, node_name, first, last) \
    VLIB_REGISTER_NODE(sixrail_##id##_node) = {SIXRAIL_SIBLING(node_name)};
SIXRAIL_SPECIAL_NODES(NODE)
#undef NODE
