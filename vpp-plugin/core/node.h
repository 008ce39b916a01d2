/* What belongs to a node as a whole: its tables of flows and paths, its channels, its settings and
 * the edge of its domain. */
#ifndef SXR_NODE_H
#define SXR_NODE_H

#include "flow.h"
#include "table.h"

#define SXR_MAX_FLOWS 65536
#define SXR_TOO_MANY_FLOWS "the node is at the limit \"mergeFlows\" of 65536"
#define SXR_MAX_BLOCKS 32
#define SXR_MAX_CHANNEL_TYPES 16

typedef struct {
    sxr_address address;
    uint8_t length;
} sxr_prefix;

typedef struct {
    sxr_time due;
    struct sxr_monitor *monitor;
} sxr_timer;

/* The monitors' timers, and all else of monitors and groups that changes as they run. */
typedef struct {
    bool locked, changed;
    /* A run of the timers has come up to `cursor`, and `soonest` is the earliest before it. */
    uint32_t n, cursor;
    sxr_timer *slots;
    sxr_time due, soonest, resumed_at;
    /* The count of changes to groups. */
    uint64_t serial;
    /* The limit on echo replies that take no path. */
    sxr_time answers_due;
} sxr_timers;

/* A zeroed node is ready for use. */
typedef struct {
    /* By merging SID with the flow ID, and by what each matches. */
    sxr_table flows, policers;
    /* The monitors, by the Path Segments of what they receive and of what they send. */
    sxr_table arrivals, departures;
    uint32_t n_flows;
    /* Set first of all by a host that gives packets to the core from several threads. */
    bool shared;
    uint32_t n_threads;
    /* Set by a host whose clock runs on while it is kept from running: for how long that was. */
    sxr_time stalled;
    /* Set by the host: the most O-flag copies a second, or 0 to disregard the flag. */
    uint32_t copy_rate;
    /* Set by the host: its channels, among which there may be NULLs. */
    struct sxr_channel *const *channels;
    uint32_t n_channels;
    /* Set by the host: the locators and the SID blocks. */
    uint8_t n_blocks;
    sxr_prefix blocks[SXR_MAX_BLOCKS];
    /* See ach6.h. */
    uint8_t end_to_end_option, hop_by_hop_option, n_listened;
    uint16_t listened[SXR_MAX_CHANNEL_TYPES];

    sxr_timers timers __attribute__((aligned(SXR_CACHE_LINE)));
} sxr_node;

/* Adds a zeroed flow to the node, or changes one that is in it and keeps its history and counters.
 * The flow must not move. If the ordering settings change, the order must hold no packets. */
sxr_error sxr_node_set_flow(sxr_node *node, sxr_flow *flow, const sxr_flow_config *config);

/* Frees all that the flow has, but not the flow. Its order must hold no packets. */
void sxr_node_remove_flow(sxr_node *node, sxr_flow *flow);

/* The time of the flows' histories. Copies wait in their queues during a stall, and a flow that
 * took it for silence would pass the second copy of what it had passed just before. */
SXR_INLINE sxr_time sxr_flow_time(const sxr_node *node, sxr_time now) {
    sxr_time stalled = __atomic_load_n(&node->stalled, __ATOMIC_RELAXED);
    return now > stalled ? now - stalled : 0;
}

/* Whether a packet for this address must be dropped at the edge (RFC 8754, section 5.1). */
SXR_INLINE bool sxr_node_guards(const sxr_node *node, const uint8_t *destination) {
    for (unsigned i = 0; i < node->n_blocks; i++)
        if (sxr_same_prefix(destination, node->blocks[i].address.bytes, node->blocks[i].length))
            return true;
    return false;
}

#endif
