#include "limiter.h"

bool sxr_allow_rate(sxr_limiter *limiter, sxr_limit limit, uint32_t rate, sxr_time now) {
    sxr_time seen = __atomic_load_n(limiter->due + limit, __ATOMIC_RELAXED), due;
    do {
        due = SXR_MAX(seen, now);
        if (rate == 0 || due - now >= SXR_SECOND / 10)
            return false;
    } while (!__atomic_compare_exchange_n(limiter->due + limit, &seen, due + SXR_SECOND / rate,
                                          true, __ATOMIC_RELAXED, __ATOMIC_RELAXED));
    return true;
}

bool sxr_allow(sxr_limiter *limiter, sxr_limit limit, sxr_time now) {
    uint32_t rate = limit < SXR_PUNTS ? 10000 : limit == SXR_LIMIT_LEARN ? 100 : 1000;
    return sxr_allow_rate(limiter, limit, rate, now);
}
