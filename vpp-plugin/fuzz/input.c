/* The input as choices, and the record by which its two runs are compared. */
#include <sanitizer/common_interface_defs.h>
#include <stdio.h>
#include <stdlib.h>

#include "fuzz.h"

static const uint8_t *next, *end;
static bool second_run;

static uint64_t *record;
static size_t n_recorded, n_compared, room;

void start_run(const uint8_t *data, size_t size, bool second) {
    next = data;
    end = data + size;
    second_run = second;
    n_compared = 0;
    if (!second)
        n_recorded = 0;
}

bool is_second_run(void) {
    return second_run;
}

bool is_spent(void) {
    return next == end;
}

uint64_t any_bytes(unsigned n) {
    uint64_t value = 0;
    for (; n; n--)
        value = value << 8 | (is_spent() ? 0 : *next++);
    return value;
}

uint32_t below(uint32_t n) {
    return n > 1 ? any_bytes(n > 1 << 16 ? 4 : n > 1 << 8 ? 2 : 1) % n : 0;
}

bool one_in(uint32_t n) {
    return below(n) == n - 1;
}

void fail(const char *file, int line, const char *claim) {
    fprintf(stderr, "%s:%d: in run %d, this does not hold: %s\n", file, line, 1 + second_run,
            claim);
    __sanitizer_print_stack_trace();
    abort();
}

void agree(uint64_t result) {
    if (second_run) {
        CHECK(n_compared < n_recorded && record[n_compared++] == result);
        return;
    }
    if (n_recorded == room)
        CHECK(record = realloc(record, (room += 1 << 16) * sizeof *record));
    record[n_recorded++] = result;
}

void agree_on_packet(const sxr_packet *p) {
    uint64_t digest = sxr_mix(p->length, p->total), last = 0;
    uint32_t at = 0;
    for (; at + 8 <= p->length; at += 8)
        digest = sxr_mix(digest, sxr_raw64(p->data + at));
    memcpy(&last, p->data + at, p->length - at);
    agree(sxr_mix(digest, last));
    agree(p->protocol | p->local << 8 | p->reserved << 9 | p->srh_flags << 16 |
          (uint64_t)p->number << 32);
}

bool begin_change(void) {
    if (!second_run)
        return true;
    CHECK(n_compared < n_recorded);
    bool accepted = record[n_compared];
    n_compared += !accepted;
    return accepted;
}

bool end_change(sxr_error error) {
    agree(!error);
    return !error;
}
