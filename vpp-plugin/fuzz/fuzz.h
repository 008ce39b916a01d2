/* A fuzzer for the core. It is the host of two nodes, and reads its input as a series of choices:
 * which step comes next, and each field of a packet or a change. Any bytes are a valid input.
 *
 * Every input runs twice, and both runs must say the same of every packet. The first takes the
 * long way through the core on one thread, and some of its allocations fail. The second takes the
 * short cut where there is one, as a shared node, and leaves out each change that was refused. */
#ifndef FUZZ_H
#define FUZZ_H

#include "../core/endpoint.h"
#include "../core/group.h"
#include "../core/headend.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define MILLISECOND (1000 * SXR_MICROSECOND)

/* Few of each, so that choices often meet. */
enum {
    HOSTS = 2,
    THREADS = 2,
    SIDS = 8,
    POLICIES = 4,
    FLOWS = 3,
    CHANNELS = 3
};
enum {
    MONITORS = 3,
    GROUPS = 2,
    POLICERS = 6
};

typedef struct {
    sxr_sid core;
    sxr_channel *channels[CHANNELS];
} local_sid;

/* Monitor i follows policy i. An object that is not configured is zeroed. */
typedef struct {
    sxr_node node;
    sxr_limiter limiter;
    local_sid sids[SIDS];
    sxr_labels *labels;
    sxr_policy policies[POLICIES], group_policies[GROUPS];
    sxr_flow flows[FLOWS];
    /* The packets that each flow's order has been given and has not given back. */
    uint32_t held[FLOWS];
    sxr_channel channels[CHANNELS], *channel_list[CHANNELS];
    sxr_monitor monitors[MONITORS];
    sxr_group groups[GROUPS];
    sxr_policer policers[POLICERS];
} host;

extern host hosts[HOSTS];
extern sxr_clock present;

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* input.c. A choice is 0 once the input is spent, and 0 is always the usual case. */
void start_run(const uint8_t *data, size_t size, bool second);
bool is_second_run(void);
bool is_spent(void);
uint32_t below(uint32_t n);
uint64_t any_bytes(unsigned n);
bool one_in(uint32_t n);
#define ONE_OF(...) ((const uint64_t[]){__VA_ARGS__}[below(COUNT(((uint64_t[]){__VA_ARGS__})))])
/* Mostly `usual`, and at times any number of its size. */
#define MOSTLY(usual) (one_in(24) ? (__typeof__(usual))any_bytes(sizeof(usual)) : (usual))

_Noreturn void fail(const char *file, int line, const char *claim);
#define CHECK(claim) ((claim) ? (void)0 : fail(__FILE__, __LINE__, #claim))

/* Notes a result in the first run, and checks it in the second. */
void agree(uint64_t result);
void agree_on_packet(const sxr_packet *p);

/* Makes a change of configuration, and gives whether it was accepted. The call makes no choice. */
#define ACCEPTED(call) (begin_change() && end_change(call))
bool begin_change(void);
bool end_change(sxr_error error);

/* memory.c. Allocation number `nth` from now fails; with 0, none does. */
void fail_allocation(unsigned nth);
unsigned allocations_in_use(void);

/* packets.c: the addresses, and packets that are nearly right. */
sxr_address sid_address(unsigned host_number, unsigned sid, uint32_t argument);
sxr_address path_segment_of(unsigned host_number, unsigned policy);
sxr_address some_sid(unsigned host_number);
sxr_address some_path_segment(unsigned host_number);
/* The host that an address belongs to, or NULL. */
host *host_of(const uint8_t *address);
/* The packet's bytes last until the next call. */
sxr_packet some_packet(uint8_t protocol, unsigned to_host);
void damage(sxr_packet *p);

/* config.c */
void change_something(host *h);
/* Gives each node two monitored paths to the other, and keeps what is in no way of that. */
void set_sound_paths(uint32_t check_interval);
void remove_everything(host *h);

/* host.c */
void receive(host *h, const sxr_packet *p);
void enter_policy(host *h, sxr_policy *policy, const sxr_packet *p);
void expire_order(host *h, unsigned flow, sxr_time now);
/* Stops after `most` packets, as a host with a full frame does. */
void run_timers(host *h, unsigned most);

/* wire.c: the packets that are on their way to a SID. */
void send_packet(const host *from, const sxr_packet *p);
/* Delivers one, which may be out of turn, damaged, doubled or lost. */
void deliver_badly(void);
void deliver_all(void);
void empty_wire(void);

/* A copy of a packet in memory of exactly its size, so that the sanitizer sees each stray byte. */
typedef struct {
    sxr_packet p;
    uint8_t *start, *end;
} buffer;
buffer copy_of(const sxr_packet *p, uint32_t headroom);

/* checks.c */
void check_verdict(const buffer *b, sxr_verdict verdict);
void check_lengths(const sxr_packet *p);
void check_short_cut(sxr_policy *policy, const sxr_packet *p);
void check_host(host *h);

#endif
