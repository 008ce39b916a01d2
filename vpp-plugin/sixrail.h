/* The plugin's state: the core's objects, each with its place in VPP's FIB and graph.
 *
 * control/ changes it on the main thread, under the worker barrier. nodes/ reads it. Each object
 * keeps the API message that set it, in host byte order, as `config`. */
#ifndef SIXRAIL_H
#define SIXRAIL_H

#include <vnet/dpo/dpo.h>
#include <vnet/fib/fib_node.h>
#include <vnet/fib/fib_source.h>
#include <vnet/ip/ip.h>
#include <vnet/vnet.h>

#include <sixrail.api_types.h>

#include "core/icmp.h"
#include "core/node.h"
#include "core/policy.h"
#include "core/sid.h"

#define SIXRAIL_NONE (~0u)

/* The graph nodes that serve SIDs, each compiled for a range of behaviours. The first that covers
 * a behaviour gets its packets, so a new behaviour works before it has a node of its own. */
#define SIXRAIL_SPECIAL_NODES(_)                           \
    _(end, "sixrail-end", SXR_END, SXR_END)                \
    _(end_x, "sixrail-end-x", SXR_END_X, SXR_END_X)        \
    _(end_dt, "sixrail-end-dt", SXR_END_DT4, SXR_END_DT46) \
    _(end_r, "sixrail-end-r", SXR_END_R, SXR_END_R)        \
    _(end_m, "sixrail-end-m", SXR_END_M, SXR_END_M)
#define SIXRAIL_ENDPOINT_NODES(_) \
    SIXRAIL_SPECIAL_NODES(_) _(endpoint, "sixrail-endpoint", SXR_END, SXR_SOURCE)

typedef struct {
    CLIB_CACHE_LINE_ALIGN_MARK(hot);
    sxr_sid core;
    /* Where packets go next. The arrays are by fib_protocol_t. */
    u32 fib[FIB_PROTOCOL_IP_MAX];
    dpo_id_t adjacency[FIB_PROTOCOL_IP_MAX];
    u32 policy, sw_if_index;
    /* Tells this SID from an earlier one at the same index. */
    u16 serial;

    vl_api_sixrail_sid_t config;
    /* A binding SID, locator or source address, which the API does not list as a SID. */
    bool internal;
    u32 installed_fib, locks;
    fib_node_t fib_node;
    fib_node_index_t path_list;
    u32 sibling;
} sixrail_sid;

/* The way to a list's first segment, kept current by the FIB. */
typedef struct {
    dpo_id_t dpo;
    fib_node_index_t entry;
    u32 sibling;
} sixrail_route;

typedef struct {
    sxr_policy core;
    sixrail_route *routes;
    u32 fib;

    vl_api_sixrail_policy_t *config;
    u32 binding_sid;
    /* `users` are the objects that name the policy. `locks` keep its memory. */
    u32 users, locks;
    fib_node_t fib_node;
} sixrail_policy;

typedef struct {
    vl_api_sixrail_steering_t config;
    u32 policy, fib;
} sixrail_steering;

/* Flows are allocated one by one, since the core points at them. `core.host` is the index. */
typedef struct {
    sxr_flow core;
    u32 policy, sw_if_index;
    u16 serial;
    /* Whether the flow is in its thread's `holding`. */
    bool listed;
    vl_api_sixrail_flow_t config;
} sixrail_flow;

typedef struct {
    /* The policy that takes the interface's frames. */
    u32 policy;
    bool edge;
} sixrail_interface;

typedef struct {
    CLIB_CACHE_LINE_ALIGN_MARK(own);
    sxr_limiter limiter;
    /* The ordered flows that hold packets, how many those are, and when the timer next runs. */
    u32 *holding;
    u32 n_held;
    sxr_time wake_at;
    /* Buffers that ordering has released and that have yet to be sent on. */
    u32 *released;
    /* Room for one whole frame. */
    u8 *scratch;
} sixrail_thread;

#define SIXRAIL_FLOW_COUNTERS(_) \
    _(passed) _(duplicate) _(out_of_order) _(lost) _(rogue) _(resets) _(late)

typedef struct {
    sxr_node node;
    /* Pools. */
    sixrail_sid *sids;
    sixrail_policy *policies;
    sixrail_steering *steerings;
    sixrail_flow **flows;
    /* Vectors by sw_if_index and by thread. */
    sixrail_interface *interfaces;
    sixrail_thread *threads;

    vlib_combined_counter_main_t sid_counters, policy_counters;
    /* Where the core's counters start among VPP's error counters. */
    u32 first_counter;
    u32 order_queue;

    /* Zeroed while `has_global` is false. */
    vl_api_sixrail_global_t global;
    bool has_global;

    u16 serial, msg_id_base;
    /* SIDs and steering outrank routes; locators and the source address yield to them. */
    fib_source_t fib_source, fallback_source;
} sixrail_main_t;

extern sixrail_main_t sixrail_main;
extern vlib_node_registration_t sixrail_endpoint_node, sixrail_encap_node, sixrail_order_node,
    sixrail_order_timer_node, sixrail_counters_node;

SXR_INLINE sxr_time sixrail_now(vlib_main_t *vm) {
    return vlib_time_now(vm) * SXR_SECOND;
}

SXR_INLINE void sixrail_count(vlib_main_t *vm, sxr_counter counter, u32 n) {
    vm->error_main.counters[sixrail_main.first_counter + counter] += n;
}

/* Empties a flow's order before it changes. The flow's thread sends the packets on. */
void sixrail_order_flush(sixrail_flow *flow);

#endif
