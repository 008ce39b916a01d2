#include "counters.h"

static const struct {
    const char *name, *text;
} counters[SXR_COUNTERS] = {
#define SXR_COUNTER(id, name, text) {#name, text},
    SXR_DROPS(SXR_COUNTER) SXR_EVENTS(SXR_COUNTER)
#undef SXR_COUNTER
};

const char *sxr_counter_name(sxr_counter counter) {
    return counters[counter].name;
}

const char *sxr_counter_text(sxr_counter counter) {
    return counters[counter].text;
}
