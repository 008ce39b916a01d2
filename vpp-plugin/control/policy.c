/* Policies. Each list is stacked on the FIB entry of its first segment, which saves a lookup for
 * every packet and tells the policy when the route or its MTU changes. */
#include <vnet/fib/fib_entry_track.h>
#include <vnet/ip/ip_sas.h>

#include "control.h"

static sixrail_index by_bsid;
static fib_node_type_t fib_node_type;
static dpo_type_t dpo_type;

dpo_type_t sixrail_policy_dpo(void) {
    return dpo_type;
}

static sxr_address source_for(const sixrail_policy *policy, u32 list) {
    sxr_address source;
    memcpy(&source, sixrail_main.global.source, sizeof source);
    u32 sw_if_index = fib_entry_get_resolving_interface(policy->routes[list].entry);
    if (sxr_is_unspecified(source.bytes) && sw_if_index != SIXRAIL_NONE) {
        ip6_address_t first, chosen;
        memcpy(&first, policy->core.lists[list].config.segments, sizeof first);
        if (ip6_sas_by_sw_if_index(sw_if_index, &first, &chosen))
            memcpy(&source, &chosen, sizeof source);
    }
    return source;
}

/* A route can change while the workers run, so it takes the barrier where a write is not atomic. */
static void restack(sixrail_policy *policy) {
    u32 i;
    vec_foreach_index (i, policy->routes) {
        dpo_id_t via = DPO_INVALID;
        fib_entry_contribute_forwarding(policy->routes[i].entry, FIB_FORW_CHAIN_TYPE_UNICAST_IP6,
                                        &via);
        dpo_stack_from_node(sixrail_encap_node.index, &policy->routes[i].dpo, &via);
        sxr_address source = source_for(policy, i);
        bool differs =
            !policy->core.config.insert &&
            memcmp(&source, policy->core.lists[i].header + SXR_IP6_SOURCE, sizeof source);
        if (differs)
            vlib_worker_thread_barrier_sync(vlib_get_main());
        sxr_policy_route(&policy->core, i, &source, dpo_get_mtu(&via));
        if (differs && policy->monitor)
            sixrail_monitor_follow(policy->monitor);
        if (differs)
            vlib_worker_thread_barrier_release(vlib_get_main());
        dpo_reset(&via);
    }
}

void sixrail_policies_refresh(void) {
    sixrail_policy *policy;
    pool_foreach (policy, sixrail_main.policies)
        restack(policy);
}

static void untrack(sixrail_route *routes) {
    sixrail_route *route;
    vec_foreach (route, routes) {
        dpo_reset(&route->dpo);
        fib_entry_untrack(route->entry, route->sibling);
    }
    vec_free(routes);
}

static void track(sixrail_policy *policy, u32 fib) {
    sixrail_route *old = policy->routes, *routes = NULL;
    u32 old_fib = policy->fib;
    /* Tracking can walk back to the policy, which then has nothing to restack yet. */
    policy->routes = NULL;
    fib_table_lock(fib, FIB_PROTOCOL_IP6, sixrail_main.fib_source);
    for (u32 i = 0; i < policy->core.config.n_lists; i++) {
        fib_prefix_t first = sixrail_prefix6(policy->core.lists[i].config.segments->bytes, 128);
        sixrail_route route = {.dpo = DPO_INVALID};
        route.entry = fib_entry_track(fib, &first, fib_node_type, policy - sixrail_main.policies,
                                      &route.sibling);
        vec_add1(routes, route);
    }
    untrack(old);
    if (old_fib != SIXRAIL_NONE)
        fib_table_unlock(old_fib, FIB_PROTOCOL_IP6, sixrail_main.fib_source);
    policy->routes = routes;
    policy->fib = fib;
    restack(policy);
}

static sixrail_result configure(sxr_policy *core, const vl_api_sixrail_policy_t *c) {
    sxr_list_config lists[SXR_MAX_LISTS];
    for (u32 i = 0; i < c->n_lists && i < SXR_MAX_LISTS; i++) {
        lists[i] =
            (sxr_list_config){.weight = c->lists[i].weight, .n_segments = c->lists[i].n_segments};
        memcpy(lists[i].segments, c->lists[i].segments, sizeof lists[i].segments);
        memcpy(&lists[i].path_segment, c->path_segment, sizeof lists[i].path_segment);
    }
    sxr_policy_config config = {
        .mode = c->mode,
        .insert = c->insert,
        .reduced = c->reduced,
        .carried = c->carried,
        .merging_prefix_length = c->merging_prefix_length,
        .field = {c->field.offset, c->field.bits},
        .n_lists = c->n_lists,
        .o_flag_every = c->o_flag_every,
    };
    return sixrail_checked(sxr_policy_set(core, &config, lists));
}

static u32 add(void) {
    sixrail_main_t *sm = &sixrail_main;
    sixrail_policy *policy;
    pool_get_aligned_zero(sm->policies, policy, CLIB_CACHE_LINE_BYTES);
    u32 index = policy - sm->policies;
    policy->fib = policy->binding_sid = SIXRAIL_NONE;
    policy->locks = 1;
    fib_node_init(&policy->fib_node, fib_node_type);
    vlib_validate_combined_counter(&sm->policy_counters, index);
    vlib_zero_combined_counter(&sm->policy_counters, index);
    return index;
}

static void unlock(u32 index) {
    sixrail_policy *policy = pool_elt_at_index(sixrail_main.policies, index);
    if (--policy->locks > 0)
        return;
    vlib_worker_thread_barrier_sync(vlib_get_main());
    sixrail_route *routes = policy->routes;
    policy->routes = NULL;
    untrack(routes);
    if (policy->fib != SIXRAIL_NONE)
        fib_table_unlock(policy->fib, FIB_PROTOCOL_IP6, sixrail_main.fib_source);
    fib_node_deinit(&policy->fib_node);
    sxr_policy_free(&policy->core);
    pool_put(sixrail_main.policies, policy);
    vlib_worker_thread_barrier_release(vlib_get_main());
}

/* Everything that can be refused happens before the first change. `group` and `paths` are NULL but
 * for a group's policy. */
static sixrail_result change(u32 index, const vl_api_sixrail_policy_t *config,
                             const sxr_group *group, const sxr_group_config *paths) {
    sixrail_policy *policy = sixrail_main.policies + index;
    sxr_sid binding = {.prefix_length = 128, .behaviour = SXR_END_B6};
    fib_prefix_t prefix = sixrail_prefix6(config->bsid, 128);
    u32 fib;

    memcpy(&binding.address, config->bsid, sizeof binding.address);
    SIXRAIL_TRY(sixrail_checked(sxr_sid_check(&binding)));
    SIXRAIL_TRY(sixrail_find_table(FIB_PROTOCOL_IP6, config->table_id, &fib));
    if (fib != policy->fib)
        SIXRAIL_TRY(sixrail_check_vacant(fib, &prefix));
    if (policy->monitor)
        SIXRAIL_TRY(sixrail_monitor_check_policy(policy->monitor, config->path_segment, fib));
    SIXRAIL_TRY(group ? sixrail_checked(sxr_group_policy(group, paths, &policy->core))
                      : configure(&policy->core, config));

    track(policy, fib);
    sxr_free(policy->config);
    policy->config = clib_mem_alloc(sixrail_policy_size(config));
    memcpy(policy->config, config, sixrail_policy_size(config));
    return sixrail_internal_sid_set(&policy->binding_sid, &binding, config->table_id, index);
}

static sixrail_result set(const vl_api_sixrail_policy_t *config, const sxr_group *group,
                          const sxr_group_config *paths, u32 *index) {
    *index = sixrail_index_get(&by_bsid, config->bsid, 16);
    if (*index != SIXRAIL_NONE) {
        const sixrail_policy *policy = sixrail_main.policies + *index;
        if (policy->core.config.bridge != (group ? &group->bridge : NULL))
            return SIXRAIL_REFUSE(INSTANCE_IN_USE, "another policy or group has this binding SID");
        return policy->config->owner == config->owner ? change(*index, config, group, paths)
                                                      : SIXRAIL_NOT_OWNER;
    }
    sixrail_result result = change(*index = add(), config, group, paths);
    if (result.code)
        unlock(*index);
    else
        sixrail_index_put(&by_bsid, config->bsid, 16, *index);
    return result;
}

sixrail_result sixrail_policy_set(const vl_api_sixrail_policy_t *config) {
    u32 index;
    SIXRAIL_TRY(sixrail_check_room());
    SIXRAIL_TRY(set(config, NULL, NULL, &index));
    sixrail_monitor *monitor = sixrail_main.policies[index].monitor;
    if (monitor) {
        sixrail_monitor_follow(monitor);
        sixrail_group_follow(monitor);
    }
    return SIXRAIL_OK;
}

sixrail_result sixrail_group_policy_set(const vl_api_sixrail_policy_t *config,
                                        const sxr_group *group, const sxr_group_config *paths,
                                        u32 *index) {
    return set(config, group, paths, index);
}

sixrail_result sixrail_policy_find(const u8 *bsid, u32 *index) {
    *index = sixrail_index_get(&by_bsid, bsid, 16);
    if (*index == SIXRAIL_NONE)
        return SIXRAIL_REFUSE(NO_SUCH_ENTRY, "there is no policy with this binding SID");
    return SIXRAIL_OK;
}

sixrail_result sixrail_policy_remove(u32 index) {
    /* A route may hold on to the policy after its group is gone. */
    static const u32 working = 1;
    sixrail_policy *policy = sixrail_main.policies + index;
    if (policy->users)
        return SIXRAIL_REFUSE(INSTANCE_IN_USE,
                              "a SID, steering rule, merge flow or monitor uses the policy");
    policy->core.config.bridge = &working;
    sixrail_index_remove(&by_bsid, policy->config->bsid, 16);
    sixrail_sid_remove(policy->binding_sid);
    sxr_free(policy->config);
    policy->config = NULL;
    unlock(index);
    return SIXRAIL_OK;
}

sixrail_result sixrail_policy_del(u32 owner, const u8 *bsid) {
    u32 index;
    SIXRAIL_TRY(sixrail_policy_find(bsid, &index));
    if (sixrail_is_group(sixrail_main.policies + index))
        return SIXRAIL_REFUSE(INSTANCE_IN_USE, "the binding SID is a group's");
    return sixrail_main.policies[index].config->owner == owner ? sixrail_policy_remove(index)
                                                               : SIXRAIL_NOT_OWNER;
}

void sixrail_policy_use(u32 *used, u32 policy) {
    if (policy != SIXRAIL_NONE)
        sixrail_main.policies[policy].users++;
    if (*used != SIXRAIL_NONE)
        sixrail_main.policies[*used].users--;
    *used = policy;
}

static void dpo_lock_policy(dpo_id_t *dpo) {
    sixrail_main.policies[dpo->dpoi_index].locks++;
}

static void dpo_unlock_policy(dpo_id_t *dpo) {
    unlock(dpo->dpoi_index);
}

static u8 *format_dpo_policy(u8 *s, va_list *args) {
    const vl_api_sixrail_policy_t *config = sixrail_main.policies[va_arg(*args, index_t)].config;
    return config ? format(s, "sixrail policy %U", format_ip6_address, config->bsid)
                  : format(s, "sixrail policy, deleted");
}

static fib_node_t *get_fib_node(fib_node_index_t index) {
    return &sixrail_main.policies[index].fib_node;
}

static fib_node_back_walk_rc_t back_walk(fib_node_t *node, fib_node_back_walk_ctx_t *context) {
    restack((sixrail_policy *)((u8 *)node - offsetof(sixrail_policy, fib_node)));
    return FIB_NODE_BACK_WALK_CONTINUE;
}

static void address_changed(ip6_main_t *im, uword opaque, u32 sw_if_index, ip6_address_t *address,
                            u32 length, u32 address_index, u32 is_delete) {
    if (sxr_is_unspecified(sixrail_main.global.source))
        sixrail_policies_refresh();
}

static clib_error_t *sixrail_policy_init(vlib_main_t *vm) {
    static const char *const ip4[] = {"sixrail-steer-ip4", NULL};
    static const char *const ip6[] = {"sixrail-steer-ip6", NULL};
    static const char *const *const nodes[DPO_PROTO_NUM] = {
        [DPO_PROTO_IP4] = ip4, [DPO_PROTO_IP6] = ip6};
    static const dpo_vft_t dpo_vft = {
        .dv_lock = dpo_lock_policy, .dv_unlock = dpo_unlock_policy, .dv_format = format_dpo_policy};
    static const fib_node_vft_t fib_vft = {.fnv_get = get_fib_node, .fnv_back_walk = back_walk};
    ip6_add_del_interface_address_callback_t callback = {.function = address_changed};

    dpo_type = dpo_register_new_type(&dpo_vft, nodes);
    fib_node_type = fib_node_register_new_type("sixrail-policy", &fib_vft);
    vec_add1(ip6_main.add_del_interface_address_callbacks, callback);
    return NULL;
}

VLIB_INIT_FUNCTION(sixrail_policy_init) = {.runs_after = VLIB_INITS("sixrail_init")};
