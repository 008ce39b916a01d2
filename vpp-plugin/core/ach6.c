/* The forms of an ACH6 message. ach6_types.c has what each type means. */
#include "ach6.h"
#include "oam.h"

enum {
    PAD_1 = 0,
    PAD_N = 1,
    /* The bits of an option's type: what a node that does not know it does, and that it may change
     * on the way. */
    OPTION_ACTION = 0xc0,
    OPTION_CHANGES = 0x20,

    ICMP6_ROUTER_SOLICITATION = 133,
    ICMP6_REDIRECT = 137,
};

static uint8_t option_type(const sxr_node *node, sxr_form form) {
    if (form == SXR_END_TO_END)
        return node->end_to_end_option ? node->end_to_end_option : SXR_END_TO_END_OPTION;
    return node->hop_by_hop_option ? node->hop_by_hop_option : SXR_HOP_BY_HOP_OPTION;
}

sxr_error sxr_node_set_options(sxr_node *node, uint8_t end_to_end, uint8_t hop_by_hop) {
    if ((end_to_end | hop_by_hop) & OPTION_ACTION || end_to_end == PAD_N)
        return "an option type must be one that other nodes skip, 2 to 0x3f";
    if (hop_by_hop && !(hop_by_hop & OPTION_CHANGES))
        return "the hop-by-hop option changes on the way, so its type is 0x20 to 0x3f";
    if ((end_to_end ? end_to_end : SXR_END_TO_END_OPTION) ==
        (hop_by_hop ? hop_by_hop : SXR_HOP_BY_HOP_OPTION))
        return "the two options need different types";
    node->end_to_end_option = end_to_end;
    node->hop_by_hop_option = hop_by_hop;
    return NULL;
}

sxr_error sxr_node_listen(sxr_node *node, const uint16_t *types, unsigned n) {
    if (n > SXR_MAX_CHANNEL_TYPES)
        return "the list is past the limit \"channelTypes\" of 16";
    for (node->n_listened = 0; node->n_listened < n; node->n_listened++)
        node->listened[node->n_listened] = types[node->n_listened];
    return NULL;
}

/* Looks through a whole Destination Options header. An option that is too short for a channel type
 * gives a message without a body. */
static bool find_option(const sxr_node *node, uint8_t *header, bool last, sxr_message *message) {
    uint32_t size = sxr_extension_size(header);
    for (uint32_t at = 2; at + 2 <= size; at += header[at] == PAD_1 ? 1 : 2 + header[at + 1]) {
        uint32_t length = header[at + 1];
        bool by_hop = header[at] == option_type(node, SXR_HOP_BY_HOP_FORM);
        if (!by_hop && !(last && header[at] == option_type(node, SXR_END_TO_END)))
            continue;
        *message = (sxr_message){.form = by_hop ? SXR_HOP_BY_HOP_FORM : SXR_END_TO_END};
        if (length >= 2 && at + 2 + length <= size) {
            message->type = sxr_get16(header + at + 2);
            message->body = header + at + 4;
            message->size = length - 2;
        }
        return true;
    }
    return false;
}

bool sxr_ach6_find(const sxr_node *node, const sxr_packet *p, const sxr_headers *h,
                   sxr_message *message) {
    uint8_t protocol = p->data[SXR_IP6_NEXT], *header = p->data + SXR_IP6_SIZE;
    for (; header < p->data + h->next.at; header += sxr_extension_size(header)) {
        if (protocol == SXR_DESTINATION_OPTIONS && find_option(node, header, !h->active, message))
            return true;
        protocol = header[0];
    }
    if (protocol != SXR_ACH6_PAYLOAD)
        return false;
    *message = (sxr_message){.form = SXR_AS_PAYLOAD};
    if (h->next.at + 2 <= p->length) {
        message->type = sxr_get16(header);
        message->body = header + 2;
        message->size = p->length - h->next.at - 2;
    }
    return true;
}

/* The node's own packets pass its SIDs as data does, since the agent has seen them. */
bool sxr_has_message(const sxr_node *node, const sxr_packet *p, const sxr_headers *h) {
    sxr_message message;
    return !p->taken && !(h->active && p->local) && sxr_ach6_find(node, p, h, &message);
}

bool sxr_is_control(const sxr_node *node, uint8_t *ip, uint32_t length) {
    sxr_message message;
    bool found = false;
    if (length < SXR_IP6_SIZE)
        return false;
    uint8_t protocol = ip[SXR_IP6_NEXT];
    uint32_t at = SXR_IP6_SIZE;
    if (protocol == SXR_ICMP6)
        return (at < length && ip[at] >= ICMP6_ROUTER_SOLICITATION && ip[at] <= ICMP6_REDIRECT) ||
               sxr_has_magic(&(sxr_packet){.data = ip, .length = length}, at, SXR_SIGNAL_MAGIC);
    for (; sxr_is_extension(protocol); protocol = ip[at], at += sxr_extension_size(ip + at)) {
        if (at + 8 > length || at + sxr_extension_size(ip + at) > length)
            return false;
        found |= protocol == SXR_DESTINATION_OPTIONS && find_option(node, ip + at, true, &message);
    }
    return length <= SXR_ACH6_MAX_SIZE &&
           (protocol == SXR_ACH6_PAYLOAD || (found && protocol == SXR_NO_NEXT_HEADER));
}

/* Writes the message in its form, and gives its size. */
static uint32_t write_message(const sxr_node *node, const sxr_message *message, uint8_t next,
                              uint8_t *out) {
    uint32_t start = message->form == SXR_AS_PAYLOAD ? 0 : 4, end = start + 2 + message->size;
    sxr_put16(out + start, message->type);
    memcpy(out + start + 2, message->body, message->size);
    if (message->form == SXR_AS_PAYLOAD)
        return end;
    uint32_t padding = -end % 8;
    out[0] = next;
    out[1] = (end + padding) / 8 - 1;
    out[2] = option_type(node, message->form);
    out[3] = 2 + message->size;
    memset(out + end, PAD_1, padding);
    if (padding > 1)
        sxr_put16(out + end, PAD_N << 8 | (padding - 2));
    return end + padding;
}

uint32_t sxr_ach6_write(const sxr_node *node, const sxr_monitor *monitor,
                        const sxr_message *message, uint8_t *out) {
    const sxr_list *list = &monitor->list;
    uint32_t srh_size = list->size - SXR_IP6_SIZE, size;
    uint8_t *srh = out + SXR_IP6_SIZE, next = SXR_NO_NEXT_HEADER;
    if (sxr_is_unspecified(list->header + SXR_IP6_SOURCE))
        return 0;
    memcpy(out, list->header, SXR_IP6_SIZE);
    if (message->form == SXR_HOP_BY_HOP_FORM) {
        srh += size = write_message(node, message, SXR_ROUTING, srh);
        out[SXR_IP6_NEXT] = SXR_DESTINATION_OPTIONS;
    } else {
        size = write_message(node, message, SXR_NO_NEXT_HEADER, srh + srh_size);
        next = message->form == SXR_AS_PAYLOAD ? SXR_ACH6_PAYLOAD : SXR_DESTINATION_OPTIONS;
    }
    memcpy(srh, list->header + SXR_IP6_SIZE, srh_size);
    srh[SXR_SRH_NEXT] = next;
    sxr_put32(out, 6u << 28 | monitor->config.traffic_class << 20);
    sxr_put16(out + SXR_IP6_LENGTH, srh_size + size);
    out[SXR_IP6_HOP_LIMIT] = SXR_HOP_LIMIT;
    return list->size + size;
}
