#include "policer.h"

sxr_error sxr_node_set_policer(sxr_node *node, sxr_policer *policer, const sxr_address *match,
                               uint64_t kilobits_per_second) {
    const sxr_policer *holder = sxr_table_get(&node->policers, match->bytes, 0);
    sxr_shaper line = policer->line;
    if (sxr_is_unspecified(match->bytes))
        return "a policer needs an address to match";
    if (holder ? holder != policer : line.cost != 0)
        return "a policer and its address cannot part";
    if (!holder && node->policers.n_entries == SXR_MAX_POLICERS)
        return "the node is at the limit \"policers\" of 1048576";
    sxr_error error =
        sxr_shaper_configure(&line, kilobits_per_second, SXR_ETHERNET_OVERHEAD, SXR_POLICER_BURST);
    if (error)
        return error;
    if (!holder) {
        if (!sxr_table_reserve(&node->policers, 1))
            return SXR_OUT_OF_MEMORY;
        sxr_table_put(&node->policers, match, policer);
    }
    policer->match = *match;
    policer->line = line;
    return NULL;
}

void sxr_node_remove_policer(sxr_node *node, sxr_policer *policer) {
    if (policer->line.cost == 0)
        return;
    sxr_table_remove(&node->policers, &policer->match);
    sxr_table_trim(&node->policers);
    memset(policer, 0, sizeof *policer);
}
