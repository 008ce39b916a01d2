/* Notes, which clients keep about what they made in VPP. */
#include "control.h"

#define KEY_SIZE sizeof sixrail_notes->key

sixrail_note *sixrail_notes;
static sixrail_index by_key;

sixrail_result sixrail_note_set(u32 owner, u8 *key, const u8 *value, u16 length) {
    SIXRAIL_TRY(sixrail_check_name(key, KEY_SIZE));
    u32 index = sixrail_index_get(&by_key, key, KEY_SIZE);
    sixrail_note *note = index == SIXRAIL_NONE ? NULL : sixrail_notes + index;
    if (note && note->owner != owner)
        return SIXRAIL_NOT_OWNER;
    if (length == 0) {
        if (note) {
            sxr_free(note->value);
            sixrail_index_remove(&by_key, key, KEY_SIZE);
            pool_put(sixrail_notes, note);
        }
        return SIXRAIL_OK;
    }
    SIXRAIL_TRY(sixrail_check_room());
    u8 *copy = sxr_alloc(length);
    if (!copy)
        return SIXRAIL_NO_MEMORY;
    if (!note) {
        pool_get_zero(sixrail_notes, note);
        note->owner = owner;
        memcpy(note->key, key, KEY_SIZE);
        sixrail_index_put(&by_key, key, KEY_SIZE, note - sixrail_notes);
    }
    sxr_free(note->value);
    note->value = memcpy(copy, value, length);
    note->length = length;
    return SIXRAIL_OK;
}
