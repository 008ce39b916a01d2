/* Changing the plugin's objects. sixrail.api says what each `set` and `del` does. */
#ifndef SIXRAIL_CONTROL_H
#define SIXRAIL_CONTROL_H

#include <vnet/fib/fib_table.h>

#include "../sixrail.h"

/* `code` is 0, or a VNET_API_ERROR with its cause. */
typedef struct {
    int code;
    const char *cause;
} sixrail_result;

#define SIXRAIL_OK ((sixrail_result){0, ""})
#define SIXRAIL_REFUSE(code, cause) ((sixrail_result){VNET_API_ERROR_##code, cause})
#define SIXRAIL_NOT_OWNER SIXRAIL_REFUSE(INSTANCE_IN_USE, "it belongs to another owner")
#define SIXRAIL_NO_MEMORY \
    SIXRAIL_REFUSE(LIMIT_EXCEEDED, "out of memory; raise VPP's main-heap-size")

/* Returns from the calling function on a refusal. */
#define SIXRAIL_TRY(call)              \
    do {                               \
        sixrail_result tried = (call); \
        if (tried.code)                \
            return tried;              \
    } while (0)

static inline sixrail_result sixrail_checked(sxr_error error) {
    if (!error)
        return SIXRAIL_OK;
    return strcmp(error, SXR_OUT_OF_MEMORY) ? SIXRAIL_REFUSE(INVALID_VALUE, error)
                                            : SIXRAIL_NO_MEMORY;
}

/* memory.c: comes before all that may add to a pool, an index or the FIB. */
sixrail_result sixrail_check_room(void);

/* index.c: from a key of up to 256 bytes to an index. A zeroed one is empty. */
typedef struct {
    uword *hash;
} sixrail_index;

u32 sixrail_index_get(sixrail_index *index, const void *key, u32 size);
void sixrail_index_put(sixrail_index *index, const void *key, u32 size, u32 value);
void sixrail_index_remove(sixrail_index *index, const void *key, u32 size);
/* Over all indexes. */
u32 sixrail_keys_in_use(void);
/* Checks a string of the API and zeroes what follows it, so that all of it can be a key. */
sixrail_result sixrail_check_name(u8 *name, u32 size);

/* fib.c */
sixrail_result sixrail_find_table(fib_protocol_t protocol, u32 table_id, u32 *fib);
fib_prefix_t sixrail_prefix6(const u8 *address, u8 length);
/* Refuses a prefix that a SID, a steering rule or an interface has already. */
sixrail_result sixrail_check_vacant(u32 fib, const fib_prefix_t *prefix);
/* Points a prefix at an object, adding the entry or changing it in place. */
void sixrail_install(u32 fib, const fib_prefix_t *prefix, fib_source_t source, dpo_type_t type,
                     u32 index);

/* The first neighbour on the route to an address, as sixrail_way_get has it. */
sixrail_result sixrail_way(u32 table_id, const u8 *address, u32 *sw_if_index, u8 *next_hop,
                           u8 *source);

/* hop.c. A key must pass the check before it is used. Releasing SIXRAIL_NONE does nothing. */
sixrail_result sixrail_hop_check(const sixrail_hop_key *key);
u32 sixrail_hop_use(const sixrail_hop_key *key);
void sixrail_hop_release(u32 index);
void sixrail_hops_forget_interface(u32 sw_if_index);

/* label.c */
sixrail_result sixrail_label_set(const vl_api_sixrail_label_t *config);
sixrail_result sixrail_label_del(u8 owner, const u8 *in_sid);
typedef void sixrail_label_visitor(vl_api_sixrail_label_t *config, sxr_traffic traffic,
                                   void *context);
void sixrail_labels_walk(sixrail_label_visitor *visit, void *context);

/* carrier.c */
sixrail_result sixrail_carrier_set(vl_api_sixrail_carrier_t *config);
sixrail_result sixrail_carrier_del(u32 owner, u8 *name);
sixrail_result sixrail_carrier_find(u8 *name, sixrail_carrier **carrier);

/* output.c: the edge to an interface's port, or 0 if it can have none. */
u16 sixrail_output_edge(u32 sw_if_index);

/* port.c */
sixrail_result sixrail_capacity_set(const vl_api_sixrail_capacity_t *config);
sixrail_result sixrail_capacity_del(u32 owner, u32 sw_if_index);
/* Sets a port's limit after a change to its carrier or channels. It takes SIXRAIL_NONE too. */
void sixrail_port_share(u32 sw_if_index);

/* monitor.c */
sixrail_result sixrail_monitor_set(vl_api_sixrail_monitor_t *config);
sixrail_result sixrail_monitor_del(u32 owner, u8 *name);
sixrail_result sixrail_monitor_find(u8 *name, sixrail_monitor **monitor);
/* Whether the monitor can follow its policy to a Path Segment and a table, and doing so. */
sixrail_result sixrail_monitor_check_policy(const sixrail_monitor *monitor, const u8 *path_segment,
                                            u32 fib);
void sixrail_monitor_follow(sixrail_monitor *monitor);

/* group.c */
sixrail_result sixrail_group_set(vl_api_sixrail_group_t *config);
sixrail_result sixrail_group_del(u32 owner, u8 *name);
void sixrail_group_select(u32 owner, u8 *name, sxr_selection selection, sxr_clock clock);
/* Gives a monitor's group, if it has one, the monitor's list. */
void sixrail_group_follow(const sixrail_monitor *monitor);

/* policer.c */
sixrail_result sixrail_policer_set(const vl_api_sixrail_policer_t *config);
sixrail_result sixrail_policer_del(u32 owner, const u8 *match);

/* channel.c */
sixrail_result sixrail_channel_set(vl_api_sixrail_channel_t *config);
sixrail_result sixrail_channel_del(u32 owner, u8 *name);
/* Takes a checked name, and makes a channel that is not configured if there is none. */
sixrail_channel *sixrail_channel_use(const u8 *name);
void sixrail_channel_release(sixrail_channel *channel);
void sixrail_channels_refresh(const sixrail_carrier *carrier);

typedef struct {
    vlib_counter_t sent, received;
    u64 excess;
} sixrail_channel_traffic;

sixrail_channel_traffic sixrail_channel_count(const sixrail_channel *channel);

static inline u32 sixrail_channel_size(const vl_api_sixrail_channel_t *config) {
    return sizeof *config + config->map_length;
}

/* sid.c */
sixrail_result sixrail_sid_set(vl_api_sixrail_sid_t *config);
/* NULL if there is none. */
const sixrail_sid *sixrail_sid_find(const u8 *address);
sixrail_result sixrail_sid_del(u32 owner, const u8 *address);
/* For binding SIDs, locators and the source address. `*index` is SIXRAIL_NONE to add one. */
sixrail_result sixrail_internal_sid_set(u32 *index, const sxr_sid *core, u32 table_id, u32 policy);
void sixrail_sid_remove(u32 index);
void sixrail_sids_forget_interface(u32 sw_if_index);

/* policy.c */
sixrail_result sixrail_policy_set(const vl_api_sixrail_policy_t *config);
sixrail_result sixrail_policy_del(u32 owner, const u8 *bsid);
/* For a group's policy, whose `config` has no lists. */
sixrail_result sixrail_group_policy_set(const vl_api_sixrail_policy_t *config,
                                        const sxr_group *group, const sxr_group_config *paths,
                                        u32 *index);
sixrail_result sixrail_policy_remove(u32 index);
sixrail_result sixrail_policy_find(const u8 *bsid, u32 *index);
/* Moves an object's use from one policy to another. Either may be SIXRAIL_NONE. */
void sixrail_policy_use(u32 *used, u32 policy);
dpo_type_t sixrail_policy_dpo(void);
/* Chooses every list's source address and MTU again. */
void sixrail_policies_refresh(void);

static inline u32 sixrail_policy_size(const vl_api_sixrail_policy_t *config) {
    return sizeof *config + config->n_lists * sizeof *config->lists;
}

/* steering.c */
sixrail_result sixrail_steering_set(vl_api_sixrail_steering_t *config);
sixrail_result sixrail_steering_del(u32 owner, u8 *name);
void sixrail_steerings_forget_interface(u32 sw_if_index);

/* flow.c */
sixrail_result sixrail_flow_set(vl_api_sixrail_flow_t *config);
sixrail_result sixrail_flow_del(u32 owner, u8 *name);
void sixrail_flows_forget_interface(u32 sw_if_index);

/* global.c */
sixrail_result sixrail_oam_set(u32 copy_rate);
sixrail_result sixrail_global_set(const vl_api_sixrail_global_t *config);
sixrail_result sixrail_global_del(u32 owner);

/* interface.c */
sixrail_result sixrail_check_interface(u32 sw_if_index);
/* For whole Ethernet frames, in or out. */
sixrail_result sixrail_check_port(u32 sw_if_index);
sixrail_result sixrail_edge_set(u32 sw_if_index, bool edge);
/* Gives an interface's frames to a policy, or with SIXRAIL_NONE back to VPP. */
void sixrail_interface_steer(u32 sw_if_index, u32 policy);

/* host_link.c */
typedef struct {
    u32 ifindex, mtu;
    u8 mac[6];
    bool offloads;
} sixrail_host_link;

sixrail_result sixrail_host_link_get(u8 *name, sixrail_host_link *link);
sixrail_result sixrail_host_link_follow(u32 sw_if_index, u32 ifindex, u32 min_mtu);

/* note.c */
typedef struct {
    u32 owner;
    u8 key[256];
    u8 *value;
    u16 length;
} sixrail_note;

extern sixrail_note *sixrail_notes;
sixrail_result sixrail_note_set(u32 owner, u8 *key, const u8 *value, u16 length);

/* Makes the function show_<what> a command. */
#define SIXRAIL_SHOW(what)                              \
    VLIB_CLI_COMMAND(show_##what##_command, static) = { \
        .path = "show sixrail " #what,                  \
        .short_help = "show sixrail " #what,            \
        .function = show_##what,                        \
    }

/* plugin.c: a drop reason or an event, over all threads. */
u64 sixrail_counter_total(sxr_counter counter);

#endif
