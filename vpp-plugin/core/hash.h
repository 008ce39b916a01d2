/* The hash of a packet's flow, which picks a weighted list and makes the outer flow label. */
#ifndef SXR_HASH_H
#define SXR_HASH_H

#include "packet.h"

SXR_INLINE bool sxr_has_ports(uint8_t protocol) {
    return protocol == SXR_TCP || protocol == SXR_UDP;
}

/* Without ports in sight, the sender's flow label stands in for them. */
SXR_INLINE uint64_t sxr_hash_ip6(const uint8_t *d, uint32_t length) {
    uint64_t rest = d[SXR_IP6_NEXT];
    bool ports = sxr_has_ports(rest) && length >= SXR_IP6_SIZE + 4;
    rest |= (uint64_t)(ports ? sxr_get32(d + SXR_IP6_SIZE) : sxr_get32(d) & 0xfffff) << 8;
    const uint8_t *a = d + SXR_IP6_SOURCE;
    return sxr_mix(sxr_mix(sxr_raw64(a), sxr_raw64(a + 8)) ^ rest,
                   sxr_mix(sxr_raw64(a + 16), sxr_raw64(a + 24)));
}

/* No fragment is hashed by its ports, so that all of a datagram stays together. */
SXR_INLINE uint64_t sxr_hash_ip4(const uint8_t *d, uint32_t length) {
    uint64_t rest = d[SXR_IP4_PROTOCOL];
    uint32_t at = sxr_ip4_header_size(d);
    if (sxr_has_ports(rest) && !(sxr_get16(d + SXR_IP4_FRAGMENT) & 0x3fff) && length >= at + 4)
        rest |= (uint64_t)sxr_get32(d + at) << 8;
    return sxr_mix(sxr_mix(sxr_raw64(d + SXR_IP4_SOURCE), rest), rest);
}

SXR_INLINE uint64_t sxr_hash_ethernet(const uint8_t *d, uint32_t length) {
    uint64_t inner = 0;
    uint32_t at = SXR_ETHERNET_SIZE;
    uint16_t type = sxr_get16(d + SXR_ETHERNET_TYPE);
    for (; (type == SXR_TYPE_VLAN || type == SXR_TYPE_OUTER_VLAN) && at + 4 <= SXR_MIN(length, 22);
         at += 4)
        type = sxr_get16(d + at + 2);
    if (type == SXR_TYPE_IPV6 && length >= at + SXR_IP6_SIZE)
        inner = sxr_hash_ip6(d + at, length - at);
    else if (type == SXR_TYPE_IPV4 && length >= at + SXR_IP4_SIZE)
        inner = sxr_hash_ip4(d + at, length - at);
    return sxr_mix(sxr_mix(sxr_raw64(d), sxr_get32(d + 8)), inner);
}

SXR_INLINE uint64_t sxr_hash(const sxr_packet *p) {
    if (p->protocol == SXR_IPV6)
        return sxr_hash_ip6(p->data, p->length);
    if (p->protocol == SXR_IPV4)
        return sxr_hash_ip4(p->data, p->length);
    return sxr_hash_ethernet(p->data, p->length);
}

#endif
