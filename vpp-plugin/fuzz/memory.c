/* The core's memory: exact in size, counted, and at times not to be had. */
#include <stdlib.h>

#include "fuzz.h"

static unsigned in_use, until_failure;

void fail_allocation(unsigned nth) {
    until_failure = nth;
}

unsigned allocations_in_use(void) {
    return in_use;
}

void *sxr_alloc(size_t size) {
    void *memory;
    if (until_failure && --until_failure == 0 && !is_second_run())
        return NULL;
    CHECK(posix_memalign(&memory, SXR_CACHE_LINE, size) == 0);
    in_use++;
    return memset(memory, 0, size);
}

void sxr_free(void *memory) {
    in_use -= memory != NULL;
    free(memory);
}
