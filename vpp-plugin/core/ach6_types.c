/* What the core does with each channel type: one handler for each. */
#include "ach6.h"
#include "behaviours.h"

#define ANSWERS_A_SECOND 1000
#define PUNTS_A_SECOND 200

enum {
    ECHO_VERSION = 1,
    ECHO_AT_KIND = 1,
    ECHO_REQUEST = 1,
    ECHO_REPLY = 2,
    ECHO_AT_CODE = 2,
    ECHO_EGRESS = 1,
    ECHO_MID_POINT = 2,
    ECHO_NO_MONITOR = 3,
    ECHO_AT_LEFT = 3,
    ECHO_AT_PATH = 12,
    ECHO_AT_SID = 28,
    ECHO_SIZE = 44,

    LEAST_PSC_SIZE = 4,
};

/* A message with all that is known of it. */
typedef struct {
    sxr_node *node;
    sxr_packet *p;
    sxr_clock clock;
    sxr_message message;
    bool mid_point;
    /* Each may be NULL. Only the egress has a monitor. */
    const uint8_t *srh, *path_segment;
    sxr_monitor *monitor;
    uint8_t *answer;
    sxr_outcome *outcome;
} arrival;

static sxr_verdict counted(sxr_counter counter) {
    return (sxr_verdict){.action = counter < SXR_FIRST_EVENT ? SXR_DROP : SXR_LOOKUP,
                         .reason = counter};
}

static sxr_verdict taken_if(bool expected) {
    return counted(expected ? SXR_EVENT_ACH6_TAKEN : SXR_DROP_ACH6_UNEXPECTED);
}

/* Answers on the way back, end to end. */
static sxr_verdict answer(const arrival *a, uint8_t *body, uint32_t size) {
    sxr_monitor *m = a->monitor;
    bool as_payload = a->message.form == SXR_AS_PAYLOAD || m->config.payload_form;
    sxr_message message = {as_payload ? SXR_AS_PAYLOAD : SXR_END_TO_END, a->message.type, body,
                           size};
    if (!sxr_allow_rate(&m->answers_due, ANSWERS_A_SECOND, a->clock.now))
        return sxr_drop(SXR_DROP_RATE_LIMITED);
    a->outcome->answer_size = sxr_ach6_write(a->node, m, &message, a->answer);
    a->outcome->on_path = true;
    a->outcome->table = m->config.table;
    return counted(a->outcome->answer_size ? SXR_EVENT_ACH6_TAKEN : SXR_DROP_NO_SOURCE);
}

/* Answers the source address, by whatever route leads there. */
static bool answer_source(const arrival *a, const uint8_t *body, uint32_t size) {
    const uint8_t *request = a->p->data;
    uint8_t *ip = a->answer;
    if (!sxr_is_routable(request + SXR_IP6_SOURCE) ||
        !sxr_allow_rate(&a->node->timers.answers_due, ANSWERS_A_SECOND, a->clock.now))
        return false;
    sxr_put32(ip, sxr_get32(request) & 0xfff00000);
    sxr_put16(ip + SXR_IP6_LENGTH, 2 + size);
    ip[SXR_IP6_NEXT] = SXR_ACH6_PAYLOAD;
    ip[SXR_IP6_HOP_LIMIT] = SXR_HOP_LIMIT;
    memcpy(ip + SXR_IP6_SOURCE, request + SXR_IP6_DESTINATION, 16);
    memcpy(ip + SXR_IP6_DESTINATION, request + SXR_IP6_SOURCE, 16);
    sxr_put16(ip + SXR_IP6_SIZE, a->message.type);
    memcpy(ip + SXR_IP6_SIZE + 2, body, size);
    a->outcome->answer_size = SXR_IP6_SIZE + 2 + size;
    return true;
}

/* The agent is given what comes hop by hop, by a known path, or routed as an answer. */
static sxr_verdict to_agent(const arrival *a) {
    if (a->srh && !a->monitor && a->message.form != SXR_HOP_BY_HOP_FORM)
        return sxr_drop(SXR_DROP_ACH6_UNKNOWN_PATH);
    return sxr_punt(SXR_PUNT_CHANNEL);
}

static sxr_verdict echo(const arrival *a) {
    uint8_t body[ECHO_SIZE];
    memcpy(body, a->message.body, sizeof body);
    if (body[0] == ECHO_VERSION && body[ECHO_AT_KIND] == ECHO_REPLY && !a->mid_point)
        return to_agent(a);
    if (body[0] != ECHO_VERSION || body[ECHO_AT_KIND] != ECHO_REQUEST)
        return sxr_drop(SXR_DROP_ACH6_MALFORMED);
    body[ECHO_AT_KIND] = ECHO_REPLY;
    body[ECHO_AT_CODE] = a->mid_point ? ECHO_MID_POINT : a->monitor ? ECHO_EGRESS : ECHO_NO_MONITOR;
    body[ECHO_AT_LEFT] = a->srh ? a->srh[SXR_SRH_LEFT] : 0;
    memcpy(body + ECHO_AT_PATH, a->path_segment ? a->path_segment : (sxr_address){0}.bytes, 16);
    memcpy(body + ECHO_AT_SID, a->p->data + SXR_IP6_DESTINATION, 16);
    if (a->monitor)
        return answer(a, body, sizeof body);
    if (!answer_source(a, body, sizeof body))
        return sxr_drop(SXR_DROP_RATE_LIMITED);
    return counted(a->mid_point ? SXR_EVENT_ACH6_TAKEN : SXR_DROP_ACH6_UNKNOWN_PATH);
}

static sxr_verdict continuity(const arrival *a) {
    sxr_counter counter = sxr_session_receive(&a->monitor->found.session, a->message.body,
                                              a->message.size, a->clock.now);
    a->outcome->wakes = sxr_monitor_settle(a->node, a->monitor, a->clock);
    return counted(counter);
}

static sxr_verdict delay(const arrival *a) {
    uint8_t body[SXR_ACH6_MAX_BODY];
    uint32_t size = SXR_MIN(a->message.size, sizeof body);
    uint64_t arrived = a->clock.wall - a->clock.waited;
    if (a->mid_point) {
        if (sxr_delay_is_query(a->message.body))
            sxr_delay_stamp(a->message.body, size, a->srh[SXR_SRH_LEFT], arrived);
        return counted(SXR_EVENT_ACH6_TAKEN);
    }
    if (!a->monitor)
        return sxr_drop(SXR_DROP_ACH6_UNKNOWN_PATH);
    memcpy(body, a->message.body, size);
    if (!sxr_delay_is_query(body))
        return taken_if(sxr_delay_take(&a->monitor->found.delay, body, size,
                                       a->monitor->list.config.n_segments, arrived));
    sxr_delay_reflect(body, size, a->p->data[SXR_IP6_HOP_LIMIT], arrived, a->clock.wall);
    return answer(a, body, size);
}

static sxr_verdict loss(const arrival *a) {
    sxr_monitor *m = a->monitor;
    sxr_tally here = sxr_monitor_tally(a->node, m);
    uint8_t body[SXR_LOSS_SIZE];
    memcpy(body, a->message.body, sizeof body);
    if (!sxr_loss_is_query(body))
        return taken_if(
            sxr_loss_take(&m->found.loss, body, sxr_monitor_identifier(&m->config), here));
    return sxr_loss_respond(body, here) ? answer(a, body, sizeof body) : taken_if(true);
}

static sxr_verdict protection(const arrival *a) {
    return sxr_allow_rate(&a->monitor->punts_due, PUNTS_A_SECOND, a->clock.now)
               ? sxr_punt(SXR_PUNT_PROTECTION)
               : sxr_drop(SXR_DROP_RATE_LIMITED);
}

static const struct {
    uint16_t type, least_size;
    /* The handler sees only what comes to a monitor, and mid-points pass the type on. */
    bool ends_only;
    sxr_verdict (*handle)(const arrival *a);
} handlers[] = {
    {SXR_ACH6_CONTINUITY, SXR_BFD_SIZE, true, continuity},
    {SXR_ACH6_PROTECTION, LEAST_PSC_SIZE, true, protection},
    {SXR_ACH6_LOSS, SXR_LOSS_SIZE, true, loss},
    {SXR_ACH6_DELAY, SXR_STAMP_SIZE, false, delay},
    {SXR_ACH6_ECHO, ECHO_SIZE, false, echo},
};

static sxr_verdict dispatch(const arrival *a) {
    if (!a->message.body)
        return sxr_drop(SXR_DROP_ACH6_MALFORMED);
    for (unsigned i = 0; i < sizeof handlers / sizeof *handlers; i++) {
        if (handlers[i].type != a->message.type)
            continue;
        if (handlers[i].ends_only && !a->monitor)
            return counted(a->mid_point ? SXR_EVENT_ACH6_PASSED : SXR_DROP_ACH6_UNKNOWN_PATH);
        if (a->message.size < handlers[i].least_size)
            return sxr_drop(SXR_DROP_ACH6_MALFORMED);
        sxr_lock(&a->node->timers.locked);
        sxr_verdict verdict = handlers[i].handle(a);
        sxr_unlock(&a->node->timers.locked);
        return verdict;
    }
    for (unsigned i = 0; i < a->node->n_listened; i++)
        if (a->node->listened[i] == a->message.type)
            return to_agent(a);
    return counted(a->mid_point ? SXR_EVENT_ACH6_PASSED : SXR_DROP_ACH6_UNKNOWN_TYPE);
}

sxr_outcome sxr_ach6_take(sxr_node *node, const sxr_sid *sid, sxr_packet *p, sxr_clock clock,
                          uint8_t *answer) {
    sxr_outcome outcome = {.verdict = sxr_drop(SXR_DROP_ACH6_MALFORMED)};
    arrival a = {.node = node, .p = p, .clock = clock, .answer = answer, .outcome = &outcome};
    sxr_headers h;
    p->taken = true;
    if (sxr_failed(sxr_parse_at(sid, p, &h)) || !sxr_ach6_find(node, p, &h, &a.message))
        return outcome;
    a.mid_point = h.active;
    a.srh = h.active ? p->data + h.next.at : h.spent.at ? p->data + h.spent.at : NULL;
    a.path_segment = a.srh ? sxr_path_segment(a.srh) : NULL;
    if (a.path_segment && !a.mid_point)
        a.monitor = sxr_table_get(&node->arrivals, a.path_segment, 0);

    /* A packet that can go no further is left to the behaviour, which says why. */
    outcome.verdict =
        a.mid_point && sxr_out_of_hops(p) ? counted(SXR_EVENT_ACH6_PASSED) : dispatch(&a);
    outcome.passes = a.mid_point
                         ? outcome.verdict.action != SXR_PUNT
                         : h.protocol != SXR_NO_NEXT_HEADER && h.protocol != SXR_ACH6_PAYLOAD;
    if (outcome.passes && outcome.verdict.action == SXR_DROP)
        outcome.verdict = counted(SXR_EVENT_ACH6_PASSED);
    return outcome;
}
