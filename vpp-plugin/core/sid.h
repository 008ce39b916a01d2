/* A local SID. The host keeps its tables, next hop and policy beside it. */
#ifndef SXR_SID_H
#define SXR_SID_H

#include "field.h"
#include "host.h"

/* The numbers are those of the plugin's binary API. The last two are the addresses that a node
 * answers for without their being SIDs. */
#define SXR_BEHAVIOURS(_)          \
    _(END, 1, "End")               \
    _(END_X, 2, "End.X")           \
    _(END_T, 3, "End.T")           \
    _(END_DX2, 4, "End.DX2")       \
    _(END_DX4, 5, "End.DX4")       \
    _(END_DX6, 6, "End.DX6")       \
    _(END_DT4, 7, "End.DT4")       \
    _(END_DT6, 8, "End.DT6")       \
    _(END_DT46, 9, "End.DT46")     \
    _(END_B6, 10, "End.B6.Encaps") \
    _(END_R, 11, "End.R")          \
    _(END_M, 12, "End.M")          \
    _(END_BXC, 13, "End.BXC")      \
    _(END_XCOPD, 14, "End.XCopd")  \
    _(END_COPC, 15, "End.Copc")    \
    _(LOCATOR, 254, "locator")     \
    _(SOURCE, 255, "source address")

typedef enum {
#define SXR_BEHAVIOUR(id, number, name) SXR_##id = number,
    SXR_BEHAVIOURS(SXR_BEHAVIOUR)
#undef SXR_BEHAVIOUR
} sxr_behaviour;

enum {
    SXR_PSP = 1,
    SXR_USP = 2,
    SXR_USD = 4,
    /* For a locator: no error for an unknown SID. */
    SXR_SILENT = 8,
    /* For End.BXC: route a packet that has no channel. */
    SXR_FALLBACK = 16,
};

typedef struct {
    sxr_address address;
    uint8_t prefix_length;
    uint8_t behaviour, flavours;
    /* If not 0, the flavour is NEXT-CSID and this is the locator block's length in bits. */
    uint8_t csid_block;
    /* For End.M. */
    sxr_field field;
    /* For End.DX2: a tag to push, or 0. */
    uint16_t vlan;
    /* For End.BXC and End.XCopd. They are the host's to allocate. */
    uint8_t n_channels;
    struct sxr_channel *const *channels;
    struct sxr_labels *labels;
} sxr_sid;

/* NULL for a number that is no behaviour. */
const char *sxr_behaviour_name(unsigned behaviour);

/* Only a SID that passes may be given packets. It does not look at `channels` or `labels`. */
sxr_error sxr_sid_check(const sxr_sid *sid);

#endif
