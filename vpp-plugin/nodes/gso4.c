/* Readies large IPv4 frames for VPP's own segmentation, on their way out of an interface.
 *
 * gso-ip4 takes a frame for IPv6, and garbles its pieces, unless the IPv4 checksum is marked as
 * still to be done. af_packet never marks it. */
#include <vnet/feature/feature.h>

#include "nodes.h"

static uword gso4_mark(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_frame_t *frame) {
    vlib_buffer_t *buffers[VLIB_FRAME_SIZE];
    u16 nexts[VLIB_FRAME_SIZE];
    u32 *from = vlib_frame_vector_args(frame);
    vlib_get_buffers(vm, from, buffers, frame->n_vectors);
    for (u32 i = 0; i < frame->n_vectors; i++) {
        vlib_buffer_t *b = buffers[i];
        if (b->flags & VNET_BUFFER_F_GSO && b->flags & VNET_BUFFER_F_IS_IP4)
            vnet_buffer_offload_flags_set(b, VNET_BUFFER_OFFLOAD_F_IP_CKSUM);
        vnet_feature_next_u16(nexts + i, b);
    }
    vlib_buffer_enqueue_to_next(vm, node, from, nexts, frame->n_vectors);
    return frame->n_vectors;
}

VLIB_REGISTER_NODE(sixrail_gso4_node) = {
    .function = gso4_mark,
    .name = "sixrail-gso4",
    .vector_size = sizeof(u32),
};

VNET_FEATURE_INIT(sixrail_gso4, static) = {
    .arc_name = "ip4-output",
    .node_name = "sixrail-gso4",
    .runs_before = VNET_FEATURES("gso-ip4"),
};
