/* A shaper: it gives each frame the time at which a line of a set rate would send it.
 *
 * Its whole state is the time at which the line falls idle, so threads can share one without a
 * lock, each holding its own frames until they are due. That time is kept in ticks of 1/1024 ns, in
 * which the shortest frame at 100 Gbit/s is still exact to 0.02%. Ticks wrap after 208 days. */
#ifndef SXR_SHAPER_H
#define SXR_SHAPER_H

#include "host.h"
#include "wire.h"

/* The FCS, the preamble and the gap. */
#define SXR_ETHERNET_OVERHEAD 24

#define SXR_TICK_BITS 10
/* No backlog is this long, so a line that seems busy for longer has been idle for ages. */
#define SXR_SHAPER_HORIZON (8 * SXR_SECOND << SXR_TICK_BITS)

typedef struct {
    /* Ticks for 2^16 bytes. */
    uint64_t cost;
    /* The longest wait, in ticks. */
    uint64_t patience;
    /* The bytes that the line adds to each frame. */
    uint32_t overhead;
    uint64_t idle_at;
} sxr_shaper;

/* Sets up a zeroed shaper, or changes one and keeps its backlog. */
sxr_error sxr_shaper_configure(sxr_shaper *s, uint64_t kilobits_per_second, uint32_t overhead,
                               sxr_time max_delay);

SXR_INLINE sxr_time sxr_shape_within(sxr_shaper *s, uint64_t patience, uint32_t bytes, sxr_time now,
                                     bool shared) {
    uint64_t ticks = now << SXR_TICK_BITS, wait;
    uint64_t duration = ((SXR_MAX(bytes, 60) + s->overhead) * s->cost + 0xffff) >> 16;
    uint64_t seen = __atomic_load_n(&s->idle_at, __ATOMIC_RELAXED);
    do {
        wait = seen - ticks > SXR_SHAPER_HORIZON ? 0 : seen - ticks;
        if (SXR_UNLIKELY(wait > patience))
            return SXR_NEVER;
        if (!shared)
            s->idle_at = ticks + wait + duration;
    } while (shared && !__atomic_compare_exchange_n(&s->idle_at, &seen, ticks + wait + duration,
                                                    true, __ATOMIC_RELAXED, __ATOMIC_RELAXED));
    return now + (wait >> SXR_TICK_BITS);
}

/* When a frame of `bytes` without its FCS may leave, or SXR_NEVER if it would wait too long. */
SXR_INLINE sxr_time sxr_shape(sxr_shaper *s, uint32_t bytes, sxr_time now, bool shared) {
    return sxr_shape_within(s, s->patience, bytes, now, shared);
}

/* Takes the time for a frame that leaves whatever the backlog, so that others get less. */
SXR_INLINE void sxr_charge(sxr_shaper *s, uint32_t bytes, sxr_time now, bool shared) {
    sxr_shape_within(s, SXR_SECOND / 10 << SXR_TICK_BITS, bytes, now, shared);
}

/* A frame that is due within this time goes at once: it is about what a timer can resolve, and a
 * host reads its clock once for a whole batch. */
#define SXR_SHAPER_SLACK (50 * SXR_MICROSECOND)

/* Takes a frame only if it may go at once. */
SXR_INLINE bool sxr_shape_at_once(sxr_shaper *s, uint32_t bytes, sxr_time now, bool shared) {
    uint64_t patience = SXR_MIN(s->patience, SXR_SHAPER_SLACK << SXR_TICK_BITS);
    return sxr_shape_within(s, patience, bytes, now, shared) != SXR_NEVER;
}

#endif
