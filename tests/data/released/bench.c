/* usage: bench CASE   What only the test library has: its seal, its devices, and its ways to make trouble. */
#include "check.h"
#include <adjtimex.h>
#include <fcntl.h>
#include <linux/ptp_clock.h>
#include <linux/rtc.h>
#include <math.h>
#include <pthread.h>
#include <sys/ioctl.h>
#include <sys/timerfd.h>

static const int64_t second = 1000000000, start = 1800000000 * (int64_t)1000000000;

static int64_t now(clockid_t clock) {
    struct timespec time;
    CHECK(clock_gettime(clock, &time) == 0);
    return time.tv_sec * second + time.tv_nsec;
}

static int64_t true_time(void) {
    int64_t time_ns;
    CHECK(adjtimex_simulation_true_time(&time_ns) == 0);
    return time_ns;
}

/* It prints what it reads, for a comparison of two runs. */
static void reads(void) {
    const int64_t uptime = now(CLOCK_MONOTONIC), raw = now(CLOCK_MONOTONIC_RAW);
    CHECK(adjtimex_simulation_set_oscillator(NULL, 20) == 0 && adjtimex_set_rate(0, 100) == 0 && adjtimex_set_tai(0, 37) == 0);
    CHECK(adjtimex_simulation_advance(1000 * second) == 0 && true_time() == start + 1000 * second);
    CHECK(now(CLOCK_MONOTONIC_RAW) - raw == 1000 * second + 20000000);
    CHECK(llabs(now(CLOCK_MONOTONIC) - uptime - 1000 * second - 120002000) < 1000);
    CHECK(now(CLOCK_REALTIME) - start == now(CLOCK_MONOTONIC) - uptime && now(CLOCK_TAI) == now(CLOCK_REALTIME) + 37 * second);
    CHECK(now(CLOCK_BOOTTIME) == now(CLOCK_MONOTONIC) && now(CLOCK_MONOTONIC_COARSE) == now(CLOCK_MONOTONIC));
    CHECK(now(CLOCK_REALTIME_COARSE) == now(CLOCK_REALTIME) && time(NULL) == 1800001000);
    CHECK(sleep(86400) == 0);
    printf("%lld %lld %lld\n", (long long)now(CLOCK_REALTIME), (long long)now(CLOCK_MONOTONIC), (long long)true_time());
    const int64_t before_a_restart = now(CLOCK_MONOTONIC);
    CHECK(adjtimex_simulation_start(0, 0) == 0 && now(CLOCK_REALTIME) == 0 && now(CLOCK_MONOTONIC) >= before_a_restart);
}

static void *sleep_an_hour(void *unused) {
    CHECK(sleep(3600) == 0);
    return unused;
}

static void advance(void) {
    uint64_t ticks;
    pthread_t sleeper;
    int fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK);
    CHECK(timerfd_settime(fd, 0, &(struct itimerspec){{1, 0}, {1, 0}}, NULL) == 0 && adjtimex_simulation_advance(10 * second) == 0);
    CHECK(read(fd, &ticks, sizeof ticks) == sizeof ticks && ticks == 10 && close(fd) == 0);
    /* This thread never waits, so only its `advance` can end the other's sleep. */
    CHECK(pthread_create(&sleeper, NULL, sleep_an_hour, NULL) == 0);
    while (pthread_tryjoin_np(sleeper, NULL) != 0)
        CHECK(adjtimex_simulation_advance(second) == 0 && sched_yield() == 0);
}

static void failures(void) {
    struct timex request = {.modes = ADJ_FREQUENCY, .freq = 65536}, look = {0};
    int rtc = open("/dev/rtc0", O_RDONLY);
    CHECK(adjtimex_simulation_fail(EIO, 3) == 0);
    FAILS(adjtimex(&request), EIO);
    CHECK(adjtimex(&look) >= 0 && look.freq == 0);
    FAILS(clock_settime(CLOCK_REALTIME, &(struct timespec){1900000000, 0}), EIO);
    FAILS(ioctl(rtc, RTC_SET_TIME, &(struct rtc_time){.tm_mday = 1, .tm_year = 130}), EIO);
    CHECK(now(CLOCK_REALTIME) == start && adjtimex(&request) >= 0 && request.freq == 65536);
    FAILS(adjtimex_simulation_fail(-1, 1), EINVAL);
    FAILS(adjtimex_simulation_set_oscillator("/dev/ptp1", 1), ENODEV);
    FAILS(adjtimex_simulation_set_oscillator("/dev/ptp0", NAN), EINVAL);
}

static void rtc(void) {
    struct rtc_time time;
    int fd = open("/dev/rtc", O_RDONLY);
    FAILS(open("/dev/rtc0", O_RDONLY), EBUSY);
    CHECK(adjtimex_simulation_set_oscillator("/dev/rtc0", -100) == 0 && sleep(100000) == 0 && ioctl(fd, RTC_RD_TIME, &time) == 0);
    /* 1800099990 s is 2027-01-16 11:46:30, a Saturday. */
    CHECK(time.tm_year == 127 && time.tm_mday == 16 && time.tm_hour == 11 && time.tm_min == 46 && time.tm_sec == 30 && time.tm_wday == 6);
    time.tm_mday = 32;
    FAILS(ioctl(fd, RTC_SET_TIME, &time), EINVAL);
    FAILS(ioctl(fd, RTC_RD_TIME, NULL), EFAULT);
    CHECK(close(fd) == 0);

    struct adjtimex_rtc *handle;
    struct adjtimex_adjfile file = {0};
    struct adjtimex_rtc_setting setting;
    struct adjtimex_estimate estimate;
    struct adjtimex_edge edge;
    double trim;
    CHECK(adjtimex_rtc_open(NULL, &handle) == 0 && adjtimex_rtc_set(handle, &file, &setting) == 0);
    CHECK(adjtimex_rtc_edge(handle, &edge) == 0 && llabs(edge.rtc_s * second - edge.system_ns) < 1000000);
    CHECK(adjtimex_rtc_set_trim(handle, 60, &trim) == 0 && trim == 60);
    CHECK(adjtimex_rtc_measure_rate(handle, 0.5, 600 * second, &estimate) == 0 && fabs(estimate.rate_ppm + 40) < 0.5);
    CHECK(adjtimex_adjfile_write("adjtime", &file) == 0 && access("adjtime", F_OK) == 0);
    adjtimex_rtc_close(handle);
}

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

static void *try_the_real_clocks(void *unused) {
    FAILS(syscall(SYS_clock_settime, CLOCK_REALTIME, &(struct timespec){1900000000, 0}), EPERM);
    FAILS(syscall(SYS_adjtimex, &(struct timex){.modes = ADJ_FREQUENCY}), EPERM);
    /* The filter knows a clock's requests on any descriptor, so it needs no device to show that. */
    FAILS(syscall(SYS_ioctl, -1, RTC_SET_TIME, NULL), EPERM);
    FAILS(syscall(SYS_ioctl, -1, PTP_PEROUT_REQUEST, NULL), EPERM);
    FAILS(syscall(SYS_ioctl, -1, RTC_RD_TIME, NULL), EBADF);
    CHECK(system("! env -u LD_PRELOAD date -s @1900000000 >/dev/null 2>&1") == 0);
    return unused;
}

static void seal(void) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, try_the_real_clocks, NULL) == 0 && pthread_join(thread, NULL) == 0);
    CHECK(adjtimex_configure("ADJTIMEX_DRY_RUN", "0") == 0 && time(NULL) != start / second);
    try_the_real_clocks(NULL);
    FAILS(adjtimex_step(0, second), EPERM);
}

int main(int count, char **arguments) {
    const struct test_case cases[] = {CASE(reads), CASE(advance), CASE(failures), CASE(rtc), CASE(ptp), CASE(seal)};
    if (adjtimex_simulation_start(start, 0) != 0) {
        fprintf(stderr, "%s\n", adjtimex_last_error());
        return 1;
    }
    return run_case(cases, COUNT(cases), count == 2 ? arguments[1] : "");
}
