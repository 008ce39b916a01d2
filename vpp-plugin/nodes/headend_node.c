/* The nodes for packets that enter a policy: from a SID, by their prefix or by their interface. */
#include <vnet/feature/feature.h>

#include "../core/headend.h"
#include "route.h"

/* Headroom that the nodes after this one need, for an Ethernet header with two tags. */
#define REWRITE_ROOM 22
/* ip6-icmp-error prepends more, without looking, to a copy with the same headroom. What does not
 * fit lands in that copy's own scratch space, which lies just before. */
_Static_assert(sizeof(ip6_header_t) + sizeof(icmp46_header_t) + sizeof(u32) - REWRITE_ROOM <=
                   STRUCT_SIZE_OF(vlib_buffer_t, opaque2),
               "an ICMPv6 error would overwrite its buffer's header");

/* The protocol for a node whose packets each name their own. */
#define FROM_SID 0

/* A run of packets that enter one policy, with what is worked out once for all of them. */
typedef struct {
    sixrail_policy *policy;
    sxr_time now;
    /* Where each list's packets go. */
    struct {
        u32 object;
        u16 next;
        sxr_path path;
        sixrail_exit exit;
    } ways[SXR_MAX_LISTS];
    /* Buffers for the copies. The last few are repeated, for looking ahead. */
    vlib_buffer_t **fresh;
    u32 *fresh_indices;
    u32 n_fresh;
} run;

/* The packets that are ready, in order. A frame's copies all fit. */
typedef struct {
    u32 *index;
    u16 *next;
} output;

SXR_INLINE void emit(output *out, u32 index, u16 next) {
    *out->index++ = index;
    *out->next++ = next;
}

SXR_INLINE u32 policy_of(vlib_buffer_t *b, u8 protocol) {
    if (protocol == SXR_ETHERNET)
        return sixrail_main.interfaces[vnet_buffer(b)->sw_if_index[VLIB_RX]].policy;
    return sixrail_meta_of(b)->object;
}

/* A policy can lead into itself, and with copies that would grow without bound. */
SXR_INLINE u8 depth_of(vlib_buffer_t *b) {
    return SXR_UNLIKELY(b->flags & VNET_BUFFER_F_LOOP_COUNTER_VALID) ? vnet_buffer2(b)->loop_counter
                                                                     : 0;
}

static never_inline u16 refuse(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b,
                               const sixrail_policy *policy, u8 protocol, sxr_verdict verdict) {
    if (b->flags & VLIB_BUFFER_IS_TRACED)
        sixrail_trace_policy(vm, node, b, policy, SIXRAIL_NONE, 0, verdict);
    return verdict.action == SXR_DROP ? sixrail_drop(b, verdict.reason)
                                      : sixrail_answer(vm, node, b, protocol, verdict);
}

/* Copies a packet into a fresh buffer, with the headroom for a list if the packet leaves any. */
SXR_INLINE bool copy(vlib_main_t *vm, vlib_buffer_t *to, vlib_buffer_t *b, u32 headroom,
                     bool plain) {
    i32 start = clib_max((i32)headroom - VLIB_BUFFER_PRE_DATA_SIZE, 0);
    u32 flags = b->flags, length = b->current_length;
    if (SXR_UNLIKELY(start + length > vlib_buffer_get_default_data_size(vm)))
        start = b->current_data;
    to->current_data = start;
    to->current_length = length;
    to->flags = flags & VLIB_BUFFER_COPY_CLONE_FLAGS_MASK & ~VLIB_BUFFER_NEXT_PRESENT;
    vnet_buffer(to)->sw_if_index[VLIB_RX] = vnet_buffer(b)->sw_if_index[VLIB_RX];
    clib_memcpy_fast(to->data + start, vlib_buffer_get_current(b), length);
    /* The buffer's second cache line is left alone unless something in it counts. */
    if (!plain ||
        SXR_UNLIKELY(flags & (VNET_BUFFER_F_LOOP_COUNTER_VALID | VNET_BUFFER_F_QOS_DATA_VALID))) {
        to->trace_handle = b->trace_handle;
        to->total_length_not_including_first_buffer = b->total_length_not_including_first_buffer;
        memcpy(to->opaque2, b->opaque2, sizeof to->opaque2);
    } else {
        to->flags &= ~VLIB_BUFFER_TOTAL_LENGTH_VALID;
    }
    if (!plain && flags & VLIB_BUFFER_NEXT_PRESENT) {
        vlib_buffer_t *rest = vlib_buffer_copy(vm, vlib_get_buffer(vm, b->next_buffer));
        if (!rest)
            return false;
        to->next_buffer = vlib_get_buffer_index(vm, rest);
        to->flags |= VLIB_BUFFER_NEXT_PRESENT;
    }
    return true;
}

/* Turns a buffer that holds `inner` into the packet for list i, and returns its edge. */
SXR_INLINE u16 encapsulate(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b,
                           sxr_packet inner, const sxr_plan *plan, const run *r, u32 i,
                           bool plain) {
    const sxr_policy *core = &r->policy->core;
    const sxr_list *list = core->lists + i;
    i32 headroom = list->size + REWRITE_ROOM;
    if (SXR_UNLIKELY(b->current_data + VLIB_BUFFER_PRE_DATA_SIZE < headroom)) {
        if (!sixrail_make_room(vm, b, headroom))
            return sixrail_drop(b, SXR_DROP_NO_BUFFER);
        inner.length = b->current_length;
    }
    inner.data = vlib_buffer_get_current(b);
    /* Making room may have pushed the end of a long Hop-by-Hop header out of sight. */
    if (SXR_UNLIKELY(core->config.insert) && sxr_insertion_point(&inner).at > inner.length)
        return sixrail_drop(b, SXR_DROP_HEADER_CHAIN);
    sxr_encapsulate(core, list, plan->first_word, &inner);
    if (SXR_UNLIKELY(!sxr_depart(&sixrail_main.node, r->ways[i].path, &inner, r->now)))
        return sixrail_drop(b, SXR_DROP_RESERVATION_EXCESS);
    sixrail_commit(b, &inner);
    if (!plain && b->flags & VLIB_BUFFER_IS_TRACED)
        sixrail_trace_policy(vm, node, b, r->policy, i, inner.number, sxr_go(SXR_LOOKUP));

    sixrail_meta *meta = sixrail_meta_of(b);
    meta->fib = r->policy->fib;
    if (plain && SXR_LIKELY(r->ways[i].exit.mtu && !(b->flags & VLIB_BUFFER_NEXT_PRESENT)))
        return sixrail_leave(b, inner.data, inner.length, &r->ways[i].exit);
    meta->object = r->ways[i].object;
    meta->flow_hash = 0;
    if (SXR_UNLIKELY(r->ways[i].next != SIXRAIL_NEXT_IP6_REWRITE)) {
        vnet_buffer2(b)->loop_counter = depth_of(b) + 1;
        b->flags |= VNET_BUFFER_F_LOOP_COUNTER_VALID;
    }
    return r->ways[i].next;
}

/* Takes one packet through the policy and returns its size, or 0 if it was not admitted. */
SXR_INLINE u32 enter(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b, u32 index,
                     u8 protocol, run *r, output *out, bool plain) {
    sxr_policy *core = &r->policy->core;
    sixrail_meta *meta = sixrail_meta_of(b);
    u8 starts_with = protocol == FROM_SID ? meta->protocol : protocol;
    sxr_packet p =
        plain ? sixrail_plain_packet(vm, b, starts_with) : sixrail_packet(vm, b, starts_with);
    if (protocol == FROM_SID) {
        p.number = meta->number;
        p.number_bits = meta->number_bits;
        p.srh_flags = meta->srh_flags;
    }
    if (!plain && b->flags & SIXRAIL_UNFINISHED) {
        sixrail_keep(b, &p);
        meta->object = r->policy - sixrail_main.policies;
        meta->resume = SIXRAIL_NEXT_ENCAP;
        emit(out, index, SIXRAIL_NEXT_OFFLOAD);
        return 0;
    }

    sxr_plan plan = {0};
    sxr_verdict verdict = depth_of(b) >= SXR_MAX_NESTING ? sxr_drop(SXR_DROP_POLICY_LOOP)
                                                         : sxr_admit(core, &p, r->now, &plan);
    b->current_length = p.length;
    if (!plain)
        sixrail_commit_chain(vm, b, &p);
    if (sxr_failed(verdict)) {
        emit(out, index, refuse(vm, node, b, r->policy, p.protocol, verdict));
        return 0;
    }
    if (SXR_UNLIKELY(plan.usable)) {
        sixrail_count(vm, SXR_EVENT_COPY_TOO_BIG, 1);
        sixrail_answer(vm, node, b, p.protocol, sxr_refuse(SXR_DROP_TOO_BIG, plan.usable));
    }
    sxr_number(core, &p, sixrail_main.node.shared);

    /* The original takes the first list, once the copies have been made from it. */
    output first = *out;
    emit(out, index, 0);
    sxr_foreach_list (i, plan.lists & (plan.lists - 1)) {
        if (SXR_UNLIKELY(r->n_fresh == 0)) {
            sixrail_count(vm, SXR_DROP_NO_BUFFER, 1);
            continue;
        }
        vlib_buffer_t *to = *r->fresh++, *ahead = r->fresh[SIXRAIL_AHEAD / 2 - 1];
        r->n_fresh--;
        clib_prefetch_store(ahead);
        CLIB_PREFETCH(ahead->pre_data, 4 * CLIB_CACHE_LINE_BYTES, STORE);
        emit(out, *r->fresh_indices++,
             copy(vm, to, b, core->lists[i].size + REWRITE_ROOM, plain)
                 ? encapsulate(vm, node, to, p, &plan, r, i, plain)
                 : sixrail_drop(to, SXR_DROP_NO_BUFFER));
    }
    *first.next = encapsulate(vm, node, b, p, &plan, r, __builtin_ctz(plan.lists), plain);
    return p.total;
}

static never_inline u32 enter_any(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b,
                                  u32 index, u8 protocol, run *r, output *out) {
    sixrail_detour(vm);
    for (u32 i = 0; i < r->policy->core.config.n_lists; i++)
        r->ways[i].exit.mtu = 0;
    return enter(vm, node, b, index, protocol, r, out, false);
}

SXR_INLINE void find_ways(vlib_main_t *vm, run *r) {
    for (u32 i = 0; i < r->policy->core.config.n_lists; i++) {
        /* One load, since the FIB restacks while the workers run. */
        dpo_id_t dpo = {.as_u64 = clib_atomic_load_relax_n(&r->policy->routes[i].dpo.as_u64)};
        u32 adjacency = dpo.dpoi_type == DPO_LOAD_BALANCE ? sixrail_sole_adjacency(dpo.dpoi_index)
                                                          : SIXRAIL_NONE;
        r->ways[i].path = sxr_path_of(&sixrail_main.node, r->policy->core.lists + i);
        r->ways[i].exit = adjacency != SIXRAIL_NONE && sixrail_may_overtake(vm)
                              ? sixrail_exit_of(adjacency)
                              : (sixrail_exit){0};
        r->ways[i].object = adjacency == SIXRAIL_NONE ? dpo.dpoi_index : adjacency;
        r->ways[i].next = adjacency == SIXRAIL_NONE ? dpo.dpoi_next_node : SIXRAIL_NEXT_IP6_REWRITE;
    }
}

/* Takes packets through a sole list for as long as they are usual and the policy's, and gives how
 * many it took. It adds their sizes to `bytes`. */
SXR_INLINE u32 enter_usual(vlib_main_t *vm, vlib_buffer_t **buffers, u16 *nexts, u32 n, u8 protocol,
                           u32 policy, const run *r, u32 sole, u32 *bytes) {
    const sxr_list *list = r->policy->core.lists + sole;
    const sixrail_exit exit = r->ways[sole].exit;
    const sxr_path path = r->ways[sole].path;
    const u32 size = list->size, fits = r->policy->core.fits, fib = r->policy->fib;
    u32 i, sum = 0;
    for (i = 0; i < n; i++) {
        vlib_buffer_t *b = buffers[i];
        sixrail_prefetch(buffers + i, -96, 3);
        sxr_packet p = sixrail_plain_packet(
            vm, b, protocol == FROM_SID ? sixrail_meta_of(b)->protocol : protocol);
        if (SXR_UNLIKELY(b->flags & (SIXRAIL_NOT_PLAIN | VNET_BUFFER_F_LOOP_COUNTER_VALID) ||
                         policy_of(b, protocol) != policy ||
                         b->current_data + VLIB_BUFFER_PRE_DATA_SIZE < (i32)size + REWRITE_ROOM ||
                         !sxr_encapsulate_usual(list, size, fits, &p)))
            break;
        sum += p.total - size;
        if (SXR_UNLIKELY(!sxr_depart(&sixrail_main.node, path, &p, r->now))) {
            nexts[i] = sixrail_drop(b, SXR_DROP_RESERVATION_EXCESS);
            continue;
        }
        sixrail_commit(b, &p);
        sixrail_meta_of(b)->fib = fib;
        nexts[i] = sixrail_leave(b, p.data, p.length, &exit);
    }
    *bytes += sum;
    return i;
}

SXR_INLINE uword headend(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_frame_t *frame,
                         u8 protocol) {
    sixrail_main_t *sm = &sixrail_main;
    u32 *indices = vlib_frame_vector_args(frame), n = frame->n_vectors;
    vlib_buffer_t *buffers[VLIB_FRAME_SIZE + SIXRAIL_AHEAD];
    vlib_buffer_t *fresh[VLIB_FRAME_SIZE * (SXR_MAX_COPIES - 1) + SIXRAIL_AHEAD];
    u32 fresh_indices[VLIB_FRAME_SIZE * (SXR_MAX_COPIES - 1)];
    u32 ready[VLIB_FRAME_SIZE * SXR_MAX_COPIES];
    u16 nexts[VLIB_FRAME_SIZE * SXR_MAX_COPIES];
    output out = {ready, nexts};
    run r;

    r.now = sixrail_now(vm);
    sixrail_get_buffers(vm, indices, buffers, n);
    for (u32 i = 0; i < n;) {
        u32 policy = policy_of(buffers[i], protocol), packets = 0, bytes = 0;
        r.policy = sm->policies + policy;
        find_ways(vm, &r);
        int sole = sxr_sole_list(&r.policy->core.config);
        if (sole >= 0 && r.ways[sole].exit.mtu) {
            packets =
                enter_usual(vm, buffers + i, out.next, n - i, protocol, policy, &r, sole, &bytes);
            vlib_buffer_copy_indices(out.index, indices + i, packets);
            out = (output){out.index + packets, out.next + packets};
            i += packets;
        }

        u32 end = i, copies = sxr_copies(&r.policy->core.config);
        while (end < n && policy_of(buffers[end], protocol) == policy)
            end++;
        r.n_fresh = 0;
        if (copies > 1) {
            r.n_fresh = vlib_buffer_alloc(vm, fresh_indices, (end - i) * (copies - 1));
            sixrail_get_buffers(vm, r.fresh_indices = fresh_indices, r.fresh = fresh, r.n_fresh);
        }
        for (; i < end; i++) {
            vlib_buffer_t *b = buffers[i];
            sixrail_prefetch(buffers + i, -96, 4);
            u32 size = SXR_LIKELY(!(b->flags & SIXRAIL_NOT_PLAIN))
                           ? enter(vm, node, b, indices[i], protocol, &r, &out, true)
                           : enter_any(vm, node, b, indices[i], protocol, &r, &out);
            packets += size != 0;
            bytes += size;
        }
        if (r.n_fresh)
            vlib_buffer_free(vm, r.fresh_indices, r.n_fresh);
        vlib_increment_combined_counter(&sm->policy_counters, vm->thread_index, policy, packets,
                                        bytes);
    }
    sixrail_enqueue(vm, node, ready, nexts, out.index - ready);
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
