/* The entries of the End.XCopd SIDs' switching tables. */
#include "control.h"

static u32 n_labels;

static sixrail_result find_table(const u8 *in_sid, sxr_labels **table, u32 *label) {
    u8 address[16];
    memcpy(address, in_sid, sizeof address);
    *label = sxr_get32(address + 12) & pow2_mask(SXR_LABEL_BITS);
    sxr_put32(address + 12, sxr_get32(address + 12) ^ *label);
    const sixrail_sid *sid = sixrail_sid_find(address);
    if (!sid || !(*table = sid->core.labels))
        return SIXRAIL_REFUSE(NO_SUCH_ENTRY,
                              "the address is no End.XCopd SID with a label of 20 bits");
    return SIXRAIL_OK;
}

sixrail_result sixrail_label_set(const vl_api_sixrail_label_t *config) {
    sixrail_hop_key key = {.sw_if_index = config->sw_if_index, .carries[FIB_PROTOCOL_IP6] = true};
    sxr_label entry = {.keep_srh = config->keep_srh, .owner = config->owner, .tag = config->tag};
    sxr_labels *table;
    u32 label;

    memcpy(&key.address, config->next_hop, 16);
    memcpy(&entry.out, config->out_sid, 16);
    SIXRAIL_TRY(sixrail_check_room());
    SIXRAIL_TRY(find_table(config->in_sid, &table, &label));
    SIXRAIL_TRY(sixrail_hop_check(&key));
    const sxr_label *old = sxr_labels_get(table, label);
    if (old && old->owner != config->owner)
        return SIXRAIL_NOT_OWNER;
    if (!old && n_labels == SXR_MAX_LABELS)
        return SIXRAIL_REFUSE(LIMIT_EXCEEDED, SXR_TOO_MANY_LABELS);

    u32 old_hop = old ? old->hop : SIXRAIL_NONE;
    entry.hop = sixrail_hop_use(&key);
    sxr_error error = sxr_labels_set(table, label, &entry);
    sixrail_hop_release(error ? entry.hop : old_hop);
    n_labels += !error && !old;
    return sixrail_checked(error);
}

sixrail_result sixrail_label_del(u8 owner, const u8 *in_sid) {
    sxr_labels *table;
    u32 label;
    SIXRAIL_TRY(find_table(in_sid, &table, &label));
    const sxr_label *entry = sxr_labels_get(table, label);
    if (!entry)
        return SIXRAIL_REFUSE(NO_SUCH_ENTRY, "there is no such label");
    if (entry->owner != owner)
        return SIXRAIL_NOT_OWNER;
    sixrail_hop_release(entry->hop);
    sxr_labels_remove(table, label);
    n_labels--;
    return SIXRAIL_OK;
}

void sixrail_labels_walk(sixrail_label_visitor *visit, void *context) {
    const sixrail_sid *sid;
    pool_foreach (sid, sixrail_main.sids) {
        const sxr_labels *table = sid->core.labels;
        for (u32 label = 0; table && (label = sxr_labels_next(table, label + 1));) {
            const sxr_label *entry = sxr_labels_get(table, label);
            const sixrail_hop_key *hop = &sixrail_main.hops[entry->hop].key;
            vl_api_sixrail_label_t config = {.owner = entry->owner,
                                             .sw_if_index = hop->sw_if_index,
                                             .keep_srh = entry->keep_srh,
                                             .tag = entry->tag};
            memcpy(config.in_sid, &sid->core.address, 16);
            sxr_put32(config.in_sid + 12, sxr_get32(config.in_sid + 12) | label);
            memcpy(config.out_sid, &entry->out, 16);
            memcpy(config.next_hop, &hop->address, 16);
            visit(&config, sxr_label_traffic(table, label), context);
        }
    }
}
