/* For the benchmark: prints the real milliseconds that a day of one-second sleeps takes with the test library. */
#include "check.h"
#include <adjtimex.h>

static double real_ms(void) {
    struct timespec now;
    CHECK(IN_LIBC(clock_gettime, __clock_gettime64)(CLOCK_MONOTONIC, &now) == 0);
    return (double)now.tv_sec * 1e3 + (double)now.tv_nsec / 1e6;
}

int main(void) {
    double start = real_ms();
    CHECK(adjtimex_simulation_start(1800000000000000000, 37.5) == 0);
    for (int second = 0; second < 86400; second++)
        CHECK(sleep(1) == 0 && ntp_adjtime(&(struct timex){.modes = MOD_FREQUENCY, .freq = -second}) >= 0);
    CHECK(time(NULL) == 1800086400);
    printf("%.1f\n", real_ms() - start);
}
