/* Changes of configuration. Their values are mostly sound, and they keep to the order that the
 * core's headers ask of a host. */
#include "fuzz.h"

static unsigned number_of(const host *h) {
    return h - hosts;
}

static sxr_field some_field(void) {
    if (!one_in(4))
        return (sxr_field){0};
    return (sxr_field){MOSTLY((uint8_t)ONE_OF(112, 100, 88)), MOSTLY((uint8_t)ONE_OF(8, 16, 28))};
}

static void set_sid(host *h, unsigned i, sxr_sid sid) {
    sid.labels = h->labels;
    sid.channels = h->sids[i].channels;
    if (ACCEPTED(sxr_sid_check(&sid)))
        h->sids[i].core = sid;
}

static void change_sid(host *h) {
    unsigned i = below(SIDS);
    sxr_sid sid = {
        .address = one_in(16) ? some_sid(number_of(h)) : sid_address(number_of(h), i, 0),
        .prefix_length = MOSTLY((uint8_t)ONE_OF(80, 80, 80, 128)),
        .behaviour = MOSTLY((uint8_t)(SXR_END + below(SXR_END_COPC))),
        .n_channels = below(CHANNELS + 1),
    };
    if (one_in(16))
        sid.behaviour = ONE_OF(SXR_LOCATOR, SXR_SOURCE);
    if (sid.behaviour <= SXR_END_T || sid.behaviour == SXR_END_BXC || one_in(8))
        sid.flavours = below(sid.behaviour <= SXR_END_T ? SXR_SILENT : 2 * SXR_FALLBACK);
    if ((sid.behaviour <= SXR_END_X || one_in(16)) && one_in(2))
        sid.csid_block = MOSTLY((uint8_t)64);
    if (sid.behaviour == SXR_END_M || one_in(16))
        sid.field = some_field();
    if (sid.behaviour == SXR_END_DX2 || one_in(16))
        sid.vlan = ONE_OF(0, 7, 4095);
    for (unsigned j = 0; j < CHANNELS; j++)
        h->sids[i].channels[j] = h->channels + (i + j) % CHANNELS;
    set_sid(h, i, sid);
}

static void route(const host *h, sxr_policy *policy, bool sound) {
    sxr_address source = sid_address(number_of(h), SIDS, 0);
    for (unsigned i = 0; i < policy->config.n_lists; i++) {
        uint32_t mtu = sound ? 0 : MOSTLY((uint32_t)ONE_OF(0, 1500, 9000, 200));
        sxr_policy_route(policy, i, sound || !one_in(16) ? &source : NULL, mtu);
    }
}

static void set_group(host *h, sxr_group *group, sxr_group_config config) {
    sxr_policy *policy = h->group_policies + (group - h->groups);
    if (!ACCEPTED(sxr_group_check(group, &config)) ||
        !ACCEPTED(sxr_group_policy(group, &config, policy)))
        return;
    route(h, policy, true);
    sxr_node_set_group(&h->node, group, &config, present);
}

static void remove_group(host *h, sxr_group *group) {
    sxr_policy_free(h->group_policies + (group - h->groups));
    sxr_group_release(group);
    memset(group, 0, sizeof *group);
}

static void change_group(host *h) {
    sxr_group *group = h->groups + below(GROUPS);
    unsigned working = below(MONITORS), protection = (working + 1 + below(MONITORS)) % MONITORS;
    sxr_group_config config = {
        .paths = {h->monitors + working, h->monitors + protection},
        .type = MOSTLY((uint8_t)below(3)),
        .hold_off = MOSTLY((sxr_time)ONE_OF(0, 20 * MILLISECOND, SXR_SECOND)),
    };
    if (one_in(8))
        remove_group(h, group);
    else if (config.paths[0]->tallies && config.paths[1]->tallies)
        set_group(h, group, config);
}

static void select_path(host *h) {
    sxr_group *group = h->groups + below(GROUPS);
    sxr_selection selection = {.on_protection = below(2), .pinned = one_in(4), .memo = below(2)};
    if (group->config.paths[0])
        sxr_group_select(&h->node, group, selection, present);
}

static bool set_monitor(host *h, unsigned i, sxr_monitor_config config) {
    sxr_monitor *m = h->monitors + i;
    if (!ACCEPTED(sxr_node_set_monitor(&h->node, m, &config, h->policies + i, present)))
        return false;
    if (m->group)
        set_group(h, m->group, m->group->config);
    return true;
}

static void remove_monitor(host *h, sxr_monitor *m) {
    if (m->group)
        remove_group(h, m->group);
    sxr_node_remove_monitor(&h->node, m);
}

static void change_monitor(host *h) {
    unsigned i = below(MONITORS), peer = !number_of(h);
    sxr_monitor_config config = {
        .reverse = one_in(8) ? some_path_segment(peer) : path_segment_of(peer, i),
        .check_interval = MOSTLY((uint32_t)ONE_OF(10000, 3300, 100000, 10000000, 0)),
        .delay_interval = MOSTLY((uint32_t)ONE_OF(10000, 10000, 10000, 0, 0, 0, 9999)),
        .loss_interval = MOSTLY((uint32_t)ONE_OF(10000, 0)),
        .multiplier = MOSTLY((uint8_t)3),
        .traffic_class = any_bytes(1),
        .delay_by_hop = below(2),
        .payload_form = one_in(4),
        .table = one_in(32),
    };
    if (one_in(8))
        remove_monitor(h, h->monitors + i);
    else if (h->policies[i].lists)
        set_monitor(h, i, config);
}

/* A monitor follows its policy, or goes. */
static void policy_changed(host *h, unsigned i) {
    if (i < MONITORS && h->monitors[i].tallies &&
        !(h->policies[i].lists && set_monitor(h, i, h->monitors[i].config)))
        remove_monitor(h, h->monitors + i);
}

static sxr_list_config some_list(unsigned to) {
    sxr_list_config list = {.weight = MOSTLY((uint32_t)below(4)), .reduced = one_in(8)};
    list.n_segments = MOSTLY((uint8_t)ONE_OF(1, 1, 2, 2, 3, SXR_MAX_SEGMENTS));
    for (unsigned i = 0; i < SXR_MIN(list.n_segments, SXR_MAX_SEGMENTS); i++)
        list.segments[i] = i < 3 ? some_sid(to) : list.segments[i % 2];
    return list;
}

static void change_policy(host *h) {
    static sxr_list_config lists[SXR_MAX_LISTS];
    unsigned i = below(POLICIES), peer = !number_of(h);
    sxr_policy_config config = {.n_lists = 1, .reduced = below(2), .o_flag_every = below(4) / 2};
    bool is_path = !one_in(2);
    if (!is_path) {
        config.mode = MOSTLY((uint8_t)ONE_OF(SXR_REDUNDANT, SXR_WEIGHTED, SXR_SPRAY));
        config.n_lists = MOSTLY((uint8_t)ONE_OF(2, 1, 3, SXR_MAX_COPIES));
        config.insert = one_in(config.mode == SXR_REDUNDANT ? 32 : 2);
    }
    if (config.mode == SXR_REDUNDANT || one_in(32)) {
        config.carried = one_in(3);
        config.merging_prefix_length = MOSTLY((uint8_t)80);
        config.field = some_field();
    }
    for (unsigned j = 0; j < SXR_MIN(config.n_lists, SXR_MAX_LISTS); j++)
        lists[j] = j < 2 ? some_list(peer) : lists[j % 2];
    if (is_path || one_in(32))
        lists[0].path_segment =
            one_in(8) ? some_path_segment(number_of(h)) : path_segment_of(number_of(h), i);

    if (one_in(16))
        sxr_policy_free(h->policies + i);
    else if (ACCEPTED(sxr_policy_set(h->policies + i, &config, lists)))
        route(h, h->policies + i, false);
    policy_changed(h, i);
}

static void change_flow(host *h) {
    unsigned i = below(FLOWS);
    sxr_flow_config config = {
        .n_sids = MOSTLY((uint8_t)ONE_OF(1, 2, 3)),
        .copies = MOSTLY((uint8_t)ONE_OF(2, 3)),
        .output = below(3),
        .window = ONE_OF(4096, 2, 64, 65, 130, 70000, 1, SXR_MAX_WINDOW + 1),
        .reset_timeout = MOSTLY((sxr_time)ONE_OF(100 * MILLISECOND, SXR_MICROSECOND)),
        .order_depth = ONE_OF(0, 0, 0, 1, 8, 100, 100, SXR_MAX_ORDER_DEPTH + 1),
        .order_delay = MOSTLY((sxr_time)MILLISECOND),
    };
    for (unsigned j = 0; j < SXR_MIN(config.n_sids, SXR_MAX_FLOW_SIDS); j++)
        config.sids[j] = some_sid(number_of(h));
    /* Flows are of use only behind End.M. */
    unsigned sid = below(SIDS);
    if (!one_in(4)) {
        config.sids[0] = sid_address(number_of(h), sid, 0);
        set_sid(h, sid,
                (sxr_sid){config.sids[0], 80, .behaviour = SXR_END_M, .field = some_field()});
    }
    expire_order(h, i, SXR_NEVER);
    if (one_in(8))
        sxr_node_remove_flow(&h->node, h->flows + i);
    else
        (void)ACCEPTED(sxr_node_set_flow(&h->node, h->flows + i, &config));
}

static void change_label(host *h) {
    uint32_t label = MOSTLY((uint32_t)ONE_OF(16, 16, 17, 600));
    sxr_label entry = {.out = some_sid(below(HOSTS)), .keep_srh = below(2)};
    if (one_in(4))
        sxr_labels_remove(h->labels, label);
    else
        (void)ACCEPTED(sxr_labels_set(h->labels, label, &entry));
}

static void change_channel(host *h) {
    const uint8_t mac[6] = {2};
    unsigned i = below(CHANNELS);
    sxr_channel *channel = h->channels + i;
    uint64_t rate = MOSTLY((uint64_t)ONE_OF(10000, 1000, 4000000000));
    sxr_time delay = MOSTLY((sxr_time)MILLISECOND);
    if (!ACCEPTED(sxr_shaper_configure(&channel->shaper, rate, SXR_ETHERNET_OVERHEAD, delay)))
        return;
    channel->key = sxr_channel_key(0, ONE_OF(16, 17, 3));
    channel->configured = !one_in(8);
    channel->up = !one_in(8);
    channel->mtu = ONE_OF(1500, 100);
    channel->host = i;
    sxr_channel_address(channel, mac, mac, ONE_OF(0, 7));
}

static void change_policer(host *h) {
    sxr_policer *policer = h->policers + below(POLICERS);
    sxr_address match = one_in(4) ? some_sid(number_of(h)) : some_path_segment(below(HOSTS));
    uint64_t rate = MOSTLY((uint64_t)ONE_OF(1000, 1000000));
    if (one_in(4))
        sxr_node_remove_policer(&h->node, policer);
    else
        (void)ACCEPTED(sxr_node_set_policer(&h->node, policer, &match, rate));
}

static void change_settings(host *h) {
    static const uint16_t types[SXR_MAX_CHANNEL_TYPES] = {0x7ffa, SXR_ACH6_DELAY};
    uint8_t end_to_end = MOSTLY((uint8_t)ONE_OF(0, 0, 0x21));
    uint8_t hop_by_hop = MOSTLY((uint8_t)ONE_OF(0, 0, 0x21));
    unsigned n_types = below(SXR_MAX_CHANNEL_TYPES + 2);
    (void)ACCEPTED(sxr_node_set_options(&h->node, end_to_end, hop_by_hop));
    (void)ACCEPTED(sxr_node_listen(&h->node, types, n_types));
    h->node.n_blocks = 1;
    h->node.blocks[0] = (sxr_prefix){some_sid(number_of(h)), below(129)};
}

void change_something(host *h) {
    static void (*const changes[])(host *) = {
        change_sid,   change_sid,     change_sid,     change_policy,  change_policy,
        change_flow,  change_label,   change_channel, change_monitor, change_monitor,
        change_group, change_policer, select_path,    change_settings};
    fail_allocation(one_in(8) ? 1 + below(4) : 0);
    changes[below(COUNT(changes))](h);
    fail_allocation(0);
}

static bool is_address(sxr_address a, sxr_address b) {
    return !memcmp(&a, &b, sizeof a);
}

/* Each path has an End as its mid-point, and ends at an End.DT46. */
static void set_sound_host(host *h, uint32_t check_interval) {
    unsigned here = number_of(h), peer = !here;
    CHECK(!sxr_node_set_options(&h->node, 0, 0));
    set_sid(h, 0, (sxr_sid){sid_address(here, 0, 0), 80, .behaviour = SXR_END});
    set_sid(h, 1, (sxr_sid){sid_address(here, 1, 0), 80, .behaviour = SXR_END_DT46});
    for (unsigned i = 0; i < MONITORS; i++) {
        sxr_monitor *m = h->monitors + i;
        if (i >= 2 || !is_address(m->config.reverse, path_segment_of(peer, i)) ||
            !is_address(m->list.config.path_segment, path_segment_of(here, i)))
            remove_monitor(h, m);
    }
    for (unsigned i = 0; i < 2; i++) {
        sxr_list_config list = {.n_segments = 2,
                                .segments = {sid_address(peer, 0, 0), sid_address(peer, 1, 0)},
                                .path_segment = path_segment_of(here, i)};
        CHECK(!sxr_policy_set(h->policies + i, &(sxr_policy_config){.n_lists = 1}, &list));
        route(h, h->policies + i, true);
        CHECK(set_monitor(h, i,
                          (sxr_monitor_config){.reverse = path_segment_of(peer, i),
                                               .check_interval = check_interval,
                                               .delay_interval = 4 * check_interval,
                                               .loss_interval = 4 * check_interval,
                                               .multiplier = 3,
                                               .delay_by_hop = i}));
    }
}

void set_sound_paths(uint32_t check_interval) {
    for (host *h = hosts; h < hosts + HOSTS; h++)
        set_sound_host(h, check_interval);
}

void remove_everything(host *h) {
    for (unsigned i = 0; i < MONITORS; i++)
        remove_monitor(h, h->monitors + i);
    for (unsigned i = 0; i < POLICIES; i++)
        sxr_policy_free(h->policies + i);
    for (unsigned i = 0; i < POLICERS; i++)
        sxr_node_remove_policer(&h->node, h->policers + i);
    for (unsigned i = 0; i < FLOWS; i++) {
        expire_order(h, i, SXR_NEVER);
        sxr_node_remove_flow(&h->node, h->flows + i);
    }
    for (uint32_t label = 0; h->labels->n_labels;) {
        CHECK(label = sxr_labels_next(h->labels, label));
        agree(sxr_label_traffic(h->labels, label).bytes);
        sxr_labels_remove(h->labels, label);
    }
    sxr_free(h->labels);
}
