/* The rare changes to a buffer's shape. */
#include "nodes.h"

void sixrail_commit_chain(vlib_main_t *vm, vlib_buffer_t *b, const sxr_packet *p) {
    sixrail_commit(b, p);
    if (!(b->flags & VLIB_BUFFER_NEXT_PRESENT))
        return;
    u32 left = p->total - p->length;
    b->total_length_not_including_first_buffer = left;
    b->flags |= VLIB_BUFFER_TOTAL_LENGTH_VALID;
    vlib_buffer_t *last = b;
    while (left && last->flags & VLIB_BUFFER_NEXT_PRESENT) {
        last = vlib_get_buffer(vm, last->next_buffer);
        /* Clones share their tail, so a clone keeps any padding that starts there. */
        if (last->ref_count > 1) {
            vlib_buffer_length_in_chain_slow_path(vm, b);
            return;
        }
        if (last->current_length > left)
            last->current_length = left;
        left -= last->current_length;
    }
    if (last->flags & VLIB_BUFFER_NEXT_PRESENT) {
        last->flags &= ~VLIB_BUFFER_NEXT_PRESENT;
        vlib_buffer_free_one(vm, last->next_buffer);
    }
}

/* Moves the last bytes of the first buffer into a new second one. */
static bool spill(vlib_main_t *vm, vlib_buffer_t *b, u32 bytes) {
    u32 index, total = vlib_buffer_length_in_chain(vm, b);
    if (!vlib_buffer_alloc(vm, &index, 1))
        return false;
    vlib_buffer_t *tail = vlib_get_buffer(vm, index);
    b->current_length -= bytes;
    tail->current_data = 0;
    tail->current_length = bytes;
    memcpy(tail->data, vlib_buffer_get_tail(b), bytes);
    tail->flags = b->flags & VLIB_BUFFER_NEXT_PRESENT;
    tail->next_buffer = b->next_buffer;
    b->next_buffer = index;
    b->flags |= VLIB_BUFFER_NEXT_PRESENT | VLIB_BUFFER_TOTAL_LENGTH_VALID;
    b->total_length_not_including_first_buffer = total - b->current_length;
    return true;
}

/* The headers stay together in the first buffer, as the nodes after this one expect. */
bool sixrail_make_room(vlib_main_t *vm, vlib_buffer_t *b, u32 bytes) {
    i32 start = (i32)bytes - VLIB_BUFFER_PRE_DATA_SIZE;
    i32 excess = start + b->current_length - (i32)vlib_buffer_get_default_data_size(vm);
    if (excess > 0 && (excess > b->current_length - SXR_MAX_HEADER || !spill(vm, b, excess)))
        return false;
    memmove(b->data + start, vlib_buffer_get_current(b), b->current_length);
    b->current_data = start;
    return true;
}
