/* The limit on a port. Channels and reserved paths have been held to their rates before. Other
 * traffic is policed, not queued, and may not pass for a channel's. */
#include <vnet/feature/feature.h>

#include "../core/ach6.h"
#include "channel.h"

static never_inline bool is_control(sxr_packet frame) {
    if (frame.length >= SXR_ETHERNET_SIZE &&
        sxr_get16(frame.data + SXR_ETHERNET_TYPE) == SXR_TYPE_ARP)
        return true;
    return sxr_channel_unframe(&frame) >= 0 && frame.protocol == SXR_IPV6 &&
           sxr_is_control(&sixrail_main.node, frame.data, frame.length);
}

SXR_INLINE const sixrail_channel *channel_of(const sixrail_carrier *carrier, sxr_packet frame) {
    const u8 *type = frame.data + SXR_ETHERNET_TYPE;
    u16 vlan = sxr_get16(type) == SXR_TYPE_VLAN ? sxr_get16(type + 2) & 0xfff : 0;
    return vlan || sxr_channel_unframe(&frame) == 0 ? carrier->by_vlan[vlan] : NULL;
}

SXR_INLINE bool may_leave(vlib_main_t *vm, vlib_buffer_t *b, sxr_time now) {
    sixrail_main_t *sm = &sixrail_main;
    u32 out = vnet_buffer(b)->sw_if_index[VLIB_TX];
    sixrail_interface *port =
        sm->interfaces + vnet_get_sup_sw_interface(vnet_get_main(), out)->sw_if_index;
    sxr_packet frame = sixrail_packet(vm, b, SXR_ETHERNET);
    if (port->carrier && channel_of(port->carrier, frame))
        return false;
    if (!frame.reserved && sxr_shape(&port->rest, frame.total, now, sm->node.shared) != SXR_NEVER)
        return true;
    if (!frame.reserved && !is_control(frame))
        return false;
    sxr_charge(&port->rest, frame.total, now, sm->node.shared);
    return true;
}

VLIB_NODE_FN(sixrail_port_limit_node)
(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_frame_t *frame) {
    u32 *indices = vlib_frame_vector_args(frame), n = frame->n_vectors;
    vlib_buffer_t *buffers[VLIB_FRAME_SIZE];
    u16 nexts[VLIB_FRAME_SIZE];
    sxr_time now = sixrail_now(vm);

    vlib_get_buffers(vm, indices, buffers, n);
    for (u32 i = 0; i < n; i++) {
        if (buffers[i]->flags & SIXRAIL_SHAPED || may_leave(vm, buffers[i], now))
            vnet_feature_next_u16(nexts + i, buffers[i]);
        else
            nexts[i] = sixrail_drop(buffers[i], SXR_DROP_PORT_EXCESS);
    }
    vlib_buffer_enqueue_to_next(vm, node, indices, nexts, n);
    return n;
}

VLIB_REGISTER_NODE(sixrail_port_limit_node) = {SIXRAIL_FEATURE("sixrail-port-limit")};

VNET_FEATURE_INIT(sixrail_port_limit, static) = {
    .arc_name = "interface-output",
    .node_name = "sixrail-port-limit",
    .runs_before = VNET_FEATURES("interface-output-arc-end"),
};
