/* Direct loss measurement (RFC 6374, section 3.1): both ends count the path's data packets, and a
 * query and its response carry the four counts in step with the data. */
#ifndef SXR_LOSS_H
#define SXR_LOSS_H

#include "wire.h"

#define SXR_LOSS_SIZE 52

/* The data packets of a path, at one end. */
typedef struct {
    uint64_t sent, received;
} sxr_tally;

typedef struct {
    uint64_t samples;
    /* Each direction from the first response to the last. */
    sxr_tally forward, backward;
    /* The counts in the last response. */
    sxr_tally last_forward, last_backward;
    /* The sequence numbers after those of the last query and the last response. */
    uint64_t asked, answered;
} sxr_loss;

/* Several threads can take a packet past a query, and then more seem to arrive than were sent. */
SXR_INLINE uint64_t sxr_lost(sxr_tally direction) {
    return direction.sent > direction.received ? direction.sent - direction.received : 0;
}

/* Each takes a body of at least SXR_LOSS_SIZE, and this end's counts as they are now. */
void sxr_loss_query(sxr_loss *l, uint8_t *body, uint32_t session, sxr_tally here);
bool sxr_loss_is_query(const uint8_t *body);
/* Turns a query into its response, unless it asks for none. */
bool sxr_loss_respond(uint8_t *body, sxr_tally here);
/* Takes a response, unless it is stale, a refusal or not asked for. */
bool sxr_loss_take(sxr_loss *l, const uint8_t *body, uint32_t session, sxr_tally here);

#endif
