/* Fitting a rate, and the clock log. It runs in an empty directory. */
#include "check.h"
#include <adjtimex.h>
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

int main(void) {
    fitting();
    clock_log();
}
