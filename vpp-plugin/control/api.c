/* The binary API, but for api_paths.c. The work is in the other files here. */
#include "api.h"

#include <sixrail.api.c>

HANDLER(sid_set) {
    u32 size = sizeof mp->sid + mp->sid.n_channels * sizeof *mp->sid.channels;
    vl_api_sixrail_sid_t *config = memcpy(clib_mem_alloc(size), &mp->sid, size);
    vl_api_sixrail_sid_t_endian(config, TO_HOST);
    REPLY(SID_SET, sixrail_sid_set(config));
    clib_mem_free(config);
}

HANDLER(sid_del) {
    REPLY(SID_DEL, sixrail_sid_del(ntohl(mp->owner), mp->address));
}

HANDLER(sid_dump) {
    sixrail_sid *sid;
    DUMP_TO(client);
    pool_foreach (sid, sixrail_main.sids) {
        if (sid->internal)
            continue;
        DETAILS(sid, SID, m, sid->core.n_channels * sizeof *m->sid.channels);
        m->sid = sid->config;
        m->sid.n_channels = sid->core.n_channels;
        for (u32 i = 0; i < sid->core.n_channels; i++)
            memcpy(m->sid.channels + i, ((sixrail_channel *)sid->core.channels[i])->name,
                   sizeof *m->sid.channels);
        vl_api_sixrail_sid_t_endian(&m->sid, TO_NETWORK);
        PUT_TRAFFIC(m, &sixrail_main.sid_counters, sid - sixrail_main.sids);
        vl_api_send_msg(client, (u8 *)m);
    }
}

HANDLER(policy_set) {
    u32 size = sixrail_policy_size(&mp->policy);
    vl_api_sixrail_policy_t *config = memcpy(clib_mem_alloc(size), &mp->policy, size);
    vl_api_sixrail_policy_t_endian(config, TO_HOST);
    REPLY(POLICY_SET, sixrail_policy_set(config));
    clib_mem_free(config);
}

HANDLER(policy_del) {
    REPLY(POLICY_DEL, sixrail_policy_del(ntohl(mp->owner), mp->bsid));
}

HANDLER(policy_dump) {
    sixrail_policy *policy;
    DUMP_TO(client);
    pool_foreach (policy, sixrail_main.policies) {
        if (!policy->config || sixrail_is_group(policy))
            continue;
        u32 size = sixrail_policy_size(policy->config);
        DETAILS(policy, POLICY, m, size - sizeof *policy->config);
        memcpy(&m->policy, policy->config, size);
        vl_api_sixrail_policy_t_endian(&m->policy, TO_NETWORK);
        PUT_TRAFFIC(m, &sixrail_main.policy_counters, policy - sixrail_main.policies);
        vl_api_send_msg(client, (u8 *)m);
    }
}

HANDLER(steering_set) {
    vl_api_sixrail_steering_t config = mp->steering;
    vl_api_sixrail_steering_t_endian(&config, TO_HOST);
    REPLY(STEERING_SET, sixrail_steering_set(&config));
}

HANDLER(steering_del) {
    REPLY(STEERING_DEL, sixrail_steering_del(ntohl(mp->owner), mp->name));
}

HANDLER(steering_dump) {
    sixrail_steering *steering;
    DUMP_TO(client);
    pool_foreach (steering, sixrail_main.steerings) {
        DETAILS(steering, STEERING, m, 0);
        m->steering = steering->config;
        vl_api_sixrail_steering_t_endian(&m->steering, TO_NETWORK);
        vl_api_send_msg(client, (u8 *)m);
    }
}

HANDLER(flow_set) {
    vl_api_sixrail_flow_t config = mp->flow;
    vl_api_sixrail_flow_t_endian(&config, TO_HOST);
    REPLY(FLOW_SET, sixrail_flow_set(&config));
}

HANDLER(flow_del) {
    REPLY(FLOW_DEL, sixrail_flow_del(ntohl(mp->owner), mp->name));
}

HANDLER(flow_dump) {
    sxr_time now = sixrail_flow_time(vlib_get_main());
    sixrail_flow **flow;
    DUMP_TO(client);
    pool_foreach (flow, sixrail_main.flows) {
        sxr_flow *core = &(*flow)->core;
        if (mp->alarmed_only && !core->alarms)
            continue;
        DETAILS(flow, FLOW, m, 0);
        m->flow = (*flow)->config;
        vl_api_sixrail_flow_t_endian(&m->flow, TO_NETWORK);
        m->stats_index = htonl(core->host);
        sxr_flow_counters counters = sxr_flow_count(core, now);
#define COUNTER(name) m->name = clib_host_to_net_u64(counters.name);
        SIXRAIL_FLOW_COUNTERS(COUNTER)
#undef COUNTER
        m->unprotected = !!(core->alarms & SXR_ALARM_UNPROTECTED);
        m->degraded = !!(core->alarms & SXR_ALARM_DEGRADED);
        m->skew = !!(core->alarms & SXR_ALARM_SKEW);
        vl_api_send_msg(client, (u8 *)m);
    }
}

HANDLER(global_set) {
    vl_api_sixrail_global_t config = mp->settings;
    vl_api_sixrail_global_t_endian(&config, TO_HOST);
    REPLY(GLOBAL_SET, sixrail_global_set(&config));
}

HANDLER(global_del) {
    REPLY(GLOBAL_DEL, sixrail_global_del(ntohl(mp->owner)));
}

HANDLER(global_dump) {
    DUMP_TO(client);
    if (sixrail_main.has_global) {
        DETAILS(global, GLOBAL, m, 0);
        m->settings = sixrail_main.global;
        vl_api_sixrail_global_t_endian(&m->settings, TO_NETWORK);
        vl_api_send_msg(client, (u8 *)m);
    }
}

HANDLER(edge_set) {
    REPLY(EDGE_SET, sixrail_edge_set(ntohl(mp->sw_if_index), mp->is_edge));
}

HANDLER(edge_dump) {
    DUMP_TO(client);
    for (u32 i = 0; i < vec_len(sixrail_main.interfaces); i++) {
        if (sixrail_main.interfaces[i].edge) {
            DETAILS(edge, EDGE, m, 0);
            m->sw_if_index = htonl(i);
            vl_api_send_msg(client, (u8 *)m);
        }
    }
}

HANDLER(counter_dump) {
    DUMP_TO(client);
    for (sxr_counter counter = 0; counter < SXR_COUNTERS; counter++) {
        DETAILS(counter, COUNTER, m, 0);
        strncpy((char *)m->name, sxr_counter_name(counter), sizeof m->name - 1);
        m->is_drop = counter < SXR_FIRST_EVENT;
        m->value = clib_host_to_net_u64(sixrail_counter_total(counter));
        vl_api_send_msg(client, (u8 *)m);
    }
}

HANDLER(note_set) {
    REPLY(NOTE_SET, sixrail_note_set(ntohl(mp->owner), mp->key, mp->value, ntohs(mp->length)));
}

HANDLER(note_dump) {
    sixrail_note *note;
    DUMP_TO(client);
    pool_foreach (note, sixrail_notes) {
        DETAILS(note, NOTE, m, note->length);
        m->owner = htonl(note->owner);
        memcpy(m->key, note->key, sizeof m->key);
        m->length = htons(note->length);
        memcpy(m->value, note->value, note->length);
        vl_api_send_msg(client, (u8 *)m);
    }
}

HANDLER(host_link_get) {
    sixrail_host_link link = {0};
    DUMP_TO(client);
    sixrail_result result = sixrail_host_link_get(mp->name, &link);
    vl_api_sixrail_host_link_get_reply_t *m =
        message(VL_API_SIXRAIL_HOST_LINK_GET_REPLY, mp->context, sizeof *m);
    m->ifindex = htonl(link.ifindex);
    m->mtu = htonl(link.mtu);
    memcpy(m->mac, link.mac, sizeof m->mac);
    m->offloads = link.offloads;
    send_reply(client, m, result);
}

HANDLER(host_link_follow) {
    REPLY(HOST_LINK_FOLLOW,
          sixrail_host_link_follow(ntohl(mp->sw_if_index), ntohl(mp->ifindex), ntohl(mp->min_mtu)));
}

HANDLER(oam_set) {
    REPLY(OAM_SET, sixrail_oam_set(ntohl(mp->copy_rate)));
}

HANDLER(oam_dump) {
    DUMP_TO(client);
    DETAILS(oam, OAM, m, 0);
    m->copy_rate = htonl(sixrail_main.node.copy_rate);
    vl_api_send_msg(client, (u8 *)m);
}

HANDLER(way_get) {
    DUMP_TO(client);
    vl_api_sixrail_way_get_reply_t *m =
        message(VL_API_SIXRAIL_WAY_GET_REPLY, mp->context, sizeof *m);
    u32 sw_if_index = SIXRAIL_NONE;
    sixrail_result result =
        sixrail_way(ntohl(mp->table_id), mp->address, &sw_if_index, m->next_hop, m->source);
    m->sw_if_index = htonl(sw_if_index);
    send_reply(client, m, result);
}

HANDLER(label_set) {
    vl_api_sixrail_label_t config = mp->label;
    vl_api_sixrail_label_t_endian(&config, TO_HOST);
    REPLY(LABEL_SET, sixrail_label_set(&config));
}

HANDLER(label_del) {
    REPLY(LABEL_DEL, sixrail_label_del(mp->owner, mp->in_sid));
}

static void send_label(vl_api_sixrail_label_t *config, sxr_traffic traffic, void *request) {
    const vl_api_sixrail_label_dump_t *mp = request;
    DUMP_TO(client);
    DETAILS(label, LABEL, m, 0);
    m->label = *config;
    vl_api_sixrail_label_t_endian(&m->label, TO_NETWORK);
    m->packets = clib_host_to_net_u64(traffic.packets);
    m->bytes = clib_host_to_net_u64(traffic.bytes);
    vl_api_send_msg(client, (u8 *)m);
}

HANDLER(label_dump) {
    sixrail_labels_walk(send_label, mp);
}

HANDLER(carrier_set) {
    vl_api_sixrail_carrier_t config = mp->carrier;
    vl_api_sixrail_carrier_t_endian(&config, TO_HOST);
    REPLY(CARRIER_SET, sixrail_carrier_set(&config));
}

HANDLER(carrier_del) {
    REPLY(CARRIER_DEL, sixrail_carrier_del(ntohl(mp->owner), mp->name));
}

HANDLER(carrier_dump) {
    sixrail_carrier **carrier;
    DUMP_TO(client);
    pool_foreach (carrier, sixrail_main.carriers) {
        DETAILS(carrier, CARRIER, m, 0);
        m->carrier = (*carrier)->config;
        vl_api_sixrail_carrier_t_endian(&m->carrier, TO_NETWORK);
        vl_api_send_msg(client, (u8 *)m);
    }
}

HANDLER(channel_set) {
    u32 size = sizeof mp->channel + ntohs(mp->channel.map_length);
    vl_api_sixrail_channel_t *config = memcpy(clib_mem_alloc(size), &mp->channel, size);
    vl_api_sixrail_channel_t_endian(config, TO_HOST);
    REPLY(CHANNEL_SET, sixrail_channel_set(config));
    clib_mem_free(config);
}

HANDLER(channel_del) {
    REPLY(CHANNEL_DEL, sixrail_channel_del(ntohl(mp->owner), mp->name));
}

HANDLER(channel_dump) {
    sixrail_channel **each;
    DUMP_TO(client);
    pool_foreach (each, sixrail_main.channels) {
        const sixrail_channel *channel = *each;
        if (!channel->config)
            continue;
        sixrail_channel_traffic traffic = sixrail_channel_count(channel);
        DETAILS(channel, CHANNEL, m, channel->config->map_length);
        memcpy(&m->channel, channel->config, sixrail_channel_size(channel->config));
        vl_api_sixrail_channel_t_endian(&m->channel, TO_NETWORK);
        m->sw_if_index = htonl(channel->sw_if_index);
        m->up = channel->core.up;
        m->sent_packets = clib_host_to_net_u64(traffic.sent.packets);
        m->sent_bytes = clib_host_to_net_u64(traffic.sent.bytes);
        m->received_packets = clib_host_to_net_u64(traffic.received.packets);
        m->received_bytes = clib_host_to_net_u64(traffic.received.bytes);
        m->excess = clib_host_to_net_u64(traffic.excess);
        vl_api_send_msg(client, (u8 *)m);
    }
}

static clib_error_t *sixrail_api_init(vlib_main_t *vm) {
    /* A dump only reads and a selection takes its own lock, so the workers go on forwarding. */
    static const u16 concurrent[] = {
        VL_API_SIXRAIL_SID_DUMP,      VL_API_SIXRAIL_POLICY_DUMP,   VL_API_SIXRAIL_STEERING_DUMP,
        VL_API_SIXRAIL_FLOW_DUMP,     VL_API_SIXRAIL_GLOBAL_DUMP,   VL_API_SIXRAIL_EDGE_DUMP,
        VL_API_SIXRAIL_COUNTER_DUMP,  VL_API_SIXRAIL_NOTE_DUMP,     VL_API_SIXRAIL_LABEL_DUMP,
        VL_API_SIXRAIL_CARRIER_DUMP,  VL_API_SIXRAIL_CHANNEL_DUMP,  VL_API_SIXRAIL_OAM_DUMP,
        VL_API_SIXRAIL_WAY_GET,       VL_API_SIXRAIL_MONITOR_DUMP,  VL_API_SIXRAIL_GROUP_DUMP,
        VL_API_SIXRAIL_POLICER_DUMP,  VL_API_SIXRAIL_CAPACITY_DUMP, VL_API_SIXRAIL_ACH6_DUMP,
        VL_API_SIXRAIL_GROUPS_SELECT,
    };
    sixrail_main.msg_id_base = setup_message_id_table();
    for (u32 i = 0; i < ARRAY_LEN(concurrent); i++)
        vl_api_set_msg_thread_safe(vlibapi_get_main(), sixrail_main.msg_id_base + concurrent[i], 1);
    return NULL;
}

VLIB_API_INIT_FUNCTION(sixrail_api_init);
