/* An SR policy: its segment lists as ready-made headers, and what is known of their MTUs. */
#ifndef SXR_POLICY_H
#define SXR_POLICY_H

#include "field.h"
#include "flow.h"
#include "packet.h"

#define SXR_MAX_SEGMENTS 16
#define SXR_MAX_LISTS 32
/* The most that one policy adds to a packet. An SRH also lists the Path Segment or, if it is
 * inserted, the destination. */
#define SXR_MAX_HEADER (SXR_IP6_SIZE + SXR_SRH_SIZE + 16 * (SXR_MAX_SEGMENTS + 1))
/* A host drops a packet that enters more policies than this on one node. */
#define SXR_MAX_NESTING 4

typedef enum {
    /* Each flow takes one list. */
    SXR_WEIGHTED,
    /* A copy takes each list. */
    SXR_SPRAY,
    /* A numbered copy takes each list. */
    SXR_REDUNDANT,
    /* A copy takes each list that a protection group sends on; see group.h. */
    SXR_PROTECTED,
} sxr_policy_mode;

typedef struct {
    uint32_t weight;
    uint8_t n_segments;
    /* In the order of travel. */
    sxr_address segments[SXR_MAX_SEGMENTS];
    /* :: for none. */
    sxr_address path_segment;
    /* The list is reduced, whatever its policy says. */
    bool reduced;
} sxr_list_config;

typedef struct {
    uint8_t mode;
    bool insert, reduced;
    /* These three are for SXR_REDUNDANT. */
    bool carried;
    uint8_t merging_prefix_length;
    sxr_field field;
    uint8_t n_lists;
    /* One packet in this many gets the O-flag; with 0, none does. */
    uint32_t o_flag_every;
    /* For SXR_PROTECTED: a bit for each list to send on. */
    const uint32_t *bridge;
} sxr_policy_config;

typedef struct {
    /* The bytes that the list adds. Without an SRH, that is SXR_IP6_SIZE. */
    uint32_t size;
    /* The highest share of the hash space, of 2^32, that a weighted policy gives to this list. */
    uint32_t bound;
    uint8_t header[SXR_MAX_HEADER];
    /* The first link's MTU, and a lower one that a router reported, until it expires. */
    uint32_t link_mtu, path_mtu;
    sxr_time path_mtu_until;
    sxr_list_config config;
} sxr_list;

typedef struct {
    sxr_policy_config config;
    /* A packet of up to this size can take every list. */
    uint32_t fits;
    sxr_list *lists;
    /* The next sequence number, and the count for the O-flag. Threads write them, so they have a
     * cache line of their own. */
    uint32_t counter __attribute__((aligned(SXR_CACHE_LINE)));
    uint32_t entered;
} sxr_policy;

/* Sets up a zeroed policy, or changes one and keeps its counter. The host then gives every list
 * its route. */
sxr_error sxr_policy_set(sxr_policy *policy, const sxr_policy_config *config,
                         const sxr_list_config *lists);
void sxr_policy_free(sxr_policy *policy);

/* Gives a list its outer source address, which may be NULL for none, and the MTU of the link to
 * its first segment, or 0 if unknown. */
void sxr_policy_route(sxr_policy *policy, unsigned list, const sxr_address *source, uint32_t mtu);

/* Takes an MTU that a router reported for a packet, which `quote` is the start of. The lists that
 * may have sent it keep the MTU for ten minutes (RFC 8201). Returns whether there were any. */
bool sxr_policy_learn_mtu(sxr_policy *policy, const sxr_packet *quote, uint32_t mtu, sxr_time now);

/* The largest packet that can enter a list; 0 for a list without a source address. */
uint32_t sxr_list_usable(const sxr_policy *policy, const sxr_list *list, sxr_time now);

#endif
