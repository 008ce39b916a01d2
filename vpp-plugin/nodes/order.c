/* Ordering for merge flows. All packets of a flow are handed to one thread, which holds them and
 * sends them on: two threads could release in order and still reach the wire out of it. */
#include "../core/merge.h"
#include "nodes.h"

static u16 thread_of(u32 flow) {
    u32 workers = vlib_num_workers();
    return workers ? 1 + flow % workers : 0;
}

/* The flow of a waiting packet, unless it or the packet's SID has been deleted since. */
static sixrail_flow *flow_of(vlib_buffer_t *b) {
    sixrail_main_t *sm = &sixrail_main;
    const sixrail_waiting *w = sixrail_waiting_of(b);
    u32 sid = sixrail_meta_of(b)->object;
    if (pool_is_free_index(sm->flows, w->flow) || sm->flows[w->flow]->serial != w->flow_serial ||
        pool_is_free_index(sm->sids, sid) || sm->sids[sid].serial != w->sid_serial ||
        sm->sids[sid].core.behaviour != SXR_END_M)
        return NULL;
    return sm->flows[w->flow];
}

/* The flow and the SID may have changed during the wait, so the way on is found only now. */
static u16 onward(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b) {
    const sixrail_meta *meta = sixrail_meta_of(b);
    sixrail_flow *flow = flow_of(b);
    if (!flow)
        return sixrail_drop(b, SXR_DROP_UNKNOWN_FLOW);
    sxr_packet p = {.protocol = meta->protocol,
                    .srh_flags = meta->srh_flags,
                    .number_bits = meta->number_bits,
                    .number = meta->number,
                    .flow = &flow->core};
    if (b->flags & VLIB_BUFFER_IS_TRACED)
        sixrail_trace_text(vm, node, b, "number %u is released", p.number);
    sxr_verdict verdict = sxr_merge_onward(&p);
    if (sxr_failed(verdict))
        return sixrail_drop(b, verdict.reason);
    return sixrail_onward(b, sixrail_main.sids + meta->object, flow, verdict, &p);
}

static void send_released(vlib_main_t *vm, vlib_node_runtime_t *node, sixrail_thread *t) {
    u16 nexts[VLIB_FRAME_SIZE];
    u32 indices[VLIB_FRAME_SIZE];
    for (u32 done = 0, n; done < vec_len(t->released); done += n) {
        n = clib_min(vec_len(t->released) - done, VLIB_FRAME_SIZE);
        vlib_buffer_copy_indices(indices, t->released + done, n);
        for (u32 i = 0; i < n; i++)
            nexts[i] = onward(vm, node, vlib_get_buffer(vm, indices[i]));
        vlib_buffer_enqueue_to_next(vm, node, indices, nexts, n);
    }
    vec_reset_length(t->released);
}

/* Room at the end of the thread's released buffers for all that an order can give up. */
static u32 *room(sixrail_thread *t, const sxr_order *order) {
    vec_alloc(t->released, order->held + 1);
    return vec_end(t->released);
}

static void expire(sixrail_thread *t, sxr_order *order, sxr_time now) {
    u32 n = sxr_order_expire(order, now, room(t, order));
    vec_inc_len(t->released, n);
    t->n_held -= n;
}

static void hold(vlib_main_t *vm, sixrail_thread *t, u32 index, sxr_time now) {
    vlib_buffer_t *b = vlib_get_buffer(vm, index);
    sixrail_flow *flow = flow_of(b);
    if (!flow || !flow->core.ordered) {
        vec_add1(t->released, index);
        return;
    }
    sxr_order *order = &flow->core.order;
    u32 n = sxr_order_push(order, sixrail_waiting_of(b)->position, index, now, room(t, order));
    vec_inc_len(t->released, n);
    t->n_held += 1 - n;
    if (!sixrail_may_hold(vm, t, b))
        expire(t, order, SXR_NEVER);
    if (!order->held)
        return;
    if (!flow->listed)
        vec_add1(t->holding, flow->core.host);
    flow->listed = true;
    if (sxr_order_deadline(order) < t->wake_at) {
        t->wake_at = sxr_order_deadline(order);
        vlib_node_set_interrupt_pending(vm, sixrail_order_timer_node.index);
    }
}

static uword order(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_frame_t *frame) {
    sixrail_thread *t = sixrail_main.threads + vm->thread_index;
    u32 *indices = vlib_frame_vector_args(frame), others[VLIB_FRAME_SIZE], n_others = 0;
    u16 threads[VLIB_FRAME_SIZE];
    sxr_time now = sixrail_now(vm);

    for (u32 i = 0; i < frame->n_vectors; i++) {
        u16 thread = thread_of(sixrail_waiting_of(vlib_get_buffer(vm, indices[i]))->flow);
        if (thread == vm->thread_index) {
            hold(vm, t, indices[i], now);
        } else {
            threads[n_others] = thread;
            others[n_others++] = indices[i];
        }
    }
    if (n_others)
        sixrail_count(vm, SXR_DROP_QUEUE_FULL,
                      n_others - vlib_buffer_enqueue_to_thread(vm, node, sixrail_main.order_queue,
                                                               others, threads, n_others, true));
    send_released(vm, node, t);
    return frame->n_vectors;
}

/* Releases what has waited long enough, also when no more packets come. */
static uword order_timer(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_frame_t *frame) {
    sixrail_thread *t = sixrail_main.threads + vm->thread_index;
    sxr_time now = sixrail_now(vm);

    t->wake_at = SXR_NEVER;
    for (u32 i = 0; i < vec_len(t->holding);) {
        sixrail_flow *flow = sixrail_main.flows[t->holding[i]];
        expire(t, &flow->core.order, now);
        t->wake_at = clib_min(t->wake_at, sxr_order_deadline(&flow->core.order));
        flow->listed = flow->core.order.held > 0;
        if (flow->listed)
            i++;
        else
            vec_del1(t->holding, i);
    }
    if (t->wake_at != SXR_NEVER)
        vlib_node_schedule(vm, node->node_index, (f64)(t->wake_at - now) / SXR_SECOND);
    u32 n = vec_len(t->released);
    send_released(vm, node, t);
    return n;
}

void sixrail_order_flush(sixrail_flow *flow) {
    if (!flow->listed)
        return;
    u16 thread = thread_of(flow->core.host);
    sixrail_thread *t = sixrail_main.threads + thread;
    expire(t, &flow->core.order, SXR_NEVER);
    vec_del1(t->holding, vec_search(t->holding, flow->core.host));
    flow->listed = false;
    vlib_node_set_interrupt_pending(vlib_get_main_by_index(thread), sixrail_order_timer_node.index);
}

VLIB_REGISTER_NODE(sixrail_order_node) = {SIXRAIL_SIBLING("sixrail-order"), .function = order};

VLIB_REGISTER_NODE(sixrail_order_timer_node) = {
    SIXRAIL_SIBLING("sixrail-order-timer"), .type = VLIB_NODE_TYPE_SCHED, .function = order_timer};
