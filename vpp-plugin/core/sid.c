#include "channel.h"
#include "labels.h"

const char *sxr_behaviour_name(unsigned behaviour) {
    switch (behaviour) {
#define SXR_BEHAVIOUR(id, number, name) \
    case number:                        \
        return name;
        SXR_BEHAVIOURS(SXR_BEHAVIOUR)
#undef SXR_BEHAVIOUR
    }
    return NULL;
}

static unsigned flavours_of(unsigned behaviour) {
    if (behaviour == SXR_END || behaviour == SXR_END_X || behaviour == SXR_END_T)
        return SXR_PSP | SXR_USP | SXR_USD;
    if (behaviour == SXR_END_BXC)
        return SXR_PSP | SXR_USP | SXR_USD | SXR_FALLBACK;
    return behaviour == SXR_LOCATOR ? SXR_SILENT : 0;
}

sxr_error sxr_sid_check(const sxr_sid *sid) {
    const uint8_t *address = sid->address.bytes;
    if (!sxr_behaviour_name(sid->behaviour))
        return "the behaviour is unknown";
    if (sid->prefix_length < 8 || sid->prefix_length > 128)
        return "the prefix length is outside 8 to 128";
    if (!sxr_is_routable(address))
        return "the address cannot be routed";
    for (unsigned bit = sid->prefix_length; bit < 128; bit++)
        if (address[bit / 8] & 0x80 >> bit % 8)
            return "the address has bits set past its prefix length";
    if (sid->flavours & ~flavours_of(sid->behaviour))
        return "the behaviour does not have this flavour";
    if (sid->csid_block) {
        if (sid->behaviour != SXR_END && sid->behaviour != SXR_END_X)
            return "only End and End.X have NEXT-CSID";
        if (sid->csid_block % 8 || sid->prefix_length % 8 ||
            sid->csid_block >= sid->prefix_length || sid->prefix_length == 128)
            return "the block, the CSID and the argument must each be one or more whole bytes";
    }
    if (!sxr_field_valid(sid->field))
        return "the sequence field must have 8 to 28 bits within bits 64 to 127";
    if (sid->field.bits && (sid->behaviour != SXR_END_M || sid->field.offset < sid->prefix_length))
        return "a sequence field belongs in the argument of End.M";
    if (sid->vlan > 4094 || (sid->vlan && sid->behaviour != SXR_END_DX2))
        return "a VLAN tag is 1 to 4094 and belongs to End.DX2";
    if (sid->behaviour == SXR_END_BXC &&
        (sid->n_channels < 1 ||
         sid->n_channels > (sid->prefix_length > SXR_BXC_PREFIX ? 1 : SXR_MAX_SID_CHANNELS)))
        return "End.BXC lists one channel, or with a prefix length of 80 or less, up to 64";
    if ((sid->behaviour == SXR_END_XCOPD || sid->behaviour == SXR_END_COPC) &&
        sid->prefix_length > 128 - SXR_LABEL_BITS)
        return "a prefix length over 108 leaves no room for the label";
    return NULL;
}
