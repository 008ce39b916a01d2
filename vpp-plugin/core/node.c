#include "node.h"

static void erase_sids(sxr_node *node, const sxr_flow *flow) {
    for (unsigned i = 0; i < flow->config.n_sids; i++)
        sxr_table_remove(&node->flows, flow->config.sids + i);
}

static sxr_error check(const sxr_node *node, const sxr_flow *flow, const sxr_flow_config *c) {
    if (flow->config.n_sids == 0 && node->n_flows == SXR_MAX_FLOWS)
        return SXR_TOO_MANY_FLOWS;
    if (c->n_sids < 1 || c->n_sids > SXR_MAX_FLOW_SIDS)
        return "a flow has 1 to 8 SIDs";
    if (c->copies < 1 || c->copies > SXR_MAX_COPIES)
        return "a flow has 1 to 8 copies";
    for (unsigned i = 0; i < c->n_sids; i++) {
        const sxr_flow *holder = sxr_table_get(&node->flows, c->sids[i].bytes, 0);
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
    if (!sxr_table_reserve(&node->flows, config->n_sids))
        return SXR_OUT_OF_MEMORY;
    if ((error = configure(flow, config))) {
        sxr_table_trim(&node->flows);
        return error;
    }
    node->n_flows += flow->config.n_sids == 0;
    erase_sids(node, flow);
    flow->config = *config;
    flow->output = config->output;
    flow->ordered = config->order_depth != 0;
    for (unsigned i = 0; i < config->n_sids; i++)
        sxr_table_put(&node->flows, config->sids + i, flow);
    return NULL;
}

void sxr_node_remove_flow(sxr_node *node, sxr_flow *flow) {
    if (flow->config.n_sids == 0)
        return;
    erase_sids(node, flow);
    sxr_recovery_free(&flow->recovery);
    sxr_free(flow->order.slots);
    memset(flow, 0, sizeof *flow);
    node->n_flows--;
    sxr_table_trim(&node->flows);
}
