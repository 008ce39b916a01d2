#include "loss.h"

enum {
    FLAG_RESPONSE = 0x08,

    AT_CODE = 1,
    ASK_IN_BAND = 0x00,
    SUCCESS = 0x01,
    UNSUPPORTED_VERSION = 0x11,
    UNSUPPORTED_FORMAT = 0x13,

    AT_LENGTH = 2,

    AT_FORMAT = 4,
    FORMAT_64_BITS = 0x80,
    FORMAT_OCTETS = 0x40,
    FORMAT_NUMBERED = 0x01,

    AT_SESSION = 8,
    AT_ORIGIN = 12,
    AT_COUNTER_1 = 20,
    AT_COUNTER_2 = 28,
    AT_COUNTER_3 = 36,
    AT_COUNTER_4 = 44,
};

void sxr_loss_query(sxr_loss *l, uint8_t *body, uint32_t session, sxr_tally here) {
    memset(body, 0, SXR_LOSS_SIZE);
    sxr_put16(body + AT_LENGTH, SXR_LOSS_SIZE);
    body[AT_FORMAT] = FORMAT_64_BITS | FORMAT_NUMBERED;
    sxr_put32(body + AT_SESSION, session);
    sxr_put64(body + AT_ORIGIN, l->asked++);
    sxr_put64(body + AT_COUNTER_1, here.sent);
}

bool sxr_loss_is_query(const uint8_t *body) {
    return !(body[0] & FLAG_RESPONSE);
}

bool sxr_loss_respond(uint8_t *body, sxr_tally here) {
    if (body[AT_CODE] != ASK_IN_BAND)
        return false;
    body[AT_CODE] = body[0] >> 4                      ? UNSUPPORTED_VERSION
                    : body[AT_FORMAT] & FORMAT_OCTETS ? UNSUPPORTED_FORMAT
                                                      : SUCCESS;
    body[0] = (body[0] & 0x0f) | FLAG_RESPONSE;
    sxr_put16(body + AT_LENGTH, SXR_LOSS_SIZE);
    memcpy(body + AT_COUNTER_3, body + AT_COUNTER_1, 8);
    sxr_put64(body + AT_COUNTER_4, here.received);
    sxr_put64(body + AT_COUNTER_1, here.sent);
    sxr_put64(body + AT_COUNTER_2, 0);
    return true;
}

static void add(sxr_tally *total, sxr_tally last, sxr_tally now, uint64_t mask) {
    total->sent += (now.sent - last.sent) & mask;
    total->received += (now.received - last.received) & mask;
}

bool sxr_loss_take(sxr_loss *l, const uint8_t *body, uint32_t session, sxr_tally here) {
    uint64_t number = sxr_get64(body + AT_ORIGIN);
    if (body[AT_CODE] != SUCCESS || sxr_get32(body + AT_SESSION) != session ||
        number < l->answered || number >= l->asked)
        return false;
    sxr_tally forward = {sxr_get64(body + AT_COUNTER_3), sxr_get64(body + AT_COUNTER_4)};
    sxr_tally backward = {sxr_get64(body + AT_COUNTER_1), here.received};
    bool wide = body[AT_FORMAT] & FORMAT_64_BITS;
    /* Counts that went back are those of a far end that started again. */
    bool restarted = wide && (forward.received < l->last_forward.received ||
                              backward.sent < l->last_backward.sent);
    if (l->samples++ && !restarted) {
        add(&l->forward, l->last_forward, forward, wide ? UINT64_MAX : UINT32_MAX);
        add(&l->backward, l->last_backward, backward, wide ? UINT64_MAX : UINT32_MAX);
    }
    l->last_forward = forward;
    l->last_backward = backward;
    l->answered = number + 1;
    return true;
}
