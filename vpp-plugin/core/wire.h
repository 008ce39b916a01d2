/* Byte access and the layout of the headers. Nothing here assumes alignment. */
#ifndef SXR_WIRE_H
#define SXR_WIRE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define SXR_INLINE static inline __attribute__((__always_inline__))
#define SXR_LIKELY(x) __builtin_expect(!!(x), 1)
#define SXR_UNLIKELY(x) __builtin_expect(!!(x), 0)
#define SXR_MIN(a, b) ((a) < (b) ? (a) : (b))
#define SXR_MAX(a, b) ((a) > (b) ? (a) : (b))

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the core assumes a little-endian CPU");

/* Time is in nanoseconds on any steady clock that the host likes. */
typedef uint64_t sxr_time;
#define SXR_MICROSECOND 1000ull
#define SXR_SECOND 1000000000ull
#define SXR_NEVER UINT64_MAX

typedef struct {
    uint8_t bytes[16];
} sxr_address;

enum {
    SXR_HOP_BY_HOP = 0,
    SXR_ICMP4 = 1,
    SXR_IPV4 = 4,
    SXR_TCP = 6,
    SXR_UDP = 17,
    SXR_IPV6 = 41,
    SXR_ROUTING = 43,
    SXR_FRAGMENT = 44,
    SXR_ICMP6 = 58,
    SXR_NO_NEXT_HEADER = 59,
    SXR_DESTINATION_OPTIONS = 60,
    SXR_ETHERNET = 143,
    /* An experimental value of RFC 4727. */
    SXR_ACH6_PAYLOAD = 253,
};

/* Offsets of fields, and sizes of the fixed parts. */
enum {
    SXR_IP6_LENGTH = 4,
    SXR_IP6_NEXT = 6,
    SXR_IP6_HOP_LIMIT = 7,
    SXR_IP6_SOURCE = 8,
    SXR_IP6_DESTINATION = 24,
    SXR_IP6_SIZE = 40,

    SXR_SRH_NEXT = 0,
    SXR_SRH_LENGTH = 1,
    SXR_SRH_TYPE = 2,
    SXR_SRH_LEFT = 3,
    SXR_SRH_LAST = 4,
    SXR_SRH_FLAGS = 5,
    SXR_SRH_TAG = 6,
    SXR_SRH_SIZE = 8,

    SXR_IP4_TOS = 1,
    SXR_IP4_LENGTH = 2,
    SXR_IP4_FRAGMENT = 6,
    SXR_IP4_TTL = 8,
    SXR_IP4_PROTOCOL = 9,
    SXR_IP4_CHECKSUM = 10,
    SXR_IP4_SOURCE = 12,
    SXR_IP4_DESTINATION = 16,
    SXR_IP4_SIZE = 20,

    SXR_ETHERNET_TYPE = 12,
    SXR_ETHERNET_SIZE = 14,
};

enum {
    SXR_TYPE_IPV4 = 0x0800,
    SXR_TYPE_ARP = 0x0806,
    SXR_TYPE_VLAN = 0x8100,
    SXR_TYPE_OUTER_VLAN = 0x88a8,
    SXR_TYPE_IPV6 = 0x86dd,
    SXR_ICMP6_ECHO_REQUEST = 128,
    SXR_ICMP6_ECHO_REPLY = 129,
    SXR_ROUTING_TYPE_SRH = 4,
    SXR_O_FLAG = 0x20,
    SXR_IP6_MINIMUM_MTU = 1280,
    SXR_HOP_LIMIT = 64,
};

SXR_INLINE uint16_t sxr_get16(const uint8_t *p) {
    uint16_t v;
    memcpy(&v, p, sizeof v);
    return __builtin_bswap16(v);
}

SXR_INLINE uint32_t sxr_get32(const uint8_t *p) {
    uint32_t v;
    memcpy(&v, p, sizeof v);
    return __builtin_bswap32(v);
}

/* Eight bytes in memory order, for hashing and comparing. */
SXR_INLINE uint64_t sxr_raw64(const uint8_t *p) {
    uint64_t v;
    memcpy(&v, p, sizeof v);
    return v;
}

SXR_INLINE uint64_t sxr_get64(const uint8_t *p) {
    return __builtin_bswap64(sxr_raw64(p));
}

SXR_INLINE void sxr_put16(uint8_t *p, uint16_t v) {
    v = __builtin_bswap16(v);
    memcpy(p, &v, sizeof v);
}

SXR_INLINE void sxr_put32(uint8_t *p, uint32_t v) {
    v = __builtin_bswap32(v);
    memcpy(p, &v, sizeof v);
}

SXR_INLINE void sxr_put64(uint8_t *p, uint64_t v) {
    v = __builtin_bswap64(v);
    memcpy(p, &v, sizeof v);
}

/* Whether two IPv6 addresses agree in their first `bits` bits. */
SXR_INLINE bool sxr_same_prefix(const uint8_t *a, const uint8_t *b, unsigned bits) {
    uint64_t high = sxr_get64(a) ^ sxr_get64(b), low = sxr_get64(a + 8) ^ sxr_get64(b + 8);
    if (bits <= 64)
        return bits == 0 || high >> (64 - bits) == 0;
    return high == 0 && low >> (128 - bits) == 0;
}

SXR_INLINE bool sxr_is_link_local(const uint8_t *address) {
    return (sxr_get16(address) & 0xffc0) == 0xfe80;
}

SXR_INLINE bool sxr_is_unspecified(const uint8_t *address) {
    return (sxr_raw64(address) | sxr_raw64(address + 8)) == 0;
}

SXR_INLINE bool sxr_is_routable(const uint8_t *address) {
    return address[0] != 0xff && !sxr_is_link_local(address) && !sxr_is_unspecified(address);
}

/* The extension headers that share one layout, and that a SID looks past. */
SXR_INLINE bool sxr_is_extension(uint8_t protocol) {
    return protocol == SXR_HOP_BY_HOP || protocol == SXR_ROUTING ||
           protocol == SXR_DESTINATION_OPTIONS;
}

SXR_INLINE uint32_t sxr_extension_size(const uint8_t *header) {
    return 8 + 8 * (uint32_t)header[1];
}

SXR_INLINE uint32_t sxr_ip4_header_size(const uint8_t *ip) {
    return 4 * (uint32_t)(ip[0] & 15);
}

/* Folds a product, so that every input bit reaches every output bit. */
SXR_INLINE uint64_t sxr_mix(uint64_t a, uint64_t b) {
    __uint128_t product = (__uint128_t)(a ^ 0x9e3779b97f4a7c15ull) * (b ^ 0xd6e8feb86659fd93ull);
    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

#endif
