/* Continuity checks: a BFD session in asynchronous mode (RFC 5880), with the defects of RFC 6428.
 *
 * Two things differ from RFC 5880. A session that is down keeps its rate, so that a repair shows at
 * once. And the discriminator follows from the path, so that a restart does not look like another
 * path's packets. */
#ifndef SXR_CONTINUITY_H
#define SXR_CONTINUITY_H

#include "counters.h"
#include "wire.h"

#define SXR_BFD_SIZE 24

/* BFD's numbers. Its AdminDown stands for a path without checks. */
typedef enum {
    SXR_UNCHECKED,
    SXR_DOWN,
    SXR_INIT,
    SXR_UP,
} sxr_session_state;

typedef enum {
    SXR_NO_DEFECT,
    SXR_LOSS_OF_CONTINUITY,
    SXR_MISCONNECTION,
    /* Checks arrive, and report one of the other two. */
    SXR_REMOTE_DEFECT,
} sxr_defect;

/* Intervals are in microseconds. Zeroed, a session is unchecked. */
typedef struct {
    uint8_t state, defect, diagnostic, multiplier;
    /* Whether a check has ever come, and whether the wait for this one has been extended. */
    bool heard, extended;
    bool polling, owes_final, remote_defect;
    /* While it polls, the far end may still go by `old_interval`. */
    uint32_t interval, old_interval, remote_interval;
    uint32_t discriminator, remote_discriminator;
    /* The last two are 0 when no check, or none of another path, has come of late. */
    sxr_time sent_at, send_at, alive_until, misconnected_until;
    uint64_t sent, received, misconnected, failures;
} sxr_session;

/* Starts, changes, or with an interval of 0 ends the session. */
void sxr_session_configure(sxr_session *s, uint32_t discriminator, uint32_t interval,
                           uint8_t multiplier, sxr_time now);

/* Takes a control packet, and gives what to count: SXR_EVENT_ACH6_TAKEN or a drop reason. */
sxr_counter sxr_session_receive(sxr_session *s, const uint8_t *body, uint32_t size, sxr_time now);

/* Acts on the time that has passed. `resumed_at` is when the host last came back from a stall: the
 * missing checks may then be waiting in its queues, and get a moment to come in. */
void sxr_session_expire(sxr_session *s, sxr_time now, sxr_time resumed_at);

/* Writes a control packet if one is due, and gives its size or 0. */
uint32_t sxr_session_send(sxr_session *s, uint8_t *body, sxr_time now);

/* When to call the last two again. */
sxr_time sxr_session_due(const sxr_session *s);

#endif
