/* Duplicate elimination: the vector recovery algorithm of IEEE 802.1CB, section 7.4.3.4.
 *
 * Sequence numbers wrap. Each accepted one is given a position, which never does, and the history
 * is a ring of one bit for each position.
 *
 * Two steps differ from the standard. After the reset timeout, a number that is ahead and within
 * the window continues the history instead of clearing it, so a pause in the traffic, or in this
 * node, cannot let the slower path's copies through. And numbers that fill old gaps do not put the
 * reset off: a sender that has started again would pass for a while, and be dropped later. */
#ifndef SXR_RECOVERY_H
#define SXR_RECOVERY_H

#include "host.h"
#include "wire.h"

#define SXR_MAX_WINDOW (1u << 27)

typedef struct {
    /* The position and the number of the highest packet accepted. `top` is 0 before the first. */
    uint64_t top;
    uint32_t number;
    uint32_t window;
    /* The farthest that a packet was behind `top`, since the last review. */
    uint32_t lag;
    uint32_t timeout_microseconds;
    /* When `top` last rose. */
    sxr_time advanced_at;
    /* The ring's word that holds `top` lives here instead. */
    uint64_t recent;
    uint64_t passed, duplicate;

    /* The usual packet touches nothing below, and the above fits its flow's first cache line. */
    uint64_t *history;
    uint64_t out_of_order, rogue, resets;
    /* Positions that were skipped and have not been filled. Those before `first` never will be
     * counted as filled, and none lies past `last_hole`. */
    uint64_t holes, first, last_hole;
    /* When a packet behind `top` last passed, and the highest that has since `top` rose. */
    sxr_time late_at;
    uint64_t late_top;
} sxr_recovery;

typedef enum {
    SXR_FIRST_COPY,
    SXR_LATER_COPY,
    SXR_OUTSIDE_WINDOW,
} sxr_recovered;

/* Sets up a zeroed state, or changes a running one without forgetting what has passed. */
sxr_error sxr_recovery_configure(sxr_recovery *r, uint32_t window, sxr_time timeout);
void sxr_recovery_free(sxr_recovery *r);

/* The numbers of which no copy came, and none can be expected any more. */
uint64_t sxr_recovery_lost(sxr_recovery *r, sxr_time now);

/* The rare steps of sxr_recover. The first is for a flow that stands, and gives the new `delta`. */
int32_t sxr_recovery_resume(sxr_recovery *r, uint32_t number, int32_t delta, sxr_time now);
void sxr_recovery_skip(sxr_recovery *r, uint32_t count);

/* The ring's size in bits, less one: a power of two that holds the window, and at least a word. */
SXR_INLINE uint32_t sxr_history_mask(const sxr_recovery *r) {
    return ~0u >> __builtin_clz((r->window - 1) | 63);
}

SXR_INLINE uint32_t sxr_history_index(const sxr_recovery *r, uint64_t position) {
    return (position & sxr_history_mask(r)) / 64;
}

SXR_INLINE uint64_t *sxr_history_word(sxr_recovery *r, uint64_t position) {
    if (SXR_LIKELY((position ^ r->top) < 64))
        return &r->recent;
    uint32_t index = sxr_history_index(r, position);
    return index == sxr_history_index(r, r->top) ? &r->recent : r->history + index;
}

SXR_INLINE void sxr_move_top(sxr_recovery *r, uint64_t position) {
    if (SXR_UNLIKELY((position ^ r->top) >= 64)) {
        r->history[sxr_history_index(r, r->top)] = r->recent;
        r->recent = r->history[sxr_history_index(r, position)];
    }
    r->top = position;
}

/* Threads read the clock at different moments, so `now` may lie before `since`. */
SXR_INLINE bool sxr_recovery_timed_out(const sxr_recovery *r, sxr_time since, sxr_time now) {
    return r->top == 0 || now >= since + r->timeout_microseconds * SXR_MICROSECOND;
}

/* Judges a number of `bits` bits. For a first copy, it gives the position. */
SXR_INLINE sxr_recovered sxr_recover(sxr_recovery *r, uint32_t number, unsigned bits, sxr_time now,
                                     uint64_t *position) {
    int32_t delta = (int32_t)((number - r->number) << (32 - bits)) >> (32 - bits);
    if (SXR_UNLIKELY(sxr_recovery_timed_out(r, r->advanced_at, now)))
        delta = sxr_recovery_resume(r, number, delta, now);
    if (SXR_UNLIKELY((uint32_t)(delta < 0 ? -delta : delta) >= r->window)) {
        r->rogue++;
        return SXR_OUTSIDE_WINDOW;
    }
    uint64_t at = r->top + delta, bit = 1ull << at % 64;
    if (delta > 0) {
        if (SXR_UNLIKELY(delta > 1))
            sxr_recovery_skip(r, delta - 1);
        sxr_move_top(r, at);
        r->number += delta;
        r->advanced_at = SXR_MAX(r->advanced_at, now);
    } else {
        r->lag = SXR_MAX(r->lag, (uint32_t)-delta);
        if (SXR_LIKELY(*sxr_history_word(r, at) & bit)) {
            r->duplicate++;
            return SXR_LATER_COPY;
        }
        r->out_of_order++;
        r->holes -= at >= r->first;
        r->late_top = r->late_at > r->advanced_at ? SXR_MAX(r->late_top, at) : at;
        r->late_at = SXR_MAX(r->late_at, now);
    }
    *sxr_history_word(r, at) |= bit;
    r->passed++;
    *position = at;
    return SXR_FIRST_COPY;
}

#endif
