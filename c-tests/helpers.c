/* The RTC and drift helpers, in an empty directory. In the guest it also uses the real RTC and PTP clock. */
#include "check.h"
#include <adjtimex.h>
#include <fcntl.h>
#include <math.h>

static const int64_t second = 1000000000;

static void fitting(void) {
    struct adjtimex_fit *fit;
    struct adjtimex_estimate estimate;
    CHECK(adjtimex_fit_new(&fit) == 0);
    FAILS(adjtimex_fit_solve(fit, &estimate), ENODATA);
    for (int i = 0; i < 20; i++) {
        if (i == 10)
            CHECK(adjtimex_fit_split(fit) == 0);
        CHECK(adjtimex_fit_add(fit, i * second, i * 25000 + (i >= 10) * second + (i == 4) * 900000, 1000) == 0);
    }
    FAILS(adjtimex_fit_add(fit, 0, 0, 0), EINVAL);
    CHECK(adjtimex_fit_solve(fit, &estimate) == 0 && fabs(estimate.rate_ppm - 25) < 1e-6);
    CHECK(estimate.used == 19 && estimate.rejected == 1 && fabs(estimate.correction_ppm + 24.999375) < 1e-6);
    FAILS(adjtimex_fit_solve(fit, NULL), EFAULT);
    FAILS(adjtimex_fit_add(NULL, 0, 0, 1), EFAULT);
    adjtimex_fit_free(fit);
    adjtimex_fit_free(NULL);
}

static void clock_log(void) {
    struct adjtimex_review review;
    FAILS(adjtimex_clocklog_review("log", &review), ENOENT);
    /* After 2038, with a system clock that gains 10 ppm and an RTC that loses 20. */
    for (int64_t day = 0; day < 3; day++) {
        int64_t truth = (2200000000 + day * 86400) * second;
        struct adjtimex_clocklog_entry entry = {
            .system_ns = truth + day * 864000000, .reference_ns = truth, .reference_sigma_ns = 1000000,
            .rtc_ns = truth - day * 1728000000, .tick = 10000, .system_undisturbed = 1, .rtc_undisturbed = 1};
        CHECK(adjtimex_clocklog_append("log", &entry) == 0);
        entry.tick = 0;
        FAILS(adjtimex_clocklog_append("log", &entry), EINVAL);
    }
    CHECK(adjtimex_clocklog_review("log", &review) == 0 && review.entries == 3 && review.skipped_lines == 0);
    CHECK(fabs(review.system.rate_ppm - 10) < 0.001 && fabs(review.rtc.rate_ppm + 20) < 0.001);
    FAILS(adjtimex_clocklog_append("log", NULL), EFAULT);
    FAILS(adjtimex_clocklog_review(NULL, &review), EFAULT);
}

static void adjfile(void) {
    struct adjtimex_adjfile file;
    int64_t utc;
    CHECK(adjtimex_adjfile_read("missing", &file) == 0 && file.drift_s_per_day == 0 && !file.is_local);
    FILE *out = fopen("adjtime", "w");
    CHECK(fputs("8.64 1700000000 0.5\n1700000000\nLOCAL", out) >= 0 && fclose(out) == 0);
    CHECK(adjtimex_adjfile_read("adjtime", &file) == 0 && file.is_local && file.last_adjustment_s == 1700000000);
    CHECK(setenv("TZ", "IST-5:30", 1) == 0);
    tzset();
    CHECK(adjtimex_adjfile_apply(&file, 1700086400 + 19800, 1700086400 * second, &utc) == 0);
    CHECK(utc == 1700086400 * second + 9140000000);
    FAILS(adjtimex_adjfile_apply(&file, INT64_MAX, 0, &utc), ERANGE);
    file.drift_s_per_day = NAN;
    FAILS(adjtimex_adjfile_apply(&file, 0, 0, &utc), EINVAL);
}

static void no_rtc(void) {
    struct adjtimex_rtc *rtc = NULL;
    FAILS(adjtimex_rtc_open("missing", &rtc), ENOENT);
    FAILS(adjtimex_rtc_open("/dev/null", &rtc), ENOTTY);
    FAILS(adjtimex_rtc_open_ports(NULL), EFAULT);
    FAILS(adjtimex_rtc_read(rtc, &(int64_t){0}), EFAULT);
    FAILS(adjtimex_rtc_edge(rtc, &(struct adjtimex_edge){0}), EFAULT);
    FAILS(adjtimex_rtc_nominal_error(rtc, &(struct adjtimex_estimate){0}), EFAULT);
    adjtimex_rtc_close(rtc);
}

static void real_rtc(bool ports) {
    struct adjtimex_rtc *rtc;
    struct adjtimex_edge first, edge;
    struct adjtimex_estimate estimate;
    int64_t reading;
    CHECK((ports ? adjtimex_rtc_open_ports(&rtc) : adjtimex_rtc_open(NULL, &rtc)) == 0);
    CHECK(adjtimex_rtc_read(rtc, &reading) == 0 && llabs(reading - time(NULL)) <= 2);
    CHECK(adjtimex_rtc_edge(rtc, &first) == 0 && first.uncertainty_ns > 0 && first.uncertainty_ns < 1000000);
    FAILS(adjtimex_rtc_nominal_error(rtc, &estimate), ENODATA);
    for (int i = 1; i <= 8; i++) {
        CHECK(adjtimex_rtc_edge(rtc, &edge) == 0 && edge.rtc_s == first.rtc_s + i);
        CHECK(llabs(edge.raw_ns - first.raw_ns - i * second) < edge.uncertainty_ns + first.uncertainty_ns);
    }
    CHECK(adjtimex_rtc_nominal_error(rtc, &estimate) == 0 && fabs(estimate.rate_ppm) < 2);
    adjtimex_rtc_close(rtc);
}

static void real_ptp(void) {
    struct adjtimex_state before, after;
    int clock, reader;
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

int main(int count, char **arguments) {
    fitting();
    clock_log();
    adjfile();
    no_rtc();
    if (!in_guest())
        return 0;
    real_rtc(false);
#if defined(__x86_64__) || defined(__i386__)
    real_rtc(true);
#else
    FAILS(adjtimex_rtc_open_ports(&(struct adjtimex_rtc *){0}), EOPNOTSUPP);
#endif
    if (count > 1 && strcmp(arguments[1], "with-ptp") == 0)
        real_ptp();
}
