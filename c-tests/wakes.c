/* For the benchmark: prints the real milliseconds that a load takes in simulated time.
 * "alone" SECONDS and "beside_an_idle_thread" SECONDS sleep for one second at a time. "threads" COUNT each sleep 20
 * times, and all to different deadlines. "timers" COUNT arms timerfds with different deadlines, and reads each.
 * "idle" SECONDS prints instead how often the process woke, while it waited so long with a timer on the date. */
#include "waits.h"
#include <sys/resource.h>

static double real_ms(void) {
    struct timespec time;
    CHECK(IN_LIBC(clock_gettime, __clock_gettime64)(CLOCK_MONOTONIC, &time) == 0);
    return nanos(time) / 1e6;
}

static void *stay_idle(void *unused) { return pause(), unused; }

static void *sleep_often(void *number) {
    for (int round = 0; round < 20; round++)
        rest(50 * ms + (intptr_t)number * 7000);
    return NULL;
}

static void run_threads(int count) {
    pthread_t threads[count];
    for (intptr_t number = 0; number < count; number++)
        threads[number] = start(sleep_often, (void *)number);
    for (int number = 0; number < count; number++)
        CHECK(pthread_join(threads[number], NULL) == 0);
}

static void run_timers(int count) {
    int timers[count];
    CHECK(setrlimit(RLIMIT_NOFILE, &(struct rlimit){count + 100, count + 100}) == 0);
    for (int number = 0; number < count; number++)
        timers[number] = armed(CLOCK_MONOTONIC, 0, second + number * 1000, 0);
    for (int number = 0; number < count; number++)
        CHECK(ticks_of(timers[number]) == 1);
}

static long wakes_so_far(void) {
    struct rusage usage;
    CHECK(getrusage(RUSAGE_SELF, &usage) == 0);
    return usage.ru_nvcsw;
}

int main(int argument_count, char **arguments) {
    CHECK(argument_count == 3);
    int count = atoi(arguments[2]);
    double began = real_ms();
    if (strcmp(arguments[1], "idle") == 0) {
        armed(CLOCK_REALTIME, TFD_TIMER_ABSTIME, now(CLOCK_REALTIME) + 3600 * second, 0);
        long before = wakes_so_far();
        CHECK(clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, IN(CLOCK_REALTIME, count * second), NULL) == 0);
        return printf("%ld\n", wakes_so_far() - before) < 0;
    } else if (strcmp(arguments[1], "threads") == 0) {
        run_threads(count);
    } else if (strcmp(arguments[1], "timers") == 0) {
        run_timers(count);
    } else {
        if (strcmp(arguments[1], "alone") != 0)
            start(stay_idle, NULL);
        while (count-- > 0)
            rest(second);
    }
    printf("%.1f\n", real_ms() - began);
}
