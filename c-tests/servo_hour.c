/* Steers a clock whose oscillator is 37.5 ppm fast for an hour, and prints its rate every ten minutes.
 * usage: servo_hour real|simulated servo|pll     The first runs servo.c, the second the kernel's own. */
#include "check.h"
#include "servo.c"
#include <adjtimex.h>

static const int64_t second = 1000000000, start = 1800000000 * second + second / 4;
static const double oscillator_ppm = 37.5;
enum { INTERVAL_S = 15 };

static int64_t read_ns(clockid_t clock) {
    struct timespec t;
    CHECK(clock_gettime(clock, &t) == 0);
    return t.tv_sec * second + t.tv_nsec;
}

/* The true time is defined so that the kernel's oscillator is just as fast as the simulated one. */
static int64_t really_ahead(int64_t raw_at_start, int64_t elapsed) {
    int64_t true_ns;
    while ((true_ns = (int64_t)((double)(read_ns(CLOCK_MONOTONIC_RAW) - raw_at_start) / (1 + oscillator_ppm / 1e6))) < elapsed)
        /* An idle kernel stops its tick, and then changes a rate late. */
        usleep(20000);
    return read_ns(CLOCK_REALTIME) - (start + true_ns);
}

static int64_t simulated_ahead(int64_t elapsed) {
    struct adjtimex_state state;
    CHECK(adjtimex_simulation_advance(INTERVAL_S * second) == 0 && adjtimex_read(CLOCK_REALTIME, &state) == 0);
    return state.time_ns - (start + elapsed);
}

int main(int count, char **arguments) {
    CHECK(count == 3 && in_guest());
    bool is_real = strcmp(arguments[1], "real") == 0;
    bool uses_pll = strcmp(arguments[2], "pll") == 0;
    const int64_t first_shown = start + 5000000;
    if (is_real)
        CHECK(clock_settime(CLOCK_REALTIME, &(struct timespec){first_shown / second, first_shown % second}) == 0);
    else
        CHECK(adjtimex_simulation_start(first_shown, oscillator_ppm) == 0);
    int64_t raw_at_start = read_ns(CLOCK_MONOTONIC_RAW);

    struct servo servo = {0};
    for (int elapsed_s = INTERVAL_S; elapsed_s <= 3600; elapsed_s += INTERVAL_S) {
        int64_t ahead = is_real ? really_ahead(raw_at_start, elapsed_s * second) : simulated_ahead(elapsed_s * second);
        struct timex request = {.modes = ADJ_STATUS | ADJ_NANO | ADJ_OFFSET, .status = STA_PLL, .offset = -ahead};
        CHECK(uses_pll ? ntp_adjtime(&request) >= 0 : servo_update(&servo, ahead, INTERVAL_S) == 0);
        struct adjtimex_state state;
        CHECK(adjtimex_read(CLOCK_REALTIME, &state) == 0);
        if (elapsed_s % 600 == 0)
            printf("%.4f\n", state.rate_ppm);
    }
}
