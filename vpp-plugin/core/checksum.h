/* The Internet checksum (RFC 1071), and its update (RFC 1624). */
#ifndef SXR_CHECKSUM_H
#define SXR_CHECKSUM_H

#include "wire.h"

/* Adds bytes to a sum. Only the last piece of a sum may have an odd length. */
SXR_INLINE uint64_t sxr_sum(uint64_t sum, const uint8_t *p, uint32_t length) {
    for (; length >= 4; p += 4, length -= 4)
        sum += sxr_get32(p);
    for (uint32_t i = 0; i < length; i++)
        sum += (uint32_t)p[i] << (i & 1 ? 0 : 8);
    return sum;
}

/* The checksum for a sum. It is 0 if the sum took in a correct checksum. */
SXR_INLINE uint16_t sxr_checksum(uint64_t sum) {
    sum = (sum & 0xffffffff) + (sum >> 32);
    sum = (sum & 0xffff) + (sum >> 16);
    sum = (sum & 0xffff) + (sum >> 16);
    return (uint16_t) ~(sum + (sum >> 16));
}

/* Writes a 16-bit word and corrects the checksum that covers it. */
SXR_INLINE void sxr_rewrite16(uint8_t *word, uint16_t value, uint8_t *checksum) {
    uint64_t sum = (uint16_t)~sxr_get16(checksum);
    sxr_put16(checksum, sxr_checksum(sum + (uint16_t)~sxr_get16(word) + value));
    sxr_put16(word, value);
}

#endif
