/* The nodes for packets that enter a policy: from a SID, by their prefix or by their interface. */
#include <vnet/feature/feature.h>

#include "../core/headend.h"
#include "nodes.h"

/* Headroom that the nodes after this one need, for an Ethernet header with two tags. */
#define REWRITE_ROOM 22

/* The protocol for a node whose packets each name their own. */
#define FROM_SID 0

typedef struct {
    vlib_buffer_t *b;
    u32 index, policy, number;
    u32 lists, first_word;
    u8 protocol, srh_flags;
} admitted;

/* The copies that are ready, in the order of their packets. */
typedef struct {
    u32 n;
    u32 indices[VLIB_FRAME_SIZE + SXR_MAX_COPIES];
    u16 nexts[VLIB_FRAME_SIZE + SXR_MAX_COPIES];
} output;

SXR_INLINE void flush(vlib_main_t *vm, vlib_node_runtime_t *node, output *out) {
    sixrail_enqueue(vm, node, out->indices, out->nexts, out->n, 0);
    out->n = 0;
}

SXR_INLINE void emit(output *out, u32 index, u16 next) {
    out->indices[out->n] = index;
    out->nexts[out->n++] = next;
}

/* A policy can lead into itself, and with copies that would grow without bound. */
SXR_INLINE bool nests_too_deep(vlib_buffer_t *b) {
    u8 depth = b->flags & VNET_BUFFER_F_LOOP_COUNTER_VALID ? vnet_buffer2(b)->loop_counter : 0;
    b->flags |= VNET_BUFFER_F_LOOP_COUNTER_VALID;
    vnet_buffer2(b)->loop_counter = depth + 1;
    return depth >= SXR_MAX_NESTING;
}

static never_inline u16 refuse(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b,
                               const sixrail_policy *policy, u8 protocol, sxr_verdict verdict) {
    if (b->flags & VLIB_BUFFER_IS_TRACED)
        sixrail_trace_policy(vm, node, b, policy, SIXRAIL_NONE, 0, verdict);
    return verdict.action == SXR_DROP ? sixrail_drop(b, verdict.reason)
                                      : sixrail_answer(vm, node, b, protocol, verdict);
}

/* Checks a packet and plans its copies. If it goes no further here, it is put in `out`. */
SXR_INLINE bool admit(vlib_main_t *vm, vlib_node_runtime_t *node, admitted *a, u8 protocol,
                      sxr_time now, output *out) {
    vlib_buffer_t *b = a->b;
    sixrail_meta *meta = sixrail_meta_of(b);
    sxr_packet p = sixrail_packet(vm, b, protocol == FROM_SID ? meta->protocol : protocol);
    if (protocol == FROM_SID) {
        p.number = meta->number;
        p.number_bits = meta->number_bits;
        p.srh_flags = meta->srh_flags;
    }
    a->policy = protocol == SXR_ETHERNET
                    ? sixrail_main.interfaces[vnet_buffer(b)->sw_if_index[VLIB_RX]].policy
                    : meta->object;
    if (SXR_UNLIKELY(b->flags & SIXRAIL_UNFINISHED)) {
        sixrail_keep(b, &p);
        meta->object = a->policy;
        meta->resume = SIXRAIL_NEXT_ENCAP;
        emit(out, a->index, SIXRAIL_NEXT_OFFLOAD);
        return false;
    }

    const sixrail_policy *policy = sixrail_main.policies + a->policy;
    sxr_plan plan = {0};
    sxr_verdict verdict = SXR_UNLIKELY(nests_too_deep(b))
                              ? sxr_drop(SXR_DROP_POLICY_LOOP)
                              : sxr_admit(&policy->core, &p, now, &plan);
    sixrail_commit(vm, b, &p);
    if (sxr_failed(verdict)) {
        emit(out, a->index, refuse(vm, node, b, policy, p.protocol, verdict));
        return false;
    }
    if (SXR_UNLIKELY(plan.usable)) {
        sixrail_count(vm, SXR_EVENT_COPY_TOO_BIG, 1);
        sixrail_answer(vm, node, b, p.protocol, sxr_refuse(SXR_DROP_TOO_BIG, plan.usable));
    }
    a->lists = plan.lists;
    a->first_word = plan.first_word;
    a->number = p.number;
    a->protocol = p.protocol;
    a->srh_flags = p.srh_flags;
    return true;
}

/* Copies a packet into a fresh buffer, with the headroom for a list if the packet leaves any. */
SXR_INLINE bool copy(vlib_main_t *vm, vlib_buffer_t *to, vlib_buffer_t *b, u32 headroom) {
    i32 start = clib_max((i32)headroom - VLIB_BUFFER_PRE_DATA_SIZE, 0);
    if (SXR_UNLIKELY(start + b->current_length > (i32)vlib_buffer_get_default_data_size(vm)))
        start = b->current_data;
    to->current_data = start;
    to->current_length = b->current_length;
    to->flags = b->flags & VLIB_BUFFER_COPY_CLONE_FLAGS_MASK & ~VLIB_BUFFER_NEXT_PRESENT;
    to->trace_handle = b->trace_handle;
    to->total_length_not_including_first_buffer = b->total_length_not_including_first_buffer;
    vnet_buffer(to)->sw_if_index[VLIB_RX] = vnet_buffer(b)->sw_if_index[VLIB_RX];
    vnet_buffer2(to)->loop_counter = vnet_buffer2(b)->loop_counter;
    vnet_buffer2(to)->qos = vnet_buffer2(b)->qos;
    clib_memcpy_fast(to->data + start, vlib_buffer_get_current(b), b->current_length);
    if (SXR_UNLIKELY(b->flags & VLIB_BUFFER_NEXT_PRESENT)) {
        vlib_buffer_t *rest = vlib_buffer_copy(vm, vlib_get_buffer(vm, b->next_buffer));
        if (!rest)
            return false;
        to->next_buffer = vlib_get_buffer_index(vm, rest);
        to->flags |= VLIB_BUFFER_NEXT_PRESENT;
    }
    return true;
}

SXR_INLINE u16 encapsulate(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b,
                           const admitted *a, const sixrail_policy *policy, u32 i) {
    const sxr_list *list = policy->core.lists + i;
    i32 headroom = list->size + REWRITE_ROOM;
    if (SXR_UNLIKELY(b->current_data + VLIB_BUFFER_PRE_DATA_SIZE < headroom) &&
        !sixrail_make_room(vm, b, headroom))
        return sixrail_drop(b, SXR_DROP_NO_BUFFER);
    sxr_packet p = sixrail_packet(vm, b, a->protocol);
    p.number = a->number;
    p.srh_flags = a->srh_flags;
    /* Moving the packet back may have pushed the end of a long Hop-by-Hop header out of sight. */
    if (SXR_UNLIKELY(policy->core.config.insert) && sxr_insertion_point(&p).at > p.length)
        return sixrail_drop(b, SXR_DROP_HEADER_CHAIN);
    sxr_encapsulate(&policy->core, list, a->first_word, &p);
    sixrail_commit(vm, b, &p);
    if (SXR_UNLIKELY(b->flags & VLIB_BUFFER_IS_TRACED))
        sixrail_trace_policy(vm, node, b, policy, i, a->number, sxr_go(SXR_LOOKUP));

    dpo_id_t dpo = {.as_u64 = clib_atomic_load_relax_n(&policy->routes[i].dpo.as_u64)};
    sixrail_meta *meta = sixrail_meta_of(b);
    meta->object = dpo.dpoi_index;
    meta->flow_hash = 0;
    meta->fib = policy->fib;
    return dpo.dpoi_next_node;
}

/* Sends a run of packets that share a policy, with one step of its counter and one allocation. */
SXR_INLINE void send_run(vlib_main_t *vm, vlib_node_runtime_t *node, admitted *a, u32 n,
                         u32 n_copies, output *out) {
    sixrail_policy *policy = sixrail_main.policies + a->policy;
    u32 fresh[VLIB_FRAME_SIZE * (SXR_MAX_COPIES - 1)], used = 0, bytes = 0;
    u32 n_fresh = n_copies ? vlib_buffer_alloc(vm, fresh, n_copies) : 0;
    bool counts = sxr_policy_counts(&policy->core);
    u32 number = counts ? sxr_take_numbers(&policy->core, n) : 0;

    for (admitted *end = a + n; a < end; a++) {
        if (counts)
            a->number = number++;
        bytes += vlib_buffer_length_in_chain(vm, a->b);
        /* The original takes the first list, once the copies have been made from it. */
        u32 place = out->n++;
        sxr_foreach_list (i, a->lists & (a->lists - 1)) {
            if (SXR_UNLIKELY(used == n_fresh)) {
                sixrail_count(vm, SXR_DROP_NO_BUFFER, 1);
                continue;
            }
            if (used + 3 < n_fresh) {
                vlib_buffer_t *ahead = vlib_get_buffer(vm, fresh[used + 3]);
                CLIB_PREFETCH(ahead, 4 * CLIB_CACHE_LINE_BYTES, STORE);
                CLIB_PREFETCH(ahead->data, 2 * CLIB_CACHE_LINE_BYTES, STORE);
            }
            vlib_buffer_t *b = vlib_get_buffer(vm, fresh[used]);
            emit(out, fresh[used++],
                 copy(vm, b, a->b, policy->core.lists[i].size + REWRITE_ROOM)
                     ? encapsulate(vm, node, b, a, policy, i)
                     : sixrail_drop(b, SXR_DROP_NO_BUFFER));
        }
        out->indices[place] = a->index;
        out->nexts[place] = encapsulate(vm, node, a->b, a, policy, __builtin_ctz(a->lists));
        if (SXR_UNLIKELY(out->n >= VLIB_FRAME_SIZE))
            flush(vm, node, out);
    }
    vlib_increment_combined_counter(&sixrail_main.policy_counters, vm->thread_index,
                                    policy - sixrail_main.policies, n, bytes);
}

SXR_INLINE uword headend(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_frame_t *frame,
                         u8 protocol) {
    u32 *indices = vlib_frame_vector_args(frame), n = frame->n_vectors, n_admitted = 0;
    vlib_buffer_t *buffers[VLIB_FRAME_SIZE];
    admitted packets[VLIB_FRAME_SIZE];
    sxr_time now = sixrail_now(vm);
    output out;

    out.n = 0;
    vlib_get_buffers(vm, indices, buffers, n);
    for (u32 i = 0; i < n; i++) {
        if (i + 4 < n) {
            CLIB_PREFETCH(buffers[i + 4], 2 * CLIB_CACHE_LINE_BYTES, STORE);
            clib_prefetch_store(vlib_buffer_get_current(buffers[i + 2]) - CLIB_CACHE_LINE_BYTES);
        }
        admitted *a = packets + n_admitted;
        a->b = buffers[i];
        a->index = indices[i];
        n_admitted += admit(vm, node, a, protocol, now, &out);
    }
    flush(vm, node, &out);

    for (u32 start = 0, end = 0; start < n_admitted; start = end) {
        u32 n_copies = 0;
        for (; end < n_admitted && packets[end].policy == packets[start].policy; end++)
            n_copies += __builtin_popcount(packets[end].lists) - 1;
        send_run(vm, node, packets + start, end - start, n_copies, &out);
    }
    flush(vm, node, &out);
    return n;
}

#define NODE(id, node_name, protocol)                                      \
    VLIB_NODE_FN(sixrail_##id##_node)                                      \
    (vlib_main_t * vm, vlib_node_runtime_t * node, vlib_frame_t * frame) { \
        return headend(vm, node, frame, protocol);                         \
    }                                                                      \
    VLIB_REGISTER_NODE(sixrail_##id##_node) = {SIXRAIL_SIBLING(node_name)}

NODE(encap, "sixrail-encap", FROM_SID);
NODE(steer_ip6, "sixrail-steer-ip6", SXR_IPV6);
NODE(steer_ip4, "sixrail-steer-ip4", SXR_IPV4);
NODE(steer_l2, "sixrail-steer-l2", SXR_ETHERNET);

VNET_FEATURE_INIT(sixrail_steer_l2, static) = {
    .arc_name = "device-input",
    .node_name = "sixrail-steer-l2",
    .runs_before = VNET_FEATURES("ethernet-input"),
};
