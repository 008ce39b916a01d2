/* Makes sure that VPP's clock keeps time, since every timeout of the plugin rests on it.
 *
 * On a processor that does not state its frequency, each of VPP's threads counts cycles for one
 * millisecond. One that is held up just then gets a rate that can be thousands of times too low,
 * and VPP rejects any later measurement that differs by more than 1%. */
#include <math.h>

#include "control.h"

#define TOLERANCE 0.005
#define INTERVAL_NS 5000000
#define TRIES 16

typedef struct {
    u64 cycles;
    f64 seconds;
} instant;

static f64 true_rate;

/* Reads both clocks at the same moment: the tightest of several tries was not interrupted. */
static instant read_clocks(void) {
    instant best = {0};
    u64 tightest = ~0ULL;
    for (u32 i = 0; i < TRIES; i++) {
        struct timespec now;
        u64 before = clib_cpu_time_now();
        clock_gettime(CLOCK_MONOTONIC, &now);
        u64 took = clib_cpu_time_now() - before;
        if (took < tightest) {
            tightest = took;
            best = (instant){before + took / 2, now.tv_sec + 1e-9 * now.tv_nsec};
        }
    }
    return best;
}

static f64 measure_rate(void) {
    instant start = read_clocks();
    struct timespec left = {.tv_nsec = INTERVAL_NS};
    while (nanosleep(&left, &left))
        ;
    instant end = read_clocks();
    return (end.cycles - start.cycles) / (end.seconds - start.seconds);
}

/* The thread's time goes on from where it is, so that no time that VPP has noted lies ahead. */
static clib_error_t *sixrail_clock_correct(vlib_main_t *vm) {
    clib_time_t *c = &vm->clib_time;
    if (fabs(c->clocks_per_second / true_rate - 1) <= TOLERANCE)
        return NULL;
    clib_warning("thread %u has mismeasured its clock as %.0f Hz; corrected to %.0f Hz",
                 vm->thread_index, c->clocks_per_second, true_rate);
    f64 now = clib_time_now(c);
    u32 verify_every = c->log2_clocks_per_frequency_verify - c->log2_clocks_per_second;
    c->clocks_per_second = true_rate;
    c->seconds_per_clock = 1 / true_rate;
    c->log2_clocks_per_second = min_log2_u64(true_rate);
    c->log2_clocks_per_frequency_verify = c->log2_clocks_per_second + verify_every;
    c->total_cpu_time = now * true_rate + 1;
    c->last_verify_cpu_time = c->last_cpu_time = clib_cpu_time_now();
    c->init_cpu_time = c->last_cpu_time - c->total_cpu_time;
    c->last_verify_reference_time = unix_time_now();
    c->init_reference_time = c->last_verify_reference_time - now;
    return NULL;
}

VLIB_WORKER_INIT_FUNCTION(sixrail_clock_correct);

static clib_error_t *sixrail_clock_init(vlib_main_t *vm) {
    true_rate = measure_rate();
    return sixrail_clock_correct(vm);
}

VLIB_INIT_FUNCTION(sixrail_clock_init);
