/* The edge of the SR domain: RFC 8754, section 5.1. */
#include <vnet/feature/feature.h>

#include "nodes.h"

VLIB_NODE_FN(sixrail_edge_node)(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_frame_t *frame) {
    u32 *indices = vlib_frame_vector_args(frame), n = frame->n_vectors;
    vlib_buffer_t *buffers[VLIB_FRAME_SIZE];
    u16 nexts[VLIB_FRAME_SIZE];

    vlib_get_buffers(vm, indices, buffers, n);
    for (u32 i = 0; i < n; i++) {
        vlib_buffer_t *b = buffers[i];
        const u8 *ip = vlib_buffer_get_current(b);
        bool guarded = sxr_node_guards(&sixrail_main.node, ip + SXR_IP6_DESTINATION);
        if (SXR_UNLIKELY(guarded))
            nexts[i] = sixrail_drop(b, SXR_DROP_DOMAIN_EDGE);
        else
            vnet_feature_next_u16(nexts + i, b);
        if (SXR_UNLIKELY(b->flags & VLIB_BUFFER_IS_TRACED))
            sixrail_trace_text(vm, node, b,
                               guarded ? "for a SID, from outside the domain" : "not for a SID", 0);
    }
    vlib_buffer_enqueue_to_next(vm, node, indices, nexts, n);
    return n;
}

VLIB_REGISTER_NODE(sixrail_edge_node) = {SIXRAIL_FEATURE("sixrail-edge")};

VNET_FEATURE_INIT(sixrail_edge, static) = {
    .arc_name = "ip6-unicast",
    .node_name = "sixrail-edge",
    .runs_before = VNET_FEATURES("ip6-flow-classify"),
};
