/* What the handlers of the binary API share: byte order, replies and dumps. */
#ifndef SIXRAIL_API_H
#define SIXRAIL_API_H

#include <vlibapi/api.h>
#include <vlibmemory/api.h>
#include <vnet/ethernet/ethernet_types_api.h>
#include <vnet/format_fns.h>
#include <vnet/ip/ip_types_api.h>

#include <sixrail.api_enum.h>

#include "control.h"

/* The generated file that registers the handlers needs them declared first. */
#define HANDLER(name) void vl_api_sixrail_##name##_t_handler(vl_api_sixrail_##name##_t *mp)
#define KIND(name)       \
    HANDLER(name##_set); \
    HANDLER(name##_dump)
#define DELETABLE_KIND(name) \
    KIND(name);              \
    HANDLER(name##_del)

DELETABLE_KIND(sid);
DELETABLE_KIND(policy);
DELETABLE_KIND(steering);
DELETABLE_KIND(flow);
DELETABLE_KIND(global);
DELETABLE_KIND(label);
DELETABLE_KIND(carrier);
DELETABLE_KIND(channel);
DELETABLE_KIND(monitor);
DELETABLE_KIND(group);
HANDLER(groups_select);
DELETABLE_KIND(policer);
DELETABLE_KIND(capacity);
KIND(ach6);
HANDLER(ach6_listen);
KIND(oam);
HANDLER(way_get);
KIND(edge);
KIND(note);
HANDLER(counter_dump);
HANDLER(host_link_get);
HANDLER(host_link_follow);

#define vl_endianfun
#include <sixrail.api.h>
#undef vl_endianfun

enum {
    TO_HOST,
    TO_NETWORK
};

/* Makes a zeroed message, whose context lies where it does in every reply and detail. */
static inline void *message(u16 id, u32 context, u32 size) {
    vl_api_sixrail_sid_set_reply_t *m = vl_msg_api_alloc_zero(size);
    m->_vl_msg_id = htons(sixrail_main.msg_id_base + id);
    m->context = context;
    return m;
}

/* All replies start alike. */
static inline void send_reply(vl_api_registration_t *client, void *reply, sixrail_result result) {
    vl_api_sixrail_sid_set_reply_t *m = reply;
    m->retval = htonl(result.code);
    strncpy((char *)m->error, result.cause, sizeof m->error - 1);
    vl_api_send_msg(client, reply);
}

static inline void reply(u32 client_index, u32 context, u16 id, sixrail_result result) {
    vl_api_registration_t *client = vl_api_client_index_to_registration(client_index);
    if (client)
        send_reply(client, message(id, context, sizeof(vl_api_sixrail_sid_set_reply_t)), result);
}

#define REPLY(ID, result) reply(mp->client_index, mp->context, VL_API_SIXRAIL_##ID##_REPLY, result)

#define DUMP_TO(client)                                                                    \
    vl_api_registration_t *client = vl_api_client_index_to_registration(mp->client_index); \
    if (!client)                                                                           \
    return

#define DETAILS(name, ID, m, extra)        \
    vl_api_sixrail_##name##_details_t *m = \
        message(VL_API_SIXRAIL_##ID##_DETAILS, mp->context, sizeof *m + (extra))

#define PUT_TRAFFIC(m, counters, index)                     \
    do {                                                    \
        vlib_counter_t count;                               \
        vlib_get_combined_counter(counters, index, &count); \
        m->stats_index = htonl(index);                      \
        m->packets = clib_host_to_net_u64(count.packets);   \
        m->bytes = clib_host_to_net_u64(count.bytes);       \
    } while (0)

#endif
