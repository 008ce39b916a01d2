/* End.BXC and its channels: draft-han-spring-srv6-underlay-tunnel-programming-02. */
#ifndef SXR_CHANNEL_H
#define SXR_CHANNEL_H

#include "behaviours.h"
#include "node.h"
#include "shaper.h"

#define SXR_MAX_CHANNELS 4096
#define SXR_MAX_SID_CHANNELS 64
/* A SID with a longer prefix has no room for an argument, and names one channel. */
#define SXR_BXC_PREFIX 80

/* A SID lists a channel by its name, so the host keeps one of these for every name that is listed
 * or configured. It must not move. */
typedef struct sxr_channel {
    /* The type and the ID, as in the argument; 0 for a channel that has never been configured. */
    uint64_t key;
    /* Set by the host. */
    bool configured, up;
    uint8_t header_size;
    uint16_t mtu;
    /* For the host's own use. */
    uint32_t host;
    /* The addresses and the tag, without the EtherType. */
    uint8_t header[16];
    sxr_shaper shaper __attribute__((aligned(SXR_CACHE_LINE)));
} sxr_channel;

SXR_INLINE uint64_t sxr_channel_key(uint16_t type, uint32_t id) {
    return (uint64_t)type << 32 | id;
}

/* Sets the Ethernet header of the channel's frames. A `vlan` of 0 leaves them untagged. */
void sxr_channel_address(sxr_channel *channel, const uint8_t *peer_mac, const uint8_t *port_mac,
                         uint16_t vlan);

/* Why a SID has no channel for a key. The search covers the node, and only drops need it. */
sxr_counter sxr_channel_missing(const sxr_node *node, const sxr_sid *sid, uint64_t key);

/* Takes the Ethernet header off a frame from a port, if it carries IP, and gives its VLAN ID, or 0.
 * Otherwise it gives -1 and leaves the frame alone. */
SXR_INLINE int sxr_channel_unframe(sxr_packet *p) {
    const uint8_t *type = p->data + SXR_ETHERNET_TYPE;
    int vlan = 0;
    if (p->length < SXR_ETHERNET_SIZE + 4)
        return -1;
    if (sxr_get16(type) == SXR_TYPE_VLAN) {
        vlan = sxr_get16(type + 2) & 0xfff;
        type += 4;
    }
    if (sxr_get16(type) != SXR_TYPE_IPV6 && sxr_get16(type) != SXR_TYPE_IPV4)
        return -1;
    p->protocol = sxr_get16(type) == SXR_TYPE_IPV6 ? SXR_IPV6 : SXR_IPV4;
    sxr_pull(p, type + 2 - p->data);
    return vlan;
}

/* No forwarding step follows, so this is where the hop limit is lowered. */
SXR_INLINE sxr_verdict sxr_channel_frame(const sxr_channel *channel, sxr_packet *p) {
    if (sxr_out_of_hops(p))
        return sxr_refuse(SXR_DROP_HOP_LIMIT, 0);
    if (SXR_UNLIKELY(p->total > channel->mtu))
        return sxr_refuse(SXR_DROP_TOO_BIG, channel->mtu);
    sxr_take_hop(p);
    sxr_put16(p->data - 2, p->protocol == SXR_IPV6 ? SXR_TYPE_IPV6 : SXR_TYPE_IPV4);
    sxr_pull(p, -(int32_t)channel->header_size);
    memcpy(p->data, channel->header, SXR_ETHERNET_TYPE);
    if (channel->header_size > SXR_ETHERNET_SIZE)
        memcpy(p->data + SXR_ETHERNET_TYPE, channel->header + SXR_ETHERNET_TYPE, 4);
    p->protocol = SXR_ETHERNET;
    return (sxr_verdict){.action = SXR_CHANNEL, .value = channel->host};
}

SXR_INLINE const sxr_channel *sxr_channel_of(const sxr_sid *sid, uint64_t key) {
    if (sid->prefix_length > SXR_BXC_PREFIX)
        return sid->channels[0]->configured ? sid->channels[0] : NULL;
    for (unsigned i = 0; i < sid->n_channels; i++)
        if (sid->channels[i]->key == key && sid->channels[i]->configured)
            return sid->channels[i];
    return NULL;
}

/* The packet needs 18 bytes of headroom. */
SXR_INLINE sxr_verdict sxr_end_bxc(const sxr_node *node, const sxr_sid *sid, sxr_packet *p,
                                   const sxr_headers *h) {
    /* S14: the argument is read before the destination changes. */
    uint64_t key = sxr_get64(p->data + SXR_IP6_DESTINATION + 8) & 0xffffffffffff;
    sxr_verdict verdict = sxr_end(sid, p, h, SXR_LOOKUP);
    if (SXR_UNLIKELY(verdict.action != SXR_LOOKUP))
        return verdict;
    const sxr_channel *channel = sxr_channel_of(sid, key);
    if (SXR_LIKELY(channel && channel->up))
        return sxr_channel_frame(channel, p);
    if (sid->flavours & SXR_FALLBACK)
        return (sxr_verdict){.action = SXR_LOOKUP, .reason = SXR_EVENT_CHANNEL_FALLBACK};
    return sxr_drop(channel ? SXR_DROP_CHANNEL_DOWN : sxr_channel_missing(node, sid, key));
}

#endif
