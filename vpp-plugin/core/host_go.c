/* The host's part for the Go binding. The plugin has its own. */
#include "host.h"

#include <stdlib.h>
#include <string.h>

void *sxr_alloc(size_t size) {
    size = (size + SXR_CACHE_LINE - 1) / SXR_CACHE_LINE * SXR_CACHE_LINE;
    void *memory = aligned_alloc(SXR_CACHE_LINE, size);
    return memory ? memset(memory, 0, size) : NULL;
}

void sxr_free(void *memory) {
    free(memory);
}
