/* Short cuts past ip6-lookup, ip6-load-balance and ip6-rewrite, for plain packets whose route leads
 * to one known Ethernet neighbour. All else is left to those nodes. */
#ifndef SIXRAIL_ROUTE_H
#define SIXRAIL_ROUTE_H

#include <vnet/adj/adj.h>
#include <vnet/dpo/load_balance.h>
#include <vnet/fib/ip6_fib.h>

#include "nodes.h"

/* The adjacency of a route that has exactly one, and that one resolved; or else SIXRAIL_NONE. */
SXR_INLINE u32 sixrail_sole_adjacency(u32 load_balance) {
    const load_balance_t *lb = load_balance_get(load_balance);
    dpo_id_t dpo = {.as_u64 = clib_atomic_load_relax_n(&lb->lb_buckets_inline[0].as_u64)};
    return lb->lb_n_buckets == 1 && dpo.dpoi_type == DPO_ADJACENCY ? dpo.dpoi_index : SIXRAIL_NONE;
}

/* What ip6-rewrite would do for an adjacency. With an MTU of 0, it has to do so itself. */
typedef struct {
    /* It ends with the Ethernet header. */
    u8x16 header;
    u32 adjacency, sw_if_index, mtu;
    u16 next;
} sixrail_exit;

/* A packet that takes the long way must not be overtaken, so all behind it do, until the graph has
 * run its course. */
SXR_INLINE void sixrail_detour(vlib_main_t *vm) {
    sixrail_main.threads[vm->thread_index].direct_from = vm->main_loop_count + 1;
}

SXR_INLINE bool sixrail_may_overtake(vlib_main_t *vm) {
    return sixrail_main.threads[vm->thread_index].direct_from != vm->main_loop_count + 1;
}

SXR_INLINE sixrail_exit sixrail_exit_of(u32 adjacency) {
    const vnet_rewrite_header_t *rewrite = &adj_get(adjacency)->rewrite_header;
    u16 next = rewrite->next_index < ARRAY_LEN(sixrail_main.outputs)
                   ? sixrail_main.outputs[rewrite->next_index]
                   : 0;
    bool plain = next && rewrite->data_bytes == SXR_ETHERNET_SIZE &&
                 !(rewrite->flags & VNET_REWRITE_HAS_FEATURES) && !adj_are_counters_enabled();
    return (sixrail_exit){
        .header = u8x16_load_unaligned((u8 *)rewrite->data + SXR_ETHERNET_SIZE - sizeof(u8x16)),
        .adjacency = adjacency,
        .sw_if_index = rewrite->sw_if_index,
        .mtu = plain ? rewrite->max_l3_packet_bytes : 0,
        .next = next,
    };
}

/* The same for a next hop. With an MTU of 0, it is not even known to be an adjacency. */
SXR_INLINE sixrail_exit sixrail_exit_to(vlib_main_t *vm, u32 hop) {
    dpo_id_t dpo = {.as_u64 = clib_atomic_load_relax_n(
                        &sixrail_main.hops[hop].adjacency[FIB_PROTOCOL_IP6].as_u64)};
    return dpo.dpoi_type == DPO_ADJACENCY && sixrail_may_overtake(vm)
               ? sixrail_exit_of(dpo.dpoi_index)
               : (sixrail_exit){0};
}

/* Sends on an IPv6 packet that the node did not make, and gives its edge. The packet is all of a
 * committed buffer. */
SXR_INLINE u16 sixrail_leave_with(vlib_buffer_t *b, u8 *ip, u32 size, u8 hop_limit,
                                  const sixrail_exit *exit) {
    if (SXR_UNLIKELY(size > exit->mtu || hop_limit <= 1)) {
        sixrail_meta_of(b)->object = exit->adjacency;
        sixrail_meta_of(b)->flow_hash = 0;

        return SIXRAIL_NEXT_IP6_REWRITE;
    }
    ip[SXR_IP6_HOP_LIMIT] = hop_limit - 1;
    u8x16_store_unaligned(exit->header, ip - sizeof exit->header);
    b->current_data = ip - SXR_ETHERNET_SIZE - b->data;
    b->current_length = size + SXR_ETHERNET_SIZE;
    vnet_buffer(b)->sw_if_index[VLIB_TX] = exit->sw_if_index;
    vnet_buffer(b)->ip.save_rewrite_length = SXR_ETHERNET_SIZE;
    return exit->next;
}

SXR_INLINE u16 sixrail_leave(vlib_buffer_t *b, u8 *ip, u32 size, const sixrail_exit *exit) {
    return sixrail_leave_with(b, ip, size, ip[SXR_IP6_HOP_LIMIT], exit);
}

/* The packets of a batch that await a lookup. A run to one destination shares a key. */
typedef struct {
    struct {
        u64 high, low;
        u32 fib, route;
        /* The run is the packets from here to the next key's. */
        u32 start;
    } keys[SIXRAIL_BATCH + 1];
    /* They have all that is needed to send a packet, so that nothing waits for its buffer again. */
    struct {
        u8 *ip;
        u16 size;
        u8 hop_limit, place;
    } packets[SIXRAIL_BATCH];
} sixrail_lookups;

/* How far they are filled. It is apart so that it can stay in registers. */
typedef struct {
    u32 n_keys, n_packets;
} sixrail_fill;

SXR_INLINE clib_bihash_kv_24_8_t sixrail_key(const sixrail_lookups *l, u32 k,
                                             const ip6_address_t *mask, u32 length) {
    return (clib_bihash_kv_24_8_t){{l->keys[k].high & mask->as_u64[0],
                                    l->keys[k].low & mask->as_u64[1],
                                    (u64)l->keys[k].fib << 32 | length},
                                   0};
}

SXR_INLINE void sixrail_await_route(sixrail_lookups *l, sixrail_fill *fill, u32 i,
                                    const sxr_packet *p, u32 fib) {
    u8 *ip = p->data;
    u64 high = sxr_raw64(ip + SXR_IP6_DESTINATION), low = sxr_raw64(ip + SXR_IP6_DESTINATION + 8);
    typeof(*l->keys) *key = l->keys + fill->n_keys;
    if (!fill->n_keys || (high ^ key[-1].high) | (low ^ key[-1].low) | (fib ^ key[-1].fib)) {
        *key = (typeof(*key)){high, low, fib, SIXRAIL_NONE, fill->n_packets};

        fill->n_keys++;
    }
    l->packets[fill->n_packets++] = (typeof(*l->packets)){ip, p->length, ip[SXR_IP6_HOP_LIMIT], i};
}

/* Finds the load balance of each key, as ip6_fib_table_fwding_lookup does. It tries one prefix
 * length for all keys before the next, and first sifts out those whose bucket is empty, so the
 * processor can overlap their cache misses. */
SXR_INLINE void sixrail_match6(sixrail_lookups *l, u32 n) {
    clib_bihash_24_8_t *table = &ip6_fib_fwding_table.ip6_hash;
    const clib_bihash_bucket_24_8_t *buckets = table->buckets;
    const u8 *lengths = ip6_fib_fwding_table.prefix_lengths_in_search_order;
    u32 last_bucket = table->nbuckets - 1, hashes[SIXRAIL_BATCH];
    u8 open[SIXRAIL_BATCH], likely[SIXRAIL_BATCH];

    for (u32 i = 0; i < SIXRAIL_BATCH; i++)
        open[i] = i;
    for (u32 step = 0; n && step < vec_len(lengths); step++) {
        u32 n_open = 0, n_likely = 0, length = lengths[step];
        const ip6_address_t mask = ip6_main.fib_masks[length];
        for (u32 i = 0; i < n; i++) {
            clib_bihash_kv_24_8_t key = sixrail_key(l, open[i], &mask, length);
            hashes[open[i]] = clib_bihash_hash_24_8(&key);
            clib_prefetch_load(table->buckets + (hashes[open[i]] & last_bucket));
        }
        for (u32 i = 0; i < n; i++) {
            u32 k = open[i];
            clib_bihash_bucket_24_8_t bucket = {
                .as_u64 = clib_atomic_load_relax_n(&buckets[hashes[k] & last_bucket].as_u64)};
            if (clib_bihash_bucket_is_empty_24_8(&bucket)) {
                open[n_open++] = k;
            } else {
                clib_prefetch_load(clib_bihash_get_value_24_8(table, bucket.offset));
                likely[n_likely++] = k;
            }
        }
        for (u32 i = 0; i < n_likely; i++) {
            u32 k = likely[i];
            clib_bihash_kv_24_8_t key = sixrail_key(l, k, &mask, length), match;
            if (clib_bihash_search_inline_2_with_hash_24_8(table, hashes[k], &key, &match)) {
                open[n_open++] = k;
            } else {
                l->keys[k].route = match.value;
                clib_prefetch_load(load_balance_get(match.value));
            }
        }
        n = n_open;
    }
}

/* Routes the packets that await it. Those whose route is anything but one neighbour keep their
 * edge, which is ip6-lookup. */
static never_inline __clib_unused void sixrail_route6(vlib_main_t *vm, vlib_buffer_t **buffers,
                                                      u16 *nexts, sixrail_lookups *l,
                                                      sixrail_fill fill) {
    vlib_counter_t *counters = load_balance_main.lbm_to_counters.counters[vm->thread_index];
    sixrail_exit exit = {.adjacency = SIXRAIL_NONE};
    u32 adjacencies[SIXRAIL_BATCH];
    sixrail_match6(l, fill.n_keys);
    l->keys[fill.n_keys].start = fill.n_packets;
    for (u32 k = 0; k < fill.n_keys; k++) {
        u32 route = l->keys[k].route;
        adjacencies[k] = route == SIXRAIL_NONE ? SIXRAIL_NONE : sixrail_sole_adjacency(route);
        clib_prefetch_store(counters + route);
    }

    for (u32 k = 0; k < fill.n_keys; k++) {
        u32 route = l->keys[k].route, at = l->keys[k].start, end = l->keys[k + 1].start;
        u32 adjacency = adjacencies[k];
        if (SXR_UNLIKELY(adjacency == SIXRAIL_NONE))
            continue;
        if (adjacency != exit.adjacency)
            exit = sixrail_exit_of(adjacency);
        u32 bytes = 0;
        u32 packets = end - at;
        do {
            typeof(*l->packets) p = l->packets[at];
            bytes += p.size;
            nexts[p.place] = sixrail_leave_with(buffers[p.place], p.ip, p.size, p.hop_limit, &exit);
        } while (++at < end);
        counters[route].packets += packets;
        counters[route].bytes += bytes;
    }
}

#endif
