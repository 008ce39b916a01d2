#include "policy.h"

#include "headers.h"

#define PATH_MTU_LIFETIME (600 * SXR_SECOND)
#define LARGEST_PACKET 65535u

static sxr_error check(const sxr_policy_config *c, const sxr_list_config *lists) {
    if (c->mode > (c->bridge ? SXR_PROTECTED : SXR_REDUNDANT))
        return "the mode is unknown";
    if (c->n_lists == 0)
        return "a policy needs a segment list";
    if (c->n_lists > SXR_MAX_LISTS)
        return "the policy is past the limit \"segmentLists\" of 32";
    if (c->mode != SXR_WEIGHTED && c->n_lists > SXR_MAX_COPIES)
        return "the policy is past the limit \"copies\" of 8";
    if (c->mode == SXR_REDUNDANT ? c->insert : c->carried || c->field.bits)
        return "sequence numbers need a redundancy policy that encapsulates";
    if (!sxr_field_valid(c->field))
        return "the sequence field must have 8 to 28 bits within bits 64 to 127";
    if (c->carried && (c->merging_prefix_length < 16 || c->merging_prefix_length > 128))
        return "the merging prefix length is outside 16 to 128";
    for (unsigned i = 0; i < c->n_lists; i++) {
        if (!sxr_is_unspecified(lists[i].path_segment.bytes) && c->mode != SXR_PROTECTED &&
            (c->mode != SXR_WEIGHTED || c->n_lists > 1 || c->insert))
            return "a Path Segment needs a policy that encapsulates, with one list and one copy";
        if (lists[i].n_segments == 0)
            return "a list needs a segment";
        if (lists[i].n_segments > SXR_MAX_SEGMENTS)
            return "a list is past the limit \"segments\" of 16";
        for (unsigned j = 0; j < lists[i].n_segments; j++) {
            if (!sxr_is_routable(lists[i].segments[j].bytes))
                return "a segment cannot be routed";
        }
    }
    return NULL;
}

/* Writes an SRH and returns its size. With `keep`, entry 0 is left for the packet's destination. */
static uint32_t build_srh(uint8_t *srh, const sxr_list_config *list, bool keep) {
    unsigned left = list->n_segments - 1 + keep;
    unsigned entries = SXR_MAX(left + !list->reduced, 1);
    for (unsigned i = keep; i < entries; i++)
        memcpy(srh + SXR_SRH_SIZE + 16 * i, list->segments + left - i, 16);
    if (!sxr_is_unspecified(list->path_segment.bytes))
        memcpy(srh + SXR_SRH_SIZE + 16 * entries++, &list->path_segment, 16);
    srh[SXR_SRH_LENGTH] = 2 * entries;
    srh[SXR_SRH_TYPE] = SXR_ROUTING_TYPE_SRH;
    srh[SXR_SRH_LEFT] = left;
    srh[SXR_SRH_LAST] = entries - 1;
    return SXR_SRH_SIZE + 16 * entries;
}

static void build(sxr_list *list, const sxr_policy_config *c) {
    uint8_t *ip = list->header;
    if (c->insert) {
        list->size = build_srh(list->header, &list->config, true);
        return;
    }
    /* The host's forwarding step takes one off on the way out. */
    ip[SXR_IP6_HOP_LIMIT] = SXR_HOP_LIMIT + 1;
    memcpy(ip + SXR_IP6_DESTINATION, list->config.segments, 16);
    list->size = SXR_IP6_SIZE;
    bool needs_srh = (c->mode == SXR_REDUNDANT && !c->field.bits) || c->o_flag_every ||
                     !sxr_is_unspecified(list->config.path_segment.bytes);
    if (!list->config.reduced || list->config.n_segments > 1 || needs_srh) {
        ip[SXR_IP6_NEXT] = SXR_ROUTING;
        list->size += build_srh(ip + SXR_IP6_SIZE, &list->config, false);
    }
}

static void inherit_path_mtu(sxr_list *list, const sxr_policy *old) {
    for (const sxr_list *l = old->lists; l && l < old->lists + old->config.n_lists; l++) {
        if (l->config.n_segments == list->config.n_segments &&
            !memcmp(l->config.segments, list->config.segments, 16 * l->config.n_segments)) {
            list->path_mtu = l->path_mtu;
            list->path_mtu_until = l->path_mtu_until;
        }
    }
}

/* Disregards expiry: a packet that is over `fits` gets the exact test. */
static void refit(sxr_policy *policy) {
    uint32_t fits = LARGEST_PACKET;
    for (unsigned i = 0; i < policy->config.n_lists; i++)
        fits = SXR_MIN(fits, sxr_list_usable(policy, policy->lists + i, 0));
    policy->fits = fits;
}

sxr_error sxr_policy_set(sxr_policy *policy, const sxr_policy_config *config,
                         const sxr_list_config *configs) {
    sxr_error error = check(config, configs);
    if (error)
        return error;
    sxr_list *lists = sxr_alloc(config->n_lists * sizeof *lists);
    if (!lists)
        return SXR_OUT_OF_MEMORY;
    uint64_t total = 0, so_far = 0;
    for (unsigned i = 0; i < config->n_lists; i++)
        total += SXR_MAX(configs[i].weight, 1);
    for (unsigned i = 0; i < config->n_lists; i++) {
        lists[i].config = configs[i];
        lists[i].config.reduced |= config->reduced;
        lists[i].link_mtu = LARGEST_PACKET;
        so_far += SXR_MAX(configs[i].weight, 1);
        lists[i].bound = (__uint128_t)so_far * UINT32_MAX / total;
        build(lists + i, config);
        inherit_path_mtu(lists + i, policy);
    }
    sxr_free(policy->lists);
    policy->lists = lists;
    policy->config = *config;
    refit(policy);
    return NULL;
}

void sxr_policy_free(sxr_policy *policy) {
    sxr_free(policy->lists);
    memset(policy, 0, sizeof *policy);
}

void sxr_policy_route(sxr_policy *policy, unsigned index, const sxr_address *source, uint32_t mtu) {
    sxr_list *list = policy->lists + index;
    if (!policy->config.insert)
        memcpy(list->header + SXR_IP6_SOURCE, source ? source : &(sxr_address){0}, 16);
    list->link_mtu = mtu ? SXR_MIN(mtu, LARGEST_PACKET) : LARGEST_PACKET;
    refit(policy);
}

uint32_t sxr_list_usable(const sxr_policy *policy, const sxr_list *list, sxr_time now) {
    uint32_t mtu = list->link_mtu;
    if (!policy->config.insert && sxr_is_unspecified(list->header + SXR_IP6_SOURCE))
        return 0;
    if (now < list->path_mtu_until)
        mtu = SXR_MIN(mtu, list->path_mtu);
    return mtu > list->size ? mtu - list->size : 1;
}

static unsigned significant_bytes(const uint8_t *address) {
    unsigned n = 16;
    while (n && !address[n - 1])
        n--;
    return n;
}

/* Whether NEXT-CSID nodes can have made `seen` by shifting the container `sent`. */
static bool shifted_from(const uint8_t *seen, const uint8_t *sent) {
    unsigned n_seen = significant_bytes(seen), n_sent = significant_bytes(sent), block = 0;
    while (block < n_seen && seen[block] == sent[block])
        block++;
    return block > 0 && n_seen < n_sent &&
           !memcmp(seen + block, sent + block + n_sent - n_seen, n_seen - block);
}

/* Compares a quoted last segment with a list's, apart from what each packet has of its own. */
static bool ends_alike(const sxr_policy_config *c, const uint8_t *seen, const uint8_t *sent) {
    unsigned fixed = c->field.bits ? c->field.offset : 128;
    if (c->carried)
        fixed = SXR_MIN(fixed, c->merging_prefix_length);
    return sxr_same_prefix(seen, sent, fixed);
}

static bool sent_by(const sxr_policy *policy, const sxr_list *list, const sxr_packet *quote) {
    const uint8_t *d = quote->data, *srh = d + SXR_IP6_SIZE;
    const uint8_t *last = list->config.segments[list->config.n_segments - 1].bytes;
    if (memcmp(d + SXR_IP6_SOURCE, list->header + SXR_IP6_SOURCE, 16))
        return false;
    /* There never was an SRH, or PSP has removed it. */
    if (d[SXR_IP6_NEXT] != SXR_ROUTING)
        return ends_alike(&policy->config, d + SXR_IP6_DESTINATION, last) ||
               shifted_from(d + SXR_IP6_DESTINATION, last);
    uint32_t rest = SXR_IP6_SIZE + SXR_SRH_SIZE + 16;
    return list->size >= rest && quote->length >= list->size &&
           SXR_IP6_SIZE + sxr_extension_size(srh) == list->size &&
           ends_alike(&policy->config, srh + SXR_SRH_SIZE, last) &&
           !memcmp(d + rest, list->header + rest, list->size - rest);
}

bool sxr_policy_learn_mtu(sxr_policy *policy, const sxr_packet *quote, uint32_t mtu, sxr_time now) {
    bool learned = false;
    /* A true report is about a packet that was larger than the MTU. */
    if (policy->config.insert || quote->length < SXR_IP6_SIZE || mtu < SXR_IP6_MINIMUM_MTU ||
        mtu >= SXR_IP6_SIZE + (uint32_t)sxr_get16(quote->data + SXR_IP6_LENGTH))
        return false;
    for (sxr_list *list = policy->lists; list < policy->lists + policy->config.n_lists; list++) {
        if (sent_by(policy, list, quote) &&
            (now >= list->path_mtu_until || mtu <= list->path_mtu)) {
            list->path_mtu = mtu;
            list->path_mtu_until = now + PATH_MTU_LIFETIME;
            learned = true;
        }
    }
    if (learned)
        refit(policy);
    return learned;
}
