/* Delay measurement, in the unauthenticated format of STAMP (RFC 8762).
 *
 * For the delay of each hop, a TLV (RFC 8972) has a slot for every mid-point. Each takes the first
 * free one for its Segments Left and its time. `wall` is in nanoseconds of Unix time. */
#ifndef SXR_DELAY_H
#define SXR_DELAY_H

#include "policy.h"

#define SXR_STAMP_SIZE 44

/* The time from the hop before to a segment, by its place in the order of travel. */
typedef struct {
    int64_t delay;
    uint8_t segment;
} sxr_hop_delay;

/* Times are in nanoseconds. One-way times can be negative, if the clocks disagree. */
typedef struct {
    uint64_t samples;
    int64_t round_trip, forward, backward, jitter, minimum, maximum;
    uint8_t n_hops;
    sxr_hop_delay hops[SXR_MAX_SEGMENTS];
    /* The sequence numbers after those of the last query and the last answer. */
    uint32_t asked, answered;
} sxr_delay;

/* Writes a query and gives its size. Unless it is end to end, `n_segments` is the path's length. */
uint32_t sxr_delay_query(sxr_delay *d, uint8_t *body, unsigned n_segments, uint64_t wall);

/* The rest take a body of at least SXR_STAMP_SIZE. */
bool sxr_delay_is_query(const uint8_t *body);

/* What a mid-point does to a query. */
void sxr_delay_stamp(uint8_t *body, uint32_t size, uint8_t segments_left, uint64_t wall);

/* Turns a query into its answer. */
void sxr_delay_reflect(uint8_t *body, uint32_t size, uint8_t hop_limit, uint64_t arrived,
                       uint64_t wall);

/* Takes an answer, unless it is stale or was not asked for. */
bool sxr_delay_take(sxr_delay *d, uint8_t *body, uint32_t size, unsigned n_segments, uint64_t wall);

#endif
