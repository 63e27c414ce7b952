/* In the guest: steering a real PTP clock. */
#include "check.h"
#include <adjtimex.h>
#include <fcntl.h>

static const int64_t second = 1000000000;

int main(void) {
    struct adjtimex_state before, after;
    int clock, reader;
    CHECK(in_guest());
    CHECK(adjtimex_clock_from_fd(open("/dev/ptp0", O_RDWR), &clock) == 0 && adjtimex_read(clock, &before) == 0);
    CHECK(adjtimex_set_rate(clock, 1944) == 0 && adjtimex_step(clock, -100 * second - 1) == 0);
    CHECK(adjtimex_read(clock, &after) == 0 && after.rate_ppm == 1944);
    CHECK(llabs(after.time_ns - before.time_ns + 100 * second) < 5 * second);
    FAILS(adjtimex_set_rate(clock, 900000), ERANGE);
    FAILS(adjtimex_slew(clock, 1000, NULL), EOPNOTSUPP);
    FAILS(adjtimex_set_tai(clock, 37), EOPNOTSUPP);
    CHECK(adjtimex_clock_from_fd(open("/dev/ptp0", O_RDONLY), &reader) == 0);
    FAILS(adjtimex_set_rate(reader, 1), EACCES);
}
