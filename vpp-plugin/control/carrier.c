/* Carriers: a port's channels by VLAN. */
#include <vnet/feature/feature.h>

#include "control.h"

#define NAME_SIZE sizeof((vl_api_sixrail_carrier_t *)0)->name

static sixrail_index by_name;

sixrail_result sixrail_carrier_find(u8 *name, sixrail_carrier **carrier) {
    SIXRAIL_TRY(sixrail_check_name(name, NAME_SIZE));
    u32 index = sixrail_index_get(&by_name, name, NAME_SIZE);
    if (index == SIXRAIL_NONE)
        return SIXRAIL_REFUSE(NO_SUCH_ENTRY, "there is no such carrier");
    *carrier = sixrail_main.carriers[index];
    return SIXRAIL_OK;
}

static void attach(u32 port, sixrail_carrier *carrier) {
    if (port == SIXRAIL_NONE)
        return;
    sixrail_main.interfaces[port].carrier = carrier;
    vnet_feature_enable_disable("device-input", "sixrail-channel-input", port, !!carrier, NULL, 0);
    sixrail_port_share(port);
}

sixrail_result sixrail_carrier_set(vl_api_sixrail_carrier_t *config) {
    sixrail_main_t *sm = &sixrail_main;
    sixrail_carrier *carrier = NULL, **slot;

    SIXRAIL_TRY(sixrail_check_room());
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
            return SIXRAIL_NO_MEMORY;
        carrier->config.sw_if_index = SIXRAIL_NONE;
        pool_get(sm->carriers, slot);
        *slot = carrier;
        sixrail_index_put(&by_name, config->name, NAME_SIZE, slot - sm->carriers);
    }
    if (!holder)
        attach(carrier->config.sw_if_index, NULL);
    carrier->config = *config;
    if (!holder)
        attach(config->sw_if_index, carrier);
    sixrail_port_share(config->sw_if_index);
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
