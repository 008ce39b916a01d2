/* Rate limits on what a packet can make the node do. Each kind of work has a limit of its own, so
 * that none can starve another. */
#ifndef SXR_LIMITER_H
#define SXR_LIMITER_H

#include "wire.h"

typedef enum {
    /* The punts to the agent. Their numbers are those of the plugin's packet socket. */
    SXR_PUNT_COPY,
    SXR_PUNT_ANSWER,
    SXR_PUNT_SIGNAL,
    SXR_PUNT_PROTECTION,
    SXR_PUNT_CHANNEL,
    /* No packet, but word that a path or a group has changed. */
    SXR_PUNT_CHANGE,
    SXR_PUNTS,

    SXR_LIMIT_ERROR = SXR_PUNTS,
    SXR_LIMIT_TOO_BIG,
    SXR_LIMIT_REPLY,
    SXR_LIMIT_LEARN,
    SXR_LIMITS,
} sxr_limit;

#define SXR_MAX_COPY_RATE 100000

/* One for a node, shared by its threads. Zeroed, it is ready for use. */
typedef struct {
    sxr_time due[SXR_LIMITS];
} sxr_limiter;

/* Allows `rate` a second, of which a tenth may come at once. A refusal writes nothing, so a flood
 * does not make the threads contend. */
bool sxr_allow_rate(sxr_time *due, uint32_t rate, sxr_time now);

/* The same at the fixed rate of any limit but SXR_PUNT_COPY: 200,000 for the ACH6 punts, 10,000 for
 * the other punts, 100 for SXR_LIMIT_LEARN and 1,000 for the rest. */
bool sxr_allow(sxr_limiter *limiter, sxr_limit limit, sxr_time now);

#endif
