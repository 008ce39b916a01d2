/* Finding objects by their keys. */
#include "control.h"

static u32 n_keys;

u32 sixrail_keys_in_use(void) {
    return n_keys;
}

u32 sixrail_index_get(sixrail_index *index, const void *key, u32 size) {
    if (!index->hash)
        index->hash = hash_create_mem(0, size, sizeof(uword));
    uword *value = hash_get_mem(index->hash, key);
    return value ? *value : SIXRAIL_NONE;
}

void sixrail_index_put(sixrail_index *index, const void *key, u32 size, u32 value) {
    if (sixrail_index_get(index, key, size) != SIXRAIL_NONE)
        return;
    hash_set_mem_alloc(&index->hash, key, value);
    n_keys++;
}

void sixrail_index_remove(sixrail_index *index, const void *key, u32 size) {
    if (sixrail_index_get(index, key, size) == SIXRAIL_NONE)
        return;
    hash_unset_mem_free(&index->hash, key);
    n_keys--;
}

sixrail_result sixrail_check_name(u8 *name, u32 size) {
    u32 length = strnlen((char *)name, size);
    if (length == 0 || length == size)
        return SIXRAIL_REFUSE(INVALID_VALUE, "the name is empty or has no end");
    for (u32 i = 0; i < length; i++)
        if (name[i] < ' ' || name[i] == 0x7f)
            return SIXRAIL_REFUSE(INVALID_VALUE, "the name has a control character");
    memset(name + length, 0, size - length);
    return SIXRAIL_OK;
}
