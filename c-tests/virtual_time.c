/* usage: virtual_time [CASE]   Without a case, it lists them all.
 * When the test library's time passes, and when it does not. A name that begins with "threads_" has threads or
 * children. One that begins with "slow_" has them too, and needs a second or more of CPU time. */
#include "waits.h"
#include <adjtimex.h>

static const int64_t day = 86400 * second;
static volatile int rounds;
static volatile bool is_over;
static int ends[2];

static bool is_answered_within(int timeout_ms) { return poll(&(struct pollfd){ends[0], POLLIN, 0}, 1, timeout_ms) == 1; }

static void logging_takes_next_to_no_time(void) {
    int64_t began = now(CLOCK_REALTIME);
    for (int count = 1; count < 10000 - 1; count++)
        time(NULL);
    CHECK(now(CLOCK_REALTIME) == began);
    int log = open("/dev/null", O_WRONLY);
    for (int line = 0; line < 1000000; line++)
        CHECK(write(log, &(time_t){time(NULL)}, sizeof(time_t)) > 0);
    CHECK(now(CLOCK_REALTIME) - began < second);
}

static void *count_seconds(void *unused) {
    for (;; rounds++)
        sleep(1);
    return unused;
}

static void threads_advance_passes_each_deadline(void) {
    start(count_seconds, NULL);
    TAKES(10500 * ms, adjtimex_simulation_advance(10500 * ms) == 0);
    CHECK(rounds == 10);
}

static void advance_counts_unheeded_ticks_at_once(void) {
    int fd = armed(CLOCK_MONOTONIC, 0, 1000, 1000);
    CHECK(adjtimex_simulation_advance(day) == 0 && ticks_of(fd) == day / 1000);
}

static void *spin(void *unused) {
    while (!is_over) {}
    return unused;
}

static void slow_advance_beside_a_busy_thread(void) {
    start(spin, NULL);
    TAKES(day, adjtimex_simulation_advance(day) == 0);
}

/* That is how Python's threads ask for the GIL. */
static void threads_a_busy_one_moves_time_to_a_deadline(void) {
    pthread_t busy = start(spin, NULL);
    TAKES(2 * ms, usleep(2000) == 0);
    is_over = true;
    TAKES(0, pthread_join(busy, NULL) == 0);
}

static void *wait_a_second_for_a_condition(void *mutex) {
    pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
    CHECK(pthread_mutex_lock(mutex) == 0);
    TAKES(second, pthread_cond_timedwait(&condition, mutex, IN(CLOCK_REALTIME, second)) == ETIMEDOUT);
    return NULL;
}

static int64_t real_uptime(void) {
    struct timespec time;
    CHECK(syscall(SYS_clock_gettime, CLOCK_MONOTONIC, &time) == 0);
    return nanos(time);
}

/* On a busy machine, a woken thread can queue for long, and then sleep for a moment on its way out of the wait. Here
 * the holder of its mutex does both in its place, so that it happens on every run. */
static void threads_a_late_wake_keeps_its_time(void) {
    pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    pthread_t waiter = start(wait_a_second_for_a_condition, &mutex);
    CHECK(alarm(99) == 0 && usleep(500000) == 0 && pthread_mutex_lock(&mutex) == 0 && usleep(500000) == 0);
    for (int64_t began = real_uptime(); real_uptime() - began < 40 * ms;) {}
    CHECK(syscall(SYS_nanosleep, SPAN(5 * ms), NULL) == 0);
    CHECK(pthread_mutex_unlock(&mutex) == 0 && pthread_join(waiter, NULL) == 0);
}

static void *compute_for_a_second(void *unused) {
    while (now(CLOCK_THREAD_CPUTIME_ID) < second)
        for (volatile int work = 0; work < 1000000; work++) {}
    CHECK(write(ends[1], "", 1) == 1);
    return unused;
}

static void slow_computing_runs_into_no_long_timeout(void) {
    CHECK(pipe(ends) == 0);
    TAKES(0, start(compute_for_a_second, NULL) && is_answered_within(60000));
}

static void threads_a_child_sleeps_a_day_within_a_timeout(void) {
    CHECK(pipe(ends) == 0);
    if (fork() == 0) {
        for (int hour = 0; hour < 24; hour++)
            TAKES(3600 * second, sleep(3600) == 0);
        _exit(write(ends[1], "", 1) != 1);
    }
    TAKES(0, is_answered_within(4000));
}

/* It expects a warning. */
static void time_out_beside(void *(*endless)(void *)) {
    CHECK(pipe(ends) == 0);
    pid_t helper = fork();
    if (helper == 0)
        endless(NULL);
    TAKES(60 * second, !is_answered_within(60000));
    for (int hour = 0; hour < 24; hour++)
        TAKES(3600 * second, sleep(3600) == 0);
    CHECK(kill(helper, SIGKILL) == 0);
}

static void slow_helper_that_spins(void) { time_out_beside(spin); }
static void slow_helper_that_sleeps_for_ever(void) { time_out_beside(count_seconds); }

static void a_timer_is_kept_by_a_new_start(void) {
    int fd = armed(CLOCK_MONOTONIC, 0, 3600 * second, 0);
    CHECK(adjtimex_simulation_start(1800000000 * second, 0) == 0);
    CHECK(ticks_of(fd) == 1 && llabs(now(CLOCK_REALTIME) - 1800003600 * second) <= second);
}

int main(int count, char **arguments) {
    const struct test_case cases[] = {
        CASE(logging_takes_next_to_no_time), CASE(threads_advance_passes_each_deadline),
        CASE(advance_counts_unheeded_ticks_at_once), CASE(slow_advance_beside_a_busy_thread),
        CASE(threads_a_busy_one_moves_time_to_a_deadline), CASE(slow_computing_runs_into_no_long_timeout),
        CASE(threads_a_child_sleeps_a_day_within_a_timeout), CASE(slow_helper_that_spins),
        CASE(slow_helper_that_sleeps_for_ever), CASE(a_timer_is_kept_by_a_new_start),
        CASE(threads_a_late_wake_keeps_its_time)};
    return (void)count, run_or_list(cases, COUNT(cases), arguments);
}
