/* The policers of reserved paths. */
#include "control.h"

sixrail_result sixrail_policer_set(const vl_api_sixrail_policer_t *config) {
    sxr_node *node = &sixrail_main.node;
    sixrail_policer *old = sxr_table_get(&node->policers, config->match, 0);
    if (old && old->config.owner != config->owner)
        return SIXRAIL_NOT_OWNER;
    if (config->memo_length > sizeof config->memo)
        return SIXRAIL_REFUSE(INVALID_VALUE, "the memo is over 128 bytes");
    sixrail_policer *policer = old ? old : sxr_alloc(sizeof *policer);
    if (!policer)
        return SIXRAIL_NO_MEMORY;
    sxr_error error = sxr_node_set_policer(node, &policer->core, (const sxr_address *)config->match,
                                           config->kbps);
    if (!error)
        policer->config = *config;
    else if (!old)
        sxr_free(policer);
    return sixrail_checked(error);
}

sixrail_result sixrail_policer_del(u32 owner, const u8 *match) {
    sixrail_policer *policer = sxr_table_get(&sixrail_main.node.policers, match, 0);
    if (!policer)
        return SIXRAIL_REFUSE(NO_SUCH_ENTRY, "there is no such policer");
    if (policer->config.owner != owner)
        return SIXRAIL_NOT_OWNER;
    sxr_node_remove_policer(&sixrail_main.node, &policer->core);
    sxr_free(policer);
    return SIXRAIL_OK;
}
