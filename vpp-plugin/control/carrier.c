/* Carriers: a port's channels by VLAN, and the limit on its other traffic. */
#include <vnet/feature/feature.h>

#include "control.h"

#define NAME_SIZE sizeof((vl_api_sixrail_carrier_t *)0)->name
#define LEAST_REST_KBPS 1000
/* How far other traffic may run ahead of its rate, and so the longest that it can delay a channel.
 */
#define REST_BURST (2000 * SXR_MICROSECOND)

static sixrail_index by_name;

sixrail_result sixrail_carrier_find(u8 *name, sixrail_carrier **carrier) {
    SIXRAIL_TRY(sixrail_check_name(name, NAME_SIZE));
    u32 index = sixrail_index_get(&by_name, name, NAME_SIZE);
    if (index == SIXRAIL_NONE)
        return SIXRAIL_REFUSE(NO_SUCH_ENTRY, "there is no such carrier");
    *carrier = sixrail_main.carriers[index];
    return SIXRAIL_OK;
}

void sixrail_carrier_share(sixrail_carrier *carrier) {
    u64 port = carrier->config.port_kbps, taken = carrier->channel_kbps;
    carrier->rest_kbps = port > taken + LEAST_REST_KBPS ? port - taken : LEAST_REST_KBPS;
    sxr_shaper_configure(&carrier->rest, carrier->rest_kbps, SXR_ETHERNET_OVERHEAD, REST_BURST);
}

static void attach(u32 port, sixrail_carrier *carrier) {
    if (port == SIXRAIL_NONE)
        return;
    sixrail_main.interfaces[port].carrier = carrier;
    vnet_feature_enable_disable("device-input", "sixrail-channel-input", port, !!carrier, NULL, 0);
    vnet_feature_enable_disable("interface-output", "sixrail-port-limit", port, !!carrier, NULL, 0);
}

sixrail_result sixrail_carrier_set(vl_api_sixrail_carrier_t *config) {
    sixrail_main_t *sm = &sixrail_main;
    sixrail_carrier *carrier = NULL, **slot;

    SIXRAIL_TRY(sixrail_check_name(config->name, NAME_SIZE));
    SIXRAIL_TRY(sixrail_check_port(config->sw_if_index));
    SIXRAIL_TRY(sixrail_checked(sxr_shaper_configure(&(sxr_shaper){0}, config->port_kbps, 0, 0)));
    if (!sixrail_carrier_find(config->name, &carrier).code &&
        carrier->config.owner != config->owner)
        return SIXRAIL_NOT_OWNER;
    sixrail_carrier *holder = sm->interfaces[config->sw_if_index].carrier;
    if (holder && holder != carrier)
        return SIXRAIL_REFUSE(INSTANCE_IN_USE, "another carrier has this port");
    if (!carrier) {
        if (!(carrier = sxr_alloc(sizeof *carrier)))
            return SIXRAIL_REFUSE(LIMIT_EXCEEDED, SXR_OUT_OF_MEMORY);
        carrier->config.sw_if_index = SIXRAIL_NONE;
        pool_get(sm->carriers, slot);
        *slot = carrier;
        sixrail_index_put(&by_name, config->name, NAME_SIZE, slot - sm->carriers);
    }
    if (!holder) {
        attach(carrier->config.sw_if_index, NULL);
        attach(config->sw_if_index, carrier);
    }
    carrier->config = *config;
    sixrail_carrier_share(carrier);
    sixrail_channels_refresh(carrier);
    return SIXRAIL_OK;
}

sixrail_result sixrail_carrier_del(u32 owner, u8 *name) {
    sixrail_carrier *carrier;
    SIXRAIL_TRY(sixrail_carrier_find(name, &carrier));
    if (carrier->config.owner != owner)
        return SIXRAIL_NOT_OWNER;
    if (carrier->n_channels)
        return SIXRAIL_REFUSE(INSTANCE_IN_USE, "the carrier has channels");
    attach(carrier->config.sw_if_index, NULL);
    pool_put_index(sixrail_main.carriers, sixrail_index_get(&by_name, name, NAME_SIZE));
    sixrail_index_remove(&by_name, name, NAME_SIZE);
    sxr_free(carrier);
    return SIXRAIL_OK;
}
