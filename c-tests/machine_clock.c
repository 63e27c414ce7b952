/* usage: machine_clock [CASE]   With the test library: the system clock, failures on request, and the sandbox. */
#include "machine.h"
#include <linux/ptp_clock.h>
#include <linux/rtc.h>
#include <pthread.h>
#include <sys/timerfd.h>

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

static void count_record(const char *record, void *count) { *(int *)count += record != NULL; }

static void setters(void) {
    int writes = 0;
    CHECK(adjtimex_set_time(0, start + 123) == 0 && state().time_ns == start + 123 && adjtimex_change_status(0, STA_PLL, 0) == 0);
    FAILS(adjtimex_set_time(0, -1), EINVAL);
    CHECK(adjtimex_set_log_callback(count_record, &writes) == 0 && adjtimex_set_synchronized(0, 2 * ms, 1) == 0 && writes == 1);
    CHECK(state().status == STA_PLL && state().maxerror_ns == 2 * ms && state().esterror_ns == 1000);
    FAILS(adjtimex_set_synchronized(0, 16 * second, 0), EINVAL);
    CHECK(adjtimex_configure("ADJTIMEX_STRICT", "1") == 0);
    FAILS(adjtimex(&(struct timex){.modes = ADJ_FREQUENCY, .freq = 600 << 16}), EINVAL);
    CHECK(strstr(adjtimex_last_error(), "refused, since freq 600 ppm"));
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

static void sandbox(void) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, try_the_real_clocks, NULL) == 0 && pthread_join(thread, NULL) == 0);
    CHECK(adjtimex_configure("ADJTIMEX_DRY_RUN", "0") == 0 && time(NULL) != start / second);
    try_the_real_clocks(NULL);
    FAILS(adjtimex_step(0, second), EPERM);
}

MACHINE_CASES(CASE(reads), CASE(advance), CASE(failures), CASE(setters), CASE(sandbox))
