/* ACH6: the messages that come to a SID, and the monitors' timers. */
#include "../core/ach6.h"

#include "nodes.h"

/* The first worker is spared the main thread's long API calls. */
void sixrail_timers_wake(void) {
    vlib_node_set_interrupt_pending(vlib_get_main_by_index(vlib_num_workers() > 0),
                                    sixrail_path_timer_node.index);
}

static void send_own(vlib_main_t *vm, vlib_node_runtime_t *node, const u8 *packet, u32 size,
                     u32 fib) {
    u32 index;
    if (vlib_buffer_get_default_data_size(vm) < size || !vlib_buffer_alloc(vm, &index, 1)) {
        sixrail_count(vm, SXR_DROP_NO_BUFFER, 1);
        return;
    }
    vlib_buffer_t *b = vlib_get_buffer(vm, index);
    memcpy(b->data, packet, size);
    b->current_data = 0;
    b->current_length = size;
    b->flags = VNET_BUFFER_F_LOCALLY_ORIGINATED;
    vnet_buffer(b)->sw_if_index[VLIB_RX] = 0;
    vnet_buffer(b)->sw_if_index[VLIB_TX] = fib;
    vlib_set_next_frame_buffer(vm, node, SIXRAIL_NEXT_IP6_LOOKUP, index);
    sixrail_count(vm, SXR_EVENT_ACH6_SENT, 1);
}

bool sixrail_take_message(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b,
                          const sxr_sid *sid, sxr_packet *p) {
    u8 answer[SXR_ACH6_MAX_SIZE];
    sixrail_commit_chain(vm, b, p);
    sxr_outcome outcome = sxr_ach6_take(&sixrail_main.node, sid, p, sixrail_clock(vm), answer);
    sxr_counter counter = outcome.verdict.reason;
    if (outcome.wakes)
        sixrail_timers_wake();
    if (outcome.answer_size)
        send_own(vm, node, answer, outcome.answer_size,
                 outcome.on_path ? outcome.table : sixrail_meta_of(b)->fib);
    if (outcome.verdict.action == SXR_PUNT)
        counter = sixrail_punt(vm, b, outcome.verdict.value);
    sixrail_count(vm, counter, 1);
    if (b->flags & VLIB_BUFFER_IS_TRACED)
        sixrail_trace_message(vm, node, b, counter);
    return outcome.passes;
}

static uword path_timer(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_frame_t *frame) {
    sxr_node *core = &sixrail_main.node;
    u8 packet[SXR_ACH6_MAX_SIZE];
    u32 size, fib, n = 0;

    for (; (size = sxr_timers_run(core, sixrail_clock(vm), packet, &fib)); n++) {
        send_own(vm, node, packet, size, fib);
        /* A full frame goes out, and others get their turn, before the run goes on. */
        if (n + 1 == VLIB_FRAME_SIZE) {
            vlib_node_set_interrupt_pending(vm, node->node_index);
            return n + 1;
        }
    }
    if (sxr_paths_changed(core))
        sixrail_tell_change();
    sxr_time due = sxr_timers_due(core), now = sixrail_now(vm);
    if (due != SXR_NEVER)
        vlib_node_schedule(vm, node->node_index, due > now ? (f64)(due - now) / SXR_SECOND : 0);
    return n;
}

VLIB_REGISTER_NODE(sixrail_path_timer_node) = {
    SIXRAIL_SIBLING("sixrail-path-timer"), .type = VLIB_NODE_TYPE_SCHED, .function = path_timer};
