/* The nodes for packets that are addressed to a local SID. End.M has merge_node.c. */
#include "endpoint.h"

/* Fetches the entries of a large switching table, and their counters, so that the cache misses
 * overlap. It reads each destination unchecked, which ip6-lookup has done already. */
SXR_INLINE void fetch_labels(vlib_main_t *vm, vlib_buffer_t **buffers, u32 n) {
    for (u32 i = 0; i < n; i++) {
        const sxr_sid *sid = &sixrail_main.sids[sixrail_meta_of(buffers[i])->object].core;
        if (sid->behaviour != SXR_END_XCOPD || sid->labels->n_labels <= 2 * SXR_LABELS_PER_PAGE)
            return;
        u32 label = sxr_label_of(sid, vlib_buffer_get_current(buffers[i]) + SXR_IP6_DESTINATION);
        sxr_label_page *page = sid->labels->pages[label / SXR_LABELS_PER_PAGE];
        if (page) {
            clib_prefetch_load(page->labels + label % SXR_LABELS_PER_PAGE);
            clib_prefetch_store(sxr_label_counter(sid->labels, label, vm->thread_index));
        }
    }
}

/* The loop has the code of the behaviours `first` to `last`, for usual packets. Every node serves
 * the rest too, since a SID can change its behaviour with packets on their way. It gives whether
 * any edge is a mark. */
SXR_INLINE bool serve_batch(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t **buffers,
                            u16 *nexts, u32 n, sixrail_shared *s, sxr_behaviour first,
                            sxr_behaviour last) {
    sixrail_main_t *sm = &sixrail_main;
    const sixrail_sid *sids = sm->sids;

    sixrail_lookups lookups;
    sixrail_fill fill = {0};
    u16 edges = 0;

    if (first == SXR_END_XCOPD)
        fetch_labels(vm, buffers, n);
    for (u32 i = 0; i < n; i++) {
        vlib_buffer_t *b = buffers[i];
        sixrail_prefetch(buffers + i, sxr_advances(first) ? -16 : 64, 2);

        u32 index = sixrail_meta_of(b)->object;
        const sixrail_sid *sid = sids + index;
        sxr_behaviour behaviour = sid->core.behaviour;
        sxr_packet p = sixrail_plain_packet(vm, b, SXR_IPV6);
        sxr_headers h;

        if (SXR_LIKELY(!(b->flags & SIXRAIL_NOT_PLAIN) && behaviour >= first && behaviour <= last &&
                       sxr_parse_usual(&sid->core, behaviour, &p, &h))) {
            sixrail_run_add(vm, &sm->sid_counters, &s->arrived, index, p.total);
            sxr_verdict verdict = sxr_behave(&sm->node, &sid->core, behaviour, &p, &h, s->now);
            edges |= nexts[i] =
                sixrail_carry_out_usual(vm, node, b, sid, &p, verdict, s, &lookups, &fill, i);
        } else {
            edges |= nexts[i] = sixrail_serve_any(vm, node, b);
            s->hop = SIXRAIL_NONE;
        }
    }
    if (fill.n_keys && sixrail_may_overtake(vm))
        sixrail_route6(vm, buffers, nexts, &lookups, fill);
    return edges & SIXRAIL_MARK;
}

SXR_INLINE uword endpoint(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_frame_t *frame,
                          sxr_behaviour first, sxr_behaviour last) {
    u32 *indices = vlib_frame_vector_args(frame), n = frame->n_vectors, kept = 0;
    vlib_buffer_t *buffers[VLIB_FRAME_SIZE + SIXRAIL_AHEAD];
    u16 nexts[VLIB_FRAME_SIZE];
    sixrail_shared s = {.now = sixrail_awake(vm), .hop = SIXRAIL_NONE};

    sixrail_get_buffers(vm, indices, buffers, n);
    for (u32 done = 0, size; done < n; done += size) {
        size = clib_min(n - done, SIXRAIL_BATCH);
        bool marked = serve_batch(vm, node, buffers + done, nexts + kept, size, &s, first, last);
        if (kept != done)
            memmove(indices + kept, indices + done, size * sizeof *indices);
        kept += marked ? sixrail_free_marked(vm, indices + kept, nexts + kept, size) : size;
    }
    sixrail_run_end(vm, &sixrail_main.sid_counters, &s.arrived);
    sixrail_run_end(vm, sixrail_interface_counters(VNET_INTERFACE_COUNTER_TX), &s.sent);
    sixrail_enqueue(vm, node, indices, nexts, kept);
    return n;
}

#define NODE(id, node_name, first, last)                                   \
    VLIB_NODE_FN(sixrail_##id##_node)                                      \
    (vlib_main_t * vm, vlib_node_runtime_t * node, vlib_frame_t * frame) { \
        return endpoint(vm, node, frame, first, last);                     \
    }
SIXRAIL_LOOP_NODES(NODE)
NODE(endpoint, "sixrail-endpoint", SXR_END, SXR_SOURCE)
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
SIXRAIL_LOOP_NODES(NODE)
#undef NODE
