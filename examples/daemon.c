/* The code under test: a time daemon's loop. It knows only libc. */
#include "daemon.h"
#include <sys/timex.h>
#include <time.h>
#include <unistd.h>

int keep_time(int64_t (*reference_ns)(void), int rounds) {
    const double interval_s = 16, proportional = 0.2, integral = 0.02;
    static double drift_ppm;
    int failures = 0;
    while (rounds-- > 0) {
        struct timespec now;
        sleep(interval_s);
        clock_gettime(CLOCK_REALTIME, &now);
        double error_ppm = (now.tv_sec * INT64_C(1000000000) + now.tv_nsec - reference_ns()) / 1000.0 / interval_s;
        drift_ppm -= integral * error_ppm;
        struct timex request = {.modes = MOD_FREQUENCY, .freq = (drift_ppm - proportional * error_ppm) * 65536};
        failures += ntp_adjtime(&request) < 0;
    }
    return failures;
}
