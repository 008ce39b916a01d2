/* A spin lock, for state that several threads write and hold for a few instructions. */
#ifndef SXR_LOCK_H
#define SXR_LOCK_H

#include "wire.h"

SXR_INLINE void sxr_lock(bool *locked) {
    while (__atomic_test_and_set(locked, __ATOMIC_ACQUIRE))
        while (__atomic_load_n(locked, __ATOMIC_RELAXED)) {
#ifdef __x86_64__
            __builtin_ia32_pause();
#endif
        }
}

SXR_INLINE void sxr_unlock(bool *locked) {
    __atomic_clear(locked, __ATOMIC_RELEASE);
}

#endif
