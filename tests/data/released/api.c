/* The clock API, on a simulated clock. */
#include "check.h"
#include <adjtimex.h>
#include <fcntl.h>
#include <math.h>
#include <pthread.h>

static const int sys = ADJTIMEX_CLOCK_SYSTEM;

static struct adjtimex_state now(void) {
    struct adjtimex_state state;
    CHECK(adjtimex_read(sys, &state) == 0);
    return state;
}

static bool blames(const char *words) { return strstr(adjtimex_last_error(), words); }

static void setters(unsigned unit) {
    CHECK(adjtimex(&(struct timex){.modes = ADJ_STATUS | unit, .status = STA_UNSYNC}) >= 0);
    errno = EDOM;
    CHECK(adjtimex_set_rate(sys, 1944) == 0 && errno == EDOM);
    CHECK(now().tick_us == 10019 && now().freq_ppm == 44 && now().rate_ppm == 1944);
    FAILS(adjtimex_set_rate(sys, NAN), EINVAL);
    FAILS(adjtimex_set_rate(sys, 100501), ERANGE);
    FAILS(adjtimex_set_rate(sys, -1e300), ERANGE);
    CHECK(now().rate_ppm == 1944 && adjtimex_set_rate(sys, 0) == 0);

    int64_t replaced = -1, start = now().time_ns;
    CHECK(adjtimex_step(sys, -100300000000) == 0 && llabs(now().time_ns - start + 100300000000) < 9000000000);
    FAILS(adjtimex_step(sys, INT64_MIN), EINVAL);
    CHECK(adjtimex_slew(sys, -2000000000, &replaced) == 0 && replaced == 0 && now().slew_ns < -1990000000);
    FAILS(adjtimex_slew(sys, 5000, (int64_t *)8), EFAULT);
    CHECK(adjtimex_slew(sys, 0, &replaced) == 0 && replaced < -1990000000 && adjtimex_slew(sys, 0, NULL) == 0);

    FAILS(adjtimex_set_pll_offset(sys, 1000), EINVAL);
    CHECK(blames("STA_PLL is off"));
    CHECK(adjtimex_change_status(sys, STA_PLL | STA_FREQHOLD, 0) == 0);
    CHECK(adjtimex_set_time_constant(sys, 2) == 0 && now().time_constant == 2);
    CHECK(adjtimex_set_time_constant(sys, 10) == 0 && now().time_constant == 10);
    FAILS(adjtimex_set_time_constant(sys, 11), EINVAL);
    CHECK(adjtimex_set_pll_offset(sys, -100000123) == 0 && llabs(now().offset_ns + 100000000) < 500000);
    FAILS(adjtimex_set_pll_offset(sys, 500000001), EINVAL);
    CHECK(adjtimex_set_pll_offset(sys, 0) == 0);

    CHECK(adjtimex_set_errors(sys, 1000000000, 1500) == 0 && now().esterror_ns == 2000);
    CHECK(now().maxerror_ns >= 1000000000 && now().maxerror_ns < 1010000000);
    FAILS(adjtimex_set_errors(sys, -1, 0), EINVAL);
    FAILS(adjtimex_set_errors(sys, 0, INT64_MAX), EINVAL);
    CHECK(adjtimex_set_tai(sys, 37) == 0 && now().tai_s == 37 && now().time_constant == 10);
    FAILS(adjtimex_set_tai(sys, -1), EINVAL);

    CHECK(adjtimex_set_leap(sys, ADJTIMEX_LEAP_INSERT) == 0 && (now().status & (STA_INS | STA_DEL)) == STA_INS);
    CHECK(adjtimex_set_leap(sys, ADJTIMEX_LEAP_DELETE) == 0 && (now().status & (STA_INS | STA_DEL)) == STA_DEL);
    CHECK(adjtimex_set_leap(sys, ADJTIMEX_LEAP_NONE) == 0);
    FAILS(adjtimex_set_leap(sys, 3), EINVAL);
    FAILS(adjtimex_change_status(sys, STA_NANO, 0), EINVAL);
    FAILS(adjtimex_change_status(sys, STA_FLL, STA_FLL), EINVAL);
    /* Turning the PLL off would clear STA_NANO. */
    CHECK(adjtimex_change_status(sys, 0, STA_PLL | STA_UNSYNC) == 0);
    CHECK(now().status == (STA_FREQHOLD | (unit == ADJ_NANO ? STA_NANO : 0)));
}

static void conversions(void) {
    struct timex reply = {.offset = -1500, .freq = -65536, .tick = 10001, .maxerror = 7, .time = {5, 250}}, back;
    struct adjtimex_state state;
    CHECK(adjtimex_state_from_timex(&reply, TIME_INS, &state) == 0 && state.clock_state == TIME_INS);
    CHECK(state.offset_ns == -1500000 && state.rate_ppm == 99 && state.time_ns == 5000250000 && state.maxerror_ns == 7000);
    state.status |= STA_NANO;
    CHECK(adjtimex_state_to_timex(&state, &back) == 0 && back.offset == -1500000 && back.time.tv_usec == 250000);
    CHECK(back.freq == -65536 && back.maxerror == 7 && back.modes == 0);
    FAILS(adjtimex_state_from_timex(&reply, -1, &state), EINVAL);
    if (!IS_NARROW) {
        reply.offset = (time_t)INT64_MAX;
        FAILS(adjtimex_state_from_timex(&reply, TIME_OK, &state), ERANGE);
    }
    CHECK(state.offset_ns == -1500000);
    state.freq_ppm = NAN;
    FAILS(adjtimex_state_to_timex(&state, &back), EINVAL);

    long tick, freq;
    double ppm;
    CHECK(adjtimex_rate_split(-1944, &tick, &freq) == 0 && tick == 9981 && freq == -44 * 65536);
    CHECK(adjtimex_rate_join(tick, freq, &ppm) == 0 && ppm == -1944);
    FAILS(adjtimex_rate_split(INFINITY, &tick, &freq), EINVAL);
    FAILS(adjtimex_rate_join(INT32_MAX, 0, &ppm), ERANGE);

    char name[160];
    CHECK(adjtimex_clock_state_name(TIME_OOP, name, 9) == 0 && strcmp(name, "TIME_OOP") == 0);
    FAILS(adjtimex_clock_state_name(TIME_WAIT, name, 9), ERANGE);
    CHECK(strcmp(name, "TIME_OOP") == 0);
    CHECK(adjtimex_status_names(STA_PLL | STA_UNSYNC, name, sizeof name) == 0 && strcmp(name, "PLL,UNSYNC") == 0);
    CHECK(adjtimex_modes_names(ADJ_TICK | ADJ_TAI, name, sizeof name) == 0 && strcmp(name, "ADJ_TAI|ADJ_TICK") == 0);
    CHECK(adjtimex_status_names(~0u, name, sizeof name) == 0 && adjtimex_modes_names(~0x8000u, name, sizeof name) == 0);
}

static void checking(void) {
    struct adjtimex_finding found[ADJTIMEX_MAX_FINDINGS];
    struct timex request = {.modes = ADJ_FREQUENCY, .freq = 1944L * 65536};
    size_t count;
    CHECK(adjtimex_check(sys, &request, found, COUNT(found), &count) == 0 && count == 1 && now().rate_ppm == 0);
    CHECK(found[0].severity == ADJTIMEX_SEVERITY_WARNING && strcmp(found[0].code, "freq_clamped") == 0);
    CHECK(strstr(found[0].message, "Use tick 10019 with freq 44 ppm"));
    FAILS(adjtimex_check(sys, &request, NULL, 0, &count), ERANGE);
    CHECK(adjtimex_check(CLOCK_MONOTONIC, &request, found, 1, &count) == 0);
    CHECK(count == 1 && found[0].severity == ADJTIMEX_SEVERITY_ERROR);
}

static void null_pointers(void) {
    struct timex t = {0};
    struct adjtimex_state state = {0};
    long number;
    size_t count;
    int clock, fd = open("/dev/null", O_RDONLY);
    FAILS(adjtimex_clock_from_fd(fd, &clock), EINVAL);
    FAILS(adjtimex_clock_from_fd(-1, &clock), EINVAL);
    FAILS(adjtimex_clock_from_fd(fd, NULL), EFAULT);
    FAILS(adjtimex_read(sys, NULL), EFAULT);
    FAILS(adjtimex_read(99, &state), EINVAL);
    FAILS(adjtimex_check(sys, NULL, NULL, 0, &count), EFAULT);
    FAILS(adjtimex_check(sys, &t, NULL, 1, &count), EFAULT);
    FAILS(adjtimex_check(sys, &t, NULL, 0, NULL), EFAULT);
    FAILS(adjtimex_state_from_timex(NULL, 0, &state), EFAULT);
    FAILS(adjtimex_state_from_timex(&t, 0, NULL), EFAULT);
    FAILS(adjtimex_state_to_timex(NULL, &t), EFAULT);
    FAILS(adjtimex_state_to_timex(&state, NULL), EFAULT);
    FAILS(adjtimex_rate_split(0, &number, NULL), EFAULT);
    FAILS(adjtimex_rate_join(10000, 0, NULL), EFAULT);
    FAILS(adjtimex_status_names(0, NULL, 9), EFAULT);
    FAILS(adjtimex_configure(NULL, "1"), EFAULT);
}

static void count_steps(const char *record, void *count) {
    *(int *)count += strstr(record, "\"step_ns\":5,") != NULL || strstr(record, "\"step_ns\":5}") != NULL;
    CHECK(adjtimex_step(sys, 5) == 0);
}

static void *fail_elsewhere(void *unused) {
    CHECK(adjtimex_last_error()[0] == '\0');
    FAILS(adjtimex_set_leap(sys, 9), EINVAL);
    return unused;
}

static void settings(void) {
    int steps = 0;
    CHECK(adjtimex_set_log_callback(count_steps, &steps) == 0 && adjtimex_step(sys, 5) == 0 && steps == 1);
    CHECK(adjtimex_set_log_callback(NULL, NULL) == 0 && adjtimex_step(sys, 5) == 0 && steps == 1);

    CHECK(adjtimex_configure("ADJTIMEX_MAX_STEP", "250ms") == 0);
    FAILS(adjtimex_configure("ADJTIMEX_MAX_STEP", "soon"), EINVAL);
    FAILS(adjtimex_step(sys, -250000001), EPERM);
    CHECK(adjtimex_configure("ADJTIMEX_MAX_STEP", NULL) == 0 && adjtimex_step(sys, -250000001) == 0);
    FAILS(adjtimex_configure("ADJTIMEX_LOG", "/nonexistent/log"), ENOENT);
    FAILS(adjtimex_configure("ADJTIMEX_COLOUR", "1"), EINVAL);

    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, fail_elsewhere, NULL) == 0 && pthread_join(thread, NULL) == 0);
    CHECK(blames("ADJTIMEX_COLOUR"));
    CHECK(strcmp(adjtimex_version(), ADJTIMEX_VERSION) == 0);
}

int main(void) {
    CHECK(adjtimex_configure("ADJTIMEX_DRY_RUN", "yes") == 0);
    setters(ADJ_MICRO);
    setters(ADJ_NANO);
    conversions();
    checking();
    null_pointers();
    settings();
}
