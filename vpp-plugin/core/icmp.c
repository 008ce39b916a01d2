#include "icmp.h"

#include "oam.h"

enum {
    ICMP_SIZE = 8,
    ICMP_CHECKSUM = 2,
    ICMP_VALUE = 4,

    ICMP6_UNREACHABLE = 1,
    ICMP6_TOO_BIG = 2,
    ICMP6_TIME_EXCEEDED = 3,
    ICMP6_PARAMETER_PROBLEM = 4,
    ICMP6_REDIRECT = 137,

    ICMP4_ECHO_REPLY = 0,
    ICMP4_UNREACHABLE = 3,
    ICMP4_ECHO_REQUEST = 8,
    ICMP4_TIME_EXCEEDED = 11,
    ICMP4_MAX_SIZE = 576,
};

static bool is_sender6(const uint8_t *address) {
    return address[0] != 0xff && !sxr_is_unspecified(address);
}

/* Looks through the extension headers, whatever they hold. */
static bool is_error6(const sxr_packet *p) {
    uint8_t protocol = p->data[SXR_IP6_NEXT];
    for (uint32_t at = SXR_IP6_SIZE; at + 2 <= p->length;) {
        const uint8_t *header = p->data + at;
        if (protocol == SXR_ICMP6)
            return header[0] < SXR_ICMP6_ECHO_REQUEST || header[0] == ICMP6_REDIRECT;
        if (!sxr_is_extension(protocol))
            break;
        protocol = header[0];
        at += sxr_extension_size(header);
    }
    return false;
}

static bool may_answer6(const sxr_packet *p, sxr_verdict verdict) {
    return is_sender6(p->data + SXR_IP6_SOURCE) && !is_error6(p) &&
           (p->data[SXR_IP6_DESTINATION] != 0xff || verdict.reason == SXR_DROP_TOO_BIG);
}

static bool may_answer4(const sxr_packet *p) {
    const uint8_t *d = p->data;
    uint32_t at = sxr_ip4_header_size(d);
    uint8_t network = d[SXR_IP4_SOURCE];
    if (network == 0 || network == 127 || network >= 224 || d[SXR_IP4_DESTINATION] >= 224 ||
        sxr_get16(d + SXR_IP4_FRAGMENT) & 0x1fff)
        return false;
    return d[SXR_IP4_PROTOCOL] != SXR_ICMP4 ||
           (at < p->length && (d[at] == ICMP4_ECHO_REQUEST || d[at] == ICMP4_ECHO_REPLY));
}

bool sxr_icmp_allowed(sxr_limiter *limiter, const sxr_packet *p, sxr_verdict verdict,
                      sxr_time now) {
    bool may = p->protocol == SXR_IPV6 ? may_answer6(p, verdict)
                                       : p->protocol == SXR_IPV4 && may_answer4(p);
    bool too_big = verdict.reason == SXR_DROP_TOO_BIG;
    return may && sxr_allow(limiter, too_big ? SXR_LIMIT_TOO_BIG : SXR_LIMIT_ERROR, now);
}

static uint16_t type_and_code6(uint8_t reason) {
    switch (reason) {
    case SXR_DROP_HOP_LIMIT:
        return ICMP6_TIME_EXCEEDED << 8;
    case SXR_DROP_TOO_BIG:
        return ICMP6_TOO_BIG << 8;
    case SXR_DROP_UDP_PROBE:
        return ICMP6_UNREACHABLE << 8 | 4; /* port unreachable */
    case SXR_DROP_UPPER_LAYER:
        return ICMP6_PARAMETER_PROBLEM << 8 | 4; /* SR upper-layer header error */
    default:
        return ICMP6_PARAMETER_PROBLEM << 8; /* erroneous header field */
    }
}

/* Writes the message with as much of the packet as fits `room`, and returns its size. */
static uint32_t quote(uint8_t *icmp, uint32_t room, uint16_t type_and_code, uint32_t value,
                      const sxr_packet *p) {
    uint32_t quoted = SXR_MIN(p->length, room - ICMP_SIZE);
    sxr_put32(icmp, (uint32_t)type_and_code << 16);
    sxr_put32(icmp + ICMP_VALUE, value);
    memcpy(icmp + ICMP_SIZE, p->data, quoted);
    return ICMP_SIZE + quoted;
}

static uint32_t error6(uint8_t *out, const sxr_packet *p, sxr_verdict v, const uint8_t *source) {
    uint8_t *icmp = out + SXR_IP6_SIZE;
    uint32_t size =
        quote(icmp, SXR_ICMP_MAX_SIZE - SXR_IP6_SIZE, type_and_code6(v.reason), v.value, p);
    /* A probe has reached its target, and the answer says so by its source. */
    if (v.reason == SXR_DROP_UDP_PROBE)
        source = p->data + SXR_IP6_DESTINATION;
    sxr_put32(out, 6u << 28);
    sxr_put32(out + SXR_IP6_LENGTH, size << 16 | SXR_ICMP6 << 8 | SXR_HOP_LIMIT);
    memcpy(out + SXR_IP6_SOURCE, source, 16);
    memcpy(out + SXR_IP6_DESTINATION, p->data + SXR_IP6_SOURCE, 16);
    sxr_put16(icmp + ICMP_CHECKSUM,
              sxr_checksum(sxr_sum(size + SXR_ICMP6, out + SXR_IP6_SOURCE, 32 + size)));
    return SXR_IP6_SIZE + size;
}

static uint32_t error4(uint8_t *out, const sxr_packet *p, sxr_verdict v, const uint8_t *source) {
    uint8_t *icmp = out + SXR_IP4_SIZE;
    uint16_t type_and_code = v.reason == SXR_DROP_TOO_BIG
                                 ? ICMP4_UNREACHABLE << 8 | 4 /* fragmentation needed */
                                 : ICMP4_TIME_EXCEEDED << 8;
    uint32_t size = quote(icmp, ICMP4_MAX_SIZE - SXR_IP4_SIZE, type_and_code, v.value, p);
    sxr_put16(icmp + ICMP_CHECKSUM, sxr_checksum(sxr_sum(0, icmp, size)));
    sxr_put32(out, 0x45c00000 | (SXR_IP4_SIZE + size));
    sxr_put32(out + 4, 0x4000); /* no ID, so Don't Fragment */
    sxr_put32(out + SXR_IP4_TTL, SXR_HOP_LIMIT << 24 | SXR_ICMP4 << 16);
    memcpy(out + SXR_IP4_SOURCE, source, 4);
    memcpy(out + SXR_IP4_DESTINATION, p->data + SXR_IP4_SOURCE, 4);
    sxr_put16(out + SXR_IP4_CHECKSUM, sxr_checksum(sxr_sum(0, out, SXR_IP4_SIZE)));
    return SXR_IP4_SIZE + size;
}

uint32_t sxr_icmp_error(uint8_t out[SXR_ICMP_MAX_SIZE], const sxr_packet *p, sxr_verdict verdict,
                        const uint8_t *source) {
    return (p->protocol == SXR_IPV6 ? error6 : error4)(out, p, verdict, source);
}

/* The destination is the final segment, so swapping the addresses leaves the checksum right. */
static sxr_verdict echo(sxr_packet *p, uint32_t at) {
    uint8_t request[SXR_IP6_SIZE];
    memcpy(request, p->data, sizeof request);
    sxr_pull(p, at - SXR_IP6_SIZE);
    uint8_t *d = p->data, *icmp = d + SXR_IP6_SIZE;
    sxr_put32(d, sxr_get32(request) & 0xffc00000); /* the version and the DSCP */
    sxr_put32(d + SXR_IP6_LENGTH, (p->total - SXR_IP6_SIZE) << 16 | SXR_ICMP6 << 8 | SXR_HOP_LIMIT);
    memcpy(d + SXR_IP6_SOURCE, request + SXR_IP6_DESTINATION, 16);
    memcpy(d + SXR_IP6_DESTINATION, request + SXR_IP6_SOURCE, 16);
    sxr_rewrite16(icmp, SXR_ICMP6_ECHO_REPLY << 8, icmp + ICMP_CHECKSUM);
    p->local = true;
    return sxr_go(SXR_REPLY);
}

static sxr_verdict too_big(sxr_packet *p, uint32_t at) {
    uint32_t size = p->total - at;
    if (p->length != p->total || size < ICMP_SIZE + SXR_IP6_SIZE)
        return sxr_drop(SXR_DROP_TRUNCATED);
    uint64_t pseudo_header = sxr_sum(size + SXR_ICMP6, p->data + SXR_IP6_SOURCE, 32);
    if (sxr_checksum(sxr_sum(pseudo_header, p->data + at, size)))
        return sxr_drop(SXR_DROP_BAD_PAYLOAD);
    uint32_t mtu = sxr_get32(p->data + at + ICMP_VALUE);
    sxr_pull(p, at + ICMP_SIZE);
    return (sxr_verdict){.action = SXR_LEARN_MTU, .value = mtu};
}

sxr_verdict sxr_upper_layer(sxr_packet *p, sxr_headers h) {
    uint32_t at = h.next.at;
    switch (h.protocol) {
    case SXR_ICMP6:
        if (at + ICMP_SIZE > p->length)
            return sxr_drop(SXR_DROP_TRUNCATED);
        if (p->data[at] == SXR_ICMP6_ECHO_REQUEST && is_sender6(p->data + SXR_IP6_SOURCE))
            return echo(p, at);
        if (sxr_answers_probe(p, at))
            return sxr_punt(SXR_PUNT_ANSWER);
        return p->data[at] == ICMP6_TOO_BIG ? too_big(p, at) : sxr_drop(SXR_DROP_UPPER_LAYER);
    case SXR_UDP:
        return sxr_refuse(SXR_DROP_UDP_PROBE, 0);
    case SXR_FRAGMENT:
        return sxr_drop(SXR_DROP_FRAGMENT);
    case SXR_NO_NEXT_HEADER:
        return sxr_drop(SXR_DROP_UPPER_LAYER);
    default:
        return sxr_refuse(SXR_DROP_UPPER_LAYER, at);
    }
}

sxr_verdict sxr_for_host(sxr_packet *p) {
    sxr_headers h;
    if (!sxr_fit_ip6(p) || sxr_failed(sxr_parse(p, &h)))
        return sxr_go(SXR_LOOKUP);
    if (p->data[SXR_IP6_NEXT] == SXR_ACH6_PAYLOAD)
        return sxr_punt(SXR_PUNT_CHANNEL);
    if (h.protocol != SXR_ICMP6 || h.next.at + ICMP_SIZE > p->length)
        return sxr_go(SXR_LOOKUP);
    if (sxr_answers_probe(p, h.next.at))
        return sxr_punt(SXR_PUNT_ANSWER);
    sxr_verdict verdict =
        p->data[h.next.at] == ICMP6_TOO_BIG ? too_big(p, h.next.at) : sxr_go(SXR_LOOKUP);
    return sxr_failed(verdict) ? sxr_go(SXR_LOOKUP) : verdict;
}

bool sxr_unwrap_for_host(sxr_packet *p) {
    sxr_headers h;
    if (!sxr_fit_ip6(p) || sxr_failed(sxr_parse(p, &h)) || !h.spent.at ||
        (h.protocol != SXR_ICMP6 && h.protocol != SXR_UDP && h.protocol != SXR_TCP))
        return false;
    sxr_remove(p, h.spent);
    return true;
}
