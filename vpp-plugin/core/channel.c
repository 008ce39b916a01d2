#include "channel.h"

void sxr_channel_address(sxr_channel *channel, const uint8_t *peer_mac, const uint8_t *port_mac,
                         uint16_t vlan) {
    memcpy(channel->header, peer_mac, 6);
    memcpy(channel->header + 6, port_mac, 6);
    sxr_put32(channel->header + SXR_ETHERNET_TYPE, (uint32_t)SXR_TYPE_VLAN << 16 | vlan);
    channel->header_size = SXR_ETHERNET_SIZE + (vlan ? 4 : 0);
}

sxr_counter sxr_channel_missing(const sxr_node *node, const sxr_sid *sid, uint64_t key) {
    if (sid->prefix_length > SXR_BXC_PREFIX)
        return SXR_DROP_CHANNEL_DELETED;
    for (uint32_t i = 0; i < node->n_channels; i++)
        if (node->channels[i] && node->channels[i]->configured && node->channels[i]->key == key)
            return SXR_DROP_CHANNEL_UNLISTED;
    for (unsigned i = 0; key && i < sid->n_channels; i++)
        if (sid->channels[i]->key == key)
            return SXR_DROP_CHANNEL_DELETED;
    return SXR_DROP_CHANNEL_UNKNOWN;
}
