/* Protection groups. Each has a policy of its own, so a switch touches no route. */
#include "control.h"

#define NAME_SIZE sizeof((vl_api_sixrail_group_t *)0)->name

static sixrail_index by_name;

static sixrail_result find(u32 owner, u8 *name, sixrail_group **group) {
    SIXRAIL_TRY(sixrail_check_name(name, NAME_SIZE));
    u32 index = sixrail_index_get(&by_name, name, NAME_SIZE);
    if (index == SIXRAIL_NONE)
        return SIXRAIL_REFUSE(NO_SUCH_ENTRY, "there is no such group");
    *group = sixrail_main.groups[index];
    return (*group)->config.owner == owner ? SIXRAIL_OK : SIXRAIL_NOT_OWNER;
}

static sixrail_result configure(sixrail_group *group, vl_api_sixrail_group_t *c) {
    sixrail_monitor *working, *protection;
    SIXRAIL_TRY(sixrail_monitor_find(c->working, &working));
    SIXRAIL_TRY(sixrail_monitor_find(c->protection, &protection));
    sxr_group_config config = {
        {&working->core, &protection->core}, c->type, c->hold_off_us * SXR_MICROSECOND};
    SIXRAIL_TRY(sixrail_checked(sxr_group_check(&group->core, &config)));

    vl_api_sixrail_policy_t policy = {
        .owner = c->owner, .table_id = sixrail_main.policies[working->policy].config->table_id};
    memcpy(policy.bsid, c->bsid, sizeof policy.bsid);
    SIXRAIL_TRY(sixrail_group_policy_set(&policy, &group->core, &config, &group->policy));
    sxr_node_set_group(&sixrail_main.node, &group->core, &config, sixrail_clock(vlib_get_main()));
    sixrail_timers_wake();
    group->config = *c;
    return SIXRAIL_OK;
}

/* Without memory for the new lists, the group keeps the old ones. */
void sixrail_group_follow(const sixrail_monitor *monitor) {
    sixrail_group *group = (sixrail_group *)monitor->core.group;
    if (group)
        configure(group, &group->config);
}

sixrail_result sixrail_group_set(vl_api_sixrail_group_t *config) {
    sixrail_group *group, **slot;
    sixrail_result result = find(config->owner, config->name, &group);
    SIXRAIL_TRY(sixrail_check_room());
    if (!result.code && memcmp(config->bsid, group->config.bsid, sizeof config->bsid))
        return SIXRAIL_REFUSE(INVALID_VALUE, "the binding SID of a group cannot change");
    if (result.code != VNET_API_ERROR_NO_SUCH_ENTRY)
        return result.code ? result : configure(group, config);

    if (!(group = sxr_alloc(sizeof *group)))
        return SIXRAIL_NO_MEMORY;
    if ((result = configure(group, config)).code) {
        sxr_free(group);
        return result;
    }
    pool_get(sixrail_main.groups, slot);
    *slot = group;
    sixrail_index_put(&by_name, config->name, NAME_SIZE, slot - sixrail_main.groups);
    return SIXRAIL_OK;
}

sixrail_result sixrail_group_del(u32 owner, u8 *name) {
    sixrail_group *group;
    SIXRAIL_TRY(find(owner, name, &group));
    SIXRAIL_TRY(sixrail_policy_remove(group->policy));
    sxr_group_release(&group->core);
    pool_put_index(sixrail_main.groups, sixrail_index_get(&by_name, name, NAME_SIZE));
    sixrail_index_remove(&by_name, name, NAME_SIZE);
    sxr_free(group);
    return SIXRAIL_OK;
}

void sixrail_group_select(u32 owner, u8 *name, sxr_selection selection, sxr_clock clock) {
    sixrail_group *group;
    if (!find(owner, name, &group).code)
        sxr_group_select(&sixrail_main.node, &group->core, selection, clock);
}
