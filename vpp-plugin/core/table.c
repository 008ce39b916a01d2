#include "table.h"

static sxr_entry *probe(const sxr_table *table, uint64_t high, uint64_t low) {
    return sxr_table_probe(table, sxr_table_home(table, high, low), high, low);
}

bool sxr_table_reserve(sxr_table *table, uint32_t more) {
    uint32_t size = SXR_MAX(table->size, 16), old_size = table->size;
    while (size < 4 * (table->n_entries + more))
        size *= 2;
    if (size == old_size)
        return true;
    sxr_entry *old = table->entries, *entries = sxr_alloc(size * sizeof *entries);
    if (!entries)
        return false;
    table->entries = entries;
    table->size = size;
    for (uint32_t i = 0; i < old_size; i++)
        if (old[i].object)
            *probe(table, old[i].high, old[i].low) = old[i];
    sxr_free(old);
    return true;
}

void sxr_table_put(sxr_table *table, const sxr_address *key, void *object) {
    uint64_t high = sxr_get64(key->bytes), low = sxr_get64(key->bytes + 8);
    *probe(table, high, low) = (sxr_entry){high, low, object};
    for (unsigned i = 0; i < 2; i++) {
        uint64_t half = sxr_raw64(key->bytes + 8 * i);
        table->agreed[i] = table->n_entries ? table->agreed[i] & ~(half ^ table->values[i]) : ~0ull;
        table->values[i] = half;
    }
    table->n_entries++;
}

/* Closes the gap with the entries that had probed past it. */
void sxr_table_remove(sxr_table *table, const sxr_address *key) {
    sxr_entry *entries = table->entries;
    uint32_t mask = table->size - 1;
    uint32_t gap = probe(table, sxr_get64(key->bytes), sxr_get64(key->bytes + 8)) - entries;
    for (uint32_t i = (gap + 1) & mask; entries[i].object; i = (i + 1) & mask) {
        uint32_t home = sxr_table_home(table, entries[i].high, entries[i].low);
        if (((i - home) & mask) >= ((i - gap) & mask)) {
            entries[gap] = entries[i];
            gap = i;
        }
    }
    entries[gap] = (sxr_entry){0};
    table->n_entries--;
}

void sxr_table_trim(sxr_table *table) {
    if (table->n_entries == 0) {
        sxr_free(table->entries);
        *table = (sxr_table){0};
    }
}
