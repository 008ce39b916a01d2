/* The associated channel: draft-yang-spring-ach6-sr-00. A message is a channel type and a body, in
 * a Destination Options header before or behind the SRH, or as the payload. */
#ifndef SXR_ACH6_H
#define SXR_ACH6_H

#include "headers.h"
#include "monitor.h"
#include "sid.h"

/* Experimental values of RFC 4727. */
#define SXR_END_TO_END_OPTION 0x1e
#define SXR_HOP_BY_HOP_OPTION 0x3e

/* What an option can hold, and the largest packet that the core writes. */
#define SXR_ACH6_MAX_BODY 253
#define SXR_ACH6_MAX_SIZE (SXR_MAX_HEADER + 264)

/* The channel types that the core knows. */
enum {
    SXR_ACH6_LOSS = 0x000a,
    SXR_ACH6_CONTINUITY = 0x0022,
    SXR_ACH6_PROTECTION = 0x0024,
    SXR_ACH6_ECHO = 0x7ff8,
    SXR_ACH6_DELAY = 0x7ff9,
};

typedef enum {
    SXR_END_TO_END,
    SXR_HOP_BY_HOP_FORM,
    SXR_AS_PAYLOAD,
} sxr_form;

typedef struct {
    uint8_t form;
    uint16_t type;
    uint8_t *body;
    uint32_t size;
} sxr_message;

/* What became of a message. */
typedef struct {
    /* SXR_PUNT, SXR_DROP, or SXR_LOOKUP with an event to count. */
    sxr_verdict verdict;
    /* The packet has further to go, or data behind the message. Once the verdict is carried out
     * without freeing it, the host gives it to sxr_endpoint again. */
    bool passes;
    /* The timers are due sooner than they were. */
    bool wakes;
    /* If `answer_size` is not 0, the host routes the answer as the node's own packet and counts
     * SXR_EVENT_ACH6_SENT: in `table` if it is `on_path`, and else where the message came by. */
    bool on_path;
    uint32_t answer_size, table;
} sxr_outcome;

/* With 0, an option has its usual type. */
sxr_error sxr_node_set_options(sxr_node *node, uint8_t end_to_end, uint8_t hop_by_hop);

/* Sets the channel types that go to the agent, beside protection and the echo replies. */
sxr_error sxr_node_listen(sxr_node *node, const uint16_t *types, unsigned n);

/* Whether a packet at a SID, whose headers are parsed, has a message for this node. */
bool sxr_has_message(const sxr_node *node, const sxr_packet *p, const sxr_headers *h);

/* Carries out SXR_MESSAGE. `answer` holds SXR_ACH6_MAX_SIZE. */
sxr_outcome sxr_ach6_take(sxr_node *node, const sxr_sid *sid, sxr_packet *p, sxr_clock clock,
                          uint8_t *answer);

/* Writes a message for a monitor's path, and gives its size, or 0 without a source address. */
uint32_t sxr_ach6_write(const sxr_node *node, const sxr_monitor *monitor,
                        const sxr_message *message, uint8_t *out);

/* Whether an IPv6 packet is ACH6 with no data, End.Copc signalling or neighbour discovery. A full
 * link sends those first, since their loss would take paths down. */
bool sxr_is_control(const sxr_node *node, uint8_t *ip, uint32_t length);

/* The last entry of a whole SRH, or NULL if it lacks the room for one beside a segment. */
SXR_INLINE const uint8_t *sxr_path_segment(const uint8_t *srh) {
    unsigned last = srh[SXR_SRH_LAST];
    return last && last < srh[SXR_SRH_LENGTH] / 2u ? srh + SXR_SRH_SIZE + 16 * last : NULL;
}

/* For the core: finds the message for the SID that the packet is at. */
bool sxr_ach6_find(const sxr_node *node, const sxr_packet *p, const sxr_headers *h,
                   sxr_message *message);

#endif
