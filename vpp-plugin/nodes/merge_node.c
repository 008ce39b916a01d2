/* The node for End.M. It takes a batch through one step after the other, so that the cache misses
 * of its flows overlap, and a duplicate meets none of the code for a packet that goes on. */
#include "endpoint.h"

/* A usual packet, once it is open. Other packets have no `number_bits`. */
typedef struct {
    u64 high, low;
    union {
        u32 home;
        sxr_flow *flow;
    };
    u32 number, sid;
    u16 size, outer_size;
    u8 number_bits, protocol;
} opened;

/* `protocol` is a constant, so that each has code of its own. */
SXR_INLINE bool open_as(u8 protocol, const sxr_sid *sid, sxr_packet p, sxr_headers h, opened *o) {
    u32 total = p.total;
    h.protocol = protocol;
    if (sxr_monitor_of(&sixrail_main.node, &p, &h) || sxr_failed(sxr_merge_open(sid, &p, &h)) ||
        SXR_UNLIKELY(p.total + h.next.at != total))
        return false;
    o->number = p.number;
    o->number_bits = p.number_bits;
    o->outer_size = h.next.at;
    o->size = total;
    o->protocol = protocol;
    return true;
}

SXR_INLINE void open_batch(vlib_main_t *vm, vlib_buffer_t **buffers, opened *batch, u32 n) {
    const sixrail_sid *sids = sixrail_main.sids;
    const sxr_table table = sixrail_main.node.flows;
    for (u32 i = 0; i < n; i++) {
        vlib_buffer_t *b = buffers[i];
        opened *o = batch + i;
        sixrail_prefetch(buffers + i, 32, 2);
        const sxr_sid *sid = &sids[o->sid = sixrail_meta_of(b)->object].core;
        sxr_packet p = sixrail_plain_packet(vm, b, SXR_IPV6);
        sxr_headers h;
        if (SXR_UNLIKELY(b->flags & SIXRAIL_NOT_PLAIN || sid->behaviour != SXR_END_M ||
                         !table.size || !sxr_parse_usual(sid, SXR_END_M, &p, &h) ||
                         !(h.protocol == SXR_IPV6 ? open_as(SXR_IPV6, sid, p, h, o)
                                                  : open_as(SXR_IPV4, sid, p, h, o)))) {
            o->number_bits = 0;
            continue;
        }
        o->high = sxr_get64(p.data + SXR_IP6_DESTINATION);
        o->low = sxr_get64(p.data + SXR_IP6_DESTINATION + 8) & ~sxr_field_mask(sid->field);
        o->home = sxr_table_home(&table, o->high, o->low);
        clib_prefetch_load(table.entries + o->home);
    }
    for (opened *o = batch; o < batch + n; o++) {
        o->flow = SXR_LIKELY(o->number_bits)
                      ? sxr_table_probe(&table, o->home, o->high, o->low)->object
                      : NULL;
        clib_prefetch_store(o->flow);
    }
}

/* The packets of a batch that are no duplicates. */
typedef struct {
    u32 n;
    vlib_buffer_t *buffers[SIXRAIL_BATCH];
    /* NULL for a packet that has its edge already. */
    const opened *opened[SIXRAIL_BATCH];
    u64 positions[SIXRAIL_BATCH];
} survivors;

/* Frees the duplicates, and writes the others' indices to `kept`, which may lag behind `indices`.
 */
SXR_INLINE void judge_batch(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t **buffers,
                            const u32 *indices, const opened *batch, u32 n, sxr_time now,
                            survivors *left, u32 *kept, u16 *nexts) {
    sixrail_main_t *sm = &sixrail_main;
    u32 duplicates[SIXRAIL_BATCH], n_duplicates = 0, n_left = 0;
    bool shared = sm->node.shared;
    sixrail_run arrived = {0};

    for (u32 i = 0; i < n; i++) {
        vlib_buffer_t *b = buffers[i];
        const opened *o = batch + i;
        if (SXR_UNLIKELY(!o->flow)) {
            nexts[n_left] = sixrail_serve_any(vm, node, b);
            o = NULL;
        } else {
            sxr_packet p = {.flow = o->flow, .number = o->number, .number_bits = o->number_bits};
            sixrail_run_add(vm, &sm->sid_counters, &arrived, o->sid, o->size);
            sxr_recovered copy = sxr_merge_judge(&p, now, shared);
            if (copy == SXR_LATER_COPY) {
                duplicates[n_duplicates++] = indices[i];
                continue;
            }
            left->positions[n_left] = p.position;
            if (SXR_UNLIKELY(copy != SXR_FIRST_COPY)) {
                nexts[n_left] = sixrail_drop(b, SXR_DROP_ROGUE);
                o = NULL;
            }
        }
        left->buffers[n_left] = b;
        left->opened[n_left] = o;
        kept[n_left++] = indices[i];
    }
    left->n = n_left;
    sixrail_run_end(vm, &sm->sid_counters, &arrived);
    sixrail_count(vm, SXR_DROP_DUPLICATE, n_duplicates);
    vlib_buffer_free_no_next(vm, duplicates, n_duplicates);
}

/* Gives the first copies their edges, and whether any edge is a mark. */
SXR_INLINE bool pass_batch(vlib_main_t *vm, vlib_node_runtime_t *node, survivors *left,
                           u16 *nexts) {
    sixrail_shared s = {.hop = SIXRAIL_NONE};

    sixrail_lookups lookups;
    sixrail_fill fill = {0};
    u16 edges = 0;

    for (u32 i = 0, n = left->n; i < n; edges |= nexts[i++]) {
        vlib_buffer_t *b = left->buffers[i];
        const opened *o = left->opened[i];
        if (SXR_UNLIKELY(!o))
            continue;
        const sixrail_sid *sid = sixrail_main.sids + o->sid;
        sxr_packet p = sixrail_plain_packet(vm, b, o->protocol);
        sxr_pull(&p, o->outer_size);
        p.number = o->number;
        p.number_bits = o->number_bits;
        p.flow = o->flow;
        p.position = left->positions[i];
        sxr_verdict verdict = sxr_merge_pass(&sixrail_main.node, &sid->core, &p);
        nexts[i] = sixrail_carry_out_usual(vm, node, b, sid, &p, verdict, &s, &lookups, &fill, i);
    }
    if (fill.n_keys && sixrail_may_overtake(vm))
        sixrail_route6(vm, left->buffers, nexts, &lookups, fill);
    return edges & SIXRAIL_MARK;
}

VLIB_NODE_FN(sixrail_end_m_node)
(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_frame_t *frame) {
    u32 *indices = vlib_frame_vector_args(frame), n = frame->n_vectors, kept = 0;
    vlib_buffer_t *buffers[VLIB_FRAME_SIZE + SIXRAIL_AHEAD];
    u16 nexts[VLIB_FRAME_SIZE];
    opened batch[SIXRAIL_BATCH];
    survivors left;

    sxr_time now = sixrail_flow_time(vm);

    sixrail_get_buffers(vm, indices, buffers, n);
    for (u32 done = 0, size; done < n; done += size) {
        size = clib_min(n - done, SIXRAIL_BATCH);
        open_batch(vm, buffers + done, batch, size);
        judge_batch(vm, node, buffers + done, indices + done, batch, size, now, &left,
                    indices + kept, nexts + kept);
        kept += pass_batch(vm, node, &left, nexts + kept)
                    ? sixrail_free_marked(vm, indices + kept, nexts + kept, left.n)
                    : left.n;
    }
    sixrail_enqueue(vm, node, indices, nexts, kept);
    return n;
}

VLIB_REGISTER_NODE(sixrail_end_m_node) = {SIXRAIL_SIBLING("sixrail-end-m")};
