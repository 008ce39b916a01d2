/* The way into the core for a packet that enters a policy: H.Encaps and its kin (RFC 8986, section
 * 5), SRH insertion, and the numbering and copying of End.R.
 *
 * The host calls sxr_admit, then sxr_number, copies it once for each
 * further list of the plan, and calls sxr_encapsulate and sxr_depart on each copy. */
#ifndef SXR_HEADEND_H
#define SXR_HEADEND_H

#include "hash.h"
#include "headers.h"
#include "path.h"

typedef struct {
    /* A bit for each list that gets a copy. */
    uint32_t lists;
    /* The outer header's version, traffic class and flow label. */
    uint32_t first_word;
    /* If not 0, the packet is too big for the other lists. The host counts SXR_EVENT_COPY_TOO_BIG
     * and tells the sender, as for sxr_refuse(SXR_DROP_TOO_BIG, usable). */
    uint32_t usable;
} sxr_plan;

#define sxr_foreach_list(i, lists)                                                     \
    for (uint32_t sxr_rest = (lists), i; sxr_rest && (i = __builtin_ctz(sxr_rest), 1); \
         sxr_rest &= sxr_rest - 1)

SXR_INLINE uint32_t sxr_step(uint32_t *counter, bool shared) {
    return shared ? __atomic_fetch_add(counter, 1, __ATOMIC_RELAXED) : (*counter)++;
}

/* Gives an admitted packet its number and its O-flag, where the policy has them. Doing so just
 * before each packet is sent keeps threads that share a policy close to its order. */
SXR_INLINE void sxr_number(sxr_policy *policy, sxr_packet *p, bool shared) {
    const sxr_policy_config *c = &policy->config;
    p->srh_flags &= c->mode == SXR_REDUNDANT ? SXR_O_FLAG : 0;
    if (c->mode == SXR_REDUNDANT && !c->carried)
        p->number = sxr_step(&policy->counter, shared);
    if (SXR_UNLIKELY(c->o_flag_every) && sxr_step(&policy->entered, shared) % c->o_flag_every == 0)
        p->srh_flags = SXR_O_FLAG;
}

/* Takes the lists that the packet does not fit out of the plan. */
SXR_INLINE sxr_verdict sxr_plan_sizes(const sxr_policy *policy, const sxr_packet *p, sxr_time now,
                                      sxr_plan *plan) {
    sxr_foreach_list (i, plan->lists) {
        uint32_t usable = sxr_list_usable(policy, policy->lists + i, now);
        if (p->total > usable) {
            plan->lists &= ~(1u << i);
            if (usable && (!plan->usable || usable < plan->usable))
                plan->usable = usable;
        }
    }
    if (plan->lists)
        return sxr_go(SXR_POLICY);
    return plan->usable ? sxr_refuse(SXR_DROP_TOO_BIG, plan->usable) : sxr_drop(SXR_DROP_NO_SOURCE);
}

/* A steered packet has come by no SID, so its own SRH gives the number. */
SXR_INLINE bool sxr_find_carried(const sxr_policy *policy, sxr_packet *p) {
    sxr_headers h;
    if (!p->number_bits && p->protocol == SXR_IPV6 && !sxr_failed(sxr_parse(p, &h)) &&
        (h.active || h.spent.at))
        sxr_note_srh(p, h.active ? h.next.at : h.spent.at);
    return p->number_bits >= sxr_field_width(policy->config.field);
}

/* Where an SRH is inserted: behind the Hop-by-Hop Options, which must stay first. */
SXR_INLINE sxr_place sxr_insertion_point(const sxr_packet *p) {
    if (p->data[SXR_IP6_NEXT] != SXR_HOP_BY_HOP)
        return (sxr_place){SXR_IP6_SIZE, SXR_IP6_NEXT};
    uint32_t size = p->length >= SXR_IP6_SIZE + 8 ? sxr_extension_size(p->data + SXR_IP6_SIZE) : 8;
    return (sxr_place){SXR_IP6_SIZE + size, SXR_IP6_SIZE};
}

SXR_INLINE uint32_t sxr_first_word(const sxr_packet *p, uint64_t hash) {
    uint32_t label = hash & 0xfffff;
    uint32_t class = p->protocol == SXR_IPV6   ? sxr_get16(p->data) >> 4 & 0xff
                     : p->protocol == SXR_IPV4 ? p->data[SXR_IP4_TOS]
                                               : 0;
    return 6u << 28 | class << 20 | (label + !label);
}

/* The most copies that a packet becomes. */
SXR_INLINE unsigned sxr_copies(const sxr_policy_config *c) {
    if (c->mode == SXR_PROTECTED)
        return __builtin_popcount(__atomic_load_n(c->bridge, __ATOMIC_RELAXED));
    return c->mode == SXR_WEIGHTED ? 1 : c->n_lists;
}

/* Checks a packet and plans its copies. Unless it fails, the verdict is SXR_POLICY. */
SXR_INLINE sxr_verdict sxr_admit(const sxr_policy *policy, sxr_packet *p, sxr_time now,
                                 sxr_plan *plan) {
    const sxr_policy_config *c = &policy->config;
    if (SXR_UNLIKELY(!sxr_well_formed(p)))
        return sxr_drop(SXR_DROP_TRUNCATED);

    if (sxr_out_of_hops(p))
        return sxr_refuse(SXR_DROP_HOP_LIMIT, 0);
    if (SXR_UNLIKELY(c->insert)) {
        if (p->protocol != SXR_IPV6)
            return sxr_drop(SXR_DROP_NOT_IPV6);
        if (sxr_insertion_point(p).at > p->length)
            return sxr_drop(SXR_DROP_TRUNCATED);
    }
    if (SXR_UNLIKELY(c->carried) && !sxr_find_carried(policy, p))
        return sxr_drop(SXR_DROP_NO_NUMBER);

    uint64_t hash = sxr_hash(p);
    uint32_t chosen = 0;
    *plan = (sxr_plan){.first_word = sxr_first_word(p, hash)};
    if (c->mode == SXR_WEIGHTED) {
        while (policy->lists[chosen].bound < hash >> 32)
            chosen++;
        plan->lists = 1u << chosen;
    } else if (c->mode == SXR_PROTECTED) {
        plan->lists = __atomic_load_n(c->bridge, __ATOMIC_RELAXED);
    } else {
        plan->lists = (1u << c->n_lists) - 1;
    }
    if (SXR_UNLIKELY(p->total > policy->fits))
        return sxr_plan_sizes(policy, p, now, plan);
    return sxr_go(SXR_POLICY);
}

SXR_INLINE void sxr_insert(const sxr_list *list, sxr_packet *p) {
    sxr_place place = sxr_insertion_point(p);
    sxr_pull(p, -(int32_t)list->size);
    uint8_t *d = p->data, *srh = d + place.at;
    memmove(d, d + list->size, place.at);
    memcpy(srh, list->header, list->size);
    srh[SXR_SRH_NEXT] = d[place.link];
    srh[SXR_SRH_FLAGS] = p->srh_flags;
    d[place.link] = SXR_ROUTING;
    memcpy(srh + SXR_SRH_SIZE, d + SXR_IP6_DESTINATION, 16);
    memcpy(d + SXR_IP6_DESTINATION, list->config.segments, 16);
    sxr_put16(d + SXR_IP6_LENGTH, p->total - SXR_IP6_SIZE);
}

/* Writes the number, and a carried flow ID, into the outer headers at `outer`. */
SXR_INLINE void sxr_stamp(const sxr_policy_config *c, const sxr_list *list, uint8_t *outer,
                          const sxr_packet *inner) {
    uint8_t *srh = outer + SXR_IP6_SIZE, *last = outer + SXR_IP6_DESTINATION;
    if (list->size > SXR_IP6_SIZE) {
        last = srh + SXR_SRH_SIZE;

        if (!c->field.bits)
            sxr_put16(srh + SXR_SRH_TAG, inner->number);
    }
    if (SXR_LIKELY(!c->carried && !c->field.bits))
        return;
    const uint8_t *next_segment = inner->data + SXR_IP6_DESTINATION;
    if (c->carried && inner->protocol == SXR_IPV6 &&
        sxr_same_prefix(next_segment, last, c->merging_prefix_length))
        memcpy(last, next_segment, 16);
    if (c->field.bits)
        sxr_field_put(c->field, last, inner->number);
    if (list->config.n_segments == 1)
        memmove(outer + SXR_IP6_DESTINATION, last, 16);
}

/* Puts a list's outer headers before a packet, and leaves `p` at the packet. */
SXR_INLINE void sxr_write_outer(const sxr_list *list, uint32_t size, uint32_t first_word,
                                sxr_packet *p) {
    uint8_t *outer = p->data - size;
    sxr_take_hop(p);

    /* Copies of a constant size compile to a few vector moves. The last may overlap. */
    if (size == SXR_IP6_SIZE) {
        memcpy(outer, list->header, SXR_IP6_SIZE);
        outer[SXR_IP6_NEXT] = p->protocol;
    } else {
        memcpy(outer, list->header, 64);
        memcpy(outer + size - 16, list->header + size - 16, 16);
        for (uint32_t at = 64; SXR_UNLIKELY(at < size - 16); at += 16) {
            memcpy(outer + at, list->header + at, 16);
            __asm__(""); /* or the loop becomes a call to memcpy */
        }
        outer[SXR_IP6_SIZE + SXR_SRH_NEXT] = p->protocol;
        outer[SXR_IP6_SIZE + SXR_SRH_FLAGS] = p->srh_flags;
    }
    sxr_put32(outer, first_word);
    sxr_put16(outer + SXR_IP6_LENGTH, p->total + size - SXR_IP6_SIZE);
}

SXR_INLINE void sxr_become_outer(sxr_packet *p, uint32_t size) {
    sxr_pull(p, -(int32_t)size);
    p->protocol = SXR_IPV6;
    p->local = false;
}

/* Turns one copy into the IPv6 packet for a list. It needs `list->size` bytes of headroom. The
 * host then routes it in the policy's table and lowers its hop limit, as for SXR_LOOKUP. */
SXR_INLINE void sxr_encapsulate(const sxr_policy *policy, const sxr_list *list, uint32_t first_word,
                                sxr_packet *p) {
    uint32_t size = list->size;
    if (SXR_UNLIKELY(policy->config.insert)) {
        sxr_insert(list, p);
        return;
    }
    sxr_write_outer(list, size, first_word, p);
    if (policy->config.mode == SXR_REDUNDANT)
        sxr_stamp(&policy->config, list, p->data - size, p);
    sxr_become_outer(p, size);
}

/* The one list that a policy's packets take just now, if it does nothing but encapsulate them; or
 * else -1. */
SXR_INLINE int sxr_sole_list(const sxr_policy_config *c) {
    if (c->insert || c->o_flag_every || c->mode == SXR_REDUNDANT)
        return -1;
    uint32_t lists =
        c->mode == SXR_PROTECTED ? __atomic_load_n(c->bridge, __ATOMIC_RELAXED) : c->n_lists == 1;
    return lists == 1 || lists == 2 ? (int)lists - 1 : -1;
}

/* A short cut past sxr_admit, sxr_number and sxr_encapsulate, for a sole list. The caller has read
 * its `size` and its policy's `fits`. If the packet is not usual, it fails and leaves it alone. */
SXR_INLINE bool sxr_encapsulate_usual(const sxr_list *list, uint32_t size, uint32_t fits,
                                      sxr_packet *p) {
    sxr_packet checked = *p;
    if (SXR_UNLIKELY(!sxr_well_formed(&checked) || checked.total != p->total || p->total > fits ||
                     sxr_out_of_hops(p)))
        return false;
    p->srh_flags = 0;
    sxr_write_outer(list, size, sxr_first_word(p, sxr_hash(p)), p);
    sxr_become_outer(p, size);
    return true;
}

#endif
