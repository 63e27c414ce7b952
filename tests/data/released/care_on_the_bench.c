/* usage: care_on_the_bench CASE   The RTC's cycle and the calls for whole jobs, with the test library. */
#include "check.h"
#include <adjtimex.h>
#include <fcntl.h>
#include <linux/ptp_clock.h>
#include <math.h>
#include <stdarg.h>
#include <sys/ioctl.h>

static const int64_t ms = 1000000, second = 1000 * ms, day = 86400 * second, start = 1800000000 * second;

static struct adjtimex_state state(void) {
    struct adjtimex_state now;
    CHECK(adjtimex_read(0, &now) == 0);
    return now;
}

static int64_t true_time(void) {
    int64_t time_ns;
    CHECK(adjtimex_simulation_true_time(&time_ns) == 0);
    return time_ns;
}

static struct adjtimex_rtc *rtc_that_is(double ppm) {
    struct adjtimex_rtc *rtc;
    CHECK(adjtimex_simulation_set_oscillator("/dev/rtc0", ppm) == 0 && adjtimex_rtc_open(NULL, &rtc) == 0);
    return rtc;
}

static void restore(void) {
    /* The trim reaches 500 ppm, so the file must hold the rest. */
    const double known = -558;
    struct adjtimex_rtc *rtc = rtc_that_is(known);
    struct adjtimex_rtc_calibration done;
    struct adjtimex_rtc_restored restored;
    CHECK(adjtimex_rtc_calibrate(rtc, "adjtime", &known, NULL, NULL, &done) == 0 && done.is_drift_noted && done.left_ppm < -57);
    CHECK(sleep(86400) == 0 && adjtimex_set_time(0, 86500 * second) == 0);
    const int64_t began = true_time();
    CHECK(adjtimex_rtc_restore(rtc, "adjtime", 0, &restored) == 0 && restored.was_set && true_time() - began < 2500 * ms);
    /* A trim of 485 ppm on a crystal that is 558 ppm slow falls short by their product. */
    CHECK(llabs(state().time_ns - true_time()) < 30 * ms);

    CHECK(adjtimex_step(0, 5 * second) == 0 && adjtimex_set_synchronized(0, ms, ms) == 0);
    CHECK(adjtimex_rtc_restore(rtc, "adjtime", 0, &restored) == 0 && !restored.was_set);
    CHECK(adjtimex_rtc_restore(rtc, "adjtime", 1, &restored) == 0 && llabs(restored.step_ns + 5 * second) < 2 * ms);

    CHECK(adjtimex_adjfile_write("adjtime", &(struct adjtimex_adjfile){.last_adjustment_s = 1900000000}) == 0);
    FAILS(adjtimex_rtc_restore(rtc, "adjtime", 0, &restored), ERANGE);
    CHECK(adjtimex_configure("ADJTIMEX_MAX_STEP", "1s") == 0);
    FAILS(adjtimex_rtc_restore(rtc, "adjtime", 1, &restored), EPERM);
}

static int cancel_in_the_second(const struct adjtimex_rtc_progress *progress, void *calls) {
    ++*(int *)calls;
    return progress->measurement == 2;
}

static void calibrate(void) {
    struct adjtimex_rtc *rtc = rtc_that_is(40);
    struct adjtimex_rtc_calibration done;
    double trim;
    int calls = 0;
    FAILS(adjtimex_rtc_calibrate(rtc, "adjtime", NULL, NULL, NULL, &done), EINVAL);
    CHECK(adjtimex_set_synchronized(0, ms, ms) == 0);
    FAILS(adjtimex_rtc_calibrate(rtc, "adjtime", NULL, cancel_in_the_second, &calls, &done), ECANCELED);
    CHECK(calls > 50 && adjtimex_rtc_trim(rtc, &trim) == 0 && trim == 0);
    /* The clock is marked synchronized, so a kernel would set the RTC meanwhile. */
    CHECK(adjtimex_rtc_calibrate(rtc, "adjtime", NULL, NULL, NULL, &done) == 0 && fabs(done.trim_ppm + 40) < 1);
    CHECK(!done.is_drift_noted && access("adjtime", F_OK) != 0);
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

/* Lets the next midnight pass, and gives the seconds by which the clock has leapt. */
static int64_t leap_at_midnight(void) {
    const int64_t before = state().time_ns - true_time();
    CHECK(adjtimex_simulation_advance(day - state().time_ns % day + 3 * second) == 0);
    return (state().time_ns - true_time() - before) / second;
}

static void leaps(void) {
    for (unsigned pll = 0; pll <= STA_PLL; pll++) {
        CHECK(adjtimex_change_status(0, pll, 0) == 0 && adjtimex_set_leap(0, ADJTIMEX_LEAP_INSERT) == 0 && sleep(2) == 0);
        CHECK(adjtimex_step(0, ms) == 0 && adjtimex_set_leap(0, ADJTIMEX_LEAP_INSERT) == 0 && leap_at_midnight() == -1);
        CHECK(adjtimex_simulation_advance(day - 8 * second) == 0 && adjtimex_set_leap(0, ADJTIMEX_LEAP_DELETE) == 0);
        CHECK(leap_at_midnight() == 1 && (state().status & STA_PLL) == pll);
    }
    CHECK(adjtimex_simulation_advance(day - state().time_ns % day - 500 * ms) == 0);
    FAILS(adjtimex_set_leap(0, ADJTIMEX_LEAP_INSERT), EINVAL);
}

static void leap_list(void) {
    struct adjtimex_leap_list list;
    CHECK(adjtimex_set_time(0, 1483228799 * second) == 0 && adjtimex_leap_list_read(getenv("LEAP_LIST"), &list) == 0);
    CHECK(list.tai_s == 36 && list.next_leap == ADJTIMEX_LEAP_INSERT && list.next_leap_ns == 1483228800 * second);
    CHECK(sleep(1) == 0 && adjtimex_leap_list_read(getenv("LEAP_LIST"), &list) == 0);
    CHECK(list.tai_s == 37 && list.next_leap == ADJTIMEX_LEAP_NONE && list.expires_ns == 1782604800 * second);
    FAILS(adjtimex_leap_list_read("missing", &list), ENOENT);
}

int main(int count, char **arguments) {
    const struct test_case cases[] = {CASE(restore), CASE(calibrate), CASE(offsets_and_limits), CASE(setters), CASE(leaps), CASE(leap_list)};
    CHECK(adjtimex_simulation_start(start, 0) == 0);
    return run_case(cases, COUNT(cases), count == 2 ? arguments[1] : "");
}
