/* The plugin's hooks in the main loops of VPP's threads. Its timers need them to run on time in a
 * thread that sleeps, to outlive a change to the graph, and to know of a stall. */
#include <errno.h>
#include <vppinfra/callback.h>

#include "control.h"

/* A thread with no work sleeps for up to 10 ms. */
#define LONGEST_SLEEP (12000 * SXR_MICROSECOND)

static vlib_node_registration_t *const scheduled[] = {
    &sixrail_order_timer_node, &sixrail_channel_timer_node, &sixrail_path_timer_node};

void sixrail_note_running(sxr_time now) {
    sixrail_main_t *sm = &sixrail_main;
    sxr_lock(&sm->ran_locked);
    if (now > sm->ran_at + LONGEST_SLEEP)
        clib_atomic_store_relax_n(&sm->node.stalled,
                                  sm->node.stalled + (now - sm->ran_at - LONGEST_SLEEP));
    clib_atomic_store_rel_n(&sm->ran_at, clib_max(now, sm->ran_at));
    sxr_unlock(&sm->ran_locked);
}

/* VPP expires timers at the end of one main loop and runs their nodes in the next, but in between
 * it may sleep, since it looks for interrupts and not for expired timers. */
static void each_loop(vlib_main_t *vm, u64 clock) {
    u32 *node;
    if (sixrail_main.node.n_flows)
        sixrail_awake(vm);
    vec_foreach (node, vm->node_main.sched_node_pending)
        for (u32 i = 0; i < ARRAY_LEN(scheduled); i++)
            if (*node == scheduled[i]->index)
                vlib_node_set_interrupt_pending(vm, *node);
    /* VPP polls its sockets next. It takes the end of an API client's stream for "try again" if
     * an earlier call has left EAGAIN, as the plugin's reads do, and then spins on it. */
    errno = 0;
}

/* After a change to the graph, each worker replaces its nodes' runtimes by copies of the main
 * thread's, as it leaves the barrier. VPP carries over their state, but not the handle of a timer.
 * One that had just expired would never run its node, and the node never set another. */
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

static clib_error_t *sixrail_threads_init(vlib_main_t *vm) {
    clib_callback_enable_disable(vm->worker_thread_main_loop_callbacks,
                                 vm->worker_thread_main_loop_callback_tmp,
                                 vm->worker_thread_main_loop_callback_lock, each_loop, true);
    return NULL;
}

/* The workers start as copies of the main thread, and must not share its list of callbacks. */
VLIB_MAIN_LOOP_ENTER_FUNCTION(sixrail_threads_init) = {.runs_after = VLIB_INITS("start_workers")};

static clib_error_t *sixrail_threads_worker_init(vlib_main_t *vm) {
    clib_callback_enable_disable(vm->barrier_perf_callbacks, vm->barrier_perf_callbacks_tmp,
                                 vm->worker_thread_main_loop_callback_lock, keep_timers, true);
    return sixrail_threads_init(vm);
}

VLIB_WORKER_INIT_FUNCTION(sixrail_threads_worker_init);
