/* Packets that are nearly right, since random bytes would end at the first check. */
#include "fuzz.h"

enum {
    AT_HOST = 7,
    AT_FUNCTION = 9,
    AT_NEXT_CSID = 11,
    MAX_DEPTH = 3
};

static const sxr_address block = {{0x20, 0x01, 0x0d, 0xb8, 0, 0x0b}};

static uint8_t bytes[1 << 16];

/* 2001:db8:b:<host>:<sid + 1>::<argument>, under a prefix of 80 bits. */
sxr_address sid_address(unsigned host_number, unsigned sid, uint32_t argument) {
    sxr_address a = block;
    a.bytes[AT_HOST] = host_number;
    a.bytes[AT_FUNCTION] = sid + 1;
    sxr_put32(a.bytes + 12, argument);
    return a;
}

sxr_address path_segment_of(unsigned host_number, unsigned policy) {
    return sid_address(host_number, SIDS + 1, policy);
}

host *host_of(const uint8_t *address) {
    bool ours = !memcmp(address, block.bytes, AT_HOST) && address[AT_HOST] < HOSTS;
    return ours ? hosts + address[AT_HOST] : NULL;
}

/* The arguments are those that flows, labels and channels have. */
sxr_address some_sid(unsigned host_number) {
    unsigned sid = below(SIDS + 1);
    sxr_address a = sid_address(host_number, sid, ONE_OF(0, 0, 0, 16, 16, 17, 3, 600));
    if (one_in(8))
        a.bytes[AT_NEXT_CSID] = 1 + below(SIDS);
    if (one_in(64))
        sxr_put16(a.bytes, ONE_OF(0xfe80, 0xff02, 0x3fff));
    return one_in(128) ? (sxr_address){0} : a;
}

sxr_address some_path_segment(unsigned host_number) {
    return one_in(32) ? (sxr_address){0} : path_segment_of(host_number, below(POLICIES));
}

static void put_address(uint8_t *to, sxr_address a) {
    memcpy(to, &a, sizeof a);
}

/* Writes zeros, of which a few are then changed. */
static uint32_t filler(uint8_t *out, uint32_t size) {
    memset(out, 0, size);
    for (unsigned n = size ? below(4) : 0; n; n--) {
        uint32_t at = below(size);
        out[at] = any_bytes(1);
    }
    return size;
}

static uint32_t continuity_check(uint8_t *body, const host *to) {
    const sxr_session *s = &to->monitors[below(MONITORS)].found.session;
    body[0] = 1 << 5 | ONE_OF(0, 1, 3, 9);
    body[1] = any_bytes(1) & 0xf8;
    body[2] = ONE_OF(3, 1, 255);
    body[3] = SXR_BFD_SIZE;
    sxr_put32(body + 4, ONE_OF(s->remote_discriminator, 1));
    sxr_put32(body + 8, ONE_OF(s->discriminator, 0, 1));
    sxr_put32(body + 12, ONE_OF(3300, 0, 1000000, UINT32_MAX));
    sxr_put32(body + 16, ONE_OF(3300, 0, 1000000, UINT32_MAX));
    sxr_put32(body + 20, 0);
    return SXR_BFD_SIZE;
}

/* Writes a channel type and a body. Sound measurements come from the monitors, and are damaged on
 * the wire. */
static uint32_t ach6_message(uint8_t *out, const host *to) {
    uint16_t type = ONE_OF(SXR_ACH6_CONTINUITY, SXR_ACH6_CONTINUITY, SXR_ACH6_ECHO, SXR_ACH6_DELAY,
                           SXR_ACH6_LOSS, SXR_ACH6_PROTECTION, 0x7ffa, 1);
    uint8_t *body = out + 2;
    uint32_t size = filler(body, ONE_OF(52, 44, 60, 8, 0, SXR_ACH6_MAX_BODY));
    sxr_put16(out, type);
    if (type == SXR_ACH6_CONTINUITY && size)
        size = continuity_check(body, to);
    else if (type == SXR_ACH6_ECHO)
        sxr_put16(body, 1 << 8 | ONE_OF(1, 2));
    else if (type == SXR_ACH6_DELAY)
        sxr_put32(body + SXR_STAMP_SIZE, ONE_OF(252, 1) << 16 | ONE_OF(12, 0, 204, 0xffff));
    return 2 + size;
}

static uint32_t options(uint8_t *out, const host *to) {
    uint32_t at = 2 + ONE_OF(0, 0, 1, 6);
    memset(out, 0, at);
    if (!one_in(4)) {
        out[at] = ONE_OF(SXR_END_TO_END_OPTION, SXR_HOP_BY_HOP_OPTION, 0x21);
        out[at + 1] = ach6_message(out + at + 2, to);
        at += 2 + out[at + 1];
    }
    for (; at % 8; at++)
        out[at] = 0;
    out[1] = at / 8 - 1;
    return at;
}

static uint32_t routing_header(uint8_t *srh) {
    unsigned n = ONE_OF(1, 2, 2, 3, 0), left = one_in(2) ? below(n + 1) : 0;
    for (unsigned i = 0; i < n; i++)
        put_address(srh + SXR_SRH_SIZE + 16 * i, some_sid(below(HOSTS)));
    if (!one_in(3))
        put_address(srh + SXR_SRH_SIZE + 16 * n++, some_path_segment(below(HOSTS)));
    srh[SXR_SRH_LENGTH] = 2 * n;
    srh[SXR_SRH_TYPE] = one_in(32) ? 0 : SXR_ROUTING_TYPE_SRH;
    srh[SXR_SRH_LEFT] = left;
    srh[SXR_SRH_LAST] = n - 1;
    srh[SXR_SRH_FLAGS] = one_in(8) ? SXR_O_FLAG : 0;
    sxr_put16(srh + SXR_SRH_TAG, MOSTLY((uint16_t)below(200)));
    return SXR_SRH_SIZE + 16 * n;
}

static uint32_t ip6(uint8_t *ip, unsigned to, unsigned depth);

static uint32_t ip4(uint8_t *ip) {
    uint32_t header = ONE_OF(20, 20, 24, 60), size = header + filler(ip + header, below(24));
    memset(ip, 0, header);
    ip[0] = 0x40 | header / 4;
    ip[SXR_IP4_TOS] = any_bytes(1);
    sxr_put16(ip + SXR_IP4_LENGTH, size);
    sxr_put16(ip + SXR_IP4_FRAGMENT, ONE_OF(0, 0x4000, 0x2000, 1));
    ip[SXR_IP4_TTL] = ONE_OF(64, 64, 2, 1, 0);
    ip[SXR_IP4_PROTOCOL] = ONE_OF(SXR_UDP, SXR_ICMP4, SXR_TCP);
    ip[SXR_IP4_SOURCE] = ONE_OF(10, 10, 127, 224);
    ip[SXR_IP4_DESTINATION] = ONE_OF(10, 10, 224);
    sxr_put16(ip + SXR_IP4_CHECKSUM, sxr_checksum(sxr_sum(0, ip, header)));
    return size;
}

static uint32_t ethernet(uint8_t *frame, unsigned depth) {
    uint32_t at = filler(frame, SXR_ETHERNET_TYPE);
    for (unsigned tags = below(4); tags; tags--, at += 4)
        sxr_put32(frame + at, ONE_OF(SXR_TYPE_VLAN, SXR_TYPE_OUTER_VLAN) << 16 | 7);
    uint16_t type = ONE_OF(SXR_TYPE_IPV4, SXR_TYPE_IPV6, SXR_TYPE_ARP);
    sxr_put16(frame + at, type);
    at += 2;
    return at + (type == SXR_TYPE_IPV6 ? ip6(frame + at, 0, depth + 1) : ip4(frame + at));
}

static uint32_t icmp6(uint8_t *icmp, const uint8_t *ip, unsigned depth) {
    uint32_t size = 8;
    sxr_put32(icmp, ONE_OF(SXR_ICMP6_ECHO_REQUEST, SXR_ICMP6_ECHO_REPLY, 1, 2, 2, 135) << 24);
    sxr_put32(icmp + 4, SXR_IP6_MINIMUM_MTU);
    if (icmp[0] < SXR_ICMP6_ECHO_REQUEST) {
        size += ip6(icmp + size, below(HOSTS), depth + 1);
    } else {
        sxr_put32(icmp + size, ONE_OF(SXR_PROBE_MAGIC, SXR_SIGNAL_MAGIC, 0));
        size += 4;
    }
    uint64_t pseudo_header = sxr_sum(size + SXR_ICMP6, ip + SXR_IP6_SOURCE, 32);
    sxr_put16(icmp + 2, sxr_checksum(sxr_sum(pseudo_header, icmp, size)));
    return size;
}

static uint32_t payload(uint8_t *out, uint8_t protocol, const uint8_t *ip, unsigned to,
                        unsigned depth) {
    switch (depth < MAX_DEPTH ? protocol : SXR_UDP) {
    case SXR_IPV6:
        return ip6(out, below(HOSTS), depth + 1);
    case SXR_IPV4:
        return ip4(out);
    case SXR_ETHERNET:
        return ethernet(out, depth);
    case SXR_ICMP6:
        return icmp6(out, ip, depth);
    case SXR_ACH6_PAYLOAD:
        return ach6_message(out, hosts + to);
    case SXR_NO_NEXT_HEADER:
        return 0;
    default:
        return filler(out, ONE_OF(8, 12, 3, 1400));
    }
}

static uint32_t ip6(uint8_t *ip, unsigned to, unsigned depth) {
    uint32_t size = SXR_IP6_SIZE;
    uint8_t *link = ip + SXR_IP6_NEXT;
    sxr_put32(ip, 6u << 28 | any_bytes(1) << 20);
    ip[SXR_IP6_HOP_LIMIT] = ONE_OF(64, 64, 64, 64, 64, 2, 1, 0);
    put_address(ip + SXR_IP6_SOURCE, some_sid(below(HOSTS)));
    put_address(ip + SXR_IP6_DESTINATION, some_sid(to));
    for (unsigned n = one_in(32) ? SXR_MAX_EXTENSIONS + 1 : ONE_OF(1, 1, 1, 2, 2, 3, 0); n; n--) {
        uint8_t *header = ip + size;
        *link = ONE_OF(SXR_ROUTING, SXR_ROUTING, SXR_ROUTING, SXR_ROUTING, SXR_DESTINATION_OPTIONS,
                       SXR_DESTINATION_OPTIONS, SXR_HOP_BY_HOP);
        size += *link == SXR_ROUTING ? routing_header(header) : options(header, hosts + to);
        link = header;
    }
    *link = ONE_OF(SXR_IPV4, SXR_IPV4, SXR_IPV6, SXR_IPV6, SXR_ETHERNET, SXR_ICMP6, SXR_ICMP6,
                   SXR_ACH6_PAYLOAD, SXR_ACH6_PAYLOAD, SXR_NO_NEXT_HEADER, SXR_UDP, SXR_FRAGMENT);
    size += payload(ip + size, *link, ip, to, depth);
    sxr_put16(ip + SXR_IP6_LENGTH, size - SXR_IP6_SIZE);
    return size;
}

sxr_packet some_packet(uint8_t protocol, unsigned to_host) {
    uint32_t size = protocol == SXR_IPV6   ? ip6(bytes, to_host, 0)
                    : protocol == SXR_IPV4 ? ip4(bytes)
                                           : ethernet(bytes, 0);
    sxr_packet p = {.data = bytes, .length = size, .total = size, .protocol = protocol};
    p.local = one_in(16);
    while (one_in(3))
        damage(&p);
    return p;
}

static void state_length(sxr_packet *p) {
    if (p->protocol == SXR_IPV6 && p->length >= SXR_IP6_SIZE)
        sxr_put16(p->data + SXR_IP6_LENGTH, p->total - SXR_IP6_SIZE);
}

/* A chained packet has bytes past `length`, which the core never sees and so need not exist. */
void damage(sxr_packet *p) {
    uint32_t at = below(p->length);
    if (p->length == 0)
        return;
    switch (below(8)) {
    case 0: /* cut short */
        p->total = p->length = at;
        break;
    case 1: /* cut short by a sender that says so */
        p->total = p->length = at;
        state_length(p);
        break;
    case 2: /* chained at any byte */
        p->length = at;
        break;
    case 3: /* long and chained */
        p->total += ONE_OF(1, 1500, 9000, 65535 - SXR_MIN(p->total, 65535));
        state_length(p);
        break;
    case 4: /* padded */
        p->total += below(20);
        break;
    default:
        p->data[at] = any_bytes(1);
    }
}
