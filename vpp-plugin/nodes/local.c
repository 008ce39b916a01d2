/* Looks at what comes for the interfaces' addresses, which may be the source of outer headers and
 * of probes. VPP's stack gets the rest, without a spent SRH. */
#include <vnet/feature/feature.h>

#include "nodes.h"

/* The node gets its other edges from its arc. */
enum {
    NEXT_AGAIN = SIXRAIL_NEXT_DROP + 1,
    N_NEXT
};

static uword local(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_frame_t *frame) {
    u32 *indices = vlib_frame_vector_args(frame);
    u16 nexts[VLIB_FRAME_SIZE];
    for (u32 i = 0; i < frame->n_vectors; i++) {
        vlib_buffer_t *b = vlib_get_buffer(vm, indices[i]);
        sxr_packet p = sixrail_packet(vm, b, SXR_IPV6);
        sxr_verdict verdict = sxr_for_host(&p);
        if (verdict.action == SXR_LOOKUP && !sxr_unwrap_for_host(&p)) {
            vnet_feature_next_u16(nexts + i, b);
            continue;
        }
        sixrail_commit_chain(vm, b, &p);
        if (verdict.action == SXR_LOOKUP) {
            /* It comes round again, for the checks that ip6-local makes of what the SRH hid. */
            vnet_buffer(b)->sw_if_index[VLIB_TX] = sixrail_meta_of(b)->fib;
            nexts[i] = NEXT_AGAIN;
            continue;
        }
        if (b->flags & VLIB_BUFFER_IS_TRACED)
            sixrail_trace_text(
                vm, node, b, verdict.action == SXR_PUNT ? "to the agent" : "a path has the MTU %u",
                verdict.value);
        sixrail_meta_of(b)->object = SIXRAIL_NONE;
        nexts[i] = sixrail_answer(vm, node, b, SXR_IPV6, verdict);
    }
    sixrail_enqueue(vm, node, indices, nexts,
                    sixrail_free_marked(vm, indices, nexts, frame->n_vectors));
    return frame->n_vectors;
}

VLIB_REGISTER_NODE(sixrail_local_node) = {
    SIXRAIL_NODE("sixrail-local"),
    .function = local,
    .n_next_nodes = N_NEXT,
    .next_nodes = {[SIXRAIL_NEXT_DROP] = "error-drop", [NEXT_AGAIN] = "ip6-lookup"},
};

VNET_FEATURE_INIT(sixrail_local, static) = {
    .arc_name = "ip6-local",
    .node_name = "sixrail-local",
    .runs_before = VNET_FEATURES("ip6-local-end-of-arc"),
};
