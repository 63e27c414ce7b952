/* Two days of daemon.c, in which the oscillator changes and a write fails. */
#undef NDEBUG
#include "daemon.h"
#include <adjtimex.h>
#include <assert.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

static int64_t true_ns(void) {
    int64_t time_ns = 0;
    adjtimex_simulation_true_time(&time_ns);
    return time_ns;
}

static void run_a_day(int expected_failures) {
    struct adjtimex_state state;
    assert(keep_time(true_ns, 5400) == expected_failures);
    assert(adjtimex_read(ADJTIMEX_CLOCK_SYSTEM, &state) == 0 && llabs(state.time_ns - true_ns()) < 2000);
    printf("rate %.1f ppm\n", state.rate_ppm);
}

int main(void) {
    assert(adjtimex_simulation_start(INT64_C(1800000000000000000), 37.5) == 0);
    run_a_day(0);
    assert(adjtimex_simulation_set_oscillator(NULL, -12) == 0 && adjtimex_simulation_fail(EPERM, 1) == 0);
    run_a_day(1);
}
