/* Packet ordering after elimination: RFC 9550's basic algorithm with its enhanced start.
 *
 * A packet is held until every earlier position has been released or given up. A missing position
 * is given up `max_delay` after the first packet behind it came, or sooner when the buffer is
 * full. The first packet after a reset has missing positions before it, so it waits too.
 *
 * One thread uses an order. The packets stay with the host, which knows them by handles. */
#ifndef SXR_ORDER_H
#define SXR_ORDER_H

#include "host.h"
#include "wire.h"

#define SXR_MAX_ORDER_DEPTH 65536

typedef struct {
    sxr_time deadline;
    uint32_t handle;
    bool filled;
} sxr_order_slot;

typedef struct {
    /* Slots are in use for the positions from `next` up to `end`. */
    uint64_t next, end;
    sxr_time max_delay;
    uint32_t depth, held;
    /* Packets that came after their position was given up. They are released at once. */
    uint64_t late;
    sxr_order_slot *slots;
} sxr_order;

/* The order must hold nothing. A depth of 0 frees it. */
sxr_error sxr_order_configure(sxr_order *o, uint32_t depth, sxr_time max_delay);

/* These two write the handles that may go now to `released`, which has room for `held` + 1, and
 * return their number. With `now` as SXR_NEVER, sxr_order_expire releases everything. */
uint32_t sxr_order_push(sxr_order *o, uint64_t position, uint32_t handle, sxr_time now,
                        uint32_t *released);
uint32_t sxr_order_expire(sxr_order *o, sxr_time now, uint32_t *released);

/* When to call sxr_order_expire next, or SXR_NEVER. */
sxr_time sxr_order_deadline(const sxr_order *o);

#endif
