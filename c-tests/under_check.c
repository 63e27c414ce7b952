/* Tests under the Check framework, in its default mode: each is forked, and has four seconds. */
#include <adjtimex.h>
#include <check.h>
#include <time.h>
#include <unistd.h>

START_TEST(computes) {
    for (volatile int work = 0; work < 50000000; work++) {}
}

START_TEST(sleeps_a_day) {
    ck_assert_int_eq(adjtimex_simulation_start(1800000000000000000, 0), 0);
    for (int minute = 0; minute < 24 * 60; minute++)
        sleep(60);
    ck_assert_int_eq(time(NULL), 1800086400);
}

START_TEST(hangs) { pause(); }

int main(void) {
    Suite *suite = suite_create("time");
    TCase *tests = tcase_create("time");
    tcase_add_test(tests, computes);
    tcase_add_test(tests, sleeps_a_day);
    tcase_add_test(tests, hangs);
    suite_add_tcase(suite, tests);
    srunner_run_all(srunner_create(suite), CK_VERBOSE);
}
