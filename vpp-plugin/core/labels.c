#include "labels.h"

#define LABEL_SPACE (1u << SXR_LABEL_BITS)

sxr_labels *sxr_labels_new(uint32_t n_threads) {
    sxr_labels *table = sxr_alloc(sizeof *table);
    if (table)
        table->n_threads = n_threads;
    return table;
}

sxr_error sxr_labels_set(sxr_labels *table, uint32_t label, const sxr_label *entry) {
    const uint8_t *out = entry->out.bytes;
    if (label < SXR_FIRST_LABEL || label >= LABEL_SPACE)
        return "the label is outside 16 to 0xfffff";
    if (!sxr_is_routable(out))
        return "the outgoing SID cannot be routed";
    sxr_label_page **page = table->pages + label / SXR_LABELS_PER_PAGE;
    size_t counters = table->n_threads * SXR_LABELS_PER_PAGE * sizeof(sxr_traffic);
    if (!*page && !(*page = sxr_alloc(sizeof **page + counters)))
        return SXR_OUT_OF_MEMORY;
    sxr_label *slot = (*page)->labels + label % SXR_LABELS_PER_PAGE;
    if (!slot->used) {
        table->n_labels++;
        table->used[label / SXR_LABELS_PER_PAGE]++;
        for (uint32_t thread = 0; thread < table->n_threads; thread++)
            *sxr_label_counter(table, label, thread) = (sxr_traffic){0};
    }
    *slot = *entry;
    slot->used = true;
    slot->penultimate = sxr_get32(out + 12) % LABEL_SPACE == SXR_LAST_HOP_LABEL;
    return NULL;
}

void sxr_labels_remove(sxr_labels *table, uint32_t label) {
    uint32_t page = label / SXR_LABELS_PER_PAGE;
    if (label >= LABEL_SPACE || !sxr_labels_get(table, label))
        return;
    table->pages[page]->labels[label % SXR_LABELS_PER_PAGE].used = false;
    table->n_labels--;
    if (--table->used[page] == 0) {
        sxr_free(table->pages[page]);
        table->pages[page] = NULL;
    }
}

uint32_t sxr_labels_next(const sxr_labels *table, uint32_t label) {
    for (; label < LABEL_SPACE; label++) {
        if (!table->pages[label / SXR_LABELS_PER_PAGE])
            label |= SXR_LABELS_PER_PAGE - 1;
        else if (sxr_labels_get(table, label))
            return label;
    }
    return 0;
}

sxr_traffic sxr_label_traffic(const sxr_labels *table, uint32_t label) {
    sxr_traffic sum = {0};
    for (uint32_t thread = 0; thread < table->n_threads; thread++) {
        sum.packets += sxr_label_counter(table, label, thread)->packets;
        sum.bytes += sxr_label_counter(table, label, thread)->bytes;
    }
    return sum;
}
