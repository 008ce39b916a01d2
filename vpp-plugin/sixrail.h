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

/* A client can send any byte for a boolean, and C's bool may hold only 0 or 1. */
#pragma push_macro("bool")
#undef bool
#define bool u8
#include <sixrail.api_types.h>
#pragma pop_macro("bool")

#include "core/channel.h"
#include "core/group.h"
#include "core/labels.h"
#include "core/policer.h"

#define SIXRAIL_NONE (~0u)

/* The graph nodes that serve SIDs, each compiled for a range of behaviours. The first that covers
 * a behaviour gets its packets, so a new behaviour works before it has a node of its own. */
#define SIXRAIL_LOOP_NODES(_)                               \
    _(end, "sixrail-end", SXR_END, SXR_END)                 \
    _(end_x, "sixrail-end-x", SXR_END_X, SXR_END_X)         \
    _(end_dt, "sixrail-end-dt", SXR_END_DT4, SXR_END_DT46)  \
    _(end_r, "sixrail-end-r", SXR_END_R, SXR_END_R)         \
    _(end_bxc, "sixrail-end-bxc", SXR_END_BXC, SXR_END_BXC) \
    _(end_xcopd, "sixrail-end-xcopd", SXR_END_XCOPD, SXR_END_XCOPD)
#define SIXRAIL_ENDPOINT_NODES(_)                   \
    SIXRAIL_LOOP_NODES(_)                           \
    _(end_m, "sixrail-end-m", SXR_END_M, SXR_END_M) \
    _(endpoint, "sixrail-endpoint", SXR_END, SXR_SOURCE)

/* It has no padding, so that it can be hashed. */
typedef struct {
    ip46_address_t address;
    u32 sw_if_index;
    /* By fib_protocol_t. A hop that carries IPv6 has an IPv6 address. */
    u16 carries[FIB_PROTOCOL_IP_MAX];
} sixrail_hop_key;

typedef struct {
    dpo_id_t adjacency[FIB_PROTOCOL_IP_MAX];
    sixrail_hop_key key;
    u32 users, sibling;
    fib_node_index_t path_list;
    fib_node_t fib_node;
} sixrail_hop;

typedef struct {
    CLIB_CACHE_LINE_ALIGN_MARK(hot);
    sxr_sid core;
    /* Where packets go next. `fib` is by fib_protocol_t. */
    u32 fib[FIB_PROTOCOL_IP_MAX];
    u32 hop, policy, sw_if_index;
    /* Tells this SID from an earlier one at the same index. */
    u16 serial;

    /* Its channels are left out, since the core has them. */
    vl_api_sixrail_sid_t config;
    /* A binding SID, locator or source address, which the API does not list as a SID. */
    bool internal;
    u32 installed_fib, locks;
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
    struct sixrail_monitor *monitor;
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

/* These three are allocated one by one too, and the core's pointer to one is a pointer to it. */
typedef struct sixrail_monitor {
    sxr_monitor core;
    u32 policy;
    vl_api_sixrail_monitor_t config;
} sixrail_monitor;

typedef struct {
    sxr_group core;
    u32 policy;
    vl_api_sixrail_group_t config;
} sixrail_group;

typedef struct {
    sxr_policer core;
    vl_api_sixrail_policer_t config;
} sixrail_policer;

typedef struct {
    sxr_time due;
    u32 index;
} sixrail_frame;

typedef struct {
    CLIB_CACHE_LINE_ALIGN_MARK(own);
    /* A FIFO of what waits for its turn. */
    sixrail_frame *frames;
} sixrail_channel_queue;

/* There is one for each name that is configured or that a SID lists. `core.host` is the index. */
typedef struct {
    sxr_channel core;
    /* By thread. */
    sixrail_channel_queue *queues;
    u32 sw_if_index, hw_if_index, port;
    /* To the port's output node, or 0. */
    u16 edge;
    /* These two are NULL unless the channel is configured. */
    vl_api_sixrail_channel_t *config;
    struct sixrail_carrier *carrier;
    u32 users;
    u8 name[64];
} sixrail_channel;

typedef struct sixrail_carrier {
    sixrail_channel *by_vlan[4096];
    u64 channel_kbps;
    u32 n_channels;
    vl_api_sixrail_carrier_t config;
} sixrail_carrier;

typedef struct {
    /* The policy that takes the interface's frames. */
    u32 policy;
    bool edge;
    sixrail_carrier *carrier;
    /* A rate is 0 where there is none. */
    vl_api_sixrail_capacity_t capacity;
    u64 rest_kbps;
    /* The line that all but the channels share. Any thread writes it. */
    sxr_shaper rest __clib_aligned(CLIB_CACHE_LINE_BYTES);
} sixrail_interface;

typedef struct {
    CLIB_CACHE_LINE_ALIGN_MARK(own);
    /* The buffers that wait in ordered flows and in channels. */
    u32 n_held;
    /* Those flows and channels, and when the timer of each next runs. */
    u32 *holding, *shaping;
    sxr_time wake_at, shape_at;
    /* Buffers that ordering has released and that have yet to be sent on. */
    u32 *released;
    /* The main loop from which packets may take short cuts again. */
    u32 direct_from;
    /* Room for one whole frame. */
    u8 *scratch;
} sixrail_thread;

/* The header of a message on the packet socket, in little-endian order. A packet follows. */
typedef struct {
    u8 version;
    /* SIXRAIL_INJECT, or the sxr_limit of a punt. */
    u8 kind;
    u16 reserved;
    u32 table_id;
    /* For a punt: where the packet came in, its whole size, when, in nanoseconds of Unix time, and
     * the SID that it met, or :: at an interface's address. */
    u32 sw_if_index, size;
    u64 time;
    u8 sid[16];
} sixrail_message;

#define SIXRAIL_MESSAGE_VERSION 1
#define SIXRAIL_INJECT 255

#define SIXRAIL_FLOW_COUNTERS(_) \
    _(passed) _(duplicate) _(out_of_order) _(lost) _(rogue) _(resets) _(late)

typedef struct {
    sxr_node node;
    /* Pools. */
    sixrail_sid *sids;
    sixrail_policy *policies;
    sixrail_steering *steerings;
    sixrail_flow **flows;
    sixrail_hop *hops;
    sixrail_carrier **carriers;
    sixrail_monitor **monitors;
    sixrail_group **groups;
    /* A free place holds NULL. */
    sixrail_channel **channels;
    /* Vectors by sw_if_index and by thread. */
    sixrail_interface *interfaces;
    sixrail_thread *threads;

    vlib_combined_counter_main_t sid_counters, policy_counters;
    /* Where the core's counters start among VPP's error counters. */
    u32 first_counter;
    u32 order_queue;
    /* For each edge of ip6-rewrite to a port, the plugin's own, or 0. */
    u16 outputs[1024];
    /* The connection that takes each kind of punt, or -1. */
    int listeners[SXR_PUNTS];

    /* Zeroed while `has_global` is false. */
    vl_api_sixrail_global_t global;
    bool has_global;

    u16 serial, msg_id_base;
    /* SIDs and steering outrank routes; locators and the source address yield to them. */
    fib_source_t fib_source, fallback_source;

    /* Any thread writes it. */
    sxr_limiter limiter __clib_aligned(CLIB_CACHE_LINE_BYTES);
    /* When a thread last ran, to within SIXRAIL_HEARTBEAT. */
    sxr_time ran_at __clib_aligned(CLIB_CACHE_LINE_BYTES);
    bool ran_locked;
} sixrail_main_t;

extern sixrail_main_t sixrail_main;
extern vlib_node_registration_t sixrail_endpoint_node, sixrail_encap_node, sixrail_order_node,
    sixrail_order_timer_node, sixrail_channel_timer_node, sixrail_path_timer_node,
    sixrail_counters_node;

SXR_INLINE sxr_time sixrail_now(vlib_main_t *vm) {
    return vlib_time_now(vm) * SXR_SECOND;
}

SXR_INLINE sxr_clock sixrail_clock(vlib_main_t *vm) {
    return (sxr_clock){.now = sixrail_now(vm), .wall = unix_time_now_nsec()};
}

#define SIXRAIL_HEARTBEAT (2000 * SXR_MICROSECOND)

/* threads.c: adds the time since a thread last ran to the node's stalls, if it was long. */
void sixrail_note_running(sxr_time now);

/* The time for code that may judge a flow's packets. */
SXR_INLINE sxr_time sixrail_awake(vlib_main_t *vm) {
    sxr_time now = sixrail_now(vm);
    if (SXR_UNLIKELY(now > clib_atomic_load_acq_n(&sixrail_main.ran_at) + SIXRAIL_HEARTBEAT))
        sixrail_note_running(now);
    return now;
}

SXR_INLINE sxr_time sixrail_flow_time(vlib_main_t *vm) {
    return sxr_flow_time(&sixrail_main.node, sixrail_awake(vm));
}

SXR_INLINE bool sixrail_is_group(const sixrail_policy *policy) {
    return policy->core.config.mode == SXR_PROTECTED;
}

SXR_INLINE void sixrail_count(vlib_main_t *vm, sxr_counter counter, u32 n) {
    vm->error_main.counters[sixrail_main.first_counter + counter] += n;
}

/* Has the monitors' timers looked at again. Any thread may call it. */
void sixrail_timers_wake(void);
/* Empties a flow's order before it changes. The flow's thread sends the packets on. */
void sixrail_order_flush(sixrail_flow *flow);
/* Drops what waits in a channel, under the barrier. */
void sixrail_channel_discard(sixrail_channel *channel);

#endif
