/* A packet as the core sees it, and the verdict that the core gives on it. */
#ifndef SXR_PACKET_H
#define SXR_PACKET_H

#include "counters.h"
#include "limiter.h"

struct sxr_flow;

/* The host fills in the first seven fields and zeroes the rest. The core may move `data`, and
 * shortens the packet where the link has padded it. */
typedef struct {
    /* The outermost header. */
    uint8_t *data;
    /* The bytes at `data`, and those of the whole packet, which may go on in other buffers. */
    uint32_t length, total;
    /* SXR_IPV6, SXR_IPV4 or SXR_ETHERNET. */
    uint8_t protocol;
    /* The node made the packet itself, so sending it on is no hop. */
    bool local;
    /* A policer of this node has passed it, so a full link sends it first. */
    bool reserved;
    /* The host's thread, for counters that each has of its own. */
    uint16_t thread;

    /* Its ACH6 message has been dealt with at this SID. */
    bool taken;

    /* What a policy takes over from the SRH or the merge flow that the packet came by. */
    uint8_t srh_flags, number_bits;
    uint32_t number;

    /* After End.M: the packet's flow, and its place in the flow's order.  */
    struct sxr_flow *flow;
    uint64_t position;
} sxr_packet;

typedef enum {
    /* Route the packet, in the SID's table. As with SXR_ADJACENCY, the host lowers the hop limit
     * once, when the packet leaves the node. */
    SXR_LOOKUP,
    /* Send the packet to the SID's next hop. */
    SXR_ADJACENCY,
    /* Send the Ethernet frame out of the flow's interface, or else the SID's. */
    SXR_FRAME,
    /* Send the packet to the next hop that the host numbered `value`. */
    SXR_SWITCH,
    /* The packet is now a frame for the channel whose `host` is `value`. Give it to the channel's
     * sxr_shape, and send it out of the port when it is due. */
    SXR_CHANNEL,
    /* Enter the flow's policy, or else the SID's. */
    SXR_POLICY,
    /* The packet is now an answer from this node. Route it as it is, within SXR_LIMIT_REPLY. */
    SXR_REPLY,
    /* The packet is now the quote of a Packet Too Big, and `value` is the MTU. Show it to every
     * policy's sxr_policy_learn_mtu, within SXR_LIMIT_LEARN, and free it. */
    SXR_LEARN_MTU,
    /* Give the packet to the agent, within the limit `value`. Count SXR_EVENT_PUNTED, or else
     * SXR_DROP_RATE_LIMITED or SXR_DROP_NO_LISTENER. */
    SXR_PUNT,
    /* The packet, which is unchanged, has an ACH6 message. Give it to sxr_ach6_take. */
    SXR_MESSAGE,
    /* Count `reason` and drop the packet, which is unchanged, after sxr_icmp_error. */
    SXR_ERROR,
    /* Count `reason` and drop the packet. */
    SXR_DROP,
} sxr_action;

typedef struct {
    uint8_t action;
    /* An sxr_counter. With SXR_LOOKUP it is 0, or an event to count. */
    uint8_t reason;
    /* The action waits until the flow's sxr_order releases the packet. */
    bool ordered;
    /* The pointer or the MTU of an ICMP message. */
    uint32_t value;
} sxr_verdict;

SXR_INLINE sxr_verdict sxr_go(sxr_action action) {
    return (sxr_verdict){.action = action};
}

SXR_INLINE sxr_verdict sxr_drop(sxr_counter reason) {
    return (sxr_verdict){.action = SXR_DROP, .reason = reason};
}

SXR_INLINE sxr_verdict sxr_refuse(sxr_counter reason, uint32_t value) {
    return (sxr_verdict){.action = SXR_ERROR, .reason = reason, .value = value};
}

SXR_INLINE sxr_verdict sxr_punt(sxr_limit kind) {
    return (sxr_verdict){.action = SXR_PUNT, .value = kind};
}

/* The limit on an SXR_REPLY, SXR_LEARN_MTU or SXR_PUNT. */
SXR_INLINE sxr_limit sxr_limit_of(sxr_verdict verdict) {
    if (verdict.action == SXR_PUNT)
        return verdict.value;
    return verdict.action == SXR_REPLY ? SXR_LIMIT_REPLY : SXR_LIMIT_LEARN;
}

SXR_INLINE bool sxr_failed(sxr_verdict verdict) {
    return SXR_UNLIKELY(verdict.action >= SXR_ERROR);
}

/* Takes bytes off the front, or with a negative count, takes in the headroom. */
SXR_INLINE void sxr_pull(sxr_packet *p, int32_t bytes) {
    p->data += bytes;
    p->length -= bytes;
    p->total -= bytes;
}

/* Checks the packet against the size that its header states, and cuts off the padding. */
SXR_INLINE bool sxr_fit(sxr_packet *p, uint32_t stated) {
    if (SXR_LIKELY(stated == p->total))
        return true;
    if (stated > p->total)
        return false;
    p->total = stated;
    p->length = SXR_MIN(p->length, stated);
    return true;
}

SXR_INLINE bool sxr_fit_ip6(sxr_packet *p) {
    return p->length >= SXR_IP6_SIZE && p->data[0] >> 4 == 6 &&
           sxr_fit(p, SXR_IP6_SIZE + sxr_get16(p->data + SXR_IP6_LENGTH));
}

SXR_INLINE bool sxr_fit_ip4(sxr_packet *p) {
    return p->length >= SXR_IP4_SIZE && p->data[0] >= 0x45 && p->data[0] <= 0x4f &&
           sxr_fit(p, sxr_get16(p->data + SXR_IP4_LENGTH)) &&
           p->length >= sxr_ip4_header_size(p->data);
}

/* Whether the packet starts with a whole header of its protocol. */
SXR_INLINE bool sxr_well_formed(sxr_packet *p) {
    if (p->protocol == SXR_IPV6)
        return sxr_fit_ip6(p);
    if (p->protocol == SXR_IPV4)
        return sxr_fit_ip4(p);
    return p->length >= SXR_ETHERNET_SIZE;
}

#endif
