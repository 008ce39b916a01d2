/* A sequence number in the argument of a SID. */
#ifndef SXR_FIELD_H
#define SXR_FIELD_H

#include "wire.h"

/* Counted from the left of the address. With 0 bits, the number is in the SRH's Tag instead. */
typedef struct {
    uint8_t offset, bits;
} sxr_field;

SXR_INLINE bool sxr_field_valid(sxr_field f) {
    if (f.bits == 0)
        return f.offset == 0;
    return f.bits >= 8 && f.bits <= 28 && f.offset >= 64 && f.offset + f.bits <= 128;
}

SXR_INLINE unsigned sxr_field_width(sxr_field f) {
    return f.bits ? f.bits : 16;
}

SXR_INLINE unsigned sxr_field_shift(sxr_field f) {
    return 128 - f.offset - f.bits;
}

/* The field's bits within the second half of an address. */
SXR_INLINE uint64_t sxr_field_mask(sxr_field f) {
    return SXR_UNLIKELY(f.bits) ? ((1ull << f.bits) - 1) << sxr_field_shift(f) : 0;
}

SXR_INLINE uint32_t sxr_field_get(sxr_field f, const uint8_t *address) {
    return (sxr_get64(address + 8) & sxr_field_mask(f)) >> sxr_field_shift(f);
}

SXR_INLINE void sxr_field_put(sxr_field f, uint8_t *address, uint32_t number) {
    uint64_t mask = sxr_field_mask(f), bits = (uint64_t)number << sxr_field_shift(f);
    sxr_put64(address + 8, (sxr_get64(address + 8) & ~mask) | (bits & mask));
}

#endif
