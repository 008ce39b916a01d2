/* Next hops: a neighbour on an interface, whose adjacency the FIB keeps current. SIDs and labels
 * that lead to the same one share it. */
#include <vnet/dpo/drop_dpo.h>
#include <vnet/fib/fib_path_list.h>

#include "control.h"

static sixrail_index by_key;
static fib_node_type_t fib_node_type;

static void restack(sixrail_hop *hop) {
    for (fib_protocol_t protocol = 0; protocol < FIB_PROTOCOL_IP_MAX; protocol++) {
        dpo_id_t via = DPO_INVALID;
        if (hop->key.sw_if_index != SIXRAIL_NONE && hop->key.carries[protocol])
            fib_path_list_contribute_forwarding(hop->path_list,
                                                fib_forw_chain_type_from_fib_proto(protocol),
                                                FIB_PATH_LIST_FWD_FLAG_COLLAPSE, &via);
        if (dpo_id_is_valid(&via) && !dpo_is_drop(&via))
            dpo_stack_from_node(sixrail_endpoint_node.index, hop->adjacency + protocol, &via);
        else
            dpo_reset(hop->adjacency + protocol);
        dpo_reset(&via);
    }
}

static void disconnect(sixrail_hop *hop) {
    if (hop->key.sw_if_index == SIXRAIL_NONE)
        return;
    sixrail_index_remove(&by_key, &hop->key, sizeof hop->key);
    hop->key.sw_if_index = SIXRAIL_NONE;
    restack(hop);
    fib_path_list_child_remove(hop->path_list, hop->sibling);
}

sixrail_result sixrail_hop_check(const sixrail_hop_key *key) {
    if (ip46_address_is_zero(&key->address))
        return SIXRAIL_REFUSE(INVALID_VALUE, "the next hop is unset");
    return sixrail_check_interface(key->sw_if_index);
}

u32 sixrail_hop_use(const sixrail_hop_key *key) {
    sixrail_main_t *sm = &sixrail_main;
    u32 index = sixrail_index_get(&by_key, key, sizeof *key);
    if (index == SIXRAIL_NONE) {
        fib_route_path_t *paths = NULL,
                         path = {.frp_proto =
                                     key->carries[FIB_PROTOCOL_IP6] ? DPO_PROTO_IP6 : DPO_PROTO_IP4,
                                 .frp_addr = key->address,
                                 .frp_sw_if_index = key->sw_if_index,
                                 .frp_weight = 1};
        sixrail_hop *hop;
        pool_get(sm->hops, hop);
        index = hop - sm->hops;
        *hop = (sixrail_hop){.adjacency = {DPO_INVALID, DPO_INVALID}, .key = *key};
        fib_node_init(&hop->fib_node, fib_node_type);
        vec_add1(paths, path);
        hop->path_list = fib_path_list_create(FIB_PATH_LIST_FLAG_NO_URPF, paths);
        vec_free(paths);
        hop->sibling = fib_path_list_child_add(hop->path_list, fib_node_type, index);
        restack(hop);
        sixrail_index_put(&by_key, key, sizeof *key, index);
    }
    sm->hops[index].users++;
    return index;
}

void sixrail_hop_release(u32 index) {
    if (index == SIXRAIL_NONE || --sixrail_main.hops[index].users > 0)
        return;
    disconnect(sixrail_main.hops + index);
    fib_node_deinit(&sixrail_main.hops[index].fib_node);
    pool_put_index(sixrail_main.hops, index);
}

void sixrail_hops_forget_interface(u32 sw_if_index) {
    sixrail_hop *hop;
    pool_foreach (hop, sixrail_main.hops)
        if (hop->key.sw_if_index == sw_if_index)
            disconnect(hop);
}

static fib_node_t *get_fib_node(fib_node_index_t index) {
    return &sixrail_main.hops[index].fib_node;
}

static fib_node_back_walk_rc_t back_walk(fib_node_t *node, fib_node_back_walk_ctx_t *context) {
    restack((sixrail_hop *)((u8 *)node - offsetof(sixrail_hop, fib_node)));
    return FIB_NODE_BACK_WALK_CONTINUE;
}

static clib_error_t *sixrail_hop_init(vlib_main_t *vm) {
    static const fib_node_vft_t vft = {.fnv_get = get_fib_node, .fnv_back_walk = back_walk};
    fib_node_type = fib_node_register_new_type("sixrail-hop", &vft);
    return NULL;
}

VLIB_INIT_FUNCTION(sixrail_hop_init) = {.runs_after = VLIB_INITS("sixrail_init")};
