/* What belongs to a node as a whole: its merge flows by flow ID, its channels, its OAM setting and
 * the edge of its domain. */
#ifndef SXR_NODE_H
#define SXR_NODE_H

#include "flow.h"

#define SXR_MAX_FLOWS 65536
#define SXR_TOO_MANY_FLOWS "the node is at the limit \"mergeFlows\" of 65536"
#define SXR_MAX_BLOCKS 32

/* The halves of a merging SID with its flow ID. `flow` is NULL in a free entry. */
typedef struct {
    uint64_t high, low;
    sxr_flow *flow;
} sxr_flow_entry;

typedef struct {
    sxr_address address;
    uint8_t length;
} sxr_prefix;

/* A zeroed node is ready for use. */
typedef struct {
    /* A hash table with linear probing, at most a quarter full. */
    sxr_flow_entry *entries;
    uint32_t size, n_entries, n_flows;
    /* Set by a host that gives packets to the core from several threads. */
    bool shared;
    /* Set by the host: the most O-flag copies a second, or 0 to disregard the flag. */
    uint32_t copy_rate;
    /* Set by the host: its channels, among which there may be NULLs. */
    struct sxr_channel *const *channels;
    uint32_t n_channels;
    /* Set by the host: the locators and the SID blocks. */
    uint8_t n_blocks;
    sxr_prefix blocks[SXR_MAX_BLOCKS];
} sxr_node;

/* Adds a zeroed flow to the node, or changes one that is in it and keeps its history and counters.
 * The flow must not move. If the ordering settings change, the order must hold no packets. */
sxr_error sxr_node_set_flow(sxr_node *node, sxr_flow *flow, const sxr_flow_config *config);

/* Frees all that the flow has, but not the flow. Its order must hold no packets. */
void sxr_node_remove_flow(sxr_node *node, sxr_flow *flow);

SXR_INLINE uint32_t sxr_flow_home(const sxr_node *node, uint64_t high, uint64_t low) {
    return sxr_mix(high, low) & (node->size - 1);
}

/* The entry with this key, or the free one where it would go. The table must not be empty. */
SXR_INLINE sxr_flow_entry *sxr_flow_probe_from(const sxr_node *node, uint32_t home, uint64_t high,
                                               uint64_t low) {
    for (uint32_t i = home;; i = (i + 1) & (node->size - 1)) {
        sxr_flow_entry *e = node->entries + i;
        if ((e->high == high && e->low == low) || !e->flow)
            return e;
    }
}

SXR_INLINE sxr_flow_entry *sxr_flow_probe(const sxr_node *node, uint64_t high, uint64_t low) {
    return sxr_flow_probe_from(node, sxr_flow_home(node, high, low), high, low);
}

/* The flow of an address, disregarding the bits `ignored` of its second half. */
SXR_INLINE sxr_flow *sxr_node_find_flow(const sxr_node *node, const uint8_t *address,
                                        uint64_t ignored) {
    if (SXR_UNLIKELY(node->size == 0))
        return NULL;
    return sxr_flow_probe(node, sxr_get64(address), sxr_get64(address + 8) & ~ignored)->flow;
}

/* Whether a packet for this address must be dropped at the edge (RFC 8754, section 5.1). */
SXR_INLINE bool sxr_node_guards(const sxr_node *node, const uint8_t *destination) {
    for (unsigned i = 0; i < node->n_blocks; i++)
        if (sxr_same_prefix(destination, node->blocks[i].address.bytes, node->blocks[i].length))
            return true;
    return false;
}

#endif
