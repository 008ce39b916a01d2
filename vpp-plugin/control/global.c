/* The node's settings: the source address, the locators and the blocks that the edge guards. */
#include "control.h"

/* The internal SIDs of the source address and the locators. */
static u32 *installed;

static sxr_sid as_sid(const u8 *address, u8 length, sxr_behaviour behaviour, bool silent) {
    sxr_sid sid = {
        .prefix_length = length, .behaviour = behaviour, .flavours = silent ? SXR_SILENT : 0};
    memcpy(&sid.address, address, sizeof sid.address);
    return sid;
}

static sixrail_result check_blocks(const vl_api_ip6_prefix_t *blocks, u32 n) {
    if (n > SXR_MAX_BLOCKS / 2)
        return SIXRAIL_REFUSE(LIMIT_EXCEEDED, "the list is past the limit \"prefixes\" of 16");
    for (u32 i = 0; i < n; i++) {
        sxr_sid sid = as_sid(blocks[i].address, blocks[i].len, SXR_LOCATOR, false);
        SIXRAIL_TRY(sixrail_checked(sxr_sid_check(&sid)));
        if (blocks[i].len == 128)
            return SIXRAIL_REFUSE(INVALID_VALUE, "a locator or block has no room for SIDs");
        for (u32 j = 0; j < i; j++)
            if (!memcmp(blocks + i, blocks + j, sizeof *blocks))
                return SIXRAIL_REFUSE(INVALID_VALUE, "a locator or block is listed twice");
    }
    return SIXRAIL_OK;
}

static void install(sxr_sid sid) {
    u32 index = SIXRAIL_NONE;
    if (!sixrail_internal_sid_set(&index, &sid, 0, SIXRAIL_NONE).code)
        vec_add1(installed, index);
}

static void guard(const vl_api_ip6_prefix_t *blocks, u32 n) {
    sxr_node *node = &sixrail_main.node;
    for (u32 i = 0; i < n; i++) {
        sxr_prefix *block = node->blocks + node->n_blocks++;
        memcpy(&block->address, blocks[i].address, sizeof block->address);
        block->length = blocks[i].len;
    }
}

/* No packet moves while the old entries give way to the new ones. */
static void apply(const vl_api_sixrail_global_t *c) {
    sixrail_main_t *sm = &sixrail_main;
    u32 *index;
    vec_foreach (index, installed)
        sixrail_sid_remove(*index);
    vec_reset_length(installed);
    if (!sxr_is_unspecified(c->source))
        install(as_sid(c->source, 128, SXR_SOURCE, false));
    for (u32 i = 0; i < c->n_locators; i++)
        install(as_sid(c->locators[i].address, c->locators[i].len, SXR_LOCATOR, c->drop_unknown));
    sm->node.n_blocks = 0;
    guard(c->locators, c->n_locators);
    guard(c->sid_blocks, c->n_sid_blocks);
    sm->global = *c;
    sixrail_policies_refresh();
}

sixrail_result sixrail_global_set(const vl_api_sixrail_global_t *config) {
    sixrail_main_t *sm = &sixrail_main;
    sxr_sid source = as_sid(config->source, 128, SXR_SOURCE, false);
    if (sm->has_global && sm->global.owner != config->owner)
        return SIXRAIL_NOT_OWNER;
    if (!sxr_is_unspecified(config->source))
        SIXRAIL_TRY(sixrail_checked(sxr_sid_check(&source)));
    SIXRAIL_TRY(check_blocks(config->locators, config->n_locators));
    SIXRAIL_TRY(check_blocks(config->sid_blocks, config->n_sid_blocks));
    apply(config);
    sm->has_global = true;
    return SIXRAIL_OK;
}

sixrail_result sixrail_global_del(u32 owner) {
    sixrail_main_t *sm = &sixrail_main;
    if (!sm->has_global)
        return SIXRAIL_REFUSE(NO_SUCH_ENTRY, "there are no settings");
    if (sm->global.owner != owner)
        return SIXRAIL_NOT_OWNER;
    apply(&(vl_api_sixrail_global_t){0});
    sm->has_global = false;
    return SIXRAIL_OK;
}

sixrail_result sixrail_oam_set(u32 copy_rate) {
    if (copy_rate > SXR_MAX_COPY_RATE)
        return SIXRAIL_REFUSE(INVALID_VALUE, "the rate is over 100000");
    sixrail_main.node.copy_rate = copy_rate;
    return SIXRAIL_OK;
}
