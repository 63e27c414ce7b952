/* In the guest, on mock_rtc.c with a crystal of +25 ppm, steps of 4340 ppb and a low battery: setting and trimming. */
#include "check.h"
#include <adjtimex.h>
#include <fcntl.h>
#include <math.h>

static const int64_t ms = 1000000, second = 1000 * ms;

static void sharing(struct adjtimex_rtc *rtc) {
    FAILS(open("/dev/rtc0", O_RDONLY), EBUSY);
    CHECK(adjtimex_rtc_share(rtc) == 0);
    int battery;
    CHECK(adjtimex_rtc_battery(rtc, &battery) == 0 && battery == ADJTIMEX_BATTERY_LOW);
    CHECK(close(open("/dev/rtc0", O_RDONLY)) == 0);
}

static void setting(struct adjtimex_rtc *rtc) {
    struct adjtimex_adjfile file = {.drift_s_per_day = 1.5, .last_adjustment_s = 1000}, saved;
    struct adjtimex_rtc_setting done;
    FAILS(adjtimex_rtc_set(rtc, &file, NULL), EFAULT);
    FAILS(adjtimex_rtc_set(NULL, &file, &done), EFAULT);
    CHECK(adjtimex_configure("ADJTIMEX_MAX_STEP", "1s") == 0);
    FAILS(adjtimex_rtc_set(rtc, &file, &done), EPERM);
    CHECK(adjtimex_configure("ADJTIMEX_MAX_STEP", NULL) == 0 && file.last_adjustment_s == 1000);

    CHECK(adjtimex_rtc_set(rtc, &file, &done) == 0 && llabs(done.ahead_ns) < 2 * ms && !done.edge_is_fixed);
    CHECK(adjtimex_adjfile_write("adjtime", &file) == 0 && adjtimex_adjfile_read("adjtime", &saved) == 0);
    CHECK(saved.drift_s_per_day == 1.5 && llabs(saved.last_adjustment_s - time(NULL)) < 3);
    FAILS(adjtimex_adjfile_write("missing/adjtime", &file), ENOENT);
    file.drift_s_per_day = NAN;
    FAILS(adjtimex_adjfile_write("adjtime", &file), EINVAL);
}

static void trimming(struct adjtimex_rtc *rtc) {
    struct adjtimex_estimate rate;
    double trim, held;
    FAILS(adjtimex_rtc_measure_rate(rtc, 0.001, 20 * second, &rate), ETIMEDOUT);
    FAILS(adjtimex_rtc_measure_rate(rtc, NAN, second, &rate), EINVAL);
    CHECK(adjtimex_rtc_measure_rate(rtc, 0.6, 1800 * second, &rate) == 0 && fabs(rate.rate_ppm - 25) < 1);
    CHECK(adjtimex_rtc_set_trim(rtc, -25, &held) == 0 && fabs(held + 26.04) < 1e-9);
    FAILS(adjtimex_rtc_set_trim(rtc, 400, &held), ERANGE);
    FAILS(adjtimex_rtc_set_trim(rtc, NAN, &held), EINVAL);
    CHECK(adjtimex_configure("ADJTIMEX_DRY_RUN", "1") == 0 && adjtimex_rtc_set_trim(rtc, 50, &held) == 0);
    CHECK(adjtimex_rtc_trim(rtc, &trim) == 0 && fabs(trim + 26.04) < 1e-9);
}

int main(void) {
    struct adjtimex_rtc *rtc;
    CHECK(in_guest() && adjtimex_rtc_open(NULL, &rtc) == 0);
    sharing(rtc);
    setting(rtc);
    trimming(rtc);
    adjtimex_rtc_close(rtc);
}
