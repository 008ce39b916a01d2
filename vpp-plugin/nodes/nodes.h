/* What the graph nodes share: their edges, a buffer as the core's packet, and the way out. */
#ifndef SIXRAIL_NODES_H
#define SIXRAIL_NODES_H

#include "../sixrail.h"

/* The nodes are siblings, so an edge, also one that a DPO adds, has the same index from each. */
#define SIXRAIL_NEXT(_)                  \
    _(DROP, "error-drop")                \
    _(IP4_LOOKUP, "ip4-lookup")          \
    _(IP6_LOOKUP, "ip6-lookup")          \
    _(IP6_REWRITE, "ip6-rewrite")        \
    _(OUTPUT, "interface-output")        \
    _(ENCAP, "sixrail-encap")            \
    _(CHANNEL, "sixrail-channel-output") \
    _(ORDER, "sixrail-order")            \
    _(OFFLOAD, "sixrail-offload")        \
    _(ENDPOINT, "sixrail-endpoint")

enum {
#define NEXT(id, name) SIXRAIL_NEXT_##id,
    SIXRAIL_NEXT(NEXT)
#undef NEXT
    SIXRAIL_N_NEXT,
    /* These are no edges, but marks for sixrail_free_marked. */
    SIXRAIL_MARK = 0x8000,
    SIXRAIL_DUPLICATE = SIXRAIL_MARK,
    SIXRAIL_FREE,
};

#define SIXRAIL_NODE(node_name) \
    .name = node_name, .vector_size = sizeof(u32), .format_trace = sixrail_format_trace
#define SIXRAIL_SIBLING(node_name) SIXRAIL_NODE(node_name), .sibling_of = "sixrail-endpoint"
/* A feature gets its other edges from its arc. */
#define SIXRAIL_FEATURE(node_name) \
    SIXRAIL_NODE(node_name), .n_next_nodes = 1, .next_nodes = {[SIXRAIL_NEXT_DROP] = "error-drop"}

/* What travels with a buffer between the plugin's nodes. It overlays VPP's IP metadata and agrees
 * with it on `object` and `fib`. */
typedef struct {
    u32 number;
    /* The index of the SID or the policy, as the FIB's DPO gave it. */
    u32 object;
    u32 flow_hash;
    /* The table that the packet came by. */
    u32 fib;
    u8 protocol, srh_flags, number_bits;
    /* For sixrail-offload: where the packet goes once it is complete. */
    u8 resume;
} sixrail_meta;

/* And, beside it, with a packet that waits for its turn. */
typedef struct {
    u64 position;
    u32 flow;
    u16 flow_serial, sid_serial;
} __attribute__((packed)) sixrail_waiting;

#define SIXRAIL_AGREES(ours, theirs)                                                        \
    _Static_assert(offsetof(vnet_buffer_opaque_t, unused) + offsetof(sixrail_meta, ours) == \
                       offsetof(vnet_buffer_opaque_t, theirs),                              \
                   "VPP has moved " #theirs)
SIXRAIL_AGREES(object, ip.adj_index[VLIB_TX]);
SIXRAIL_AGREES(flow_hash, ip.flow_hash);
SIXRAIL_AGREES(fib, ip.fib_index);
_Static_assert(sizeof(sixrail_meta) <= VNET_BUFFER_OPAQUE_SIZE, "no room");
_Static_assert(sizeof(sixrail_waiting) <= sizeof((vnet_buffer_opaque2_t *)0)->unused, "no room");

SXR_INLINE sixrail_meta *sixrail_meta_of(vlib_buffer_t *b) {
    return vnet_buffer_get_opaque(b);
}

SXR_INLINE sixrail_waiting *sixrail_waiting_of(vlib_buffer_t *b) {
    return (sixrail_waiting *)vnet_buffer2(b)->unused;
}

/* The sender has left segmentation or a checksum to be done. */
#define SIXRAIL_UNFINISHED (VNET_BUFFER_F_OFFLOAD | VNET_BUFFER_F_GSO)

/* What VPP may know of the headers, and is wrong once they move. */
#define SIXRAIL_HEADER_FLAGS                                                           \
    (VNET_BUFFER_F_L4_CHECKSUM_COMPUTED | VNET_BUFFER_F_L4_CHECKSUM_CORRECT |          \
     VNET_BUFFER_F_IS_IP4 | VNET_BUFFER_F_IS_IP6 | VNET_BUFFER_F_L2_HDR_OFFSET_VALID | \
     VNET_BUFFER_F_L3_HDR_OFFSET_VALID | VNET_BUFFER_F_L4_HDR_OFFSET_VALID |           \
     VNET_BUFFER_FLAGS_VLAN_BITS)

/* A policer has passed the packet. */
#define SIXRAIL_RESERVED VNET_BUFFER_F_AVAIL9

/* A plain buffer has none of these, and the nodes' inner loops take no other. */
#define SIXRAIL_NOT_PLAIN                                                    \
    (SIXRAIL_UNFINISHED | VLIB_BUFFER_NEXT_PRESENT | VLIB_BUFFER_IS_TRACED | \
     VNET_BUFFER_F_LOCALLY_ORIGINATED | SIXRAIL_RESERVED)

/* How many packets ahead a loop prefetches. */
#define SIXRAIL_AHEAD 8
/* How many packets go through each of a node's steps together. */
#define SIXRAIL_BATCH 128

/* Repeats the last buffer, so that a loop can look ahead without a test. */
SXR_INLINE void sixrail_get_buffers(vlib_main_t *vm, u32 *indices, vlib_buffer_t **buffers, u32 n) {
    vlib_get_buffers(vm, indices, buffers, n);
    for (u32 i = 0; n && i < SIXRAIL_AHEAD; i++)
        buffers[n + i] = buffers[n - 1];
}

/* Fetches a buffer's header first, and later some cache lines from an offset into its packet. */
SXR_INLINE void sixrail_prefetch(vlib_buffer_t **buffers, i32 offset, u32 lines) {
    u8 *data = vlib_buffer_get_current(buffers[SIXRAIL_AHEAD / 2]) + offset;
    clib_prefetch_store(buffers[SIXRAIL_AHEAD]);
    for (u32 i = 0; i < lines; i++)
        clib_prefetch_store(data + i * CLIB_CACHE_LINE_BYTES);
}

SXR_INLINE sxr_packet sixrail_plain_packet(vlib_main_t *vm, vlib_buffer_t *b, u8 protocol) {
    return (sxr_packet){.thread = vm->thread_index,
                        .data = vlib_buffer_get_current(b),
                        .length = b->current_length,
                        .total = b->current_length,
                        .protocol = protocol};
}

SXR_INLINE sxr_packet sixrail_packet(vlib_main_t *vm, vlib_buffer_t *b, u8 protocol) {
    sxr_packet p = sixrail_plain_packet(vm, b, protocol);
    p.total = vlib_buffer_length_in_chain(vm, b);
    p.local = b->flags & VNET_BUFFER_F_LOCALLY_ORIGINATED;
    p.reserved = b->flags & SIXRAIL_RESERVED;
    return p;
}

/* Makes a buffer that is no chain agree with what the core did to the packet. */
SXR_INLINE void sixrail_commit(vlib_buffer_t *b, const sxr_packet *p) {
    i16 at = p->data - b->data;
    if (at != b->current_data) {
        b->flags = (b->flags & ~(SIXRAIL_HEADER_FLAGS | VNET_BUFFER_F_LOCALLY_ORIGINATED)) |
                   (p->local ? VNET_BUFFER_F_LOCALLY_ORIGINATED : 0);
        b->current_data = at;
    }
    b->current_length = p->length;
    if (SXR_UNLIKELY(p->reserved))
        b->flags |= SIXRAIL_RESERVED;
}

/* buffer.c: the same for any buffer. */
void sixrail_commit_chain(vlib_main_t *vm, vlib_buffer_t *b, const sxr_packet *p);
/* buffer.c: moves a packet back so that it has `bytes` of headroom. It fails without buffers. */
bool sixrail_make_room(vlib_main_t *vm, vlib_buffer_t *b, u32 bytes);

/* Hands a packet to the node that encapsulates it. */
SXR_INLINE void sixrail_keep(vlib_buffer_t *b, const sxr_packet *p) {
    sixrail_meta *meta = sixrail_meta_of(b);
    meta->number = p->number;
    meta->protocol = p->protocol;
    meta->srh_flags = p->srh_flags;
    meta->number_bits = p->number_bits;
}

SXR_INLINE u16 sixrail_drop(vlib_buffer_t *b, sxr_counter reason) {
    b->error = sixrail_main.first_counter + reason;
    return SIXRAIL_NEXT_DROP;
}

/* The edge for a packet that a SID lets through. `flow` is the packet's merge flow, or NULL. */
SXR_INLINE u16 sixrail_onward(vlib_buffer_t *b, const sixrail_sid *sid, const sixrail_flow *flow,
                              sxr_verdict verdict, const sxr_packet *p) {
    fib_protocol_t family = p->protocol == SXR_IPV4 ? FIB_PROTOCOL_IP4 : FIB_PROTOCOL_IP6;
    sixrail_meta *meta = sixrail_meta_of(b);
    switch (verdict.action) {
    case SXR_LOOKUP:
        vnet_buffer(b)->sw_if_index[VLIB_TX] = sid->fib[family];
        return family == FIB_PROTOCOL_IP4 ? SIXRAIL_NEXT_IP4_LOOKUP : SIXRAIL_NEXT_IP6_LOOKUP;
    case SXR_ADJACENCY:
    case SXR_SWITCH: {
        const sixrail_hop *hop =
            sixrail_main.hops + (verdict.action == SXR_SWITCH ? verdict.value : sid->hop);
        /* One load, since the FIB restacks while the workers run. */
        dpo_id_t dpo = {.as_u64 = clib_atomic_load_relax_n(&hop->adjacency[family].as_u64)};
        if (SXR_UNLIKELY(dpo.dpoi_index == INDEX_INVALID))
            return sixrail_drop(b, SXR_DROP_NO_OUTPUT);
        meta->object = dpo.dpoi_index;
        return dpo.dpoi_next_node;
    }
    case SXR_CHANNEL:
        meta->object = verdict.value;
        return SIXRAIL_NEXT_CHANNEL;
    case SXR_FRAME: {
        u32 out = vnet_buffer(b)->sw_if_index[VLIB_TX] =
            flow ? flow->sw_if_index : sid->sw_if_index;
        return out == SIXRAIL_NONE ? sixrail_drop(b, SXR_DROP_NO_OUTPUT) : SIXRAIL_NEXT_OUTPUT;
    }
    default:
        sixrail_keep(b, p);
        meta->object = flow ? flow->policy : sid->policy;
        meta->fib = sid->fib[family];
        return SIXRAIL_NEXT_ENCAP;
    }
}

/* answer.c: carries out SXR_REPLY, SXR_LEARN_MTU, SXR_PUNT or SXR_ERROR on a committed buffer, and
 * gives its edge. An ICMP error goes out in a buffer of its own, so that the offender stays as it
 * is. */
u16 sixrail_answer(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b, u8 protocol,
                   sxr_verdict verdict);

/* answer.c: gives the agent a packet that met a SID, within the limit, and gives what to count. */
sxr_counter sixrail_punt(vlib_main_t *vm, vlib_buffer_t *b, sxr_limit kind);

/* answer.c: tells the agent that a path or a group has changed. */
void sixrail_tell_change(void);

/* ach6.c: carries out SXR_MESSAGE, and gives whether the packet passes. */
bool sixrail_take_message(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b,
                          const sxr_sid *sid, sxr_packet *p);

/* answer.c: gives the agent a copy of a packet with the O-flag, if the limit allows. */
void sixrail_copy_marked(vlib_main_t *vm, vlib_buffer_t *b, const sxr_sid *sid);

/* Waiting packets must leave most buffers to the packets that move. */
SXR_INLINE bool sixrail_may_hold(vlib_main_t *vm, const sixrail_thread *t, const vlib_buffer_t *b) {
    return t->n_held <
           vlib_get_buffer_pool(vm, b->buffer_pool_index)->n_buffers / 2 / vlib_get_n_threads();
}

/* Frees the buffers that have a mark in place of an edge, and returns how many are left. */
SXR_INLINE u32 sixrail_free_marked(vlib_main_t *vm, u32 *indices, u16 *nexts, u32 n) {
    u32 freed[VLIB_FRAME_SIZE], kept = 0, duplicates = 0;
    for (u32 i = 0; i < n; i++) {
        u32 index = indices[i];
        u16 next = nexts[i];
        freed[i - kept] = indices[kept] = index;
        nexts[kept] = next;
        kept += next < SIXRAIL_MARK;
        duplicates += next == SIXRAIL_DUPLICATE;
    }
    sixrail_count(vm, SXR_DROP_DUPLICATE, duplicates);
    vlib_buffer_free(vm, freed, n - kept);
    return kept;
}

SXR_INLINE void sixrail_enqueue(vlib_main_t *vm, vlib_node_runtime_t *node, u32 *indices,
                                u16 *nexts, u32 n) {
    if (n)
        vlib_buffer_enqueue_to_next(vm, node, indices, nexts, n);
}

/* Counts a run of packets for one object with one write. */
typedef struct {
    u32 index, packets, bytes;
} sixrail_run;

SXR_INLINE void sixrail_run_end(vlib_main_t *vm, vlib_combined_counter_main_t *counters,
                                const sixrail_run *run) {
    if (run->packets)
        vlib_increment_combined_counter(counters, vm->thread_index, run->index, run->packets,
                                        run->bytes);
}

SXR_INLINE void sixrail_run_add(vlib_main_t *vm, vlib_combined_counter_main_t *counters,
                                sixrail_run *run, u32 index, u32 bytes) {
    if (SXR_UNLIKELY(index != run->index)) {
        sixrail_run_end(vm, counters, run);
        *run = (sixrail_run){.index = index};
    }
    run->packets++;
    run->bytes += bytes;
}

/* trace.c. The packet is as the node leaves it. */
void sixrail_trace_sid(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b,
                       const sixrail_sid *sid, sxr_packet p, sxr_verdict verdict);
/* `list` is SIXRAIL_NONE for a packet that took none. */
void sixrail_trace_policy(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b,
                          const sixrail_policy *policy, u32 list, u32 number, sxr_verdict verdict);
void sixrail_trace_message(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b,
                           sxr_counter counter);
/* `text` is a constant with up to one %u. */
void sixrail_trace_text(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b,
                        const char *text, u32 value);
format_function_t sixrail_format_trace;

#endif
