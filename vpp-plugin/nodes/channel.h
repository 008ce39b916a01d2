/* Sending a channel's frame, once its shaper has let it go. */
#ifndef SIXRAIL_CHANNEL_H
#define SIXRAIL_CHANNEL_H

#include "nodes.h"

/* Tells sixrail-port-limit that a frame is a channel's. */
#define SIXRAIL_SHAPED VNET_BUFFER_F_AVAIL8

SXR_INLINE vlib_combined_counter_main_t *sixrail_interface_counters(u32 which) {
    return vnet_get_main()->interface_main.combined_sw_if_counters + which;
}

/* Gives the frame's edge. `sent` counts for the channels' interfaces. */
SXR_INLINE u16 sixrail_transmit(vlib_main_t *vm, vlib_buffer_t *b, u32 size,
                                const sixrail_channel *channel, sixrail_run *sent) {
    sixrail_run_add(vm, sixrail_interface_counters(VNET_INTERFACE_COUNTER_TX), sent,
                    channel->sw_if_index, size);
    b->flags |= SIXRAIL_SHAPED;
    vnet_buffer(b)->sw_if_index[VLIB_TX] = channel->port;
    return channel->edge ? channel->edge : SIXRAIL_NEXT_OUTPUT;
}

#endif
