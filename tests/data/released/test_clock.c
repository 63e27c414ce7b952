/* The clock for unit tests. Every expected value follows from the oscillator and the kernel's known rules. */
#include "check.h"
#include <adjtimex.h>
#include <math.h>

static const int64_t ms = 1000000, second = 1000 * ms, day = 86400 * second;
/* 2027-01-01 00:00:00 UTC. */
static const int64_t new_year = 1798761600 * second;

static struct adjtimex_state state(void) {
    struct adjtimex_state now;
    CHECK(adjtimex_read(CLOCK_REALTIME, &now) == 0);
    return now;
}

static void start(int64_t time_ns, double ppm) { CHECK(adjtimex_simulation_start(time_ns, ppm) == 0); }
static void advance(int64_t true_ns) { CHECK(adjtimex_simulation_advance(true_ns) == 0); }

static void it_stands_still_as_after_a_boot(void) {
    for (int round = 0; round < 2; round++) {
        start(new_year, 50);
        usleep(2000);
        struct timex t = {0};
        CHECK(ntp_adjtime(&t) == TIME_ERROR && t.status == STA_UNSYNC && t.maxerror == 16000000);
        CHECK(t.freq == 0 && t.tick == 10000 && t.constant == 2 && t.tai == 0);
        struct ntptimeval now;
        CHECK(ntp_gettime(&now) == TIME_ERROR && now.time.tv_sec == new_year / second && now.time.tv_usec == 0);
        CHECK(adjtimex(&(struct timex){.modes = ADJ_NANO | ADJ_FREQUENCY, .freq = 65536}) >= 0);
        advance(day);
    }
}

static void the_oscillator_and_the_rate_add_up(void) {
    start(new_year, -12.5);
    advance(day);
    CHECK(state().time_ns == new_year + day - 1080 * ms);
    CHECK(adjtimex_set_rate(CLOCK_REALTIME, 12.5) == 0);
    advance(day);
    /* The rate multiplies the oscillator, which leaves 12.5 ppm squared: 13.5 us a day. */
    CHECK(llabs(state().time_ns - (new_year + 2 * day - 1080 * ms - 13500)) < ms / 10);
    start(0, 1);
    advance(3650 * day);
    CHECK(state().time_ns == 3650 * day + 315360 * ms);
}

static void slews_and_the_pll_take_their_course(void) {
    start(new_year, 0);
    CHECK(adjtime(&(struct timeval){0, 100000}, NULL) == 0);
    advance(101 * second);
    CHECK(llabs(state().time_ns - new_year - 101 * second - 50 * ms) < ms / 10);
    advance(899 * second);
    CHECK(llabs(state().time_ns - new_year - 1000 * second - 100 * ms) < ms / 10 && state().slew_ns == 0);

    start(new_year, 0);
    struct timex t = {.modes = ADJ_STATUS | ADJ_NANO | ADJ_OFFSET, .status = STA_PLL | STA_FREQHOLD, .offset = 16 * ms};
    CHECK(adjtimex(&t) >= 0);
    advance(1500 * ms);
    CHECK(llabs(state().offset_ns - 15 * ms) < 10);
    advance(day - 1500 * ms);
    CHECK(llabs(state().time_ns - new_year - day - 16 * ms) < ms / 100);
}

static void a_leap_second_is_inserted(void) {
    start(new_year - 10 * second, 0);
    CHECK(adjtimex(&(struct timex){.modes = ADJ_STATUS | ADJ_MAXERROR, .status = STA_INS}) >= 0);
    advance(10500 * ms);
    CHECK(adjtimex(&(struct timex){0}) == TIME_OOP && state().time_ns == new_year - 500 * ms);
    advance(second);
    CHECK(adjtimex(&(struct timex){0}) == TIME_WAIT && state().tai_s == 1);
}

static void neither_small_spans_nor_reads_change_the_result(void) {
    struct adjtimex_state ends[2];
    for (int is_split = 0; is_split < 2; is_split++) {
        start(new_year + 123456789, 33.3333);
        struct timex t = {.modes = ADJ_STATUS | ADJ_NANO | ADJ_OFFSET, .status = STA_PLL, .offset = -7654321};
        CHECK(adjtimex(&t) >= 0);
        int parts = is_split ? 20000 : 1;
        for (int i = 0; i < parts; i++) {
            advance(20 * second / parts);
            ends[is_split] = state();
        }
    }
    CHECK(memcmp(&ends[0], &ends[1], sizeof *ends) == 0);
}

static void keep(const char *record, void *last) { snprintf(last, 4096, "%s", record); }

static void logs_and_guards_work(void) {
    char last[4096] = "";
    /* Five seconds is less than this machine's uptime, below which its own clock could not be set. */
    start(5 * second, 0);
    CHECK(adjtimex_set_log_callback(keep, last) == 0 && adjtimex_configure("ADJTIMEX_MAX_STEP", "2s") == 0);
    FAILS(clock_settime(CLOCK_REALTIME, &(struct timespec){8, 0}), EPERM);
    CHECK(strstr(last, "step_refused"));
    CHECK(clock_settime(CLOCK_REALTIME, &(struct timespec){4, 0}) == 0 && state().time_ns == 4 * second);
    CHECK(strstr(last, "\"step_ns\":-1000000000") && strstr(last, "\"dry_run\":true") && !strstr(last, "mismatch"));
    CHECK(adjtimex_set_log_callback(NULL, NULL) == 0 && adjtimex_configure("ADJTIMEX_MAX_STEP", NULL) == 0);
}

static void bad_arguments_change_nothing(void) {
    start(8200000000 * second, 0);
    for (int decades = 0; decades < 3; decades++)
        advance(3650 * day);
    int64_t before = state().time_ns;
    FAILS(adjtimex_simulation_start(new_year, NAN), EINVAL);
    FAILS(adjtimex_simulation_start(new_year, -1e6), ERANGE);
    FAILS(adjtimex_simulation_start(-1, 0), ERANGE);
    FAILS(adjtimex_simulation_start(INT64_MAX, 0), ERANGE);
    FAILS(adjtimex_simulation_advance(-1), EINVAL);
    FAILS(adjtimex_simulation_advance(INT64_MAX), ERANGE);
    FAILS(adjtimex_simulation_advance(3650 * day), ERANGE);
    CHECK(state().time_ns == before);
}

static void it_ends_with_the_dry_run(void) {
    start(0, 0);
    CHECK(time(NULL) > 1000000000 && adjtimex_configure("ADJTIMEX_DRY_RUN", "0") == 0);
    FAILS(adjtimex_simulation_advance(1), EINVAL);
    CHECK(adjtimex_configure("ADJTIMEX_DRY_RUN", "1") == 0 && llabs(state().time_ns / second - time(NULL)) < 60);
}

int main(void) {
    FAILS(adjtimex_simulation_advance(1), EINVAL);
    it_stands_still_as_after_a_boot();
    the_oscillator_and_the_rate_add_up();
    slews_and_the_pll_take_their_course();
    a_leap_second_is_inserted();
    neither_small_spans_nor_reads_change_the_result();
    logs_and_guards_work();
    bad_arguments_change_nothing();
    it_ends_with_the_dry_run();
}
