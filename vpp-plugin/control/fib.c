/* The plugin's entries in VPP's FIB. */
#include <vnet/dpo/drop_dpo.h>
#include <vnet/dpo/load_balance.h>
#include <vnet/fib/ip6_fib.h>
#include <vnet/ip/ip_sas.h>

#include "control.h"

sixrail_result sixrail_find_table(fib_protocol_t protocol, u32 table_id, u32 *fib) {
    *fib = table_id == SIXRAIL_NONE ? SIXRAIL_NONE : fib_table_find(protocol, table_id);
    if (*fib == SIXRAIL_NONE)
        return SIXRAIL_REFUSE(NO_SUCH_FIB, protocol == FIB_PROTOCOL_IP6
                                               ? "the IPv6 table does not exist"
                                               : "the IPv4 table does not exist");
    return SIXRAIL_OK;
}

fib_prefix_t sixrail_prefix6(const u8 *address, u8 length) {
    fib_prefix_t prefix = {.fp_proto = FIB_PROTOCOL_IP6, .fp_len = length};
    memcpy(&prefix.fp_addr.ip6, address, 16);
    return prefix;
}

sixrail_result sixrail_check_vacant(u32 fib, const fib_prefix_t *prefix) {
    fib_node_index_t entry = fib_table_lookup_exact_match(fib, prefix);
    if (entry == FIB_NODE_INDEX_INVALID)
        return SIXRAIL_OK;
    if (fib_entry_is_sourced(entry, sixrail_main.fib_source))
        return SIXRAIL_REFUSE(INSTANCE_IN_USE, "another SID or steering rule has this prefix");
    if (fib_entry_is_sourced(entry, FIB_SOURCE_INTERFACE))
        return SIXRAIL_REFUSE(INSTANCE_IN_USE, "an interface has this address or subnet");
    if (fib_entry_is_sourced(entry, FIB_SOURCE_SR))
        return SIXRAIL_REFUSE(INSTANCE_IN_USE, "VPP's own sr feature has this prefix");
    if (fib_entry_is_sourced(entry, FIB_SOURCE_SPECIAL))
        return SIXRAIL_REFUSE(INSTANCE_IN_USE, "VPP reserves this prefix");
    return SIXRAIL_OK;
}

void sixrail_install(u32 fib, const fib_prefix_t *prefix, fib_source_t source, dpo_type_t type,
                     u32 index) {
    dpo_id_t dpo = DPO_INVALID;
    dpo_set(&dpo, type, fib_proto_to_dpo(prefix->fp_proto), index);
    /* Without the exemption, VPP would not take packets for itself from a steered source. */
    fib_table_entry_special_dpo_update(
        fib, prefix, source, FIB_ENTRY_FLAG_EXCLUSIVE | FIB_ENTRY_FLAG_LOOSE_URPF_EXEMPT, &dpo);
    dpo_reset(&dpo);
}

sixrail_result sixrail_way(u32 table_id, const u8 *address, u32 *sw_if_index, u8 *next_hop,
                           u8 *source) {
    ip6_address_t to, own;
    u32 fib;
    SIXRAIL_TRY(sixrail_find_table(FIB_PROTOCOL_IP6, table_id, &fib));
    memcpy(&to, address, sizeof to);
    const dpo_id_t *dpo = load_balance_get_bucket(ip6_fib_table_fwding_lookup(fib, &to), 0);
    while (dpo->dpoi_type == DPO_LOAD_BALANCE)
        dpo = load_balance_get_bucket(dpo->dpoi_index, 0);
    if (dpo_is_drop(dpo))
        return SIXRAIL_REFUSE(NO_SUCH_ENTRY, "there is no route");

    *sw_if_index = SIXRAIL_NONE;
    memcpy(source, sixrail_main.global.source, sizeof own);
    if (dpo_is_adj(dpo)) {
        const ip_adjacency_t *adjacency = adj_get(dpo->dpoi_index);
        bool on_link = dpo->dpoi_type == DPO_ADJACENCY_GLEAN;
        *sw_if_index = adjacency->rewrite_header.sw_if_index;
        memcpy(next_hop, on_link ? &to : &adjacency->sub_type.nbr.next_hop.ip6, sizeof to);
        if (sxr_is_unspecified(source) && ip6_sas_by_sw_if_index(*sw_if_index, &to, &own))
            memcpy(source, &own, sizeof own);
    }
    return SIXRAIL_OK;
}
