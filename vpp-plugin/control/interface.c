/* The plugin's features on interfaces, and what follows when an interface is deleted. */
#include <vnet/ethernet/ethernet.h>
#include <vnet/feature/feature.h>

#include "control.h"

sixrail_result sixrail_check_interface(u32 sw_if_index) {
    if (sw_if_index == 0 || !vnet_sw_interface_is_api_valid(vnet_get_main(), sw_if_index))
        return SIXRAIL_REFUSE(INVALID_SW_IF_INDEX, "there is no such interface");
    vec_validate_init_empty_aligned(sixrail_main.interfaces, sw_if_index,
                                    (sixrail_interface){.policy = SIXRAIL_NONE},
                                    CLIB_CACHE_LINE_BYTES);
    return SIXRAIL_OK;
}

sixrail_result sixrail_check_port(u32 sw_if_index) {
    vnet_main_t *vnm = vnet_get_main();
    SIXRAIL_TRY(sixrail_check_interface(sw_if_index));
    if (vnet_get_sw_interface(vnm, sw_if_index)->type != VNET_SW_INTERFACE_TYPE_HARDWARE ||
        vnet_get_sup_hw_interface(vnm, sw_if_index)->hw_class_index !=
            ethernet_hw_interface_class.index)
        return SIXRAIL_REFUSE(UNIMPLEMENTED, "Ethernet payloads need a whole Ethernet port");
    return SIXRAIL_OK;
}

sixrail_result sixrail_edge_set(u32 sw_if_index, bool edge) {
    SIXRAIL_TRY(sixrail_check_interface(sw_if_index));
    sixrail_interface *interface = sixrail_main.interfaces + sw_if_index;
    if (interface->edge != edge)
        vnet_feature_enable_disable("ip6-unicast", "sixrail-edge", sw_if_index, edge, NULL, 0);
    interface->edge = edge;
    return SIXRAIL_OK;
}

void sixrail_interface_steer(u32 sw_if_index, u32 policy) {
    vnet_main_t *vnm = vnet_get_main();
    sixrail_interface *interface = sixrail_main.interfaces + sw_if_index;
    bool on = policy != SIXRAIL_NONE;
    if (on != (interface->policy != SIXRAIL_NONE)) {
        vnet_feature_enable_disable("device-input", "sixrail-steer-l2", sw_if_index, on, NULL, 0);
        ethernet_set_flags(vnm, vnet_get_sup_hw_interface(vnm, sw_if_index)->hw_if_index,
                           on ? ETHERNET_INTERFACE_FLAG_ACCEPT_ALL
                              : ETHERNET_INTERFACE_FLAG_DEFAULT_L3);
    }
    interface->policy = policy;
}

/* Features cannot be switched on before VPP's main loop starts. */
static bool running;

static void watch_local(u32 sw_if_index) {
    vnet_feature_enable_disable("ip6-local", "sixrail-local", sw_if_index, true, NULL, 0);
}

static clib_error_t *sixrail_interfaces_start(vlib_main_t *vm) {
    vnet_sw_interface_t *interface;
    vlib_worker_thread_barrier_sync(vm);
    pool_foreach (interface, vnet_get_main()->interface_main.sw_interfaces)
        watch_local(interface->sw_if_index);
    vlib_worker_thread_barrier_release(vm);
    running = true;
    return NULL;
}

VLIB_MAIN_LOOP_ENTER_FUNCTION(sixrail_interfaces_start) = {
    .runs_before = VLIB_INITS("start_workers")};

/* VPP gives the index to the next interface, which must inherit nothing. It takes the features off
 * by itself. */
static clib_error_t *sixrail_interface_add_del(vnet_main_t *vnm, u32 sw_if_index, u32 is_add) {
    if (is_add && running)
        watch_local(sw_if_index);
    if (!is_add && sw_if_index < vec_len(sixrail_main.interfaces)) {
        sixrail_carrier *carrier = sixrail_main.interfaces[sw_if_index].carrier;
        sixrail_main.interfaces[sw_if_index] = (sixrail_interface){.policy = SIXRAIL_NONE};
        if (carrier) {
            carrier->config.sw_if_index = SIXRAIL_NONE;
            sixrail_channels_refresh(carrier);
        }
        sixrail_hops_forget_interface(sw_if_index);
        sixrail_sids_forget_interface(sw_if_index);
        sixrail_steerings_forget_interface(sw_if_index);
        sixrail_flows_forget_interface(sw_if_index);
    }
    return NULL;
}

VNET_SW_INTERFACE_ADD_DEL_FUNCTION(sixrail_interface_add_del);
