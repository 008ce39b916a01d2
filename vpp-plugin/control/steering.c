/* Steering rules: a policy's DPO under a prefix, or a feature on an interface. */
#include <vnet/ip/ip_types_api.h>

#include "control.h"

#define NAME_SIZE sizeof((vl_api_sixrail_steering_t *)0)->name

static sixrail_index by_name;

static fib_prefix_t prefix_of(const vl_api_sixrail_steering_t *c) {
    fib_prefix_t prefix;
    ip_prefix_decode(&c->prefix, &prefix);
    return prefix;
}

static bool same_traffic(const vl_api_sixrail_steering_t *a, const vl_api_sixrail_steering_t *b) {
    if (a->is_l2 || b->is_l2)
        return a->is_l2 && b->is_l2 && a->sw_if_index == b->sw_if_index;
    fib_prefix_t one = prefix_of(a), other = prefix_of(b);
    return a->table_id == b->table_id && !fib_prefix_cmp(&one, &other);
}

/* Checks that the traffic exists and that no other rule has it. */
static sixrail_result check_traffic(const vl_api_sixrail_steering_t *c, const sixrail_steering *old,
                                    u32 *fib) {
    sixrail_main_t *sm = &sixrail_main;
    if (c->is_l2) {
        SIXRAIL_TRY(sixrail_check_port(c->sw_if_index));
        if (sm->interfaces[c->sw_if_index].policy != SIXRAIL_NONE &&
            !(old && same_traffic(&old->config, c)))
            return SIXRAIL_REFUSE(INSTANCE_IN_USE, "another rule steers this interface");
        return SIXRAIL_OK;
    }
    bool ipv6 = c->prefix.address.af == ADDRESS_IP6;
    if ((!ipv6 && c->prefix.address.af != ADDRESS_IP4) || c->prefix.len > (ipv6 ? 128 : 32))
        return SIXRAIL_REFUSE(INVALID_VALUE, "the prefix has an unknown family or is too long");
    fib_prefix_t prefix = prefix_of(c), masked;
    fib_prefix_normalize(&prefix, &masked);
    if (fib_prefix_cmp(&prefix, &masked))
        return SIXRAIL_REFUSE(INVALID_VALUE, "the prefix has bits set past its length");
    SIXRAIL_TRY(sixrail_find_table(prefix.fp_proto, c->table_id, fib));
    return old && same_traffic(&old->config, c) ? SIXRAIL_OK : sixrail_check_vacant(*fib, &prefix);
}

static void release_traffic(const sixrail_steering *s) {
    if (!s->config.is_l2) {
        fib_prefix_t prefix = prefix_of(&s->config);
        fib_table_entry_special_remove(s->fib, &prefix, sixrail_main.fib_source);
        fib_table_unlock(s->fib, prefix.fp_proto, sixrail_main.fib_source);
    } else if (s->config.sw_if_index != SIXRAIL_NONE) {
        sixrail_interface_steer(s->config.sw_if_index, SIXRAIL_NONE);
    }
}

sixrail_result sixrail_steering_set(vl_api_sixrail_steering_t *config) {
    sixrail_main_t *sm = &sixrail_main;
    u32 policy, fib = SIXRAIL_NONE;

    SIXRAIL_TRY(sixrail_check_room());
    SIXRAIL_TRY(sixrail_check_name(config->name, NAME_SIZE));
    u32 index = sixrail_index_get(&by_name, config->name, NAME_SIZE);
    sixrail_steering *s = index == SIXRAIL_NONE ? NULL : sm->steerings + index;
    if (s && s->config.owner != config->owner)
        return SIXRAIL_NOT_OWNER;
    SIXRAIL_TRY(sixrail_policy_find(config->policy_bsid, &policy));
    SIXRAIL_TRY(check_traffic(config, s, &fib));

    bool stays = s && same_traffic(&s->config, config);
    if (config->is_l2) {
        sixrail_interface_steer(config->sw_if_index, policy);
    } else {
        fib_prefix_t prefix = prefix_of(config);
        if (!stays)
            fib_table_lock(fib, prefix.fp_proto, sm->fib_source);
        sixrail_install(fib, &prefix, sm->fib_source, sixrail_policy_dpo(), policy);
    }
    if (!s) {
        pool_get(sm->steerings, s);
        s->policy = SIXRAIL_NONE;
        sixrail_index_put(&by_name, config->name, NAME_SIZE, s - sm->steerings);
    } else if (!stays) {
        release_traffic(s);
    }
    s->config = *config;
    s->fib = fib;
    sixrail_policy_use(&s->policy, policy);
    return SIXRAIL_OK;
}

sixrail_result sixrail_steering_del(u32 owner, u8 *name) {
    SIXRAIL_TRY(sixrail_check_name(name, NAME_SIZE));
    u32 index = sixrail_index_get(&by_name, name, NAME_SIZE);
    if (index == SIXRAIL_NONE)
        return SIXRAIL_REFUSE(NO_SUCH_ENTRY, "there is no such steering rule");
    sixrail_steering *s = sixrail_main.steerings + index;
    if (s->config.owner != owner)
        return SIXRAIL_NOT_OWNER;
    release_traffic(s);
    sixrail_policy_use(&s->policy, SIXRAIL_NONE);
    sixrail_index_remove(&by_name, name, NAME_SIZE);
    pool_put(sixrail_main.steerings, s);
    return SIXRAIL_OK;
}

void sixrail_steerings_forget_interface(u32 sw_if_index) {
    sixrail_steering *s;
    pool_foreach (s, sixrail_main.steerings)
        if (s->config.is_l2 && s->config.sw_if_index == sw_if_index)
            s->config.sw_if_index = SIXRAIL_NONE;
}
