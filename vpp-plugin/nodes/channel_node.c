/* The nodes of the channels: into one, and out of one. */
#include <vnet/feature/feature.h>

#include "channel.h"

SXR_INLINE u16 transmit(vlib_main_t *vm, vlib_buffer_t *b, const sixrail_channel *channel,
                        sixrail_run *run) {
    if (SXR_UNLIKELY(!channel->core.up))
        return sixrail_drop(b, SXR_DROP_CHANNEL_DOWN);
    return sixrail_transmit(vm, b, vlib_buffer_length_in_chain(vm, b), channel, run);
}

static void enqueue(vlib_main_t *vm, sixrail_thread *t, sixrail_channel *channel, u32 index,
                    sxr_time due) {
    sixrail_channel_queue *queue = channel->queues + vm->thread_index;
    if (clib_fifo_elts(queue->frames) == 0)
        vec_add1(t->shaping, channel->core.host);
    clib_fifo_add1(queue->frames, ((sixrail_frame){due, index}));
    t->n_held++;
    if (due < t->shape_at) {
        t->shape_at = due;
        vlib_node_set_interrupt_pending(vm, sixrail_channel_timer_node.index);
    }
}

VLIB_NODE_FN(sixrail_channel_output_node)
(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_frame_t *frame) {
    sixrail_main_t *sm = &sixrail_main;
    sixrail_thread *t = sm->threads + vm->thread_index;
    u32 *indices = vlib_frame_vector_args(frame), n = 0;
    vlib_buffer_t *buffers[VLIB_FRAME_SIZE];
    u16 nexts[VLIB_FRAME_SIZE];
    sxr_time now = sixrail_now(vm);
    sixrail_run run = {0};

    vlib_get_buffers(vm, indices, buffers, frame->n_vectors);
    bool may_hold = sixrail_may_hold(vm, t, buffers[0]);
    for (u32 i = 0; i < frame->n_vectors; i++) {
        vlib_buffer_t *b = buffers[i];
        sixrail_channel *channel = sm->channels[sixrail_meta_of(b)->object];
        sxr_time due = sxr_shape(&channel->core.shaper, vlib_buffer_length_in_chain(vm, b), now,
                                 sm->node.shared);
        bool waits = due > now + SXR_SHAPER_SLACK ||
                     clib_fifo_elts(channel->queues[vm->thread_index].frames);
        bool excess = due == SXR_NEVER || (waits && !may_hold);
        if (SXR_UNLIKELY(b->flags & VLIB_BUFFER_IS_TRACED))
            sixrail_trace_text(vm, node, b, excess ? "drop, channel_excess" : "leaves in %u us",
                               (due - now) / SXR_MICROSECOND);
        if (SXR_UNLIKELY(excess)) {
            vlib_increment_simple_counter(vnet_get_main()->interface_main.sw_if_counters +
                                              VNET_INTERFACE_COUNTER_TX_ERROR,
                                          vm->thread_index, channel->sw_if_index, 1);
            nexts[n] = sixrail_drop(b, SXR_DROP_CHANNEL_EXCESS);
        } else if (waits) {
            enqueue(vm, t, channel, indices[i], due);
            continue;
        } else {
            nexts[n] = transmit(vm, b, channel, &run);
        }
        indices[n++] = indices[i];
    }
    sixrail_run_end(vm, sixrail_interface_counters(VNET_INTERFACE_COUNTER_TX), &run);
    sixrail_enqueue(vm, node, indices, nexts, n);
    return frame->n_vectors;
}

VLIB_REGISTER_NODE(sixrail_channel_output_node) = {SIXRAIL_SIBLING("sixrail-channel-output")};

/* Sends the frames that have come due. */
VLIB_NODE_FN(sixrail_channel_timer_node)
(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_frame_t *frame) {
    sixrail_thread *t = sixrail_main.threads + vm->thread_index;
    u32 indices[VLIB_FRAME_SIZE], n = 0, held = t->n_held;
    u16 nexts[VLIB_FRAME_SIZE];
    sxr_time now = sixrail_now(vm);
    sixrail_run run = {0};

    t->shape_at = SXR_NEVER;
    for (u32 i = 0; i < vec_len(t->shaping);) {
        sixrail_channel *channel = sixrail_main.channels[t->shaping[i]];
        sixrail_frame *frames = channel->queues[vm->thread_index].frames, first;
        while (clib_fifo_elts(frames) && clib_fifo_head(frames)->due <= now + SXR_SHAPER_SLACK) {
            clib_fifo_sub1(frames, first);
            t->n_held--;
            indices[n] = first.index;
            nexts[n++] = transmit(vm, vlib_get_buffer(vm, first.index), channel, &run);
            if (n == VLIB_FRAME_SIZE) {
                sixrail_enqueue(vm, node, indices, nexts, n);
                n = 0;
            }
        }
        if (clib_fifo_elts(frames)) {
            t->shape_at = clib_min(t->shape_at, clib_fifo_head(frames)->due);
            i++;
        } else {
            vec_del1(t->shaping, i);
        }
    }
    if (t->shape_at != SXR_NEVER)
        vlib_node_schedule(vm, node->node_index, (f64)(t->shape_at - now) / SXR_SECOND);
    sixrail_run_end(vm, sixrail_interface_counters(VNET_INTERFACE_COUNTER_TX), &run);
    sixrail_enqueue(vm, node, indices, nexts, n);
    return held - t->n_held;
}

VLIB_REGISTER_NODE(sixrail_channel_timer_node) = {SIXRAIL_SIBLING("sixrail-channel-timer"),
                                                  .type = VLIB_NODE_TYPE_SCHED};

#ifndef CLIB_MARCH_VARIANT
void sixrail_channel_discard(sixrail_channel *channel) {
    vlib_main_t *vm = vlib_get_main();
    for (u32 i = 0; i < vec_len(channel->queues); i++) {
        sixrail_thread *t = sixrail_main.threads + i;
        sixrail_frame *frames = channel->queues[i].frames, first;
        if (clib_fifo_elts(frames))
            vec_del1(t->shaping, vec_search(t->shaping, channel->core.host));
        for (; clib_fifo_elts(frames); t->n_held--) {
            clib_fifo_sub1(frames, first);
            vlib_buffer_free_one(vm, first.index);
            sixrail_count(vm, SXR_DROP_CHANNEL_DELETED, 1);
        }
        clib_fifo_free(channel->queues[i].frames);
    }
}
#endif

/* The channel whose VLAN a frame has, or NULL. `p` is left at the IP header. */
SXR_INLINE sixrail_channel *channel_of(const sixrail_carrier *carrier, sxr_packet *p) {
    int vlan = sxr_channel_unframe(p);
    return vlan < 0 ? NULL : carrier->by_vlan[vlan];
}

enum {
    INPUT_NEXT_IP4 = SIXRAIL_NEXT_DROP + 1,
    INPUT_NEXT_IP6
};

VLIB_NODE_FN(sixrail_channel_input_node)
(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_frame_t *frame) {
    u32 *indices = vlib_frame_vector_args(frame), n = frame->n_vectors;
    vlib_buffer_t *buffers[VLIB_FRAME_SIZE];
    u16 nexts[VLIB_FRAME_SIZE];
    sixrail_run run = {0};

    vlib_get_buffers(vm, indices, buffers, n);
    for (u32 i = 0; i < n; i++) {
        vlib_buffer_t *b = buffers[i];
        u32 *in = vnet_buffer(b)->sw_if_index + VLIB_RX;
        sxr_packet p = sixrail_packet(vm, b, SXR_ETHERNET);
        const sixrail_channel *channel = channel_of(sixrail_main.interfaces[*in].carrier, &p);
        if (SXR_UNLIKELY(b->flags & VLIB_BUFFER_IS_TRACED))
            sixrail_trace_text(vm, node, b, channel ? "from channel%u" : "not from a channel",
                               channel ? channel->core.host : 0);
        if (!channel) {
            vnet_feature_next_u16(nexts + i, b);
        } else if (SXR_UNLIKELY(!channel->core.up)) {
            nexts[i] = sixrail_drop(b, SXR_DROP_CHANNEL_DOWN);
        } else {
            sixrail_run_add(vm, sixrail_interface_counters(VNET_INTERFACE_COUNTER_RX), &run,
                            *in = channel->sw_if_index, vlib_buffer_length_in_chain(vm, b));
            vlib_buffer_advance(b, b->current_length - p.length);
            nexts[i] = p.protocol == SXR_IPV6 ? INPUT_NEXT_IP6 : INPUT_NEXT_IP4;
        }
    }
    sixrail_run_end(vm, sixrail_interface_counters(VNET_INTERFACE_COUNTER_RX), &run);
    vlib_buffer_enqueue_to_next(vm, node, indices, nexts, n);
    return n;
}

VLIB_REGISTER_NODE(sixrail_channel_input_node) = {
    SIXRAIL_NODE("sixrail-channel-input"),
    .n_next_nodes = 3,
    .next_nodes = {[SIXRAIL_NEXT_DROP] = "error-drop",
                   [INPUT_NEXT_IP4] = "ip4-input",
                   [INPUT_NEXT_IP6] = "ip6-input"},
};

VNET_FEATURE_INIT(sixrail_channel_input, static) = {
    .arc_name = "device-input",
    .node_name = "sixrail-channel-input",
    .runs_before = VNET_FEATURES("sixrail-steer-l2", "ethernet-input"),
};
