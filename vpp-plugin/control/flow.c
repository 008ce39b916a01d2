/* Merge flows, and the process that reviews them and copies their counters to the stats segment. */
#include "control.h"

#define NAME_SIZE sizeof((vl_api_sixrail_flow_t *)0)->name

static sixrail_index by_name;

static struct {
#define COUNTER(name) vlib_simple_counter_main_t name;
    SIXRAIL_FLOW_COUNTERS(COUNTER) COUNTER(alarms)
#undef COUNTER
} stats = {
#define COUNTER(id) .id = {.name = #id, .stat_segment_name = "/sixrail/flows/" #id},
    SIXRAIL_FLOW_COUNTERS(COUNTER) COUNTER(alarms)
#undef COUNTER
};

static void publish(u32 index, sxr_flow_counters counters, u8 alarms) {
#define COUNTER(name) vlib_set_simple_counter(&stats.name, 0, index, counters.name);
    SIXRAIL_FLOW_COUNTERS(COUNTER)
#undef COUNTER
    vlib_set_simple_counter(&stats.alarms, 0, index, alarms);
}

static void enrol(sixrail_flow *flow, const u8 *name) {
    sixrail_main_t *sm = &sixrail_main;
    sixrail_flow **slot;
    pool_get(sm->flows, slot);
    *slot = flow;
    u32 index = flow->core.host = slot - sm->flows;
    flow->serial = ++sm->serial;
    flow->policy = SIXRAIL_NONE;
    sixrail_index_put(&by_name, name, NAME_SIZE, index);
#define COUNTER(name) vlib_validate_simple_counter(&stats.name, index);
    SIXRAIL_FLOW_COUNTERS(COUNTER)
    COUNTER(alarms)
#undef COUNTER
    publish(index, (sxr_flow_counters){0}, 0);
}

static sixrail_result configure(sixrail_flow *flow, const vl_api_sixrail_flow_t *c) {
    sxr_flow_config config = {
        .n_sids = c->n_sids,
        .copies = c->copies,
        .output = c->output,
        .window = c->window,
        .reset_timeout = c->reset_timeout_us * SXR_MICROSECOND,
        .order_depth = c->order_depth,
        .order_delay = c->order_depth ? c->order_delay_us * SXR_MICROSECOND : 0,
    };
    memcpy(config.sids, c->sids, sizeof config.sids);
    if (config.order_depth != flow->core.order.depth ||
        config.order_delay != flow->core.order.max_delay)
        sixrail_order_flush(flow);
    return sixrail_checked(sxr_node_set_flow(&sixrail_main.node, &flow->core, &config));
}

sixrail_result sixrail_flow_set(vl_api_sixrail_flow_t *config) {
    sixrail_main_t *sm = &sixrail_main;
    u32 policy = SIXRAIL_NONE;

    SIXRAIL_TRY(sixrail_check_room());
    SIXRAIL_TRY(sixrail_check_name(config->name, NAME_SIZE));
    if (config->output == SIXRAIL_API_TO_POLICY)
        SIXRAIL_TRY(sixrail_policy_find(config->policy_bsid, &policy));
    else if (config->output == SIXRAIL_API_TO_INTERFACE)
        SIXRAIL_TRY(sixrail_check_port(config->sw_if_index));
    else if (config->output != SIXRAIL_API_TO_LOOKUP)
        return SIXRAIL_REFUSE(INVALID_VALUE, "the output is unknown");

    u32 index = sixrail_index_get(&by_name, config->name, NAME_SIZE);
    sixrail_flow *flow;
    if (index != SIXRAIL_NONE) {
        flow = sm->flows[index];
        if (flow->config.owner != config->owner)
            return SIXRAIL_NOT_OWNER;
        SIXRAIL_TRY(configure(flow, config));
    } else {
        if (sm->node.n_flows == SXR_MAX_FLOWS)
            return SIXRAIL_REFUSE(LIMIT_EXCEEDED, SXR_TOO_MANY_FLOWS);
        if (!(flow = sxr_alloc(sizeof *flow)))
            return SIXRAIL_NO_MEMORY;
        sixrail_result result = configure(flow, config);
        if (result.code) {
            sxr_free(flow);
            return result;
        }
        enrol(flow, config->name);
    }
    flow->config = *config;
    flow->sw_if_index =
        config->output == SIXRAIL_API_TO_INTERFACE ? config->sw_if_index : SIXRAIL_NONE;
    sixrail_policy_use(&flow->policy, policy);
    return SIXRAIL_OK;
}

sixrail_result sixrail_flow_del(u32 owner, u8 *name) {
    sixrail_main_t *sm = &sixrail_main;
    SIXRAIL_TRY(sixrail_check_name(name, NAME_SIZE));
    u32 index = sixrail_index_get(&by_name, name, NAME_SIZE);
    if (index == SIXRAIL_NONE)
        return SIXRAIL_REFUSE(NO_SUCH_ENTRY, "there is no such merge flow");
    sixrail_flow *flow = sm->flows[index];
    if (flow->config.owner != owner)
        return SIXRAIL_NOT_OWNER;
    sixrail_order_flush(flow);
    sixrail_policy_use(&flow->policy, SIXRAIL_NONE);
    sxr_node_remove_flow(&sm->node, &flow->core);
    sxr_free(flow);
    sixrail_index_remove(&by_name, name, NAME_SIZE);
    pool_put_index(sm->flows, index);
    publish(index, (sxr_flow_counters){0}, 0);
    return SIXRAIL_OK;
}

void sixrail_flows_forget_interface(u32 sw_if_index) {
    sixrail_flow **flow;
    pool_foreach (flow, sixrail_main.flows)
        if ((*flow)->sw_if_index == sw_if_index)
            (*flow)->sw_if_index = (*flow)->config.sw_if_index = SIXRAIL_NONE;
}

/* It pauses now and then, since the main thread may have packets to forward too. */
static uword review(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_frame_t *frame) {
    sixrail_main_t *sm = &sixrail_main;
    for (;;) {
        vlib_process_suspend(vm, 1.0);
        for (u32 i = 0; i < vec_len(sm->flows); i++) {
            if (!pool_is_free_index(sm->flows, i)) {
                sxr_flow *flow = &sm->flows[i]->core;
                sxr_flow_review(flow);
                publish(i, sxr_flow_count(flow, sixrail_flow_time(vm)), flow->alarms);
            }
            if (i % 512 == 511)
                vlib_process_suspend(vm, 100e-6);
        }
    }
    return 0;
}

VLIB_REGISTER_NODE(sixrail_review_node) = {
    .name = "sixrail-review",
    .type = VLIB_NODE_TYPE_PROCESS,
    .function = review,
};
