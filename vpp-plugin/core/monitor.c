#include "monitor.h"

#include "ach6.h"
#include "group.h"

#define LEAST_CHECK_INTERVAL 3300
#define LONGEST_CHECK_INTERVAL 10000000
#define LEAST_MEASURING_INTERVAL 10000
/* Timers that run this late show that the host has stalled. */
#define STALL (2000 * SXR_MICROSECOND)
/* Timers rest this long between runs, so that many monitors share one. */
#define GRAIN (100 * SXR_MICROSECOND)

sxr_error sxr_monitor_check_path(const sxr_node *node, const sxr_monitor *monitor,
                                 const sxr_address *path_segment) {
    const sxr_monitor *holder = sxr_table_get(&node->departures, path_segment->bytes, 0);
    if (sxr_is_unspecified(path_segment->bytes))
        return "a monitored policy needs a Path Segment";
    return holder && holder != monitor ? "another monitor's policy has this Path Segment" : NULL;
}

static sxr_error check(const sxr_node *node, const sxr_monitor *monitor,
                       const sxr_monitor_config *c, const sxr_policy *policy) {
    const sxr_monitor *holder = sxr_table_get(&node->arrivals, c->reverse.bytes, 0);
    if (!monitor->tallies && node->timers.n == SXR_MAX_MONITORS)
        return SXR_TOO_MANY_MONITORS;
    if (policy->config.mode != SXR_WEIGHTED)
        return "a monitored policy has a single path";
    if (sxr_is_unspecified(c->reverse.bytes))
        return "a monitor needs the reverse Path Segment";
    if (holder && holder != monitor)
        return "another monitor has this reverse Path Segment";
    if (c->check_interval && (c->check_interval < LEAST_CHECK_INTERVAL ||
                              c->check_interval > LONGEST_CHECK_INTERVAL || c->multiplier < 2))
        return "checks need an interval of 3.3 ms to 10 s, and a multiplier of at least 2";
    if ((c->delay_interval && c->delay_interval < LEAST_MEASURING_INTERVAL) ||
        (c->loss_interval && c->loss_interval < LEAST_MEASURING_INTERVAL))
        return "measurements are at least 10 ms apart";
    return sxr_monitor_check_path(node, monitor, &policy->lists->config.path_segment);
}

static uint32_t threads_of(const sxr_node *node) {
    return SXR_MAX(node->n_threads, 1);
}

static void trim(sxr_node *node) {
    sxr_table_trim(&node->arrivals);
    sxr_table_trim(&node->departures);
    if (node->timers.n == 0) {
        sxr_free(node->timers.slots);
        node->timers.slots = NULL;
    }
}

static bool add(sxr_node *node, sxr_monitor *monitor) {
    sxr_timers *t = &node->timers;
    if (!t->slots)
        t->slots = sxr_alloc(SXR_MAX_MONITORS * sizeof *t->slots);
    if (!t->slots || !sxr_table_reserve(&node->arrivals, 1) ||
        !sxr_table_reserve(&node->departures, 1) ||
        !(monitor->tallies = sxr_alloc(threads_of(node) * sizeof *monitor->tallies))) {
        trim(node);
        return false;
    }
    if (t->n == 0)
        t->due = t->soonest = SXR_NEVER;
    t->slots[monitor->slot = t->n++].monitor = monitor;
    return true;
}

static void unlist(sxr_node *node, const sxr_monitor *monitor) {
    sxr_table_remove(&node->arrivals, &monitor->config.reverse);
    sxr_table_remove(&node->departures, &monitor->list.config.path_segment);
}

/* A new interval counts from now. */
static void retime(sxr_time *at, uint32_t old_interval, uint32_t interval, sxr_time now) {
    if (!interval || interval != old_interval)
        *at = interval ? now : SXR_NEVER;
}

sxr_error sxr_node_set_monitor(sxr_node *node, sxr_monitor *monitor, const sxr_monitor_config *c,
                               const sxr_policy *policy, sxr_clock clock) {
    sxr_error error = check(node, monitor, c, policy);
    if (error)
        return error;
    if (monitor->tallies)
        unlist(node, monitor);
    else if (!add(node, monitor))
        return SXR_OUT_OF_MEMORY;

    const sxr_list_config *was = &monitor->list.config, *is = &policy->lists->config;
    if (was->n_segments != is->n_segments ||
        memcmp(was->segments, is->segments, 16 * is->n_segments)) {
        sxr_delay *delay = &monitor->found.delay;
        *delay = (sxr_delay){.asked = delay->asked, .answered = delay->asked};
    }
    retime(&monitor->delay_at, monitor->config.delay_interval, c->delay_interval, clock.now);
    retime(&monitor->loss_at, monitor->config.loss_interval, c->loss_interval, clock.now);
    monitor->config = *c;
    monitor->list = *policy->lists;
    monitor->o_flag_every = policy->config.o_flag_every;
    sxr_table_put(&node->arrivals, &c->reverse, monitor);
    sxr_table_put(&node->departures, &is->path_segment, monitor);
    sxr_session_configure(&monitor->found.session, sxr_monitor_identifier(c), c->check_interval,
                          c->multiplier, clock.now);
    if (!monitor->found.since)
        monitor->found.since = clock.wall;
    sxr_monitor_settle(node, monitor, clock);
    return NULL;
}

void sxr_node_remove_monitor(sxr_node *node, sxr_monitor *monitor) {
    sxr_timers *t = &node->timers;
    if (!monitor->tallies)
        return;
    unlist(node, monitor);
    t->slots[monitor->slot] = t->slots[--t->n];
    t->slots[monitor->slot].monitor->slot = monitor->slot;
    t->cursor = 0;
    sxr_free(monitor->tallies);
    memset(monitor, 0, sizeof *monitor);
    trim(node);
}

sxr_tally sxr_monitor_tally(const sxr_node *node, const sxr_monitor *monitor) {
    sxr_tally sum = {0};
    for (uint32_t i = 0; i < threads_of(node); i++) {
        sum.sent += __atomic_load_n(&monitor->tallies[i].tally.sent, __ATOMIC_RELAXED);
        sum.received += __atomic_load_n(&monitor->tallies[i].tally.received, __ATOMIC_RELAXED);
    }
    return sum;
}

sxr_findings sxr_monitor_findings(sxr_node *node, const sxr_monitor *monitor) {
    sxr_lock(&node->timers.locked);
    sxr_findings found = monitor->found;
    sxr_unlock(&node->timers.locked);
    return found;
}

bool sxr_monitor_settle(sxr_node *node, sxr_monitor *m, sxr_clock clock) {
    sxr_timers *t = &node->timers;
    const sxr_session *s = &m->found.session;
    if (s->state != m->known_state || s->defect != m->known_defect) {
        m->known_state = s->state;
        m->known_defect = s->defect;
        m->changed_at = clock.now;
        m->found.since = clock.wall;
        __atomic_store_n(&t->changed, true, __ATOMIC_RELAXED);
    }
    sxr_time due = SXR_MIN(sxr_session_due(s), SXR_MIN(m->delay_at, m->loss_at));
    if (m->group) {
        sxr_time review_at = sxr_group_review(node, m->group, clock);
        due = SXR_MIN(due, review_at);
    }
    t->slots[m->slot].due = due;
    /* The timers' thread is the one that tells the agent. */
    due = __atomic_load_n(&t->changed, __ATOMIC_RELAXED) ? clock.now : SXR_MAX(due, clock.now);
    t->soonest = SXR_MIN(t->soonest, t->slots[m->slot].due);
    if (due >= t->due)
        return false;
    __atomic_store_n(&t->due, due, __ATOMIC_RELAXED);
    return true;
}

static bool comes_round(sxr_time *at, uint32_t interval, sxr_time now) {
    if (now < *at)
        return false;
    *at = now + interval * SXR_MICROSECOND;
    return true;
}

/* Writes one of the packets that are due, and gives its size or 0. */
static uint32_t run(sxr_node *node, sxr_monitor *m, sxr_clock clock, uint8_t *out) {
    const sxr_monitor_config *c = &m->config;
    uint8_t body[SXR_ACH6_MAX_BODY];
    sxr_message message = {
        .form = c->payload_form ? SXR_AS_PAYLOAD : SXR_END_TO_END,
        .type = SXR_ACH6_CONTINUITY,
        .body = body,
    };
    sxr_session_expire(&m->found.session, clock.now, node->timers.resumed_at);
    message.size = sxr_session_send(&m->found.session, body, clock.now);
    if (!message.size && comes_round(&m->delay_at, c->delay_interval, clock.now)) {
        message.type = SXR_ACH6_DELAY;
        message.form = c->delay_by_hop ? SXR_HOP_BY_HOP_FORM : message.form;
        message.size = sxr_delay_query(&m->found.delay, body,
                                       c->delay_by_hop ? m->list.config.n_segments : 0, clock.wall);
    }
    if (!message.size && comes_round(&m->loss_at, c->loss_interval, clock.now)) {
        message.type = SXR_ACH6_LOSS;
        message.size = SXR_LOSS_SIZE;
        sxr_loss_query(&m->found.loss, body, sxr_monitor_identifier(c), sxr_monitor_tally(node, m));
    }
    sxr_monitor_settle(node, m, clock);
    return message.size ? sxr_ach6_write(node, m, &message, out) : 0;
}

uint32_t sxr_timers_run(sxr_node *node, sxr_clock clock, uint8_t *out, uint32_t *table) {
    sxr_timers *t = &node->timers;
    uint32_t size = 0;
    sxr_lock(&t->locked);
    if (t->cursor == 0) {
        if (t->due < clock.now && clock.now - t->due > STALL)
            t->resumed_at = clock.now;
        t->soonest = SXR_NEVER;
    }
    while (!size && t->cursor < t->n) {
        const sxr_timer *slot = t->slots + t->cursor;
        if (slot->due <= clock.now) {
            sxr_time soonest = t->soonest;
            size = run(node, slot->monitor, clock, out);
            *table = slot->monitor->config.table;
            t->soonest = soonest;
        } else {
            t->soonest = SXR_MIN(t->soonest, slot->due);
            t->cursor++;
        }
    }
    if (!size) {
        t->cursor = 0;
        __atomic_store_n(&t->due, SXR_MAX(t->soonest, clock.now + GRAIN), __ATOMIC_RELAXED);
    }
    sxr_unlock(&t->locked);
    return size;
}
