/* The nodes for packets that are addressed to a local SID. */
#include "../core/endpoint.h"
#include "nodes.h"

/* Runs one packet through its SID, which has the given behaviour, and returns its edge. */
SXR_INLINE u16 serve(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b,
                     const sixrail_sid *sid, sxr_behaviour behaviour, sxr_time now, bool traced) {
    sxr_packet p = sixrail_packet(vm, b, SXR_IPV6);
    sxr_verdict verdict = sxr_endpoint(&sixrail_main.node, &sid->core, behaviour, &p, now);
    if (traced)
        sixrail_trace_sid(vm, node, b, sid, p, verdict);
    if (verdict.action == SXR_DROP) {
        if (verdict.reason != SXR_DROP_DUPLICATE)
            return sixrail_drop(b, verdict.reason);
        /* Half of all packets end here, and they are no fault of the interface's. */
        sixrail_count(vm, SXR_DROP_DUPLICATE, 1);
        return SIXRAIL_FREE;
    }
    sixrail_commit(vm, b, &p);
    if (SXR_UNLIKELY(verdict.action > SXR_POLICY))
        return sixrail_answer(vm, node, b, p.protocol, verdict);

    const sixrail_flow *flow = behaviour == SXR_END_M ? (sixrail_flow *)p.flow : NULL;
    if (flow && SXR_UNLIKELY(verdict.ordered)) {
        sixrail_keep(b, &p);
        *sixrail_waiting_of(b) =
            (sixrail_waiting){p.position, flow->core.host, flow->serial, sid->serial};
        return SIXRAIL_NEXT_ORDER;
    }
    return sixrail_onward(b, sid, flow, verdict.action, &p);
}

static never_inline u16 serve_any(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b,
                                  const sixrail_sid *sid, sxr_time now) {
    return serve(vm, node, b, sid, sid->core.behaviour, now, b->flags & VLIB_BUFFER_IS_TRACED);
}

/* The loop has the code of the behaviours `first` to `last` for plain buffers. Every node serves
 * the rest too, since a SID can change its behaviour with packets on their way. */
SXR_INLINE uword endpoint(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_frame_t *frame,
                          sxr_behaviour first, sxr_behaviour last) {
    sixrail_main_t *sm = &sixrail_main;
    const sixrail_sid *sids = sm->sids;
    u32 *indices = vlib_frame_vector_args(frame), n = frame->n_vectors, n_free = 0;
    vlib_buffer_t *buffers[VLIB_FRAME_SIZE];
    u16 nexts[VLIB_FRAME_SIZE];
    sxr_time now = first <= SXR_END_M && last >= SXR_END_M ? sixrail_now(vm) : 0;
    sixrail_run run = {0};

    vlib_get_buffers(vm, indices, buffers, n);
    for (u32 i = 0; i < n; i++) {
        vlib_buffer_t *b = buffers[i];
        if (i + 4 < n) {
            vlib_prefetch_buffer_header(buffers[i + 4], STORE);
            clib_prefetch_store(vlib_buffer_get_current(buffers[i + 2]) + SXR_IP6_SIZE + 24);
        }
        u32 index = sixrail_meta_of(b)->object, flags = b->flags;
        const sixrail_sid *sid = sids + index;
        sxr_behaviour behaviour = sid->core.behaviour;
        if (SXR_LIKELY(!(flags &
                         (SIXRAIL_UNFINISHED | VLIB_BUFFER_NEXT_PRESENT | VLIB_BUFFER_IS_TRACED)) &&
                       behaviour >= first && behaviour <= last)) {
            sixrail_run_add(vm, &sm->sid_counters, &run, index, b->current_length);
            nexts[i] = serve(vm, node, b, sid, first == last ? first : behaviour, now, false);
        } else if (flags & SIXRAIL_UNFINISHED) {
            sixrail_meta_of(b)->protocol = SXR_IPV6;
            sixrail_meta_of(b)->resume = SIXRAIL_NEXT_ENDPOINT;
            nexts[i] = SIXRAIL_NEXT_OFFLOAD;
        } else {
            sixrail_run_add(vm, &sm->sid_counters, &run, index, vlib_buffer_length_in_chain(vm, b));
            nexts[i] = serve_any(vm, node, b, sid, sixrail_now(vm));
        }
        n_free += nexts[i] == SIXRAIL_FREE;
    }
    sixrail_run_end(vm, &sm->sid_counters, &run);
    sixrail_enqueue(vm, node, indices, nexts, n, n_free);
    return n;
}

#define NODE(id, node_name, first, last)                                   \
    VLIB_NODE_FN(sixrail_##id##_node)                                      \
    (vlib_main_t * vm, vlib_node_runtime_t * node, vlib_frame_t * frame) { \
        return endpoint(vm, node, frame, first, last);                     \
    }
SIXRAIL_ENDPOINT_NODES(NODE)
#undef NODE

VLIB_REGISTER_NODE(sixrail_endpoint_node) = {
    .name = "sixrail-endpoint",
    .vector_size = sizeof(u32),
    .format_trace = sixrail_format_trace,
    .n_next_nodes = SIXRAIL_N_NEXT,
#define NEXT(id, name) name,
    .next_nodes = {SIXRAIL_NEXT(NEXT)},
#undef NEXT
};

#define NODE(id, node_name, first, last) \
    VLIB_REGISTER_NODE(sixrail_##id##_node) = {SIXRAIL_SIBLING(node_name)};
SIXRAIL_SPECIAL_NODES(NODE)
#undef NODE
