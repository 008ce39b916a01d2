/* Local SIDs, each a DPO in the FIB. */
#include "control.h"

static sixrail_index by_address;

static struct {
    sxr_behaviour first, last;
    const char *nodes[2];
    const char *const *nodes_by_proto[DPO_PROTO_NUM];
    dpo_type_t type;
} dpos[] = {
#define NODE(id, node, from, to) {.first = from, .last = to, .nodes = {node, NULL}},
    SIXRAIL_ENDPOINT_NODES(NODE)
#undef NODE
};

static dpo_type_t dpo_type(sxr_behaviour behaviour) {
    u32 i = 0;
    while (behaviour < dpos[i].first || behaviour > dpos[i].last)
        i++;
    return dpos[i].type;
}

/* What a behaviour takes from the message, beside the core's fields. */
enum {
    LOOKS_UP4 = 1,
    LOOKS_UP6 = 2,
    NEXT_HOP4 = 4,
    NEXT_HOP6 = 8,
    PORT = 16,
    POLICY = 32,
};

static const u8 takes[256] = {
    [SXR_END_X] = NEXT_HOP6,
    [SXR_END_T] = LOOKS_UP6,
    [SXR_END_DX2] = PORT,
    [SXR_END_DX4] = NEXT_HOP4,
    [SXR_END_DX6] = NEXT_HOP6,
    [SXR_END_DT4] = LOOKS_UP4,
    [SXR_END_DT6] = LOOKS_UP6,
    [SXR_END_DT46] = LOOKS_UP4 | LOOKS_UP6,
    [SXR_END_B6] = POLICY,
    [SXR_END_R] = POLICY,
    [SXR_END_M] = LOOKS_UP4 | LOOKS_UP6,
};

/* A SID whose tables, interface and policy have been found. */
typedef struct {
    sxr_sid core;
    u32 installed_fib, fib[FIB_PROTOCOL_IP_MAX];
    u32 policy, sw_if_index;
    /* It carries nothing for a behaviour without one. */
    sixrail_hop_key hop;
} resolved;

static bool is_fallback(const sxr_sid *core) {
    return core->behaviour == SXR_LOCATOR || core->behaviour == SXR_SOURCE;
}

static fib_source_t source_of(const sxr_sid *core) {
    return is_fallback(core) ? sixrail_main.fallback_source : sixrail_main.fib_source;
}

static fib_prefix_t prefix_of(const sxr_sid *core) {
    return sixrail_prefix6(core->address.bytes, core->prefix_length);
}

static void hold_tables(u32 installed_fib, const u32 *fib, bool hold) {
    void (*change)(u32, fib_protocol_t, fib_source_t) = hold ? fib_table_lock : fib_table_unlock;
    for (fib_protocol_t protocol = 0; protocol < FIB_PROTOCOL_IP_MAX; protocol++)
        if (fib[protocol] != SIXRAIL_NONE)
            change(fib[protocol], protocol, sixrail_main.fib_source);
    change(installed_fib, FIB_PROTOCOL_IP6, sixrail_main.fib_source);
}

static void uninstall(const sixrail_sid *sid) {
    fib_prefix_t prefix = prefix_of(&sid->core);
    fib_table_entry_special_remove(sid->installed_fib, &prefix, source_of(&sid->core));
}

static bool moves(u32 index, const resolved *r) {
    const sixrail_sid *sid = index == SIXRAIL_NONE ? NULL : sixrail_main.sids + index;
    return !sid || sid->installed_fib != r->installed_fib ||
           sid->core.prefix_length != r->core.prefix_length;
}

static sixrail_result check_place(u32 index, resolved *r, u32 table_id) {
    SIXRAIL_TRY(sixrail_checked(sxr_sid_check(&r->core)));
    SIXRAIL_TRY(sixrail_find_table(FIB_PROTOCOL_IP6, table_id, &r->installed_fib));
    r->fib[FIB_PROTOCOL_IP4] = SIXRAIL_NONE;
    r->fib[FIB_PROTOCOL_IP6] = r->installed_fib;
    fib_prefix_t prefix = prefix_of(&r->core);
    if (is_fallback(&r->core) || !moves(index, r))
        return SIXRAIL_OK;
    return sixrail_check_vacant(r->installed_fib, &prefix);
}

/* Lets go of the next hop and the channels, and of the labels unless they are `kept`. */
static void release_parts(sixrail_sid *sid, const sxr_labels *kept) {
    sxr_channel **channels = (sxr_channel **)sid->core.channels, **channel;
    sixrail_hop_release(sid->hop);
    vec_foreach (channel, channels)
        sixrail_channel_release((sixrail_channel *)*channel);
    vec_free(channels);
    if (sid->core.labels != kept)
        sxr_free(sid->core.labels);
}

/* Makes a SID, or changes one in place. A NULL `config` makes it internal. */
static u32 apply(u32 index, const resolved *r, const vl_api_sixrail_sid_t *config) {
    sixrail_main_t *sm = &sixrail_main;
    bool is_new = index == SIXRAIL_NONE;
    sixrail_sid *sid;

    hold_tables(r->installed_fib, r->fib, true);
    bool has_hop = r->hop.carries[FIB_PROTOCOL_IP4] || r->hop.carries[FIB_PROTOCOL_IP6];
    u32 hop = has_hop ? sixrail_hop_use(&r->hop) : SIXRAIL_NONE;
    if (is_new) {
        pool_get_aligned_zero(sm->sids, sid, CLIB_CACHE_LINE_BYTES);
        index = sid - sm->sids;
        *sid = (sixrail_sid){
            .policy = SIXRAIL_NONE, .serial = ++sm->serial, .internal = !config, .locks = 1};
        vlib_validate_combined_counter(&sm->sid_counters, index);
        vlib_zero_combined_counter(&sm->sid_counters, index);
    } else {
        sid = sm->sids + index;
        if (moves(index, r))
            uninstall(sid);
        hold_tables(sid->installed_fib, sid->fib, false);
        release_parts(sid, r->core.labels);
    }
    sid->core = r->core;
    sid->hop = hop;
    sid->installed_fib = r->installed_fib;
    memcpy(sid->fib, r->fib, sizeof sid->fib);
    sid->sw_if_index = r->sw_if_index;
    if (config) {
        sid->config = *config;
        sid->config.n_channels = 0;
        sixrail_policy_use(&sid->policy, r->policy);
    } else {
        sid->policy = r->policy;
    }
    fib_prefix_t prefix = prefix_of(&r->core);
    sixrail_install(r->installed_fib, &prefix, source_of(&r->core), dpo_type(r->core.behaviour),
                    index);
    return index;
}

sixrail_result sixrail_internal_sid_set(u32 *index, const sxr_sid *core, u32 table_id, u32 policy) {
    resolved r = {.core = *core, .policy = policy, .sw_if_index = SIXRAIL_NONE};
    SIXRAIL_TRY(check_place(*index, &r, table_id));
    *index = apply(*index, &r, NULL);
    return SIXRAIL_OK;
}

static sixrail_result resolve_next_hop(const vl_api_sixrail_sid_t *c, bool ipv4,
                                       sixrail_hop_key *key) {
    if (c->next_hop.af != (ipv4 ? ADDRESS_IP4 : ADDRESS_IP6))
        return SIXRAIL_REFUSE(INVALID_VALUE, "the next hop is of the wrong family");
    *key = (sixrail_hop_key){.sw_if_index = c->sw_if_index, .carries = {ipv4 || c->usd, !ipv4}};
    memcpy(ipv4 ? (void *)&key->address.ip4 : &key->address.ip6, &c->next_hop.un, ipv4 ? 4 : 16);
    return sixrail_hop_check(key);
}

static sixrail_result check_no_labels(u32 index) {
    const sxr_labels *labels = index == SIXRAIL_NONE ? NULL : sixrail_main.sids[index].core.labels;
    return labels && labels->n_labels ? SIXRAIL_REFUSE(INSTANCE_IN_USE, "the SID has labels")
                                      : SIXRAIL_OK;
}

/* The last step that can fail, since it allocates. */
static sixrail_result resolve_labels(u32 index, resolved *r) {
    if (r->core.behaviour != SXR_END_XCOPD)
        return check_no_labels(index);
    r->core.labels = index == SIXRAIL_NONE ? NULL : sixrail_main.sids[index].core.labels;
    if (!r->core.labels && !(r->core.labels = sxr_labels_new(vlib_get_n_threads())))
        return SIXRAIL_NO_MEMORY;
    return SIXRAIL_OK;
}

static sixrail_result resolve(u32 index, vl_api_sixrail_sid_t *c, resolved *r) {
    u8 taken = takes[c->behaviour];
    *r = (resolved){
        .core = {.prefix_length = c->prefix.len,
                 .behaviour = c->behaviour,
                 .flavours = (c->psp ? SXR_PSP : 0) | (c->usp ? SXR_USP : 0) |
                             (c->usd ? SXR_USD : 0) | (c->fallback ? SXR_FALLBACK : 0),
                 .n_channels = c->behaviour == SIXRAIL_API_END_BXC ? c->n_channels : 0,
                 .csid_block = c->csid_block,
                 .field = {c->field.offset, c->field.bits},
                 .vlan = c->vlan},
        .policy = SIXRAIL_NONE,
        .sw_if_index = taken & (NEXT_HOP4 | NEXT_HOP6 | PORT) ? c->sw_if_index : SIXRAIL_NONE,
    };
    memcpy(&r->core.address, c->prefix.address, 16);
    if (is_fallback(&r->core))
        return SIXRAIL_REFUSE(INVALID_VALUE, "the behaviour is unknown");
    SIXRAIL_TRY(check_place(index, r, c->table_id));
    if (taken & LOOKS_UP4)
        SIXRAIL_TRY(
            sixrail_find_table(FIB_PROTOCOL_IP4, c->lookup_table_id, r->fib + FIB_PROTOCOL_IP4));
    if (taken & LOOKS_UP6)
        SIXRAIL_TRY(
            sixrail_find_table(FIB_PROTOCOL_IP6, c->lookup_table_id, r->fib + FIB_PROTOCOL_IP6));
    if (taken & (NEXT_HOP4 | NEXT_HOP6))
        SIXRAIL_TRY(resolve_next_hop(c, taken & NEXT_HOP4, &r->hop));
    if (taken & PORT)
        SIXRAIL_TRY(sixrail_check_port(c->sw_if_index));
    if (taken & POLICY)
        SIXRAIL_TRY(sixrail_policy_find(c->policy_bsid, &r->policy));
    for (u32 i = 0; i < r->core.n_channels; i++)
        SIXRAIL_TRY(sixrail_check_name(c->channels[i].name, sizeof c->channels[i].name));
    return resolve_labels(index, r);
}

sixrail_result sixrail_sid_set(vl_api_sixrail_sid_t *config) {
    u32 index = sixrail_index_get(&by_address, config->prefix.address, 16);
    resolved r;
    SIXRAIL_TRY(sixrail_check_room());
    if (index != SIXRAIL_NONE && sixrail_main.sids[index].config.owner != config->owner)
        return SIXRAIL_NOT_OWNER;
    SIXRAIL_TRY(resolve(index, config, &r));
    sxr_channel **channels = NULL;
    for (u32 i = 0; i < r.core.n_channels; i++)
        vec_add1(channels, &sixrail_channel_use(config->channels[i].name)->core);
    r.core.channels = channels;

    /* USD may uncover IPv4, which goes to the twin of the IPv6 table, made empty if need be. */
    bool twin = config->usd && r.core.behaviour != SXR_END_X;
    if (twin)
        r.fib[FIB_PROTOCOL_IP4] = fib_table_find_or_create_and_lock(
            FIB_PROTOCOL_IP4, fib_table_get_table_id(r.fib[FIB_PROTOCOL_IP6], FIB_PROTOCOL_IP6),
            sixrail_main.fib_source);
    sixrail_index_put(&by_address, config->prefix.address, 16, apply(index, &r, config));
    if (twin)
        fib_table_unlock(r.fib[FIB_PROTOCOL_IP4], FIB_PROTOCOL_IP4, sixrail_main.fib_source);
    return SIXRAIL_OK;
}

static void unlock(u32 index) {
    sixrail_sid *sid = pool_elt_at_index(sixrail_main.sids, index);
    if (--sid->locks > 0)
        return;
    /* A route can let go of it while the workers run, and they read the pool's free list. */
    vlib_worker_thread_barrier_sync(vlib_get_main());
    pool_put(sixrail_main.sids, sid);
    vlib_worker_thread_barrier_release(vlib_get_main());
}

void sixrail_sid_remove(u32 index) {
    sixrail_sid *sid = pool_elt_at_index(sixrail_main.sids, index);
    uninstall(sid);
    hold_tables(sid->installed_fib, sid->fib, false);
    if (!sid->internal)
        sixrail_policy_use(&sid->policy, SIXRAIL_NONE);
    sid->sw_if_index = SIXRAIL_NONE;
    release_parts(sid, NULL);
    /* Until the FIB lets go of the DPO, it drops as an address that is no SID. */
    sid->core = (sxr_sid){.behaviour = SXR_LOCATOR, .flavours = SXR_SILENT};
    sid->internal = true;
    sid->serial++;
    unlock(index);
}

sixrail_result sixrail_sid_del(u32 owner, const u8 *address) {
    u32 index = sixrail_index_get(&by_address, address, 16);
    if (index == SIXRAIL_NONE)
        return SIXRAIL_REFUSE(NO_SUCH_ENTRY, "there is no such SID");
    if (sixrail_main.sids[index].config.owner != owner)
        return SIXRAIL_NOT_OWNER;
    SIXRAIL_TRY(check_no_labels(index));
    sixrail_index_remove(&by_address, address, 16);
    sixrail_sid_remove(index);
    return SIXRAIL_OK;
}

const sixrail_sid *sixrail_sid_find(const u8 *address) {
    u32 index = sixrail_index_get(&by_address, address, 16);
    return index == SIXRAIL_NONE ? NULL : sixrail_main.sids + index;
}

void sixrail_sids_forget_interface(u32 sw_if_index) {
    sixrail_sid *sid;
    pool_foreach (sid, sixrail_main.sids)
        if (sid->sw_if_index == sw_if_index)
            sid->sw_if_index = sid->config.sw_if_index = SIXRAIL_NONE;
}

static void dpo_lock_sid(dpo_id_t *dpo) {
    sixrail_main.sids[dpo->dpoi_index].locks++;
}

static void dpo_unlock_sid(dpo_id_t *dpo) {
    unlock(dpo->dpoi_index);
}

static u8 *format_dpo_sid(u8 *s, va_list *args) {
    const sxr_sid *sid = &sixrail_main.sids[va_arg(*args, index_t)].core;
    return format(s, "sixrail %s %U", sxr_behaviour_name(sid->behaviour), format_ip6_address,
                  &sid->address);
}

static clib_error_t *sixrail_sid_init(vlib_main_t *vm) {
    static const dpo_vft_t dpo_vft = {
        .dv_lock = dpo_lock_sid, .dv_unlock = dpo_unlock_sid, .dv_format = format_dpo_sid};

    for (u32 i = 0; i < ARRAY_LEN(dpos); i++) {
        dpos[i].nodes_by_proto[DPO_PROTO_IP6] = dpos[i].nodes;
        dpos[i].type = dpo_register_new_type(&dpo_vft, dpos[i].nodes_by_proto);
    }

    return NULL;
}

VLIB_INIT_FUNCTION(sixrail_sid_init) = {.runs_after = VLIB_INITS("sixrail_init")};
