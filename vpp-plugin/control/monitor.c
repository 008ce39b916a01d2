/* Path monitors. */
#include "control.h"

#define NAME_SIZE sizeof((vl_api_sixrail_monitor_t *)0)->name

static sixrail_index by_name;

sixrail_result sixrail_monitor_find(u8 *name, sixrail_monitor **monitor) {
    SIXRAIL_TRY(sixrail_check_name(name, NAME_SIZE));
    u32 index = sixrail_index_get(&by_name, name, NAME_SIZE);
    if (index == SIXRAIL_NONE)
        return SIXRAIL_REFUSE(NO_SUCH_ENTRY, "there is no such monitor");
    *monitor = sixrail_main.monitors[index];
    return SIXRAIL_OK;
}

static sixrail_result configure(sixrail_monitor *monitor, const vl_api_sixrail_monitor_t *c,
                                const sixrail_policy *policy) {
    sxr_monitor_config config = {
        .check_interval = c->check_interval_us,
        .multiplier = c->multiplier,
        .delay_interval = c->delay_interval_us,
        .delay_by_hop = c->delay_by_hop,
        .loss_interval = c->loss_interval_us,
        .traffic_class = c->traffic_class,
        .payload_form = c->payload_form,
        .table = policy->fib,
    };
    memcpy(&config.reverse, c->reverse_path_segment, sizeof config.reverse);
    SIXRAIL_TRY(
        sixrail_checked(sxr_node_set_monitor(&sixrail_main.node, &monitor->core, &config,
                                             &policy->core, sixrail_clock(vlib_get_main()))));
    sixrail_timers_wake();
    return SIXRAIL_OK;
}

sixrail_result sixrail_monitor_check_policy(const sixrail_monitor *monitor, const u8 *path_segment,
                                            u32 fib) {
    if (monitor->core.group && fib != monitor->core.config.table)
        return SIXRAIL_REFUSE(INSTANCE_IN_USE, "the policies of a group must be in one table");
    return sixrail_checked(sxr_monitor_check_path(&sixrail_main.node, &monitor->core,
                                                  (const sxr_address *)path_segment));
}

void sixrail_monitor_follow(sixrail_monitor *monitor) {
    configure(monitor, &monitor->config, sixrail_main.policies + monitor->policy);
}

static void move_to(sixrail_monitor *monitor, u32 policy) {
    if (monitor->policy != SIXRAIL_NONE)
        sixrail_main.policies[monitor->policy].monitor = NULL;
    if (policy != SIXRAIL_NONE)
        sixrail_main.policies[policy].monitor = monitor;
    sixrail_policy_use(&monitor->policy, policy);
}

sixrail_result sixrail_monitor_set(vl_api_sixrail_monitor_t *config) {
    sixrail_main_t *sm = &sixrail_main;
    sixrail_monitor *monitor = NULL, **slot;
    u32 index;

    SIXRAIL_TRY(sixrail_check_room());
    SIXRAIL_TRY(sixrail_check_name(config->name, NAME_SIZE));
    SIXRAIL_TRY(sixrail_policy_find(config->policy_bsid, &index));
    const sixrail_policy *policy = sm->policies + index;
    if (!sixrail_monitor_find(config->name, &monitor).code) {
        if (monitor->config.owner != config->owner)
            return SIXRAIL_NOT_OWNER;
        SIXRAIL_TRY(
            sixrail_monitor_check_policy(monitor, policy->config->path_segment, policy->fib));
        SIXRAIL_TRY(configure(monitor, config, policy));
    } else {
        if (pool_elts(sm->monitors) == SXR_MAX_MONITORS)
            return SIXRAIL_REFUSE(LIMIT_EXCEEDED, SXR_TOO_MANY_MONITORS);
        if (!(monitor = sxr_alloc(sizeof *monitor)))
            return SIXRAIL_NO_MEMORY;
        sixrail_result result = configure(monitor, config, policy);
        if (result.code) {
            sxr_free(monitor);
            return result;
        }
        monitor->policy = SIXRAIL_NONE;
        pool_get(sm->monitors, slot);
        *slot = monitor;
        sixrail_index_put(&by_name, config->name, NAME_SIZE, slot - sm->monitors);
    }
    monitor->config = *config;
    move_to(monitor, index);
    sixrail_group_follow(monitor);
    return SIXRAIL_OK;
}

sixrail_result sixrail_monitor_del(u32 owner, u8 *name) {
    sixrail_monitor *monitor;
    SIXRAIL_TRY(sixrail_monitor_find(name, &monitor));
    if (monitor->config.owner != owner)
        return SIXRAIL_NOT_OWNER;
    if (monitor->core.group)
        return SIXRAIL_REFUSE(INSTANCE_IN_USE, "a group has the monitor");
    move_to(monitor, SIXRAIL_NONE);
    sxr_node_remove_monitor(&sixrail_main.node, &monitor->core);
    pool_put_index(sixrail_main.monitors, sixrail_index_get(&by_name, name, NAME_SIZE));
    sixrail_index_remove(&by_name, name, NAME_SIZE);
    sxr_free(monitor);
    return SIXRAIL_OK;
}
