/* A unit test for servo.c: an hour on a simulated clock, without root and in a millisecond or two. */
#include "servo.h"
#include <adjtimex.h>
#include <stdio.h>
#include <stdlib.h>

static void must(int result) {
    if (result != 0) {
        fprintf(stderr, "%s\n", adjtimex_last_error());
        exit(1);
    }
}

int main(void) {
    const int64_t second = 1000000000;
    int64_t true_time = 1800000000 * second;
    struct servo servo = {0};
    struct adjtimex_state state;

    /* The clock begins 5 ms ahead, and its oscillator is 37.5 ppm fast. */
    must(adjtimex_simulation_start(true_time + 5000000, 37.5));
    for (int elapsed = 0; elapsed < 3600; elapsed += 16) {
        must(adjtimex_simulation_advance(16 * second));
        true_time += 16 * second;
        must(adjtimex_read(ADJTIMEX_CLOCK_SYSTEM, &state));
        must(servo_update(&servo, state.time_ns - true_time, 16));
    }

    long long error_us = llabs(state.time_ns - true_time) / 1000;
    printf("rate %.1f ppm, error %lld us\n", state.rate_ppm, error_us);
    return error_us < 10 ? 0 : 1;
}
