/* VPP stops when its heap or its stats segment runs out, so the plugin never takes the last of
 * either. */
#include <vlib/vlib.h>

#include <vlib/stats/stats.h>

#include "control.h"

#define HEAP_RESERVE (8 << 20)
#define STATS_RESERVE (1 << 20)

/* A pool or a vector of counters grows by half, into one new piece. These are the bytes to keep
 * free for that, for each of the plugin's objects and each FIB entry, and in the stats segment for
 * each thread too. */
#define HEAP_PER_OBJECT 512
#define HEAP_PER_ENTRY 128
#define STATS_PER_OBJECT 48
#define STATS_PER_ENTRY 32

static bool has_room(void *heap, uword size) {
    void *piece = clib_mem_heap_alloc_or_null(heap, size);
    if (piece)
        clib_mem_heap_free(heap, piece);
    return piece != NULL;
}

void *sxr_alloc(size_t size) {
    void *memory = clib_mem_alloc_aligned_or_null(size, SXR_CACHE_LINE);
    if (memory && has_room(clib_mem_get_heap(), HEAP_RESERVE))
        return memset(memory, 0, size);
    sxr_free(memory);
    return NULL;
}

void sxr_free(void *memory) {
    if (memory)
        clib_mem_free(memory);
}

sixrail_result sixrail_check_room(void) {
    uword objects = sixrail_keys_in_use(), entries = fib_entry_pool_size();
    uword counters = objects * STATS_PER_OBJECT + entries * STATS_PER_ENTRY;
    if (!has_room(clib_mem_get_heap(),
                  HEAP_RESERVE + objects * HEAP_PER_OBJECT + entries * HEAP_PER_ENTRY))
        return SIXRAIL_NO_MEMORY;
    if (!has_room(vlib_stats_get_segment()->heap, STATS_RESERVE + counters * vlib_get_n_threads()))
        return SIXRAIL_REFUSE(LIMIT_EXCEEDED,
                              "VPP's stats segment is nearly full; raise its size under statseg");
    return SIXRAIL_OK;
}
