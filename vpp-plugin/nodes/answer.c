/* What the node itself sends or learns because of a packet: ICMP errors, replies, punts and path
 * MTUs. */
#include <sys/socket.h>

#include <vnet/fib/fib_table.h>
#include <vnet/ip/ip_sas.h>

#include "nodes.h"

/* Stands in for an IPv4 address where the node has none (RFC 7600). */
static const u8 no_address4[4] = {192, 0, 0, 8};

/* An address of the interface that the packet came in by, so that a traceroute shows the link. */
static bool choose_source(vlib_buffer_t *b, const sxr_packet *p, u8 *source) {
    u32 in = vnet_buffer(b)->sw_if_index[VLIB_RX];
    bool known = vnet_sw_interface_is_valid(vnet_get_main(), in);
    if (p->protocol == SXR_IPV4) {
        ip4_address_t sender, chosen;
        memcpy(&sender, p->data + SXR_IP4_SOURCE, sizeof sender);
        known = known && ip4_sas_by_sw_if_index(in, &sender, &chosen);
        memcpy(source, known ? chosen.as_u8 : no_address4, sizeof chosen);
        return true;
    }
    ip6_address_t sender, chosen;
    memcpy(&sender, p->data + SXR_IP6_SOURCE, sizeof sender);
    known = known && ip6_sas_by_sw_if_index(in, &sender, &chosen);
    memcpy(source, known ? chosen.as_u8 : sixrail_main.global.source, sizeof chosen);
    return !sxr_is_unspecified(source);
}

static bool send_error(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b,
                       const sxr_packet *p, sxr_verdict verdict) {
    sxr_limiter *limiter = &sixrail_main.limiter;
    u8 source[16];
    u32 index;
    if (!sxr_icmp_allowed(limiter, p, verdict, sixrail_now(vm)) || !choose_source(b, p, source) ||
        vlib_buffer_get_default_data_size(vm) < SXR_ICMP_MAX_SIZE ||
        !vlib_buffer_alloc(vm, &index, 1))
        return false;
    vlib_buffer_t *error = vlib_get_buffer(vm, index);
    error->current_data = 0;
    error->current_length = sxr_icmp_error(error->data, p, verdict, source);
    error->flags = VNET_BUFFER_F_LOCALLY_ORIGINATED | (b->flags & VLIB_BUFFER_IS_TRACED);
    error->trace_handle = b->trace_handle;
    vnet_buffer(error)->sw_if_index[VLIB_RX] = vnet_buffer(b)->sw_if_index[VLIB_RX];
    vnet_buffer(error)->sw_if_index[VLIB_TX] = sixrail_meta_of(b)->fib;
    vlib_set_next_frame_buffer(
        vm, node, p->protocol == SXR_IPV4 ? SIXRAIL_NEXT_IP4_LOOKUP : SIXRAIL_NEXT_IP6_LOOKUP,
        index);
    return true;
}

/* A worker writes only the MTU fields of a list, where a lost race is mended by the next report. */
static void learn(const sxr_packet *quote, u32 mtu, sxr_time now) {
    sixrail_policy *policy;
    pool_foreach (policy, sixrail_main.policies)
        sxr_policy_learn_mtu(&policy->core, quote, mtu, now);
}

/* Writes the first `size` bytes of a packet to the packet socket, and never waits. */
static bool punt(vlib_main_t *vm, vlib_buffer_t *b, sxr_limit kind, const sxr_sid *sid, u32 size) {
    sixrail_message header = {
        .version = SIXRAIL_MESSAGE_VERSION,
        .kind = kind,
        .table_id = fib_table_get_table_id(sixrail_meta_of(b)->fib, FIB_PROTOCOL_IP6),
        .sw_if_index = vnet_buffer(b)->sw_if_index[VLIB_RX],
        .size = vlib_buffer_length_in_chain(vm, b),
        .time = unix_time_now_nsec(),
    };
    struct iovec pieces[16] = {{&header, sizeof header}};
    struct msghdr message = {.msg_iov = pieces, .msg_iovlen = 1};
    if (sid)
        memcpy(header.sid, &sid->address, sizeof header.sid);
    for (; b && size && message.msg_iovlen < ARRAY_LEN(pieces); b = vlib_get_next_buffer(vm, b)) {
        u32 length = clib_min(size, b->current_length);
        pieces[message.msg_iovlen++] = (struct iovec){vlib_buffer_get_current(b), length};
        size -= length;
    }
    int fd = sixrail_main.listeners[kind];
    return fd >= 0 && sendmsg(fd, &message, MSG_DONTWAIT | MSG_NOSIGNAL) > 0;
}

void sixrail_copy_marked(vlib_main_t *vm, vlib_buffer_t *b, const sxr_sid *sid) {
    sixrail_main_t *sm = &sixrail_main;
    bool copied =
        sxr_allow_rate(sm->limiter.due + SXR_PUNT_COPY, sm->node.copy_rate, sixrail_now(vm)) &&
        punt(vm, b, SXR_PUNT_COPY, sid, SXR_COPY_SIZE);
    sixrail_count(vm, copied ? SXR_EVENT_OAM_COPIES : SXR_EVENT_OAM_LIMITED, 1);
}

sxr_counter sixrail_punt(vlib_main_t *vm, vlib_buffer_t *b, sxr_limit kind) {
    u32 sid = sixrail_meta_of(b)->object;
    if (!sxr_allow(&sixrail_main.limiter, kind, sixrail_now(vm)))
        return SXR_DROP_RATE_LIMITED;
    return punt(vm, b, kind, sid == SIXRAIL_NONE ? NULL : &sixrail_main.sids[sid].core,
                vlib_buffer_length_in_chain(vm, b))
               ? SXR_EVENT_PUNTED
               : SXR_DROP_NO_LISTENER;
}

/* If the socket is full, the agent has word already. */
void sixrail_tell_change(void) {
    sixrail_message header = {.version = SIXRAIL_MESSAGE_VERSION, .kind = SXR_PUNT_CHANGE};
    int fd = sixrail_main.listeners[SXR_PUNT_CHANGE];
    if (fd >= 0)
        send(fd, &header, sizeof header, MSG_DONTWAIT | MSG_NOSIGNAL);
}

u16 sixrail_answer(vlib_main_t *vm, vlib_node_runtime_t *node, vlib_buffer_t *b, u8 protocol,
                   sxr_verdict verdict) {
    sxr_limiter *limiter = &sixrail_main.limiter;
    sxr_packet p = sixrail_packet(vm, b, protocol);
    sxr_time now = sixrail_now(vm);

    if (verdict.action == SXR_ERROR) {
        bool sent = send_error(vm, node, b, &p, verdict);
        sixrail_count(vm, sent ? SXR_EVENT_ICMP_SENT : SXR_EVENT_ICMP_SUPPRESSED, 1);
        return sixrail_drop(b, verdict.reason);
    }
    if (verdict.action == SXR_PUNT) {
        sxr_counter counter = sixrail_punt(vm, b, verdict.value);
        if (counter != SXR_EVENT_PUNTED)
            return sixrail_drop(b, counter);
        sixrail_count(vm, counter, 1);
        return SIXRAIL_FREE;
    }
    if (!sxr_allow(limiter, sxr_limit_of(verdict), now))
        return sixrail_drop(b, SXR_DROP_RATE_LIMITED);
    if (verdict.action == SXR_LEARN_MTU) {
        learn(&p, verdict.value, now);
        sixrail_count(vm, SXR_EVENT_MTU_REPORTS, 1);
        return SIXRAIL_FREE;
    }
    sixrail_count(vm, SXR_EVENT_ECHO_REPLIES, 1);
    b->flags |= VNET_BUFFER_F_LOCALLY_ORIGINATED;
    vnet_buffer(b)->sw_if_index[VLIB_TX] = sixrail_meta_of(b)->fib;
    return SIXRAIL_NEXT_IP6_LOOKUP;
}
