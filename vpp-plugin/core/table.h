/* A hash table from IPv6 addresses to objects, with linear probing and at most a quarter full. */
#ifndef SXR_TABLE_H
#define SXR_TABLE_H

#include "host.h"
#include "wire.h"

/* The halves of an address. `object` is NULL in a free entry. */
typedef struct {
    uint64_t high, low;
    void *object;
} sxr_entry;

/* A zeroed table is empty, and an empty one holds no memory. */
typedef struct {
    sxr_entry *entries;
    uint32_t size, n_entries;
    /* Bits in which all keys agree, and their values, in memory order. */
    uint64_t agreed[2], values[2];
} sxr_table;

/* Makes room for `more` further entries. It fails without memory. */
bool sxr_table_reserve(sxr_table *table, uint32_t more);
/* The key must be new, and have room. */
void sxr_table_put(sxr_table *table, const sxr_address *key, void *object);
/* The key must be there. The room stays until sxr_table_trim. */
void sxr_table_remove(sxr_table *table, const sxr_address *key);
/* Frees the table's memory if it is empty. */
void sxr_table_trim(sxr_table *table);

SXR_INLINE uint32_t sxr_table_home(const sxr_table *table, uint64_t high, uint64_t low) {
    return sxr_mix(high, low) & (table->size - 1);
}

/* The entry with this key, or the free one where it would go. The table must have room. */
SXR_INLINE sxr_entry *sxr_table_probe(const sxr_table *table, uint32_t home, uint64_t high,
                                      uint64_t low) {
    for (uint32_t i = home;; i = (i + 1) & (table->size - 1)) {
        sxr_entry *e = table->entries + i;
        if ((e->high == high && e->low == low) || !e->object)
            return e;
    }
}

/* The object of an address, disregarding the bits `ignored` of its second half; or NULL. */
SXR_INLINE void *sxr_table_get(const sxr_table *table, const uint8_t *address, uint64_t ignored) {
    uint64_t high = sxr_get64(address), low = sxr_get64(address + 8) & ~ignored;
    if (SXR_UNLIKELY(table->size == 0))
        return NULL;
    return sxr_table_probe(table, sxr_table_home(table, high, low), high, low)->object;
}

/* The same for an address that is often not there, which it mostly tells without a hash. */
SXR_INLINE void *sxr_table_try(const sxr_table *table, const uint8_t *address) {
    uint64_t differs = ((sxr_raw64(address) ^ table->values[0]) & table->agreed[0]) |
                       ((sxr_raw64(address + 8) ^ table->values[1]) & table->agreed[1]);
    return differs ? NULL : sxr_table_get(table, address, 0);
}

#endif
