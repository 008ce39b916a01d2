#include "limiter.h"

bool sxr_allow_rate(sxr_time *due, uint32_t rate, sxr_time now) {
    sxr_time seen = __atomic_load_n(due, __ATOMIC_RELAXED), from;
    do {
        from = SXR_MAX(seen, now);
        if (rate == 0 || from - now >= SXR_SECOND / 10)
            return false;
    } while (!__atomic_compare_exchange_n(due, &seen, from + SXR_SECOND / rate, true,
                                          __ATOMIC_RELAXED, __ATOMIC_RELAXED));
    return true;
}

bool sxr_allow(sxr_limiter *limiter, sxr_limit limit, sxr_time now) {
    uint32_t rate = limit < SXR_PUNT_PROTECTION ? 10000
                    : limit < SXR_PUNTS         ? 200000
                    : limit == SXR_LIMIT_LEARN  ? 100
                                                : 1000;
    return sxr_allow_rate(limiter->due + limit, rate, now);
}
