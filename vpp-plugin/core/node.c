#include "node.h"

static sxr_flow_entry *probe(const sxr_node *node, const sxr_address *sid) {
    return sxr_flow_probe(node, sxr_get64(sid->bytes), sxr_get64(sid->bytes + 8));
}

static bool reserve(sxr_node *node, uint32_t n_entries) {
    uint32_t size = SXR_MAX(node->size, 16), old_size = node->size;
    while (size < 4 * n_entries)
        size *= 2;
    if (size == old_size)
        return true;
    sxr_flow_entry *old = node->entries, *entries = sxr_alloc(size * sizeof *entries);
    if (!entries)
        return false;
    node->entries = entries;
    node->size = size;
    for (uint32_t i = 0; i < old_size; i++)
        if (old[i].flow)
            *sxr_flow_probe(node, old[i].high, old[i].low) = old[i];
    sxr_free(old);
    return true;
}

/* Closes the gap with the entries that had probed past it. */
static void erase(sxr_node *node, sxr_flow_entry *entry) {
    uint32_t mask = node->size - 1, gap = entry - node->entries;
    for (uint32_t i = (gap + 1) & mask; node->entries[i].flow; i = (i + 1) & mask) {
        uint32_t home = sxr_flow_home(node, node->entries[i].high, node->entries[i].low);
        if (((i - home) & mask) >= ((i - gap) & mask)) {
            node->entries[gap] = node->entries[i];
            gap = i;
        }
    }
    node->entries[gap] = (sxr_flow_entry){0};
    node->n_entries--;
}

static void erase_sids(sxr_node *node, const sxr_flow *flow) {
    for (unsigned i = 0; i < flow->config.n_sids; i++)
        erase(node, probe(node, flow->config.sids + i));
}

static sxr_error check(const sxr_node *node, const sxr_flow *flow, const sxr_flow_config *c) {
    if (flow->config.n_sids == 0 && node->n_flows == SXR_MAX_FLOWS)
        return SXR_TOO_MANY_FLOWS;
    if (c->n_sids < 1 || c->n_sids > SXR_MAX_FLOW_SIDS)
        return "a flow has 1 to 8 SIDs";
    if (c->copies < 1 || c->copies > SXR_MAX_COPIES)
        return "a flow has 1 to 8 copies";
    for (unsigned i = 0; i < c->n_sids; i++) {
        const sxr_flow *holder = sxr_node_find_flow(node, c->sids[i].bytes, 0);
        if (holder && holder != flow)
            return "another flow has one of these SIDs";
        for (unsigned j = 0; j < i; j++)
            if (!memcmp(c->sids + i, c->sids + j, sizeof c->sids[i]))
                return "a SID is listed twice";
    }
    return NULL;
}

/* Changes both the order and the recovery, or neither. */
static sxr_error configure(sxr_flow *flow, const sxr_flow_config *c) {
    sxr_order order = flow->order;
    bool reorder = c->order_depth != order.depth || c->order_delay != order.max_delay;
    sxr_error error = NULL;
    if (reorder) {
        order.slots = NULL;
        if ((error = sxr_order_configure(&order, c->order_depth, c->order_delay)))
            return error;
    }
    error = sxr_recovery_configure(&flow->recovery, c->window, c->reset_timeout);
    if (reorder)
        sxr_free(error ? order.slots : flow->order.slots);
    if (!error)
        flow->order = order;
    return error;
}

sxr_error sxr_node_set_flow(sxr_node *node, sxr_flow *flow, const sxr_flow_config *config) {
    sxr_error error = check(node, flow, config);
    if (error)
        return error;
    if (!reserve(node, node->n_entries + config->n_sids))
        return SXR_OUT_OF_MEMORY;
    if ((error = configure(flow, config)))
        return error;
    node->n_flows += flow->config.n_sids == 0;
    erase_sids(node, flow);
    flow->config = *config;
    flow->output = config->output;
    flow->ordered = config->order_depth != 0;
    for (unsigned i = 0; i < config->n_sids; i++) {
        const uint8_t *sid = config->sids[i].bytes;
        *probe(node, config->sids + i) = (sxr_flow_entry){sxr_get64(sid), sxr_get64(sid + 8), flow};
    }
    node->n_entries += config->n_sids;
    return NULL;
}

void sxr_node_remove_flow(sxr_node *node, sxr_flow *flow) {
    if (flow->config.n_sids == 0)
        return;
    erase_sids(node, flow);
    sxr_recovery_free(&flow->recovery);
    sxr_free(flow->order.slots);
    memset(flow, 0, sizeof *flow);
    if (--node->n_flows == 0) {
        sxr_free(node->entries);
        node->entries = NULL;
        node->size = 0;
    }
}
