#include "flow.h"

sxr_flow_counters sxr_flow_count(sxr_flow *flow, sxr_time now) {
    sxr_recovery *r = &flow->recovery;
    sxr_lock(&flow->locked);
    sxr_flow_counters counters = {
        .passed = r->passed,
        .duplicate = r->duplicate,
        .out_of_order = r->out_of_order,
        .lost = sxr_recovery_lost(r, now),
        .rogue = r->rogue,
        .resets = r->resets,
        .late = __atomic_load_n(&flow->order.late, __ATOMIC_RELAXED),
    };
    sxr_unlock(&flow->locked);
    return counters;
}

/* The alarms that the packets of one period suggest. */
static uint8_t diagnose(const sxr_flow *flow, sxr_flow_mark period, uint32_t lag) {
    uint8_t found = 0;
    /* Copies beyond the window are rogue, and protect nothing. */
    if (lag >= flow->config.window - flow->config.window / 4 || period.rogue > period.passed / 2)
        found |= SXR_ALARM_SKEW;
    uint64_t copies = (period.passed + period.duplicate + period.passed / 2) / period.passed;
    if (copies < flow->config.copies)
        found |= copies == 1 ? SXR_ALARM_UNPROTECTED : SXR_ALARM_DEGRADED;
    return found;
}

void sxr_flow_review(sxr_flow *flow) {
    sxr_recovery *r = &flow->recovery;
    sxr_lock(&flow->locked);
    sxr_flow_mark now = {r->passed, r->duplicate, r->rogue}, then = flow->reviewed;
    if (now.passed != then.passed) {
        sxr_flow_mark period = {now.passed - then.passed, now.duplicate - then.duplicate,
                                now.rogue - then.rogue};
        uint8_t found = diagnose(flow, period, r->lag);
        flow->alarms = found & flow->suspected;
        flow->suspected = found;
        flow->reviewed = now;
        r->lag = 0;
    }
    sxr_unlock(&flow->locked);
}
