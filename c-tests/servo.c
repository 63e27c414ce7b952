/* The code under test. It knows only libc's ntp_adjtime(), and nothing of libadjtimex. */
#include "servo.h"
#include <sys/timex.h>

static double within_the_kernels_limit(double ppm) { return ppm > 500 ? 500 : ppm < -500 ? -500 : ppm; }

int servo_update(struct servo *servo, int64_t ahead_ns, double interval_s) {
    const double proportional = 0.2, integral = 0.02;
    double error_ppm = (double)ahead_ns / 1000 / interval_s;
    servo->drift_ppm = within_the_kernels_limit(servo->drift_ppm - integral * error_ppm);
    double ppm = within_the_kernels_limit(servo->drift_ppm - proportional * error_ppm);
    struct timex request = {.modes = MOD_FREQUENCY, .freq = (long)(ppm * 65536)};
    return ntp_adjtime(&request) < 0 ? -1 : 0;
}
