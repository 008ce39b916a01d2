/* What must hold of each verdict, and of a node after each step. */
#include <stdlib.h>

#include "fuzz.h"

/* The rest between two runs of the timers. */
#define TIMER_GRAIN (100 * SXR_MICROSECOND)

void check_lengths(const sxr_packet *p) {
    if (p->protocol == SXR_IPV6) {
        CHECK(p->length >= SXR_IP6_SIZE && p->data[0] >> 4 == 6);
        CHECK(p->total == SXR_IP6_SIZE + (uint32_t)sxr_get16(p->data + SXR_IP6_LENGTH));
    } else if (p->protocol == SXR_IPV4) {
        CHECK(p->length >= SXR_IP4_SIZE && p->length >= sxr_ip4_header_size(p->data));
        CHECK(p->total == sxr_get16(p->data + SXR_IP4_LENGTH));
    } else {
        CHECK(p->protocol == SXR_ETHERNET && p->length >= SXR_ETHERNET_SIZE);
    }
}

void check_verdict(const buffer *b, sxr_verdict verdict) {
    const sxr_packet *p = &b->p;
    agree(verdict.action | verdict.reason << 8 | verdict.ordered << 16 |
          (uint64_t)verdict.value << 32);
    CHECK(verdict.action <= SXR_DROP && verdict.reason < SXR_COUNTERS);
    CHECK(sxr_failed(verdict) ? verdict.reason < SXR_FIRST_EVENT
                              : !verdict.reason || verdict.reason >= SXR_FIRST_EVENT);
    if (verdict.action == SXR_DROP)
        return;
    CHECK(p->length <= p->total && p->data >= b->start && p->data + p->length <= b->end);
    if (verdict.action != SXR_LEARN_MTU)
        check_lengths(p);
    agree_on_packet(p);
}

/* A policy that has a short cut keeps no state, so one run can take both ways. */
void check_short_cut(sxr_policy *policy, const sxr_packet *p) {
    int sole = sxr_sole_list(&policy->config);
    if (sole < 0 || p->length != p->total)
        return;
    const sxr_list *list = policy->lists + sole;
    buffer quick = copy_of(p, list->size), slow = copy_of(p, list->size);
    if (sxr_encapsulate_usual(list, list->size, policy->fits, &quick.p)) {
        sxr_plan plan;
        CHECK(!sxr_failed(sxr_admit(policy, &slow.p, present.now, &plan)));
        CHECK(plan.lists == 1u << sole);
        sxr_number(policy, &slow.p, false);
        sxr_encapsulate(policy, list, plan.first_word, &slow.p);
    }
    CHECK(quick.p.length == slow.p.length && quick.p.total == slow.p.total);
    CHECK(!memcmp(quick.p.data, slow.p.data, slow.p.length));
    free(quick.start);
    free(slow.start);
}

static void check_monitor(host *h, const sxr_monitor *m) {
    sxr_findings found = sxr_monitor_findings(&h->node, m);
    sxr_tally tally = sxr_monitor_tally(&h->node, m);
    sxr_time due = SXR_MIN(sxr_session_due(&found.session), SXR_MIN(m->delay_at, m->loss_at));
    agree(found.session.state | found.session.defect << 8);
    agree(sxr_mix(tally.sent, tally.received));
    CHECK(sxr_timers_due(&h->node) <= SXR_MAX(due, present.now + TIMER_GRAIN));
    CHECK(sxr_table_try(&h->node.arrivals, m->config.reverse.bytes) == m);
    CHECK(found.session.state != SXR_UP || found.session.defect == SXR_NO_DEFECT);
    CHECK(found.delay.n_hops <= m->list.config.n_segments && found.delay.minimum >= 0);
    CHECK(m->group || !m->discards);
}

/* A group sends on the path that it receives from, and 1+1 receives from no other. */
static void check_group(host *h, const sxr_group *group) {
    sxr_group_state state = sxr_group_read(&h->node, group);
    unsigned chosen = state.selection.on_protection;
    bool both = group->config.type != SXR_ONE_TO_ONE;
    agree(state.switches);
    CHECK(state.serial <= sxr_groups_serial(&h->node));
    CHECK(group->bridge == (both ? 3 : 1u << chosen));
    CHECK(!group->config.paths[chosen]->discards && group->config.paths[!chosen]->discards == both);
}

static void check_flow(host *h, sxr_flow *flow) {
    sxr_flow_counters counters = sxr_flow_count(flow, present.now);
    agree(sxr_mix(counters.passed, counters.duplicate));
    /* No packet can leave more than a window's numbers missing. */
    CHECK(counters.lost <= counters.passed * SXR_MAX_WINDOW && counters.late <= counters.passed);
    for (unsigned i = 0; i < flow->config.n_sids; i++)
        CHECK(sxr_table_get(&h->node.flows, flow->config.sids[i].bytes, 0) == flow);
}

void check_host(host *h) {
    CHECK(!h->node.timers.locked);
    for (unsigned i = 0; i < MONITORS; i++)
        if (h->monitors[i].tallies)
            check_monitor(h, h->monitors + i);
    for (unsigned i = 0; i < GROUPS; i++)
        if (h->groups[i].config.paths[0])
            check_group(h, h->groups + i);
    for (unsigned i = 0; i < FLOWS; i++)
        if (h->flows[i].config.n_sids)
            check_flow(h, h->flows + i);
    for (const sxr_policer *p = h->policers; p < h->policers + POLICERS; p++)
        CHECK(!p->line.cost || sxr_table_try(&h->node.policers, p->match.bytes) == p);
}
