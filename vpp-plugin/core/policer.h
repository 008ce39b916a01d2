/* Policers, which hold a reserved path to its rate. */
#ifndef SXR_POLICER_H
#define SXR_POLICER_H

#include "node.h"
#include "shaper.h"

#define SXR_MAX_POLICERS (1 << 20)
/* How far a path may run ahead of its rate. */
#define SXR_POLICER_BURST (20000 * SXR_MICROSECOND)

typedef struct {
    sxr_shaper line;
    uint64_t passed, excess;
    /* A Path Segment, or an End.XCopd SID with its label. */
    sxr_address match;
} sxr_policer;

/* Adds a zeroed policer to the node, or changes the rate of one. The policer must not move. */
sxr_error sxr_node_set_policer(sxr_node *node, sxr_policer *policer, const sxr_address *match,
                               uint64_t kilobits_per_second);
void sxr_node_remove_policer(sxr_node *node, sxr_policer *policer);

/* Whether an IPv6 packet of this size is within the rate, as an Ethernet frame on the line. */
SXR_INLINE bool sxr_police(sxr_policer *policer, uint32_t size, sxr_time now, bool shared) {
    bool passes = sxr_shape(&policer->line, size + SXR_ETHERNET_SIZE, now, shared) != SXR_NEVER;
    uint64_t *count = passes ? &policer->passed : &policer->excess;
    if (shared)
        __atomic_fetch_add(count, 1, __ATOMIC_RELAXED);
    else
        ++*count;
    return passes;
}

#endif
