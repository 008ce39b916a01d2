/* What a Path Segment means for data packets: they are counted at both ends of the path, policed on
 * the way, and at the end of a 1+1 group's unused path discarded. */
#ifndef SXR_PATH_H
#define SXR_PATH_H

#include "ach6.h"
#include "policer.h"

/* What a list's packets go by. It holds until the node's configuration changes. */
typedef struct {
    sxr_monitor *monitor;
    sxr_policer *policer;
} sxr_path;

SXR_INLINE sxr_path sxr_path_of(const sxr_node *node, const sxr_list *list) {
    const uint8_t *path_segment = list->config.path_segment.bytes;
    if (SXR_LIKELY(sxr_is_unspecified(path_segment)))
        return (sxr_path){0};
    return (sxr_path){sxr_table_get(&node->departures, path_segment, 0),
                      sxr_table_get(&node->policers, path_segment, 0)};
}

/* The last step at the head end, after sxr_encapsulate. If it fails, the host drops the packet as
 * SXR_DROP_RESERVATION_EXCESS. */
SXR_INLINE bool sxr_depart(const sxr_node *node, sxr_path path, sxr_packet *p, sxr_time now) {
    if (SXR_UNLIKELY(path.policer) &&
        !(p->reserved = sxr_police(path.policer, p->total, now, node->shared)))
        return false;
    if (path.monitor)
        path.monitor->tallies[p->thread].tally.sent++;
    return true;
}

/* At a mid-point, before the behaviour. A path's own messages are not held to its rate. */
SXR_INLINE sxr_verdict sxr_path_pass(const sxr_node *node, bool labelled, sxr_packet *p,
                                     const sxr_headers *h, sxr_time now) {
    const uint8_t *srh = p->data + h->next.at;
    const uint8_t *match = labelled ? p->data + SXR_IP6_DESTINATION : sxr_path_segment(srh);
    sxr_policer *policer = match && !p->reserved ? sxr_table_try(&node->policers, match) : NULL;
    if (labelled && !policer && !p->reserved && (match = sxr_path_segment(srh)))
        policer = sxr_table_try(&node->policers, match);
    if (!policer)
        return sxr_go(SXR_LOOKUP);
    p->reserved = (!sxr_is_tunnel(srh[SXR_SRH_NEXT]) && sxr_is_control(node, p->data, p->length)) ||
                  sxr_police(policer, p->total, now, node->shared);
    return p->reserved ? sxr_go(SXR_LOOKUP) : sxr_drop(SXR_DROP_RESERVATION_EXCESS);
}

/* The monitor of a data packet that has come to its last segment, or NULL. */
SXR_INLINE const sxr_monitor *sxr_monitor_of(const sxr_node *node, const sxr_packet *p,
                                             const sxr_headers *h) {
    if (!node->arrivals.n_entries || !h->spent.at || !sxr_is_tunnel(h->protocol))
        return NULL;
    const uint8_t *path_segment = sxr_path_segment(p->data + h->spent.at);
    return path_segment ? sxr_table_try(&node->arrivals, path_segment) : NULL;
}

/* At the egress, before the behaviour. */
SXR_INLINE sxr_verdict sxr_path_end(const sxr_node *node, const sxr_packet *p,
                                    const sxr_headers *h) {
    const sxr_monitor *monitor = sxr_monitor_of(node, p, h);
    if (SXR_LIKELY(!monitor))
        return sxr_go(SXR_LOOKUP);
    monitor->tallies[p->thread].tally.received++;
    return __atomic_load_n(&monitor->discards, __ATOMIC_RELAXED) ? sxr_drop(SXR_DROP_UNSELECTED)
                                                                 : sxr_go(SXR_LOOKUP);
}

/* Takes a packet at a SID, whose headers are parsed. `labelled` is for End.XCopd. */
SXR_INLINE sxr_verdict sxr_on_path(const sxr_node *node, bool labelled, sxr_packet *p,
                                   const sxr_headers *h, sxr_time now) {
    if (h->active && SXR_UNLIKELY(node->policers.n_entries))
        return sxr_path_pass(node, labelled, p, h, now);
    return h->active ? sxr_go(SXR_LOOKUP) : sxr_path_end(node, p, h);
}

#endif
