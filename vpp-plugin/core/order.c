#include "order.h"

static sxr_order_slot *slot(const sxr_order *o, uint64_t position) {
    return o->slots + position % o->depth;
}

sxr_error sxr_order_configure(sxr_order *o, uint32_t depth, sxr_time max_delay) {
    sxr_order_slot *slots = NULL;
    if (depth > SXR_MAX_ORDER_DEPTH)
        return "the ordering buffer is past the limit \"orderingDepth\" of 65536";
    if (depth && (max_delay == 0 || max_delay > 10 * SXR_SECOND))
        return "the ordering delay is 0 or over 10 s";
    if (depth && !(slots = sxr_alloc(depth * sizeof *slots)))
        return SXR_OUT_OF_MEMORY;
    sxr_free(o->slots);
    o->slots = slots;
    o->depth = depth;
    o->max_delay = depth ? max_delay : 0;
    return NULL;
}

/* Gives up the missing positions that are overdue or before `floor`, and releases the packets that
 * then have nothing missing before them. */
static uint32_t release(sxr_order *o, uint64_t floor, sxr_time now, uint32_t *released) {
    uint32_t n = 0;
    for (; o->next < o->end; o->next++) {
        sxr_order_slot *s = slot(o, o->next);
        if (s->filled)
            released[n++] = s->handle;
        else if (o->next >= floor && s->deadline > now)
            break;
    }
    o->held -= n;
    if (o->next < floor)
        o->next = o->end = floor;
    return n;
}

uint32_t sxr_order_push(sxr_order *o, uint64_t position, uint32_t handle, sxr_time now,
                        uint32_t *released) {
    if (position < o->next) {
        o->late++;
        released[0] = handle;
        return 1;
    }
    uint32_t n = 0;
    if (position - o->next >= o->depth)
        n = release(o, position - o->depth + 1, 0, released);
    for (; o->end <= position; o->end++)
        *slot(o, o->end) = (sxr_order_slot){.deadline = now + o->max_delay};
    slot(o, position)->handle = handle;
    slot(o, position)->filled = true;
    o->held++;
    return n + release(o, 0, now, released + n);
}

uint32_t sxr_order_expire(sxr_order *o, sxr_time now, uint32_t *released) {
    return release(o, 0, now, released);
}

sxr_time sxr_order_deadline(const sxr_order *o) {
    return o->held ? slot(o, o->next)->deadline : SXR_NEVER;
}
