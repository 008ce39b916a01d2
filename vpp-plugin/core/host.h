/* What the core asks of its host. It calls these on a change of configuration, never for a packet.
 *
 * The host also keeps packets out of the core while it changes configuration. */
#ifndef SXR_HOST_H
#define SXR_HOST_H

#include <stddef.h>

#define SXR_CACHE_LINE 64

/* Zeroed memory on a cache line boundary, or NULL. */
void *sxr_alloc(size_t size);
/* Takes NULL too. */
void sxr_free(void *memory);

/* Functions that change configuration return NULL, or the cause of a refusal. After a refusal
 * nothing has changed. */
typedef const char *sxr_error;

#define SXR_OUT_OF_MEMORY "out of memory"

#endif
