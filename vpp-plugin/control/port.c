/* The limit on a port: what its capacity and its carrier's channels leave to other traffic. */
#include <vnet/feature/feature.h>

#include "control.h"

#define LEAST_REST_KBPS 1000
/* How far other traffic may run ahead of its rate, and so the longest that it can delay a channel,
 * or a reserved path. */
#define BURST_BESIDE_CHANNELS (2000 * SXR_MICROSECOND)
#define BURST (10000 * SXR_MICROSECOND)

void sixrail_port_share(u32 sw_if_index) {
    if (sw_if_index == SIXRAIL_NONE)
        return;
    sixrail_interface *port = sixrail_main.interfaces + sw_if_index;
    const sixrail_carrier *carrier = port->carrier;
    u64 rate = port->capacity.kbps, taken = carrier ? carrier->channel_kbps : 0;
    if (carrier && (!rate || carrier->config.port_kbps < rate))
        rate = carrier->config.port_kbps;
    if (!rate != !port->rest_kbps)
        vnet_feature_enable_disable("interface-output", "sixrail-port-limit", sw_if_index,
                                    rate != 0, NULL, 0);
    port->rest_kbps = !rate ? 0 : rate > taken + LEAST_REST_KBPS ? rate - taken : LEAST_REST_KBPS;
    if (rate)
        sxr_shaper_configure(&port->rest, port->rest_kbps, SXR_ETHERNET_OVERHEAD,
                             carrier ? BURST_BESIDE_CHANNELS : BURST);
}

sixrail_result sixrail_capacity_set(const vl_api_sixrail_capacity_t *config) {
    SIXRAIL_TRY(sixrail_check_port(config->sw_if_index));
    SIXRAIL_TRY(sixrail_checked(sxr_shaper_configure(&(sxr_shaper){0}, config->kbps, 0, 0)));
    sixrail_interface *port = sixrail_main.interfaces + config->sw_if_index;
    if (port->capacity.kbps && port->capacity.owner != config->owner)
        return SIXRAIL_NOT_OWNER;
    port->capacity = *config;
    sixrail_port_share(config->sw_if_index);
    return SIXRAIL_OK;
}

sixrail_result sixrail_capacity_del(u32 owner, u32 sw_if_index) {
    SIXRAIL_TRY(sixrail_check_interface(sw_if_index));
    sixrail_interface *port = sixrail_main.interfaces + sw_if_index;
    if (!port->capacity.kbps)
        return SIXRAIL_REFUSE(NO_SUCH_ENTRY, "the port has no capacity");
    if (port->capacity.owner != owner)
        return SIXRAIL_NOT_OWNER;
    port->capacity.kbps = 0;
    sixrail_port_share(sw_if_index);
    return SIXRAIL_OK;
}
