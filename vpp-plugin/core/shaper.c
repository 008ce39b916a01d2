#include "shaper.h"

sxr_error sxr_shaper_configure(sxr_shaper *s, uint64_t kilobits_per_second, uint32_t overhead,
                               sxr_time max_delay) {
    const uint64_t nanoseconds_per_byte_at_1k = 8 * SXR_SECOND / 1000;
    if (kilobits_per_second < 1000 || kilobits_per_second > 4000000000)
        return "the rate is outside 1 Mbit/s to 4 Tbit/s";
    if (max_delay > SXR_SECOND || overhead > 255)
        return "the queue delay is over 1 s, or the overhead over 255 bytes";
    s->cost = (nanoseconds_per_byte_at_1k << (SXR_TICK_BITS + 16)) / kilobits_per_second;
    s->patience = max_delay << SXR_TICK_BITS;
    s->overhead = overhead;
    return NULL;
}
