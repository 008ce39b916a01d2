/* The plugin's registration and its node-wide counters. */
#include <vnet/plugin/plugin.h>
#include <vpp/app/version.h>

#include "control.h"

#define FALLBACK_PRIORITY 0xa0

sixrail_main_t sixrail_main = {
    .sid_counters = {.name = "sids", .stat_segment_name = "/sixrail/sids"},
    .policy_counters = {.name = "policies", .stat_segment_name = "/sixrail/policies"},
};

VLIB_PLUGIN_REGISTER() = {
    .version = SIXRAIL_VERSION,
    .version_required = VPP_BUILD_VER,
    .description = "Sixrail: transport guarantees for SRv6",
};

static vlib_error_desc_t counters[SXR_COUNTERS] = {
#define DROP(id, name, text)                                                                     \
    {#name, text,                                                                                \
     SXR_DROP_##id == SXR_DROP_DUPLICATE ? VL_COUNTER_SEVERITY_INFO : VL_COUNTER_SEVERITY_ERROR, \
     0},
#define EVENT(id, name, text) {#name, text, VL_COUNTER_SEVERITY_INFO, 0},
    SXR_DROPS(DROP) SXR_EVENTS(EVENT)
#undef DROP
#undef EVENT
};

static uword no_packets(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_frame_t *frame) {
    return 0;
}

/* Every node counts under this one, so that a reason has one counter wherever it arises. */
VLIB_REGISTER_NODE(sixrail_counters_node) = {
    .name = "sixrail",
    .function = no_packets,
    .vector_size = sizeof(u32),
    .n_errors = SXR_COUNTERS,
    .error_counters = counters,
};

u64 sixrail_counter_total(sxr_counter counter) {
    u64 total = 0;
    for (u32 i = 0; i < vlib_get_n_threads(); i++)
        total +=
            vlib_get_main_by_index(i)->error_main.counters[sixrail_main.first_counter + counter];
    return total;
}

static clib_error_t *sixrail_init(vlib_main_t *vm) {
    sixrail_main_t *sm = &sixrail_main;
    u32 n_threads = vlib_get_thread_main()->n_vlib_mains;
    sixrail_thread *thread;

    sm->first_counter = vlib_get_node(vm, sixrail_counters_node.index)->error_heap_index;
    sm->fib_source = fib_source_allocate("sixrail", FIB_SOURCE_PRIORITY_HI, FIB_SOURCE_BH_API);
    sm->fallback_source =
        fib_source_allocate("sixrail-fallback", FALLBACK_PRIORITY, FIB_SOURCE_BH_API);
    sm->node.shared = n_threads > 1;
    sm->node.n_threads = n_threads;
    vec_validate_aligned(sm->threads, n_threads - 1, CLIB_CACHE_LINE_BYTES);
    vec_foreach (thread, sm->threads)
        thread->wake_at = thread->shape_at = SXR_NEVER;
    memset(sm->listeners, -1, sizeof sm->listeners);
    if (n_threads > 1)
        sm->order_queue = vlib_frame_queue_main_init(sixrail_order_node.index, 256);
    vlib_validate_combined_counter(&sm->sid_counters, 0);
    vlib_validate_combined_counter(&sm->policy_counters, 0);
    return NULL;
}

VLIB_INIT_FUNCTION(sixrail_init) = {.runs_after = VLIB_INITS("ip_main_init", "fib_module_init")};
