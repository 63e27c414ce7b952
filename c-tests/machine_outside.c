/* What happens to a test's machine from outside, and its statistics. Expected values are plain arithmetic. */
#include "machine.h"
#include <linux/rtc.h>
#include <poll.h>
#include <sys/timerfd.h>

static struct adjtimex_statistics statistics(int reset) {
    struct adjtimex_statistics found;
    CHECK(adjtimex_simulation_statistics(reset, &found) == 0);
    return found;
}

static int armed(clockid_t clock, int flags, int64_t at) {
    int fd = timerfd_create(clock, TFD_NONBLOCK);
    CHECK(timerfd_settime(fd, flags, &(struct itimerspec){.it_value = {at / second, at % second}}, NULL) == 0);
    return fd;
}

static void a_ramp(void) {
    CHECK(adjtimex_simulation_set_oscillator(NULL, 10) == 0 && adjtimex_simulation_advance(day) == 0);
    struct adjtimex_statistics found = statistics(1);
    /* The rms of a ramp is its height over the root of 3. */
    CHECK(found.simulated_ns == day && found.offset_ns == 864 * ms && found.max_offset_ns == 864 * ms);
    CHECK(llabs(found.rms_offset_ns - 498830633) <= 2 && found.rate_error_ppm == 10 && found.writes == 0);
    found = statistics(0);
    CHECK(found.simulated_ns == 0 && found.rms_offset_ns == 864 * ms);
    FAILS(adjtimex_simulation_statistics(0, NULL), EFAULT);
}

/* The slew ends after 200 s, in the middle of one advance, and the slow oscillator then takes the clock back. */
static void a_peak_between_calls(void) {
    CHECK(adjtimex_simulation_set_oscillator(NULL, -100) == 0 && adjtimex_slew(0, 100 * ms, NULL) == 0);
    CHECK(adjtimex_simulation_advance(1000 * second) == 0);
    CHECK(llabs(statistics(0).max_offset_ns - 80 * ms) < ms && llabs(statistics(0).offset_ns) < ms);
}

static void steps_and_shifts(void) {
    int watcher = armed(CLOCK_REALTIME, TFD_TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET, start + day);
    CHECK(adjtimex_simulation_shift(NULL, -5 * second) == 0 && now(CLOCK_REALTIME) == start - 5 * second);
    FAILS(read(watcher, &(uint64_t){0}, 8), ECANCELED);
    CHECK(true_time() == start && statistics(0).steps == 0 && statistics(0).writes == 0);
    CHECK(adjtimex(&(struct timex){.modes = ADJ_SETOFFSET}) >= 0 && adjtimex_step(0, 12 * second) == 0);
    CHECK(adjtimex_step(0, -7 * second) == 0);
    struct adjtimex_statistics found = statistics(0);
    CHECK(found.steps == 2 && found.writes >= 3 && found.max_offset_ns == 7 * second && found.offset_ns == 0);
    CHECK(adjtimex_simulation_statistics(1, NULL) == 0 && statistics(0).max_offset_ns == 0 && statistics(0).steps == 0);
    FAILS(adjtimex_simulation_shift(NULL, -2 * start), ERANGE);
    FAILS(adjtimex_simulation_shift("/dev/rtc7", 1), ENODEV);
    CHECK(now(CLOCK_REALTIME) == start);
}

static void shifted_devices(void) {
    struct rtc_time shown;
    int rtc = open("/dev/rtc0", O_RDONLY), ptp = open("/dev/ptp0", O_RDONLY);
    CHECK(adjtimex_simulation_shift("/dev/rtc0", 7 * second) == 0 && adjtimex_simulation_shift("/dev/ptp0", -3) == 0);
    CHECK(ioctl(rtc, RTC_RD_TIME, &shown) == 0 && shown.tm_sec == 7);
    CHECK(now(~(unsigned)ptp << 3 | 3) == start - 3 && now(CLOCK_REALTIME) == start && true_time() == start);
}

static void a_suspend(void) {
    int64_t monotonic = now(CLOCK_MONOTONIC), boottime = now(CLOCK_BOOTTIME), raw = now(CLOCK_MONOTONIC_RAW);
    int by_uptime = armed(CLOCK_MONOTONIC, 0, second), by_boottime = armed(CLOCK_BOOTTIME, 0, second);
    int by_date = armed(CLOCK_REALTIME, TFD_TIMER_ABSTIME, start + second);
    int watcher = armed(CLOCK_REALTIME, TFD_TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET, start + 9 * day);
    CHECK(adjtimex_set_synchronized(0, ms, ms) == 0 && adjtimex_simulation_suspend(day) == 0);
    CHECK(now(CLOCK_REALTIME) == start + day && true_time() == start + day && now(CLOCK_BOOTTIME) == boottime + day);
    CHECK(now(CLOCK_MONOTONIC) == monotonic && now(CLOCK_MONOTONIC_RAW) == raw && state().maxerror_ns == ms);
    uint64_t ticks;
    CHECK(read(by_boottime, &ticks, 8) == 8 && read(by_date, &ticks, 8) == 8);
    FAILS(read(by_uptime, &ticks, 8), EAGAIN);
    FAILS(read(watcher, &ticks, 8), ECANCELED);
    CHECK(poll(&(struct pollfd){by_uptime, POLLIN, 0}, 1, -1) == 1 && true_time() == start + day + second);
    CHECK(statistics(0).steps == 0 && statistics(0).max_offset_ns == 0);
    FAILS(adjtimex_simulation_suspend(-1), EINVAL);
}

static struct adjtimex_statistics after_a_day_of_wander(uint64_t seed, int parts) {
    CHECK(adjtimex_simulation_start(start, 0) == 0 && adjtimex_simulation_set_wander(2, seed) == 0);
    for (int part = 0; part < parts; part++)
        CHECK(adjtimex_simulation_advance(day / parts) == 0);
    return statistics(0);
}

static void wander(void) {
    enum { WALKS = 100 };
    double squares = 0;
    for (int seed = 0; seed < WALKS; seed++) {
        double ppm = after_a_day_of_wander(seed, 1).rate_error_ppm;
        squares += ppm * ppm;
    }
    /* The variance is 4. That of 100 samples is within this range in 99 of 100 cases. */
    CHECK(squares / WALKS > 2.7 && squares / WALKS < 5.6);
    CHECK(after_a_day_of_wander(7, 1).offset_ns == after_a_day_of_wander(7, 675).offset_ns);
    for (int64_t end = now(CLOCK_MONOTONIC), round = 0; round < 100; round++)
        CHECK(sleep(7) == 0 && llabs(now(CLOCK_MONOTONIC) - (end += 7 * second)) <= round + 1);
    FAILS(adjtimex_simulation_set_wander(-1, 0), EINVAL);
    FAILS(adjtimex_simulation_set_wander(NAN, 0), EINVAL);
}

MACHINE_CASES(CASE(a_ramp), CASE(a_peak_between_calls), CASE(steps_and_shifts), CASE(shifted_devices), CASE(a_suspend),
              CASE(wander))
