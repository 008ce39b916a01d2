#include "continuity.h"

enum {
    VERSION = 1,

    FLAG_POLL = 0x20,
    FLAG_FINAL = 0x10,
    FLAG_INDEPENDENT = 0x08,
    FLAG_AUTHENTICATED = 0x04,
    FLAG_MULTIPOINT = 0x01,

    DIAGNOSTIC_EXPIRED = 1,
    DIAGNOSTIC_NEIGHBOUR_DOWN = 3,
    DIAGNOSTIC_MISCONNECTED = 9,

    AT_MULTIPLIER = 2,
    AT_LENGTH = 3,
    AT_MINE = 4,
    AT_YOURS = 8,
    AT_DESIRED = 12,
    AT_REQUIRED = 16,
    AT_ECHO = 20,
};

/* News goes out ahead of its turn, but no sooner than this after the last packet. */
#define LEAST_GAP (1000 * SXR_MICROSECOND)
#define LONGEST_EXTENSION (5000 * SXR_MICROSECOND)

static void hurry(sxr_session *s) {
    s->send_at = SXR_MIN(s->send_at, s->sent_at + LEAST_GAP);
}

static void enter(sxr_session *s, sxr_session_state state, uint8_t diagnostic) {
    if (state != s->state || diagnostic != s->diagnostic)
        hurry(s);
    s->failures += s->state == SXR_UP && state != SXR_UP;
    s->state = state;
    s->diagnostic = diagnostic;
    s->polling &= state == SXR_UP;
    s->defect = s->misconnected_until ? SXR_MISCONNECTION
                : !s->alive_until     ? SXR_LOSS_OF_CONTINUITY
                : s->remote_defect    ? SXR_REMOTE_DEFECT
                                      : SXR_NO_DEFECT;
}

/* The defect outlasts the pauses in which two crossed sessions forget each other. */
static sxr_time misconnection_time(const sxr_session *s) {
    return 4 * SXR_MICROSECOND * s->multiplier * s->interval;
}

void sxr_session_configure(sxr_session *s, uint32_t discriminator, uint32_t interval,
                           uint8_t multiplier, sxr_time now) {
    if (!interval || !s->interval || discriminator != s->discriminator) {
        *s = (sxr_session){.sent = s->sent,
                           .received = s->received,
                           .misconnected = s->misconnected,
                           .failures = s->failures};
        if (!interval)
            return;
        s->discriminator = discriminator;
        s->remote_interval = 1;
        enter(s, SXR_DOWN, 0);
        s->send_at = now;
    }
    /* Section 6.8.3: until the far end has answered, both intervals must be safe. */
    if (s->state == SXR_UP && interval != s->interval) {
        s->old_interval = s->polling ? s->old_interval : s->interval;
        s->polling = true;
    }
    if (interval != s->interval)
        hurry(s);
    s->interval = interval;
    s->multiplier = multiplier;
    s->misconnected_until = SXR_MIN(s->misconnected_until, now + misconnection_time(s));
}

/* Section 6.8.6. */
static void follow(sxr_session *s, sxr_session_state remote) {
    if (remote == SXR_UNCHECKED || (remote == SXR_DOWN && s->state == SXR_UP))
        enter(s, SXR_DOWN, DIAGNOSTIC_NEIGHBOUR_DOWN);
    else if (remote == SXR_DOWN)
        enter(s, SXR_INIT, 0);
    else
        enter(s, remote == SXR_UP && s->state == SXR_DOWN ? SXR_DOWN : SXR_UP, 0);
}

sxr_counter sxr_session_receive(sxr_session *s, const uint8_t *body, uint32_t size, sxr_time now) {
    if (size < SXR_BFD_SIZE || body[0] >> 5 != VERSION || body[AT_LENGTH] < SXR_BFD_SIZE ||
        body[AT_LENGTH] > size || !body[AT_MULTIPLIER] ||
        body[1] & (FLAG_AUTHENTICATED | FLAG_MULTIPOINT))
        return SXR_DROP_ACH6_MALFORMED;
    sxr_session_state remote = body[1] >> 6;
    uint8_t diagnostic = body[0] & 31;
    uint32_t theirs = sxr_get32(body + AT_MINE), ours = sxr_get32(body + AT_YOURS);
    if (!theirs || (!ours && remote > SXR_DOWN))
        return SXR_DROP_ACH6_MALFORMED;
    if (!s->interval)
        return SXR_DROP_ACH6_UNEXPECTED;

    /* A sender that does not know us yet is a stranger while another one is being heard. But the
     * one that was heard may have been the stray, and must not keep its place for as long as it
     * asked. */
    if (ours ? ours != s->discriminator : s->alive_until && theirs != s->remote_discriminator) {
        s->misconnected++;
        s->misconnected_until = now + misconnection_time(s);
        if (!ours)
            s->alive_until = SXR_MIN(s->alive_until, s->misconnected_until);
        s->heard = true;
        enter(s, SXR_DOWN, DIAGNOSTIC_MISCONNECTED);
        return SXR_DROP_MISCONNECTED;
    }

    if (body[1] & FLAG_FINAL)
        s->polling = false;
    if (body[1] & FLAG_POLL) {
        s->owes_final = true;
        hurry(s);
    }
    uint32_t required = sxr_get32(body + AT_REQUIRED);
    if (required && (required < s->remote_interval || !s->remote_interval))
        hurry(s);
    uint64_t interval = SXR_MAX(s->interval, sxr_get32(body + AT_DESIRED));
    if (s->polling)
        interval = SXR_MAX(interval, s->old_interval);
    s->remote_interval = required;
    s->remote_discriminator = theirs;
    s->remote_defect = remote == SXR_DOWN &&
                       (diagnostic == DIAGNOSTIC_EXPIRED || diagnostic == DIAGNOSTIC_MISCONNECTED);
    s->alive_until = now + body[AT_MULTIPLIER] * interval * SXR_MICROSECOND;
    s->heard = true;
    s->extended = false;
    s->received++;
    if (!s->misconnected_until)
        follow(s, remote);
    return SXR_EVENT_ACH6_TAKEN;
}

void sxr_session_expire(sxr_session *s, sxr_time now, sxr_time resumed_at) {
    bool changed = s->misconnected_until && now >= s->misconnected_until;
    if (changed)
        s->misconnected_until = 0;
    if (s->alive_until && now >= s->alive_until) {
        sxr_time until = resumed_at + SXR_MIN(s->interval * SXR_MICROSECOND, LONGEST_EXTENSION);
        if (now < until && !s->extended) {
            s->alive_until = until;
            s->extended = true;
        } else {
            s->alive_until = s->remote_discriminator = 0;
            s->remote_interval = 1;
            changed = true;
        }
    }
    if (changed)
        enter(s, SXR_DOWN,
              s->misconnected_until ? DIAGNOSTIC_MISCONNECTED
              : s->alive_until      ? 0
                                    : DIAGNOSTIC_EXPIRED);
}

uint32_t sxr_session_send(sxr_session *s, uint8_t *body, sxr_time now) {
    if (!s->interval || now < s->send_at)
        return 0;
    /* Section 6.8.7 takes up to a quarter off each interval. The last tenth is for a late timer. */
    uint64_t interval = s->polling ? SXR_MIN(s->interval, s->old_interval) : s->interval;
    interval = SXR_MAX(interval, s->remote_interval) * SXR_MICROSECOND;
    s->send_at = now + interval * (750 + sxr_mix(s->discriminator, s->sent) % 150) / 1000;
    if (!s->remote_interval && !s->owes_final)
        return 0;

    uint8_t flags = s->owes_final ? FLAG_FINAL : s->polling ? FLAG_POLL : 0;
    body[0] = VERSION << 5 | s->diagnostic;
    body[1] = s->state << 6 | flags | FLAG_INDEPENDENT;
    body[AT_MULTIPLIER] = s->multiplier;
    body[AT_LENGTH] = SXR_BFD_SIZE;
    sxr_put32(body + AT_MINE, s->discriminator);
    sxr_put32(body + AT_YOURS, s->remote_discriminator);
    sxr_put32(body + AT_DESIRED, s->interval);
    sxr_put32(body + AT_REQUIRED, s->interval);
    sxr_put32(body + AT_ECHO, 0);
    s->owes_final = false;
    s->sent_at = now;
    s->sent++;
    return SXR_BFD_SIZE;
}

sxr_time sxr_session_due(const sxr_session *s) {
    sxr_time due = s->interval ? s->send_at : SXR_NEVER;
    if (s->alive_until)
        due = SXR_MIN(due, s->alive_until);
    return s->misconnected_until ? SXR_MIN(due, s->misconnected_until) : due;
}
