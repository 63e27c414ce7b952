/* usage: machine_ptp [CASE]   With the test library: the simulated PTP clock. */
#include "machine.h"
#include <linux/ptp_clock.h>
#include <stdarg.h>

static int64_t stamp(struct ptp_clock_time time) { return time.sec * second + time.nsec; }

static void ptp(void) {
    int fd = open("/dev/ptp0", O_RDWR), clock, read_only;
    struct ptp_clock_caps capabilities;
    struct ptp_sys_offset plain = {.n_samples = 2};
    struct ptp_sys_offset_extended extended = {.n_samples = 2};
    struct ptp_sys_offset_precise precise = {0};
    CHECK(adjtimex_clock_from_fd(dup(fd), &clock) == 0 && adjtimex_clock_from_fd(open("/dev/ptp0", O_RDONLY), &read_only) == 0);
    CHECK(adjtimex_simulation_set_oscillator("/dev/ptp0", 10) == 0 && adjtimex_step(clock, 5) == 0 && sleep(100) == 0);
    const int64_t lead = 1000005;
    CHECK(now(clock) - now(CLOCK_REALTIME) == lead && now(read_only) == now(clock));
    CHECK(ioctl(fd, PTP_SYS_OFFSET, &plain) == 0 && stamp(plain.ts[3]) - stamp(plain.ts[4]) == lead);
    CHECK(ioctl(fd, PTP_SYS_OFFSET_EXTENDED, &extended) == 0 && stamp(extended.ts[1][1]) - stamp(extended.ts[1][0]) == lead);
    CHECK(ioctl(fd, PTP_SYS_OFFSET_PRECISE, &precise) == 0 && stamp(precise.device) - stamp(precise.sys_realtime) == lead);
    CHECK(adjtimex_set_rate(clock, -10) == 0 && sleep(100) == 0 && llabs(now(clock) - now(CLOCK_REALTIME) - lead) <= 11);
    CHECK(ioctl(fd, PTP_CLOCK_GETCAPS, &capabilities) == 0);
    FAILS(clock_adjtime(clock, &(struct timex){.modes = ADJ_FREQUENCY, .freq = (capabilities.max_adj + 1000L) / 1000 * 65536}), ERANGE);
    FAILS(clock_settime(read_only, &(struct timespec){5, 0}), EACCES);
    CHECK(clock_settime(clock, &(struct timespec){5, 0}) == 0 && now(clock) == 5 * second);
    plain.n_samples = PTP_MAX_SAMPLES + 1;
    FAILS(ioctl(fd, PTP_SYS_OFFSET, &plain), EINVAL);
}

/* The best so many of the PTP clock's ioctls fail. */
static int hidden_ioctls;

int ioctl(int fd, unsigned long request, ...) {
    const unsigned long best_first[] = {PTP_SYS_OFFSET_PRECISE, PTP_SYS_OFFSET_EXTENDED, PTP_SYS_OFFSET};
    for (int i = 0; i < hidden_ioctls; i++)
        if (request == best_first[i])
            return errno = EOPNOTSUPP, -1;
    va_list rest;
    va_start(rest, request);
    int result = ((int (*)(int, unsigned long, ...))dlsym(RTLD_NEXT, "ioctl"))(fd, request, va_arg(rest, void *));
    va_end(rest);
    return result;
}

static void offsets_and_limits(void) {
    struct adjtimex_offset offset;
    double limit;
    int ptp;
    CHECK(adjtimex_clock_from_fd(open("/dev/ptp0", O_RDWR), &ptp) == 0 && adjtimex_set_time(ptp, start + 37 * second + 3) == 0);
    for (hidden_ioctls = 0; hidden_ioctls <= 3; hidden_ioctls++) {
        CHECK(adjtimex_clock_offset(ptp, &offset) == 0 && offset.ahead_ns == 37 * second + 3 && offset.system_ns == start);
        CHECK(offset.method == ADJTIMEX_OFFSET_CROSS_TIMESTAMP + hidden_ioctls);
    }
    hidden_ioctls = 0;
    FAILS(adjtimex_clock_offset(0, &offset), EINVAL);
    const int clocks[] = {ptp, 0};
    for (size_t i = 0; i < COUNT(clocks); i++) {
        CHECK(adjtimex_rate_limit(clocks[i], &limit) == 0 && adjtimex_set_rate(clocks[i], limit) == 0);
        CHECK(adjtimex_set_rate(clocks[i], -limit) == 0 && adjtimex_set_rate(clocks[i], limit + 0.002) == -1);
    }
    CHECK(limit == 100500);
}

MACHINE_CASES(CASE(ptp), CASE(offsets_and_limits))
