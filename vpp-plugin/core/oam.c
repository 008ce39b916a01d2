#include "oam.h"

#include "icmp.h"

bool sxr_is_marked(const sxr_sid *sid, const sxr_packet *p) {
    sxr_headers h;
    if (sid->behaviour >= SXR_LOCATOR || p->length < SXR_IP6_SIZE || sxr_failed(sxr_parse(p, &h)))
        return false;
    uint32_t srh = h.active ? h.next.at : h.spent.at;
    return srh && p->data[srh + SXR_SRH_FLAGS] & SXR_O_FLAG;
}

bool sxr_answers_probe(const sxr_packet *p, uint32_t at) {
    if (p->data[at] == SXR_ICMP6_ECHO_REPLY)
        return sxr_has_magic(p, at, SXR_PROBE_MAGIC);
    if (p->data[at] >= SXR_ICMP6_ECHO_REQUEST)
        return false;
    /* A binding SID on the way may have wrapped the probe in further headers. */
    uint8_t protocol = SXR_IPV6;
    for (at += 8; at + 8 <= p->length;) {
        const uint8_t *header = p->data + at;
        if (protocol == SXR_IPV6) {
            protocol = header[SXR_IP6_NEXT];
            at += SXR_IP6_SIZE;
        } else if (sxr_is_extension(protocol)) {
            protocol = header[0];
            at += sxr_extension_size(header);
        } else {
            return (protocol == SXR_ICMP6 || protocol == SXR_UDP) &&
                   sxr_has_magic(p, at, SXR_PROBE_MAGIC);
        }
    }
    return false;
}
