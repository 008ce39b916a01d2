/* Finishes what a sender left to its network card, as a veth or TAP peer does by default: it cuts
 * large TCP frames into packets and fills in checksums. Each packet needs a number of its own, and
 * nothing further on could find a TCP header inside the new ones. */
#include "nodes.h"

#define LARGEST_FRAME (65535 + 256)
#define MAX_IP_HEADERS 4

enum {
    TCP_SEQUENCE = 4,
    TCP_OFFSET = 12,
    TCP_FLAGS = 13,
    TCP_CHECKSUM = 16,
    TCP_SIZE = 20,
    TCP_FIN_PSH = 0x09,
    TCP_CWR = 0x80,
    UDP_CHECKSUM = 6,
    UDP_SIZE = 8,
    IP4_ID = 4,
};

/* The offsets of a frame's IP headers, from the outside in, and of what the last one carries. */
typedef struct {
    u32 ip[MAX_IP_HEADERS], n_ip;
    /* The address that the checksum counts as the destination. */
    u32 destination;
    u32 transport, payload, end;
    u8 protocol;
} layout;

/* Steps over an IPv6 header and its extensions. Under an SRH, the destination is its last segment.
 */
static bool step_ip6(const u8 *d, layout *l) {
    u32 at = l->transport;
    if (at + SXR_IP6_SIZE > l->end)
        return false;
    l->end = clib_min(l->end, at + SXR_IP6_SIZE + sxr_get16(d + at + SXR_IP6_LENGTH));
    l->destination = at + SXR_IP6_DESTINATION;
    l->protocol = d[at + SXR_IP6_NEXT];
    for (at += SXR_IP6_SIZE; sxr_is_extension(l->protocol); at += sxr_extension_size(d + at)) {
        if (at + 8 > l->end || at + sxr_extension_size(d + at) > l->end)
            return false;
        if (l->protocol == SXR_ROUTING && d[at + SXR_SRH_LEFT] && d[at + SXR_SRH_LENGTH] >= 2)
            l->destination = at + SXR_SRH_SIZE;
        l->protocol = d[at];
    }
    l->transport = at;
    return true;
}

static bool step_ip4(const u8 *d, layout *l) {
    u32 at = l->transport;
    if (at + SXR_IP4_SIZE > l->end || sxr_ip4_header_size(d + at) < SXR_IP4_SIZE)
        return false;
    l->end = clib_min(l->end, at + sxr_get16(d + at + SXR_IP4_LENGTH));
    l->destination = at + SXR_IP4_DESTINATION;
    l->protocol = d[at + SXR_IP4_PROTOCOL];
    l->transport += sxr_ip4_header_size(d + at);
    return true;
}

static bool step_ethernet(const u8 *d, layout *l) {
    for (u32 at = l->transport + SXR_ETHERNET_TYPE; at + 2 <= l->end; at += 4) {
        u16 type = sxr_get16(d + at);
        if (type != SXR_TYPE_VLAN && type != SXR_TYPE_OUTER_VLAN) {
            l->protocol = type == SXR_TYPE_IPV6 ? SXR_IPV6 : SXR_IPV4;
            l->transport = at + 2;
            return type == SXR_TYPE_IPV6 || type == SXR_TYPE_IPV4;
        }
    }
    return false;
}

static bool find_layout(const u8 *d, u32 size, u8 protocol, layout *l) {
    *l = (layout){.protocol = protocol, .end = size};
    while (sxr_is_tunnel(l->protocol)) {
        if (l->n_ip == MAX_IP_HEADERS || (l->protocol == SXR_ETHERNET && !step_ethernet(d, l)))
            return false;
        l->ip[l->n_ip++] = l->transport;
        if (!(l->protocol == SXR_IPV6 ? step_ip6 : step_ip4)(d, l))
            return false;
    }
    l->payload = l->transport + (l->protocol == SXR_UDP ? UDP_SIZE : 0);
    if (l->protocol == SXR_TCP) {
        if (l->transport + TCP_SIZE > l->end)
            return false;
        l->payload += clib_max(d[l->transport + TCP_OFFSET] >> 4 << 2, TCP_SIZE);
    }
    return l->payload <= l->end;
}

/* Sets the lengths and checksums of the `nth` packet of a frame, which is `size` bytes at `d`. */
static void finish(u8 *d, u32 size, const layout *l, u32 nth) {
    u8 *ip = d;
    for (u32 i = 0; i < l->n_ip; i++) {
        ip = d + l->ip[i];
        if (ip[0] >> 4 == 6) {
            sxr_put16(ip + SXR_IP6_LENGTH, size - l->ip[i] - SXR_IP6_SIZE);
        } else {
            sxr_put16(ip + SXR_IP4_LENGTH, size - l->ip[i]);
            sxr_put16(ip + IP4_ID, sxr_get16(ip + IP4_ID) + nth);
            sxr_put16(ip + SXR_IP4_CHECKSUM, 0);
            sxr_put16(ip + SXR_IP4_CHECKSUM, sxr_checksum(sxr_sum(0, ip, sxr_ip4_header_size(ip))));
        }
    }
    if (l->protocol != SXR_TCP && l->protocol != SXR_UDP)
        return;
    u32 address = ip[0] >> 4 == 6 ? 16 : 4, length = size - l->transport;
    u8 *field = d + l->transport + (l->protocol == SXR_TCP ? TCP_CHECKSUM : UDP_CHECKSUM);
    u64 sum = sxr_sum(length + l->protocol, ip + (address == 16 ? SXR_IP6_SOURCE : SXR_IP4_SOURCE),
                      address);
    sxr_put16(field, 0);
    u16 checksum =
        sxr_checksum(sxr_sum(sxr_sum(sum, d + l->destination, address), d + l->transport, length));
    sxr_put16(field, checksum || l->protocol == SXR_TCP ? checksum : 0xffff);
}

/* Sends bytes on as a new packet with the metadata of `frame`. */
static void emit(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *frame, u8 *d,
                 u32 size) {
    u32 index;
    if (!vlib_buffer_alloc(vm, &index, 1)) {
        sixrail_count(vm, SXR_DROP_NO_BUFFER, 1);
        return;
    }
    vlib_buffer_t *b = vlib_get_buffer(vm, index), *last = b;
    vlib_buffer_chain_init(b);
    b->current_data = 0;
    b->flags |= frame->flags & (VLIB_BUFFER_IS_TRACED | ~VLIB_BUFFER_FLAGS_ALL);
    b->trace_handle = frame->trace_handle;
    memcpy(b->opaque, frame->opaque, sizeof b->opaque);
    memcpy(b->opaque2, frame->opaque2, sizeof b->opaque2);
    u32 done = 0;
    for (u16 step = 1; done < size && step; done += step)
        step = vlib_buffer_chain_append_data_with_alloc(vm, b, &last, d + done,
                                                        clib_min(size - done, 32768));
    vlib_set_next_frame_buffer(
        vm, node, done == size ? sixrail_meta_of(b)->resume : sixrail_drop(b, SXR_DROP_NO_BUFFER),
        index);
}

/* Each packet is built over the end of the one before it, so the payload is never moved. */
static void segment(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *frame, u8 *d,
                    const layout *l, u32 mss) {
    u8 headers[l->payload];
    memcpy(headers, d, l->payload);
    for (u32 at = 0, nth = 0, all = l->end - l->payload; at < all || nth == 0; at += mss, nth++) {
        u8 *packet = memcpy(d + at, headers, l->payload), *tcp = packet + l->transport;
        u32 size = l->payload + clib_min(mss, all - at);
        if (mss < all) {
            sxr_put32(tcp + TCP_SEQUENCE, sxr_get32(tcp + TCP_SEQUENCE) + at);
            tcp[TCP_FLAGS] &= ~((at + mss < all ? TCP_FIN_PSH : 0) | (nth ? TCP_CWR : 0));
        }
        finish(packet, size, l, nth);
        emit(vm, node, frame, packet, size);
    }
}

/* Returns the edge of the frame's own buffer. */
static u16 complete(vlib_main_t *vm, vlib_node_runtime_t *node, u32 index) {
    vlib_buffer_t *b = vlib_get_buffer(vm, index);
    sixrail_thread *t = sixrail_main.threads + vm->thread_index;
    u32 size = vlib_buffer_length_in_chain(vm, b);
    u32 mss = b->flags & VNET_BUFFER_F_GSO ? vnet_buffer2(b)->gso_size : 0;
    bool in_place = !mss && !(b->flags & VLIB_BUFFER_NEXT_PRESENT);
    u8 *d = vlib_buffer_get_current(b);
    layout l;

    b->flags &= ~(SIXRAIL_UNFINISHED | SIXRAIL_HEADER_FLAGS);
    vnet_buffer(b)->oflags = 0;
    if (b->flags & VLIB_BUFFER_IS_TRACED)
        sixrail_trace_text(vm, node, b,
                           mss ? "cut into segments of %u bytes" : "checksum filled in", mss);
    if (size > LARGEST_FRAME)
        return sixrail_drop(b, SXR_DROP_TOO_BIG);
    if (!in_place) {
        vec_validate(t->scratch, LARGEST_FRAME);
        vlib_buffer_contents(vm, index, d = t->scratch);
    }
    if (!find_layout(d, size, sixrail_meta_of(b)->protocol, &l) || l.payload > 2048)
        return sixrail_drop(b, SXR_DROP_TRUNCATED);
    if (in_place) {
        finish(d, l.end, &l, 0);
        return sixrail_meta_of(b)->resume;
    }
    /* A tiny segment size would turn one frame into thousands of packets. */
    if (mss && (l.protocol != SXR_TCP || mss < 48))
        return sixrail_drop(b, SXR_DROP_BAD_PAYLOAD);
    sixrail_count(vm, SXR_EVENT_SEGMENTED, mss != 0);
    segment(vm, node, b, d, &l, mss ? mss : LARGEST_FRAME);
    return SIXRAIL_FREE;
}

static uword offload(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_frame_t *frame) {
    u32 *indices = vlib_frame_vector_args(frame);
    for (u32 i = 0; i < frame->n_vectors; i++) {
        u16 next = complete(vm, node, indices[i]);
        if (next == SIXRAIL_FREE)
            vlib_buffer_free_one(vm, indices[i]);
        else
            vlib_set_next_frame_buffer(vm, node, next, indices[i]);
    }
    return frame->n_vectors;
}

VLIB_REGISTER_NODE(sixrail_offload_node) = {SIXRAIL_SIBLING("sixrail-offload"),
                                            .function = offload};
