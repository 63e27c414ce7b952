/* Reading an RTC and /etc/adjtime, in an empty directory. In the guest it also uses the real RTC. */
#include "check.h"
#include <adjtimex.h>
#include <math.h>

static const int64_t second = 1000000000;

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

int main(void) {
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
}
