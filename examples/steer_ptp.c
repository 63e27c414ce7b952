/* usage: steer_ptp DEVICE SECONDS   Steers a PTP clock to TAI by the system clock, and prints how far it is off then. */
#include <adjtimex.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static void must(int result) {
    if (result != 0) {
        fprintf(stderr, "%s\n", adjtimex_last_error());
        exit(1);
    }
}

static double within(double limit, double ppm) { return ppm > limit ? limit : ppm < -limit ? -limit : ppm; }

int main(int count, char **arguments) {
    int fd = count == 3 ? open(arguments[1], O_RDWR) : -1, clock;
    if (fd < 0) {
        fprintf(stderr, "usage: steer_ptp DEVICE SECONDS, with a device that can be written\n");
        return 2;
    }
    struct adjtimex_state system, device;
    struct adjtimex_offset offset;
    double limit_ppm;
    must(adjtimex_clock_from_fd(fd, &clock));
    must(adjtimex_rate_limit(clock, &limit_ppm));
    must(adjtimex_read(ADJTIMEX_CLOCK_SYSTEM, &system));
    must(adjtimex_read(clock, &device));
    const int64_t wanted_ns = system.tai_s * INT64_C(1000000000);

    must(adjtimex_clock_offset(clock, &offset));
    must(adjtimex_step(clock, wanted_ns - offset.ahead_ns));
    double drift_ppm = device.rate_ppm, error_us = 0;
    for (int second = atoi(arguments[2]); second > 0; second--) {
        sleep(1);
        must(adjtimex_clock_offset(clock, &offset));
        error_us = (double)(offset.ahead_ns - wanted_ns) / 1000;
        drift_ppm = within(limit_ppm, drift_ppm - 0.3 * error_us);
        must(adjtimex_set_rate(clock, within(limit_ppm, drift_ppm - 0.7 * error_us)));
    }
    printf("%.3f us off, at %.3f ppm\n", error_us, drift_ppm);
    return 0;
}
