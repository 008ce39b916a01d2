/* End.XCopd and its switching table: draft-du-spring-connection-oriented-srv6-02, section 2.
 *
 * A label indexes the table directly. The table comes in pages, so that its memory follows the
 * labels in use: 32 bytes for each, and 16 more for every thread's counters. */
#ifndef SXR_LABELS_H
#define SXR_LABELS_H

#include "behaviours.h"

#define SXR_LABEL_BITS 20
#define SXR_FIRST_LABEL 16
/* In an outgoing SID, this label says that the next node is the last. */
#define SXR_LAST_HOP_LABEL 3
#define SXR_MAX_LABELS 1000000
#define SXR_TOO_MANY_LABELS "the node is at the limit \"labels\" of 1000000"
#define SXR_LABELS_PER_PAGE 512

typedef struct {
    sxr_address out;
    /* The host's number for the next hop. */
    uint32_t hop;
    bool used, penultimate, keep_srh;
    /* These two are the host's, and are kept for it. */
    uint8_t owner;
    uint64_t tag;
} sxr_label;

typedef struct {
    uint64_t packets, bytes;
} sxr_traffic;

typedef struct {
    sxr_label labels[SXR_LABELS_PER_PAGE];
    /* SXR_LABELS_PER_PAGE for each thread. */
    sxr_traffic traffic[];
} sxr_label_page;

typedef struct sxr_labels {
    uint32_t n_threads, n_labels;
    sxr_label_page *pages[(1 << SXR_LABEL_BITS) / SXR_LABELS_PER_PAGE];
    uint16_t used[(1 << SXR_LABEL_BITS) / SXR_LABELS_PER_PAGE];
} sxr_labels;

/* NULL without memory. A table is freed with sxr_free once it is empty. */
sxr_labels *sxr_labels_new(uint32_t n_threads);

/* Adds an entry, or replaces one and keeps its counters. `used` and `penultimate` are worked out.
 * The host sees to SXR_MAX_LABELS. */
sxr_error sxr_labels_set(sxr_labels *table, uint32_t label, const sxr_label *entry);
void sxr_labels_remove(sxr_labels *table, uint32_t label);

/* The first label in use from `label` on, or 0. */
uint32_t sxr_labels_next(const sxr_labels *table, uint32_t label);
sxr_traffic sxr_label_traffic(const sxr_labels *table, uint32_t label);

/* The label in an address under the SID, or 0 if the argument is too large to be one. */
SXR_INLINE uint32_t sxr_label_of(const sxr_sid *sid, const uint8_t *address) {
    uint64_t argument = sxr_get64(address + 8) ^ sxr_get64(sid->address.bytes + 8);
    bool fits =
        argument >> SXR_LABEL_BITS == 0 && sxr_raw64(address) == sxr_raw64(sid->address.bytes);
    return fits ? argument : 0;
}

/* NULL for a label that is not in use. */
SXR_INLINE const sxr_label *sxr_labels_get(const sxr_labels *table, uint32_t label) {
    const sxr_label_page *page = table->pages[label / SXR_LABELS_PER_PAGE];
    const sxr_label *entry = page ? page->labels + label % SXR_LABELS_PER_PAGE : NULL;
    return entry && entry->used ? entry : NULL;
}

SXR_INLINE sxr_traffic *sxr_label_counter(const sxr_labels *table, uint32_t label,
                                          uint32_t thread) {
    return table->pages[label / SXR_LABELS_PER_PAGE]->traffic + thread * SXR_LABELS_PER_PAGE +
           label % SXR_LABELS_PER_PAGE;
}

SXR_INLINE sxr_verdict sxr_end_xcopd(const sxr_sid *sid, sxr_packet *p, const sxr_headers *h) {
    if (SXR_UNLIKELY(!h->active))
        return sxr_arrived(p, h);
    uint32_t label = sxr_label_of(sid, p->data + SXR_IP6_DESTINATION), size = p->total;
    const sxr_label *entry = sxr_labels_get(sid->labels, label);
    if (SXR_UNLIKELY(!entry))
        return sxr_drop(SXR_DROP_UNKNOWN_LABEL);
    if (entry->penultimate) {
        sxr_verdict verdict = sxr_advance(p, h);
        if (sxr_failed(verdict))
            return verdict;
        if (!entry->keep_srh && p->data[h->next.at + SXR_SRH_LEFT] == 0)
            sxr_remove(p, h->next);
    } else {
        if (sxr_out_of_hops(p))
            return sxr_refuse(SXR_DROP_HOP_LIMIT, 0);
        memcpy(p->data + SXR_IP6_DESTINATION, &entry->out, 16);
    }
    sxr_traffic *traffic = sxr_label_counter(sid->labels, label, p->thread);
    traffic->packets++;
    traffic->bytes += size;
    return (sxr_verdict){.action = SXR_SWITCH, .value = entry->hop};
}

/* End.Copc (section 3): the agent does the signalling. An echo without its magic number is a ping.
 */
SXR_INLINE sxr_verdict sxr_end_copc(sxr_packet *p, const sxr_headers *h) {
    if (h->protocol == SXR_ICMP6 && sxr_has_magic(p, h->next.at, SXR_SIGNAL_MAGIC))
        return sxr_punt(SXR_PUNT_SIGNAL);
    return sxr_arrived(p, h);
}

#endif
