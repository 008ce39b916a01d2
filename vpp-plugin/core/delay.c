#include "delay.h"

enum {
    AT_TIME = 4,
    AT_ERROR = 12,
    AT_RECEIVED = 16,
    AT_SENDER = 24,
    AT_SENDER_TIME = AT_SENDER + AT_TIME,
    AT_SENDER_HOP_LIMIT = 40,
    /* The sequence number, the time and the error estimate. */
    SENDER_SIZE = 14,
    /* About a millisecond, and not known to be synchronised. */
    ERROR_ESTIMATE = 22 << 8 | 1,

    TLV_SIZE = 4,
    TLV_UNRECOGNISED = 0x80,
    /* A type for private use. */
    TLV_HOPS = 252,
    SLOT_SIZE = 12,
    AT_SLOT_TIME = 4,
};

#define NTP_TO_UNIX 2208988800ull

static uint64_t ntp(uint64_t wall) {
    return (wall / SXR_SECOND + NTP_TO_UNIX) << 32 | (wall % SXR_SECOND << 32) / SXR_SECOND;
}

static int64_t between(uint64_t from, uint64_t to) {
    return ((__int128_t)(int64_t)(to - from) * SXR_SECOND + (1u << 31)) >> 32;
}

/* The TLV with the slots, or NULL. */
static uint8_t *find_hops(uint8_t *body, uint32_t size, unsigned *n_slots) {
    for (uint32_t at = SXR_STAMP_SIZE, length; at + TLV_SIZE <= size; at += TLV_SIZE + length) {
        length = sxr_get16(body + at + 2);
        if (body[at + 1] == TLV_HOPS && at + TLV_SIZE + length <= size) {
            *n_slots = length / SLOT_SIZE;
            return body + at;
        }
    }
    *n_slots = 0;
    return NULL;
}

uint32_t sxr_delay_query(sxr_delay *d, uint8_t *body, unsigned n_segments, uint64_t wall) {
    uint32_t slots = n_segments ? SLOT_SIZE * (n_segments - 1) : 0;
    uint32_t size = SXR_STAMP_SIZE + (n_segments ? TLV_SIZE + slots : 0);
    memset(body, 0, size);
    sxr_put32(body, d->asked++);
    sxr_put64(body + AT_TIME, ntp(wall));
    sxr_put16(body + AT_ERROR, ERROR_ESTIMATE);
    if (n_segments)
        sxr_put32(body + SXR_STAMP_SIZE, (uint32_t)TLV_UNRECOGNISED << 24 | TLV_HOPS << 16 | slots);
    return size;
}

bool sxr_delay_is_query(const uint8_t *body) {
    return sxr_raw64(body + AT_RECEIVED) == 0;
}

void sxr_delay_stamp(uint8_t *body, uint32_t size, uint8_t segments_left, uint64_t wall) {
    unsigned n;
    uint8_t *tlv = find_hops(body, size, &n);
    for (unsigned i = 0; i < n; i++) {
        uint8_t *slot = tlv + TLV_SIZE + SLOT_SIZE * i;
        if (sxr_raw64(slot + AT_SLOT_TIME) == 0) {
            slot[0] = segments_left;
            sxr_put64(slot + AT_SLOT_TIME, ntp(wall));
            return;
        }
    }
}

/* The reflector is stateless, so its sequence number is the sender's. */
void sxr_delay_reflect(uint8_t *body, uint32_t size, uint8_t hop_limit, uint64_t arrived,
                       uint64_t wall) {
    unsigned n;
    uint8_t *tlv = find_hops(body, size, &n);
    if (tlv)
        tlv[0] = 0;
    memset(body + AT_SENDER, 0, SXR_STAMP_SIZE - AT_SENDER);
    memcpy(body + AT_SENDER, body, SENDER_SIZE);
    body[AT_SENDER_HOP_LIMIT] = hop_limit;
    sxr_put64(body + AT_RECEIVED, ntp(arrived));
    sxr_put64(body + AT_TIME, ntp(wall));
    sxr_put16(body + AT_ERROR, ERROR_ESTIMATE);
}

static void take_hops(sxr_delay *d, uint8_t *body, uint32_t size, unsigned n_segments) {
    unsigned n;
    const uint8_t *tlv = find_hops(body, size, &n);
    uint64_t before = sxr_get64(body + AT_SENDER_TIME);
    d->n_hops = 0;
    if (!tlv)
        return;
    for (unsigned i = 0; i < SXR_MIN(n, n_segments - 1); i++) {
        const uint8_t *slot = tlv + TLV_SIZE + SLOT_SIZE * i;
        uint64_t time = sxr_get64(slot + AT_SLOT_TIME);
        if (time == 0 || slot[0] >= n_segments)
            break;
        d->hops[d->n_hops++] = (sxr_hop_delay){between(before, time), n_segments - 1 - slot[0]};
        before = time;
    }
    d->hops[d->n_hops++] =
        (sxr_hop_delay){between(before, sxr_get64(body + AT_RECEIVED)), n_segments - 1};
}

bool sxr_delay_take(sxr_delay *d, uint8_t *body, uint32_t size, unsigned n_segments,
                    uint64_t wall) {
    uint32_t number = sxr_get32(body + AT_SENDER);
    int64_t forward = between(sxr_get64(body + AT_SENDER_TIME), sxr_get64(body + AT_RECEIVED));
    int64_t backward = between(sxr_get64(body + AT_TIME), ntp(wall));
    int64_t round_trip = forward + backward;
    if (number - d->answered >= d->asked - d->answered || round_trip < 0)
        return false;
    d->answered = number + 1;
    /* The jitter is smoothed as in RFC 3550, section 6.4.1. */
    if (d->samples++ == 0)
        d->minimum = d->maximum = round_trip;
    else
        d->jitter += (__builtin_llabs(round_trip - d->round_trip) - d->jitter) / 16;
    d->round_trip = round_trip;
    d->forward = forward;
    d->backward = backward;
    d->minimum = SXR_MIN(d->minimum, round_trip);
    d->maximum = SXR_MAX(d->maximum, round_trip);
    take_hops(d, body, size, n_segments);
    return true;
}
