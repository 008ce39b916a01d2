/* The steps that an input is made of. */
#include <stdlib.h>

#include "fuzz.h"

#define CHECK_INTERVAL 10000
/* Sound paths are up after this many intervals, whatever they have been through. */
#define HEALING_INTERVALS 40

host hosts[HOSTS];
sxr_clock present;

static void packet_arrives(host *h) {
    sxr_packet p = some_packet(SXR_IPV6, h - hosts);
    /* A flood meets the rate limits. */
    for (unsigned n = one_in(128) ? 120 : 1; n; n--)
        receive(h, &p);
}

static void packet_is_steered(host *h) {
    unsigned i = below(POLICIES + GROUPS);
    sxr_policy *policy = i < POLICIES ? h->policies + i : h->group_policies + (i - POLICIES);
    sxr_packet p = some_packet(ONE_OF(SXR_IPV4, SXR_IPV6, SXR_ETHERNET), below(HOSTS));
    if (p.protocol == SXR_ETHERNET && one_in(2)) {
        /* It came by a carrier's port. */
        buffer b = copy_of(&p, 0);
        if (sxr_channel_unframe(&b.p) >= 0)
            enter_policy(h, policy, &b.p);
        free(b.start);
        return;
    }
    for (unsigned n = ONE_OF(1, 1, 1, 4); n; n--)
        enter_policy(h, policy, &p);
}

/* Copies for a flow's first SID, with numbers that wander to and fro. */
static void numbered_packets_arrive(host *h) {
    const sxr_flow *flow = h->flows + below(FLOWS);
    enum {
        HEADERS = SXR_IP6_SIZE + SXR_SRH_SIZE,
        SIZE = HEADERS + SXR_IP6_SIZE
    };
    uint8_t bytes[SIZE] = {0x60, 0, 0, 0, 0, SIZE - SXR_IP6_SIZE, SXR_ROUTING, SXR_HOP_LIMIT};
    uint8_t *srh = bytes + SXR_IP6_SIZE;
    srh[SXR_SRH_NEXT] = SXR_IPV6;
    srh[SXR_SRH_TYPE] = SXR_ROUTING_TYPE_SRH;
    bytes[HEADERS] = 0x60;
    memcpy(bytes + SXR_IP6_DESTINATION, flow->config.sids, 16);
    for (unsigned n = below(16); n; n--) {
        int step = ONE_OF(1, 1, 0, 0, 2, 5, 70, 5000, -1, -2, -4, -64, 0x8000);
        sxr_put16(srh + SXR_SRH_TAG, flow->recovery.number + step);
        receive(h, &(sxr_packet){.data = bytes, SIZE, SIZE, SXR_IPV6});
    }
}

static void advance(sxr_time by) {
    present.now += by;
    present.wall += by;
}

static void time_passes(host *h) {
    advance(ONE_OF(MILLISECOND, 50 * SXR_MICROSECOND, 4 * MILLISECOND, 10 * MILLISECOND,
                   40 * MILLISECOND, 2 * SXR_SECOND, 700 * SXR_SECOND));
    /* The time of day can be set. */
    if (one_in(64))
        present.wall = any_bytes(8);
    run_timers(h, ONE_OF(0, 0, 0, 1, 2));
    for (unsigned i = 0; i < FLOWS; i++) {
        expire_order(h, i, present.now);
        sxr_flow_review(h->flows + i);
    }
}

static void network_runs(void) {
    advance(CHECK_INTERVAL * SXR_MICROSECOND);
    for (host *h = hosts; h < hosts + HOSTS; h++)
        run_timers(h, 0);
    deliver_all();
}

static bool is_told_to_wait(const sxr_session *s) {
    return s->remote_interval == 0 || s->remote_interval > CHECK_INTERVAL;
}

/* Two ends that have both been told to wait do so, as RFC 5880 demands. */
static bool is_up(unsigned path) {
    const sxr_session *a = &hosts[0].monitors[path].found.session;
    const sxr_session *b = &hosts[1].monitors[path].found.session;
    return (a->state == SXR_UP && b->state == SXR_UP) || (is_told_to_wait(a) && is_told_to_wait(b));
}

static void network_heals(void) {
    empty_wire();
    set_sound_paths(CHECK_INTERVAL);
    for (unsigned n = 0; !is_up(0) || !is_up(1); n++) {
        CHECK(n < HEALING_INTERVALS);
        network_runs();
    }
}

static void step(host *h) {
    switch (below(16)) {
    case 0 ... 3:
        packet_arrives(h);
        break;
    case 4:
        packet_is_steered(h);
        break;
    case 5:
        numbered_packets_arrive(h);
        break;
    case 6 ... 10:
        change_something(h);
        break;
    case 11:
        time_passes(h);
        break;
    case 12 ... 13:
        deliver_badly();
        break;
    case 14:
        deliver_all();
        break;
    default:
        one_in(8) ? network_heals() : network_runs();
    }
}

static void set_up(host *h) {
    memset(h, 0, sizeof *h);
    h->node.shared = is_second_run();
    h->node.n_threads = THREADS;
    h->node.channels = h->channel_list;
    h->node.n_channels = CHANNELS;
    for (unsigned i = 1; i < CHANNELS; i++)
        h->channel_list[i] = h->channels + i;
    h->labels = sxr_labels_new(THREADS);
}

static void run(const uint8_t *data, size_t size, bool second) {
    start_run(data, size, second);
    /* The second start is just before a shaper's ticks wrap. */
    present.now = ONE_OF(SXR_SECOND, (1ull << (64 - SXR_TICK_BITS)) - SXR_SECOND / 10, 1);
    present.wall = 1800000000 * SXR_SECOND;
    for (host *h = hosts; h < hosts + HOSTS; h++)
        set_up(h);
    if (!one_in(4))
        network_heals();
    while (!is_spent()) {
        host *h = hosts + below(HOSTS);
        step(h);
        check_host(h);
    }
    empty_wire();
    for (host *h = hosts; h < hosts + HOSTS; h++) {
        check_host(h);
        remove_everything(h);
    }
    CHECK(allocations_in_use() == 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    run(data, size, false);
    run(data, size, true);
    return 0;
}
