/* Path monitors: each is one end of a two-way path, with its checks, measurements and counts. */
#ifndef SXR_MONITOR_H
#define SXR_MONITOR_H

#include "continuity.h"
#include "delay.h"
#include "loss.h"
#include "node.h"

#define SXR_MAX_MONITORS 4096
#define SXR_TOO_MANY_MONITORS "the node is at the limit \"pathMonitors\" of 4096"

/* The steady time, and nanoseconds of Unix time for timestamps. */
typedef struct {
    sxr_time now;
    uint64_t wall;
    /* For how long a message had waited in the host's queues by then, if the host knows. */
    sxr_time waited;
} sxr_clock;

/* Intervals are in microseconds, and 0 turns a function off. */
typedef struct {
    sxr_address reverse;
    uint32_t check_interval, delay_interval, loss_interval;
    uint8_t multiplier, traffic_class;
    bool delay_by_hop, payload_form;
    /* The host's number for the policy's table. */
    uint32_t table;
} sxr_monitor_config;

typedef struct {
    sxr_tally tally;
} __attribute__((aligned(SXR_CACHE_LINE))) sxr_thread_tally;

typedef struct {
    /* When the session's state or defect last changed, in Unix time. */
    uint64_t since;
    sxr_session session;
    sxr_delay delay;
    sxr_loss loss;
} sxr_findings;

typedef struct sxr_monitor {
    /* Data packets read only these two. A 1+1 group discards what its other path brings. */
    sxr_thread_tally *tallies;
    bool discards;

    sxr_monitor_config config;
    sxr_list list;
    uint32_t o_flag_every, slot;
    struct sxr_group *group;

    /* The node's timers' lock guards the rest. */
    sxr_findings found;
    uint8_t known_state, known_defect;
    sxr_time changed_at, delay_at, loss_at;
    /* Limits of the path's own, so that a flood on one path starves no other. */
    sxr_time answers_due, punts_due;
} sxr_monitor;

/* Whether a monitor, which may be zeroed, could follow a policy with this Path Segment. */
sxr_error sxr_monitor_check_path(const sxr_node *node, const sxr_monitor *monitor,
                                 const sxr_address *path_segment);

/* Adds a zeroed monitor to the node, or changes one and keeps what it has found. The monitor must
 * not move. It takes a copy of the policy's list, so the host calls this again when that changes,
 * also by sxr_policy_route. Then the host looks at sxr_timers_due. */
sxr_error sxr_node_set_monitor(sxr_node *node, sxr_monitor *monitor,
                               const sxr_monitor_config *config, const sxr_policy *policy,
                               sxr_clock clock);

/* Frees all that the monitor has, but not the monitor. It must be in no group. */
void sxr_node_remove_monitor(sxr_node *node, sxr_monitor *monitor);

/* The rest may run beside packets. */
sxr_tally sxr_monitor_tally(const sxr_node *node, const sxr_monitor *monitor);
sxr_findings sxr_monitor_findings(sxr_node *node, const sxr_monitor *monitor);

/* When the host must next call sxr_timers_run, or SXR_NEVER. */
SXR_INLINE sxr_time sxr_timers_due(const sxr_node *node) {
    return node->timers.n ? __atomic_load_n(&node->timers.due, __ATOMIC_RELAXED) : SXR_NEVER;
}

/* Runs the timers up to the next that has a packet to send, writes that to `out`, which holds
 * SXR_ACH6_MAX_SIZE, and gives its size. The host routes it in `*table` as the node's own, counts
 * SXR_EVENT_ACH6_SENT, and calls again until it gets 0. One thread at a time may do so. */
uint32_t sxr_timers_run(sxr_node *node, sxr_clock clock, uint8_t *out, uint32_t *table);

/* Whether a path or a group has changed since the last call. The host asks after it has run the
 * timers, and tells the agent. */
SXR_INLINE bool sxr_paths_changed(sxr_node *node) {
    return __atomic_exchange_n(&node->timers.changed, false, __ATOMIC_RELAXED);
}

/* For the core, under the lock: draws the conclusions from what a monitor has found, and sets its
 * timer. It gives whether the timers are due sooner than they were. */
bool sxr_monitor_settle(sxr_node *node, sxr_monitor *monitor, sxr_clock clock);

/* What names the monitor in BFD and in loss measurement. Its last six bits are 0. */
SXR_INLINE uint32_t sxr_monitor_identifier(const sxr_monitor_config *config) {
    const uint8_t *reverse = config->reverse.bytes;
    uint32_t identifier = sxr_mix(sxr_get64(reverse), sxr_get64(reverse + 8)) << 6;
    return identifier ? identifier : 1 << 6;
}

#endif
