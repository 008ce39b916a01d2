/* Runs inputs that are made from seeds, in place of libFuzzer: replay FIRST LAST. */
#include <stdio.h>
#include <stdlib.h>

#include "fuzz.h"

#define INPUT_SIZE 8192

int main(int argc, char **argv) {
    if (argc != 3) {
        fputs("usage: replay FIRST-SEED LAST-SEED\n", stderr);
        return 2;
    }
    for (uint64_t seed = atol(argv[1]); seed <= (uint64_t)atol(argv[2]); seed++) {
        uint8_t input[INPUT_SIZE];
        for (unsigned at = 0; at < sizeof input; at += 8)
            sxr_put64(input + at, sxr_mix(sxr_mix(seed, at), 0));
        /* If the run fails, this is the last word. */
        printf("seed %lu\n", (unsigned long)seed);
        fflush(stdout);
        LLVMFuzzerTestOneInput(input, sizeof input);
    }
    return 0;
}
