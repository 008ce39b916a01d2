/* The binary API of ACH6: monitors, groups, policers and capacities. */
#include "../core/ach6.h"
#include "api.h"

HANDLER(ach6_set) {
    REPLY(ACH6_SET, sixrail_checked(sxr_node_set_options(&sixrail_main.node, mp->end_to_end_option,
                                                         mp->hop_by_hop_option)));
}

HANDLER(ach6_dump) {
    DUMP_TO(client);
    DETAILS(ach6, ACH6, m, 0);
    m->end_to_end_option = sixrail_main.node.end_to_end_option;
    m->hop_by_hop_option = sixrail_main.node.hop_by_hop_option;
    vl_api_send_msg(client, (u8 *)m);
}

HANDLER(ach6_listen) {
    u16 types[ARRAY_LEN(mp->types)];
    for (u32 i = 0; i < ARRAY_LEN(types); i++)
        types[i] = ntohs(mp->types[i]);
    REPLY(ACH6_LISTEN, sixrail_checked(sxr_node_listen(&sixrail_main.node, types, mp->n_types)));
}

HANDLER(monitor_set) {
    vl_api_sixrail_monitor_t config = mp->monitor;
    vl_api_sixrail_monitor_t_endian(&config, TO_HOST);
    REPLY(MONITOR_SET, sixrail_monitor_set(&config));
}

HANDLER(monitor_del) {
    REPLY(MONITOR_DEL, sixrail_monitor_del(ntohl(mp->owner), mp->name));
}

static vl_api_sixrail_findings_t findings_of(const sxr_monitor *monitor) {
    sxr_findings found = sxr_monitor_findings(&sixrail_main.node, monitor);
    sxr_tally data = sxr_monitor_tally(&sixrail_main.node, monitor);
    const sxr_delay *d = &found.delay;
    vl_api_sixrail_findings_t f = {
        .state = found.session.state,
        .defect = found.session.defect,
        .since = found.since,
        .failures = found.session.failures,
        .misconnected = found.session.misconnected,
        .checks_sent = found.session.sent,
        .checks_received = found.session.received,
        .sent = data.sent,
        .received = data.received,
        .delay_samples = d->samples,
        .round_trip = d->round_trip,
        .forward = d->forward,
        .backward = d->backward,
        .jitter = d->jitter,
        .minimum = d->minimum,
        .maximum = d->maximum,
        .n_hops = d->n_hops,
        .loss_samples = found.loss.samples,
        .forward_sent = found.loss.forward.sent,
        .forward_lost = sxr_lost(found.loss.forward),
        .backward_sent = found.loss.backward.sent,
        .backward_lost = sxr_lost(found.loss.backward),
    };
    for (u32 i = 0; i < d->n_hops; i++) {
        memcpy(f.hops[i].sid, monitor->list.config.segments + d->hops[i].segment, 16);
        f.hops[i].delay = d->hops[i].delay;
    }
    return f;
}

HANDLER(monitor_dump) {
    sixrail_monitor **monitor;
    DUMP_TO(client);
    pool_foreach (monitor, sixrail_main.monitors) {
        DETAILS(monitor, MONITOR, m, 0);
        m->monitor = (*monitor)->config;
        m->findings = findings_of(&(*monitor)->core);
        vl_api_sixrail_monitor_t_endian(&m->monitor, TO_NETWORK);
        vl_api_sixrail_findings_t_endian(&m->findings, TO_NETWORK);
        vl_api_send_msg(client, (u8 *)m);
    }
}

HANDLER(group_set) {
    vl_api_sixrail_group_t config = mp->group;
    vl_api_sixrail_group_t_endian(&config, TO_HOST);
    REPLY(GROUP_SET, sixrail_group_set(&config));
}

HANDLER(group_del) {
    REPLY(GROUP_DEL, sixrail_group_del(ntohl(mp->owner), mp->name));
}

/* A group that changes during the dump is listed with the serial at its start, and so comes again.
 */
HANDLER(group_dump) {
    u64 since = clib_net_to_host_u64(mp->since), until = sxr_groups_serial(&sixrail_main.node);
    sixrail_group **group;
    DUMP_TO(client);
    pool_foreach (group, sixrail_main.groups) {
        sxr_group_state s = sxr_group_read(&sixrail_main.node, &(*group)->core);
        if (s.serial <= since)
            continue;
        DETAILS(group, GROUP, m, 0);
        m->group = (*group)->config;
        m->state = (vl_api_sixrail_group_state_t){
            .selection = {s.selection.on_protection, s.selection.pinned, s.selection.memo},
            .working = s.conditions[0],
            .protection = s.conditions[1],
            .serial = clib_min(s.serial, until),
            .switches = s.switches,
            .detected_at = s.detected_at,
            .switched_at = s.switched_at,
        };
        vl_api_sixrail_group_t_endian(&m->group, TO_NETWORK);
        vl_api_sixrail_group_state_t_endian(&m->state, TO_NETWORK);
        PUT_TRAFFIC(m, &sixrail_main.policy_counters, (*group)->policy);
        vl_api_send_msg(client, (u8 *)m);
    }
}

HANDLER(groups_select) {
    sxr_clock clock = sixrail_clock(vlib_get_main());
    for (u32 i = 0; i < ntohs(mp->n_groups); i++) {
        vl_api_sixrail_selection_t s = mp->groups[i].selection;
        vl_api_sixrail_selection_t_endian(&s, TO_HOST);
        sixrail_group_select(ntohl(mp->owner), mp->groups[i].name,
                             (sxr_selection){s.on_protection, s.pinned, s.memo}, clock);
    }
    sixrail_timers_wake();
    REPLY(GROUPS_SELECT, SIXRAIL_OK);
}

HANDLER(policer_set) {
    vl_api_sixrail_policer_t config = mp->policer;
    vl_api_sixrail_policer_t_endian(&config, TO_HOST);
    REPLY(POLICER_SET, sixrail_policer_set(&config));
}

HANDLER(policer_del) {
    REPLY(POLICER_DEL, sixrail_policer_del(ntohl(mp->owner), mp->match));
}

HANDLER(policer_dump) {
    const sxr_table *table = &sixrail_main.node.policers;
    DUMP_TO(client);
    for (u32 i = 0; i < table->size; i++) {
        const sixrail_policer *policer = table->entries[i].object;
        if (!policer)
            continue;
        DETAILS(policer, POLICER, m, 0);
        m->policer = policer->config;
        vl_api_sixrail_policer_t_endian(&m->policer, TO_NETWORK);
        m->passed = clib_host_to_net_u64(policer->core.passed);
        m->excess = clib_host_to_net_u64(policer->core.excess);
        vl_api_send_msg(client, (u8 *)m);
    }
}

HANDLER(capacity_set) {
    vl_api_sixrail_capacity_t config = mp->capacity;
    vl_api_sixrail_capacity_t_endian(&config, TO_HOST);
    REPLY(CAPACITY_SET, sixrail_capacity_set(&config));
}

HANDLER(capacity_del) {
    REPLY(CAPACITY_DEL, sixrail_capacity_del(ntohl(mp->owner), ntohl(mp->sw_if_index)));
}

HANDLER(capacity_dump) {
    const sixrail_interface *port;
    DUMP_TO(client);
    vec_foreach (port, sixrail_main.interfaces) {
        if (!port->capacity.kbps)
            continue;
        DETAILS(capacity, CAPACITY, m, 0);
        m->capacity = port->capacity;
        vl_api_sixrail_capacity_t_endian(&m->capacity, TO_NETWORK);
        vl_api_send_msg(client, (u8 *)m);
    }
}
