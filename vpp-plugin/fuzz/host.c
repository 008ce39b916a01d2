/* The host's part: it gives packets to the core and carries out the verdicts. */
#include <stdlib.h>

#include "fuzz.h"

/* What End.BXC may put in front of a packet. */
#define FRAME_HEADROOM 18
#define MOST_HELD 128

static sxr_packet own_packet(uint8_t *data, uint32_t size, uint8_t protocol) {
    sxr_packet p = {data, size, size, protocol, .local = true};
    check_lengths(&p);
    return p;
}

static void send_error(host *h, const sxr_packet *p, sxr_verdict verdict) {
    uint8_t error[SXR_ICMP_MAX_SIZE];
    sxr_address source = sid_address(h - hosts, SIDS, 0);
    if (!sxr_icmp_allowed(&h->limiter, p, verdict, present.now))
        return;
    sxr_packet own =
        own_packet(error, sxr_icmp_error(error, p, verdict, source.bytes), p->protocol);
    send_packet(h, &own);
}

static void learn_mtu(host *h, const sxr_packet *quote, uint32_t mtu) {
    for (sxr_policy *policy = h->policies; policy < h->policies + POLICIES; policy++)
        agree(policy->lists && sxr_policy_learn_mtu(policy, quote, mtu, present.now));
}

static void send_copy(host *h, sxr_policy *policy, const sxr_list *list, const sxr_plan *plan,
                      const sxr_packet *inner) {
    buffer b = copy_of(inner, list->size);
    sxr_encapsulate(policy, list, plan->first_word, &b.p);
    CHECK(b.p.data == b.start && b.p.total <= list->link_mtu);
    check_lengths(&b.p);
    if (sxr_depart(&h->node, sxr_path_of(&h->node, list), &b.p, present.now))
        send_packet(h, &b.p);
    /* A router on the way finds it too big. */
    if (b.p.total > SXR_IP6_MINIMUM_MTU && one_in(2)) {
        b.p.length = one_in(4) ? below(b.p.length) : b.p.length;
        buffer quote = copy_of(&b.p, 0);
        learn_mtu(h, &quote.p, MOSTLY((uint32_t)SXR_IP6_MINIMUM_MTU));
        free(quote.start);
    }
    free(b.start);
}

void enter_policy(host *h, sxr_policy *policy, const sxr_packet *p) {
    if (!policy->lists)
        return;
    check_short_cut(policy, p);
    buffer b = copy_of(p, 0);
    sxr_plan plan;
    sxr_verdict verdict = sxr_admit(policy, &b.p, present.now, &plan);
    check_verdict(&b, verdict);
    if (verdict.action == SXR_ERROR)
        send_error(h, &b.p, verdict);
    if (!sxr_failed(verdict)) {
        CHECK(plan.lists && (uint64_t)plan.lists >> policy->config.n_lists == 0);
        CHECK((unsigned)__builtin_popcount(plan.lists) <= sxr_copies(&policy->config));
        sxr_number(policy, &b.p, h->node.shared);
        sxr_foreach_list (i, plan.lists)
            send_copy(h, policy, policy->lists + i, &plan, &b.p);
    }
    free(b.start);
}

/* An order's handles are the low bits of the positions. */
static void released(host *h, unsigned flow, const uint32_t *handles, uint32_t n) {
    for (uint32_t i = 1; i < n; i++)
        CHECK((int32_t)(handles[i] - handles[i - 1]) > 0);
    h->held[flow] -= n;
    CHECK(h->held[flow] == h->flows[flow].order.held && h->held[flow] < MOST_HELD);
}

void expire_order(host *h, unsigned flow, sxr_time now) {
    sxr_order *order = &h->flows[flow].order;
    uint32_t handles[MOST_HELD];
    if (!order->held)
        return;
    released(h, flow, handles, sxr_order_expire(order, now, handles));
    CHECK(order->held == 0 || sxr_order_deadline(order) > now);
}

static void put_in_order(host *h, const sxr_packet *p) {
    unsigned flow = p->flow - h->flows;
    uint32_t handles[MOST_HELD];
    h->held[flow]++;
    released(h, flow, handles,
             sxr_order_push(&p->flow->order, p->position, p->position, present.now, handles));
}

static void send_frame(host *h, sxr_channel *channel, sxr_packet *p) {
    sxr_time due = sxr_shape(&channel->shaper, p->total, present.now, h->node.shared);
    CHECK(due == SXR_NEVER || due - present.now <= SXR_SECOND);
    CHECK(sxr_channel_unframe(p) >= 0 && p->total <= channel->mtu);
    check_lengths(p);
    send_packet(h, p);
}

static void carry_out(host *h, sxr_packet *p, sxr_verdict verdict) {
    if (verdict.ordered)
        put_in_order(h, p);
    if (verdict.action >= SXR_REPLY && verdict.action <= SXR_PUNT &&
        !sxr_allow(&h->limiter, sxr_limit_of(verdict), present.now))
        return;
    switch (verdict.action) {
    case SXR_LOOKUP:
    case SXR_ADJACENCY:
    case SXR_SWITCH:
    case SXR_REPLY:
        send_packet(h, p);
        break;
    case SXR_CHANNEL:
        send_frame(h, h->channels + verdict.value, p);
        break;
    case SXR_POLICY:
        enter_policy(h, h->policies + below(POLICIES), p);
        break;
    case SXR_LEARN_MTU:
        learn_mtu(h, p, verdict.value);
        break;
    case SXR_PUNT:
        CHECK(verdict.value < SXR_PUNTS);
        break;
    case SXR_ERROR:
        send_error(h, p, verdict);
        break;
    }
}

static bool take_message(host *h, const sxr_sid *sid, buffer *b) {
    uint8_t answer[SXR_ACH6_MAX_SIZE];
    sxr_time was_due = sxr_timers_due(&h->node);
    sxr_outcome outcome = sxr_ach6_take(&h->node, sid, &b->p, present, answer);
    check_verdict(b, outcome.verdict);
    CHECK(outcome.wakes == (sxr_timers_due(&h->node) < was_due));
    if (outcome.answer_size) {
        sxr_packet own = own_packet(answer, outcome.answer_size, SXR_IPV6);
        send_packet(h, &own);
    }
    return outcome.passes;
}

static bool is_plain(const sxr_packet *p) {
    return p->length == p->total && !p->local && !p->reserved;
}

static void serve(host *h, const sxr_sid *sid, const sxr_packet *p) {
    buffer b = copy_of(p, sid->behaviour == SXR_END_BXC ? FRAME_HEADROOM : 0);
    sxr_headers headers;
    sxr_verdict verdict;
    bool marked = sxr_is_marked(sid, &b.p), passes = true;
    if (is_second_run() && is_plain(p) && sxr_parse_usual(sid, sid->behaviour, &b.p, &headers)) {
        CHECK(!marked);
        verdict = sxr_behave(&h->node, sid, sid->behaviour, &b.p, &headers, present.now);
    } else {
        verdict = sxr_endpoint(&h->node, sid, &b.p, present.now);
    }
    if (verdict.action == SXR_MESSAGE && (passes = take_message(h, sid, &b)))
        verdict = sxr_endpoint(&h->node, sid, &b.p, present.now);
    if (passes) {
        CHECK(verdict.action != SXR_MESSAGE);
        check_verdict(&b, verdict);
        carry_out(h, &b.p, verdict);
    }
    free(b.start);
}

static void serve_host(host *h, const sxr_packet *p) {
    buffer b = copy_of(p, 0);
    sxr_verdict verdict = sxr_for_host(&b.p);
    if (verdict.action == SXR_LOOKUP) {
        CHECK(b.p.data == b.start && !memcmp(b.p.data, p->data, p->length));
        if (sxr_unwrap_for_host(&b.p))
            check_verdict(&b, verdict);
    } else {
        check_verdict(&b, verdict);
        carry_out(h, &b.p, verdict);
    }
    free(b.start);
}

/* The first SID that matches has the packet. One that is too short to be looked up meets any. */
void receive(host *h, const sxr_packet *p) {
    const uint8_t *destination = p->data + SXR_IP6_DESTINATION;
    bool is_short = p->length < SXR_IP6_SIZE;
    buffer b = copy_of(p, 0);
    agree(sxr_is_control(&h->node, b.p.data, b.p.length));
    agree(is_short || sxr_node_guards(&h->node, b.p.data + SXR_IP6_DESTINATION));
    free(b.start);
    for (unsigned i = 0; i < SIDS; i++) {
        const sxr_sid *sid = &h->sids[i].core;
        if (sid->behaviour &&
            (is_short || sxr_same_prefix(destination, sid->address.bytes, sid->prefix_length))) {
            serve(h, sid, p);
            return;
        }
    }
    serve_host(h, p);
}

void run_timers(host *h, unsigned most) {
    uint8_t packet[SXR_ACH6_MAX_SIZE];
    uint32_t size, table;
    if (sxr_timers_due(&h->node) > present.now)
        return;
    for (unsigned n = 1; (size = sxr_timers_run(&h->node, present, packet, &table)); n++) {
        sxr_packet own = own_packet(packet, size, SXR_IPV6);
        CHECK(sxr_is_control(&h->node, packet, size));
        /* A check and two queries from each monitor. */
        CHECK(n <= 3 * h->node.timers.n);
        send_packet(h, &own);
        if (n == most)
            return;
    }
    CHECK(sxr_timers_due(&h->node) > present.now);
    agree(sxr_paths_changed(&h->node));
}
