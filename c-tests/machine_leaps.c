/* usage: machine_leaps [CASE]   With the test library: leap seconds. */
#include "machine.h"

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

MACHINE_CASES(CASE(leaps), CASE(leap_list))
