/* The edges from the plugin's nodes to the ports' output nodes. VPP keeps an output node, and so
 * its edges, for the next interface when one is deleted. */
#include <vnet/ethernet/ethernet.h>

#include "control.h"

u16 sixrail_output_edge(u32 sw_if_index) {
    vlib_main_t *vm = vlib_get_main();
    const vnet_hw_interface_t *port = vnet_get_sup_hw_interface(vnet_get_main(), sw_if_index);
    if (port->hw_class_index != ethernet_hw_interface_class.index || !port->output_node_index)
        return 0;
    uword theirs = vlib_node_add_next(vm, ip6_rewrite_node.index, port->output_node_index);
    if (theirs >= ARRAY_LEN(sixrail_main.outputs))
        return 0;
    if (!sixrail_main.outputs[theirs]) {
        vlib_worker_thread_barrier_sync(vm);
        sixrail_main.outputs[theirs] =
            vlib_node_add_next(vm, sixrail_endpoint_node.index, port->output_node_index);
        vlib_worker_thread_barrier_release(vm);
    }
    return sixrail_main.outputs[theirs];
}

static clib_error_t *sixrail_output_connect(vnet_main_t *vnm, u32 sw_if_index, u32 flags) {
    if (flags & VNET_SW_INTERFACE_FLAG_ADMIN_UP)
        sixrail_output_edge(sw_if_index);
    return NULL;
}

VNET_SW_INTERFACE_ADMIN_UP_DOWN_FUNCTION(sixrail_output_connect);
