#include "recovery.h"

/* The bits of positions `from` up to `end` that lie in the same word as `from`. */
static uint64_t word_span(uint64_t from, uint64_t end) {
    uint64_t count = SXR_MIN(end - from, 64 - from % 64);
    return ~0ull >> (64 - count) << from % 64;
}

#define next_word(position) (((position) | 63) + 1)

sxr_error sxr_recovery_configure(sxr_recovery *r, uint32_t window, sxr_time timeout) {
    if (window < 2 || window > SXR_MAX_WINDOW)
        return "the window is outside 2 to 2^27";
    if (timeout < SXR_MICROSECOND || timeout > 3600 * SXR_SECOND)
        return "the reset timeout is outside a microsecond to an hour";
    if (window != r->window) {
        sxr_recovery next = *r;
        next.window = window;
        uint32_t size = sxr_history_mask(&next) + 1;
        next.history = sxr_alloc(size / 8);
        if (!next.history)
            return SXR_OUT_OF_MEMORY;
        /* What the old window had forgotten counts as seen, so that it cannot pass twice. */
        memset(next.history, 0xff, size / 8);
        next.recent = ~0ull;
        uint64_t end = r->top + 1, kept = r->top ? SXR_MIN(window, r->window) : 0;
        for (uint64_t at = end - kept; at < end; at = next_word(at))
            *sxr_history_word(&next, at) &= *sxr_history_word(r, at) | ~word_span(at, end);
        sxr_free(r->history);
        *r = next;
    }
    r->timeout_microseconds = timeout / SXR_MICROSECOND;
    return NULL;
}

void sxr_recovery_free(sxr_recovery *r) {
    sxr_free(r->history);
}

static bool is_idle(const sxr_recovery *r, sxr_time now) {
    return sxr_recovery_timed_out(r, SXR_MAX(r->advanced_at, r->late_at), now);
}

/* Starts a new run just before `number`, with all earlier numbers seen or none. */
static void reset(sxr_recovery *r, uint32_t number, bool seen) {
    memset(r->history, seen ? 0xff : 0, (sxr_history_mask(r) + 1) / 8);
    r->recent = seen ? ~0ull : 0;
    r->resets += r->top != 0;
    /* Stragglers of the new run must still come after every position of the old one. */
    r->top += SXR_MAX_WINDOW;
    r->number = number - 1;
    r->first = r->top + 1;
}

int32_t sxr_recovery_resume(sxr_recovery *r, uint32_t number, int32_t delta, sxr_time now) {
    bool idle = is_idle(r, now), within = (delta < 0 ? -(int64_t)delta : delta) < r->window;
    if (idle && r->top && within && delta > 0) {
        r->first = r->top + 1;
        return delta;
    }
    /* While packets pass in gaps, their other copies are still to come. So the new run starts only
     * with a number beyond them, and counts them as seen. */
    if (!idle && !(within && delta <= 0 && r->top + delta > r->late_top))
        return delta;
    reset(r, number, !idle);
    return 1;
}

void sxr_recovery_skip(sxr_recovery *r, uint32_t count) {
    uint64_t end = r->top + 1 + count;
    for (uint64_t at = r->top + 1; at < end; at = next_word(at))
        *sxr_history_word(r, at) &= ~word_span(at, end);
    r->holes += count;
    r->last_hole = end - 1;
    r->out_of_order++;
}

uint64_t sxr_recovery_lost(sxr_recovery *r, sxr_time now) {
    if (is_idle(r, now))
        return r->holes;
    uint64_t awaited = 0, end = r->last_hole + 1;
    for (uint64_t at = SXR_MAX(r->first, r->top + 1 - r->window); at < end; at = next_word(at))
        awaited += __builtin_popcountll(~*sxr_history_word(r, at) & word_span(at, end));
    return r->holes - awaited;
}
