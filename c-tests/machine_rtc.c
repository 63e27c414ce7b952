/* usage: machine_rtc [CASE]   With the test library: the simulated RTC. */
#include "machine.h"
#include <linux/rtc.h>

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

static void rules(void) {
    struct adjtimex_rtc *rtc = rtc_that_is(0);
    struct adjtimex_adjfile file = {0};
    struct adjtimex_rtc_setting setting;
    struct adjtimex_rtc_restored restored;
    struct timeval time;
    struct timezone zone;
    /* Without rules, a test can use any date. This one is in 2051. */
    CHECK(adjtimex_set_time(0, 2556144000 * second) == 0 && adjtimex_rtc_set(rtc, &file, &setting) == 0);
    CHECK(adjtimex_rtc_restore(rtc, "/dev/null", 0, &restored) == 0 && restored.was_set);
    FAILS(adjtimex_rtc_set_rules(rtc, 4), EINVAL);
    CHECK(adjtimex_rtc_set_rules(rtc, ADJTIMEX_RTC_CHECK_DATE | ADJTIMEX_RTC_TELL_ZONE) == 0);
    FAILS(adjtimex_rtc_set(rtc, &(struct adjtimex_adjfile){0}, &setting), ERANGE);
    CHECK(setenv("TZ", "EST5", 1) == 0);
    FAILS(adjtimex_rtc_restore(rtc, "/dev/null", 0, &restored), ERANGE);
    CHECK(gettimeofday(&time, &zone) == 0 && zone.tz_minuteswest == 300 && llabs(time.tv_sec - 2556144000) < 60);
    CHECK(adjtimex_rtc_restore(rtc, "/dev/null", 1, &restored) == 0 && restored.other_time_ns == 0);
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

MACHINE_CASES(CASE(rtc), CASE(restore), CASE(rules), CASE(calibrate))
