/* Keeps the workers' timers through a change to the graph.
 *
 * After such a change, each worker replaces its nodes' runtimes by copies of the main thread's, as
 * it leaves the barrier. VPP carries over their state, but not the handle of a scheduled node's
 * timer. A timer that had just expired would never run its node, and the node never set another. */
#include <vppinfra/callback.h>

#include "control.h"

static vlib_node_registration_t *const scheduled[] = {
    &sixrail_order_timer_node, &sixrail_channel_timer_node, &sixrail_path_timer_node};

static void keep_timers(vlib_main_t *vm, u64 clock, int leaving) {
    static __thread u32 handles[ARRAY_LEN(scheduled)];
    for (u32 i = 0; i < ARRAY_LEN(scheduled); i++) {
        vlib_node_runtime_t *runtime = vlib_node_get_runtime(vm, scheduled[i]->index);
        if (leaving)
            runtime->stop_timer_handle_plus_1 = handles[i];
        else
            handles[i] = runtime->stop_timer_handle_plus_1;
    }
}

static clib_error_t *sixrail_timers_init(vlib_main_t *vm) {
    clib_callback_enable_disable(vm->barrier_perf_callbacks, vm->barrier_perf_callbacks_tmp,
                                 vm->worker_thread_main_loop_callback_lock, keep_timers, true);
    return NULL;
}

VLIB_WORKER_INIT_FUNCTION(sixrail_timers_init);
