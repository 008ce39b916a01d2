/* A merge flow: its elimination state, its counters and its alarms. */
#ifndef SXR_FLOW_H
#define SXR_FLOW_H

#include "lock.h"
#include "order.h"
#include "recovery.h"

#define SXR_MAX_COPIES 8
#define SXR_MAX_FLOW_SIDS 8

/* Where a flow's packets go, if not to a lookup. */
typedef enum {
    SXR_FLOW_TO_LOOKUP,
    /* Ethernet payloads leave by an interface; IP is looked up. */
    SXR_FLOW_TO_INTERFACE,
    SXR_FLOW_TO_POLICY,
} sxr_flow_output;

typedef struct {
    sxr_address sids[SXR_MAX_FLOW_SIDS];
    uint8_t n_sids;
    /* How many copies of a packet should arrive. */
    uint8_t copies;
    uint8_t output;
    uint32_t window;
    sxr_time reset_timeout;
    /* A depth of 0 turns ordering off. */
    uint32_t order_depth;
    sxr_time order_delay;
} sxr_flow_config;

enum {
    /* Only one copy of each packet arrives. */
    SXR_ALARM_UNPROTECTED = 1,
    /* Several copies arrive, but fewer than expected. */
    SXR_ALARM_DEGRADED = 2,
    /* Copies lag by three quarters of the window or more. */
    SXR_ALARM_SKEW = 4,
};

/* The counters as they were at a review. */
typedef struct {
    uint64_t passed, duplicate, rogue;
} sxr_flow_mark;

typedef struct sxr_flow {
    /* Guards `recovery` when several threads feed the node. */
    bool locked;
    uint8_t output;
    bool ordered;
    uint8_t alarms;
    /* For the host's own use. */
    uint32_t host;
    sxr_recovery recovery;

    sxr_order order;
    sxr_flow_mark reviewed;
    /* What the previous review found. */
    uint8_t suspected;
    sxr_flow_config config;
} sxr_flow;

typedef struct {
    uint64_t passed, duplicate, out_of_order, lost, rogue, resets, late;
} sxr_flow_counters;

/* These two may run beside packets on a node that is `shared`. */
sxr_flow_counters sxr_flow_count(sxr_flow *flow, sxr_time now);

/* Latent error detection (after IEEE 802.1CB, section 7.4.4). The host calls it once a second. An
 * alarm is raised when two reviews that saw traffic agree, and stands until one finds otherwise:
 * a flow that has gone quiet keeps its last alarms. */
void sxr_flow_review(sxr_flow *flow);

#endif
