/* What the plugin does in every turn of a thread's main loop: it notes that VPP is running, and has
 * its timers run on time in a thread that sleeps.
 *
 * VPP expires timers at the end of one main loop and runs their nodes in the next, but in between
 * it may sleep for up to 10 ms, since it looks for interrupts and not for expired timers. */
#include <vppinfra/callback.h>

#include "control.h"

/* A thread with no work sleeps for up to 10 ms. */
#define LONGEST_SLEEP (12000 * SXR_MICROSECOND)

void sixrail_note_running(sxr_time now) {
    sixrail_main_t *sm = &sixrail_main;
    sxr_lock(&sm->ran_locked);
    if (now > sm->ran_at + LONGEST_SLEEP)
        clib_atomic_store_relax_n(&sm->node.stalled,
                                  sm->node.stalled + (now - sm->ran_at - LONGEST_SLEEP));
    clib_atomic_store_rel_n(&sm->ran_at, clib_max(now, sm->ran_at));
    sxr_unlock(&sm->ran_locked);
}

static void each_loop(vlib_main_t *vm, u64 clock) {
    u32 *node;
    if (sixrail_main.node.n_flows)
        sixrail_awake(vm);
    vec_foreach (node, vm->node_main.sched_node_pending)
        if (*node == sixrail_path_timer_node.index || *node == sixrail_order_timer_node.index ||
            *node == sixrail_channel_timer_node.index)
            vlib_node_set_interrupt_pending(vm, *node);
}

static clib_error_t *sixrail_wakeup_init(vlib_main_t *vm) {
    clib_callback_enable_disable(vm->worker_thread_main_loop_callbacks,
                                 vm->worker_thread_main_loop_callback_tmp,
                                 vm->worker_thread_main_loop_callback_lock, each_loop, true);
    return NULL;
}

/* The workers start as copies of the main thread, and must not share its list of callbacks. */
VLIB_MAIN_LOOP_ENTER_FUNCTION(sixrail_wakeup_init) = {.runs_after = VLIB_INITS("start_workers")};

static clib_error_t *sixrail_wakeup_worker_init(vlib_main_t *vm) {
    return sixrail_wakeup_init(vm);
}

VLIB_WORKER_INIT_FUNCTION(sixrail_wakeup_worker_init);
