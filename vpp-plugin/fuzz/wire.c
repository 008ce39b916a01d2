/* The network between the nodes. Packets for other addresses leave it. */
#include <stdlib.h>

#include "fuzz.h"

#define WIRE_ROOM 32
/* Segments and policies can make a loop, and copies can multiply in it. */
#define MOST_DELIVERIES 96

static buffer wire[WIRE_ROOM];
static unsigned n_waiting;

buffer copy_of(const sxr_packet *p, uint32_t headroom) {
    buffer b = {.p = *p, .start = malloc(headroom + p->length)};
    CHECK(b.start);
    b.p.data = memcpy(b.start + headroom, p->data, p->length);
    b.p.thread = is_second_run() ? p->total % THREADS : 0;
    b.end = b.p.data + p->length;
    return b;
}

void send_packet(const host *from, const sxr_packet *p) {
    agree_on_packet(p);
    const host *to = p->protocol == SXR_IPV6 ? host_of(p->data + SXR_IP6_DESTINATION) : NULL;
    if (!to || n_waiting == WIRE_ROOM || sxr_out_of_hops(p))
        return;
    sxr_packet sent = {p->data,
                       p->length,
                       p->total,
                       SXR_IPV6,
                       .local = p->local && to == from,
                       .reserved = p->reserved && to == from};
    wire[n_waiting] = copy_of(&sent, 0);
    sxr_take_hop(&wire[n_waiting++].p);
}

static buffer take(unsigned i) {
    buffer b = wire[i];
    memmove(wire + i, wire + i + 1, (--n_waiting - i) * sizeof *wire);
    return b;
}

void deliver_badly(void) {
    if (n_waiting == 0)
        return;
    buffer b = take(below(n_waiting));
    host *to = host_of(b.p.data + SXR_IP6_DESTINATION);
    for (unsigned copies = ONE_OF(1, 1, 2, 0); copies; copies--) {
        while (one_in(2))
            damage(&b.p);
        receive(to, &b.p);
    }
    free(b.start);
}

void deliver_all(void) {
    for (unsigned n = 0; n_waiting && n < MOST_DELIVERIES; n++) {
        buffer b = take(0);
        receive(host_of(b.p.data + SXR_IP6_DESTINATION), &b.p);
        free(b.start);
    }
}

void empty_wire(void) {
    while (n_waiting)
        free(take(n_waiting - 1).start);
}
