/* Short cuts past ip6-lookup and ip6-load-balance, for routes that lead to one known neighbour. */
#ifndef SIXRAIL_ROUTE_H
#define SIXRAIL_ROUTE_H

#include <vnet/dpo/load_balance.h>
#include <vnet/fib/ip6_fib.h>

#include "nodes.h"

/* The adjacency of a route that has exactly one, and that one resolved; or else SIXRAIL_NONE. */
SXR_INLINE u32 sixrail_sole_adjacency(u32 load_balance) {
    const load_balance_t *lb = load_balance_get(load_balance);
    dpo_id_t dpo = {.as_u64 = clib_atomic_load_relax_n(&lb->lb_buckets_inline[0].as_u64)};
    return lb->lb_n_buckets == 1 && dpo.dpoi_type == DPO_ADJACENCY ? dpo.dpoi_index : SIXRAIL_NONE;
}

/* Finds the load balance of each key, as ip6_fib_table_fwding_lookup does. It tries one prefix
 * length for all keys before the next, so the processor can overlap their cache misses. */
SXR_INLINE void sixrail_match6(clib_bihash_kv_24_8_t *keys, u32 n) {
    ip6_fib_fwding_table_instance_t *table = &ip6_fib_fwding_table;
    const u8 *lengths = table->prefix_lengths_in_search_order;
    u16 open[VLIB_FRAME_SIZE];
    u64 hashes[VLIB_FRAME_SIZE];

    for (u32 i = 0; i < n; i++)
        open[i] = i;
    for (u32 l = 0; n && l < vec_len(lengths); l++) {
        ip6_address_t mask = ip6_main.fib_masks[lengths[l]];
        u32 still_open = 0;
        for (u32 i = 0; i < n; i++) {
            clib_bihash_kv_24_8_t *k = keys + open[i];
            k->key[0] &= mask.as_u64[0];
            k->key[1] &= mask.as_u64[1];
            k->key[2] = (k->key[2] & ~0xffull) | lengths[l];
            hashes[i] = clib_bihash_hash_24_8(k);
            clib_bihash_prefetch_bucket_24_8(&table->ip6_hash, hashes[i]);
        }
        for (u32 i = 0; i < n; i++) {
            clib_bihash_kv_24_8_t *k = keys + open[i], found;
            if (clib_bihash_search_inline_2_with_hash_24_8(&table->ip6_hash, hashes[i], k, &found))
                open[still_open++] = open[i];
            else
                k->value = found.value;
        }
        n = still_open;
    }
}

/* Routes the packets whose edge is ip6-lookup, with one lookup for a run to one destination. Those
 * that are traced, or whose route is anything but one neighbour, keep their edge. */
static never_inline __clib_unused void sixrail_route6(vlib_main_t *vm, vlib_buffer_t **buffers,
                                                      u16 *nexts, u32 n) {
    clib_bihash_kv_24_8_t keys[VLIB_FRAME_SIZE];
    u16 packets[VLIB_FRAME_SIZE], ends[VLIB_FRAME_SIZE];
    u32 n_packets = 0, n_keys = 0;
    u64 high = 0, low = 0, fib = ~0ull;

    for (u32 i = 0; i < n; i++) {
        vlib_buffer_t *b = buffers[i];
        const u8 *ip = vlib_buffer_get_current(b);
        if (nexts[i] != SIXRAIL_NEXT_IP6_LOOKUP || b->flags & SIXRAIL_NOT_PLAIN ||
            ip[SXR_IP6_NEXT] == SXR_HOP_BY_HOP)
            continue;
        u64 h = sxr_raw64(ip + SXR_IP6_DESTINATION), l = sxr_raw64(ip + SXR_IP6_DESTINATION + 8);
        u64 f = sixrail_meta_of(b)->fib = vnet_buffer(b)->sw_if_index[VLIB_TX];
        if ((h ^ high) | (l ^ low) | (f ^ fib))
            keys[n_keys++] =
                (clib_bihash_kv_24_8_t){{high = h, low = l, (fib = f) << 32}, SIXRAIL_NONE};
        packets[n_packets++] = i;
        ends[n_keys - 1] = n_packets;
    }
    sixrail_match6(keys, n_keys);

    for (u32 k = 0, start = 0; k < n_keys; start = ends[k++]) {
        u32 route = keys[k].value, bytes = 0;
        u32 adjacency = route == SIXRAIL_NONE ? SIXRAIL_NONE : sixrail_sole_adjacency(route);
        if (adjacency == SIXRAIL_NONE)
            continue;
        for (u32 i = start; i < ends[k]; i++) {
            vlib_buffer_t *b = buffers[packets[i]];
            sixrail_meta_of(b)->object = adjacency;
            sixrail_meta_of(b)->flow_hash = 0;
            nexts[packets[i]] = SIXRAIL_NEXT_IP6_REWRITE;
            bytes += b->current_length;
        }
        vlib_increment_combined_counter(&load_balance_main.lbm_to_counters, vm->thread_index, route,
                                        ends[k] - start, bytes);
    }
}

#endif
