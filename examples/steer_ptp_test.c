/* Runs steer_ptp.c as it is, on the test library's PTP clock. */
#undef NDEBUG
#define main steer_ptp
#include "steer_ptp.c"
#undef main
#include <assert.h>

int main(void) {
    int clock;
    struct adjtimex_offset offset;
    must(adjtimex_simulation_start(INT64_C(1800000000000000000), 5));
    must(adjtimex_simulation_set_oscillator("/dev/ptp0", -80));
    must(adjtimex_set_tai(ADJTIMEX_CLOCK_SYSTEM, 37));
    assert(steer_ptp(3, (char *[]){"steer_ptp", "/dev/ptp0", "600"}) == 0);
    must(adjtimex_clock_from_fd(open("/dev/ptp0", O_RDONLY), &clock));
    must(adjtimex_clock_offset(clock, &offset));
    assert(llabs(offset.ahead_ns - INT64_C(37000000000)) < 10);
}
