/* What the tests of the test library's machine share. Include it first. */
#include "check.h"
#include <adjtimex.h>
#include <fcntl.h>
#include <math.h>
#include <sys/ioctl.h>

static const int64_t ms = 1000000, second = 1000 * ms, day = 86400 * second, start = 1800000000 * second;

static inline int64_t now(clockid_t clock) {
    struct timespec time;
    CHECK(clock_gettime(clock, &time) == 0);
    return time.tv_sec * second + time.tv_nsec;
}

static inline int64_t true_time(void) {
    int64_t time_ns;
    CHECK(adjtimex_simulation_true_time(&time_ns) == 0);
    return time_ns;
}

static inline struct adjtimex_state state(void) {
    struct adjtimex_state now;
    CHECK(adjtimex_read(0, &now) == 0);
    return now;
}

/* Starts a machine, and runs the case with this name. Without a name, it lists them all. */
static inline int run_on_a_machine(const struct test_case *cases, size_t count, const char *name) {
    if (!name) {
        for (size_t i = 0; i < count; i++)
            puts(cases[i].name);
        return 0;
    }
    if (adjtimex_simulation_start(start, 0) != 0) {
        fprintf(stderr, "%s\n", adjtimex_last_error());
        return 1;
    }
    return run_case(cases, count, name);
}

#define MACHINE_CASES(...)                                                             \
    int main(int count, char **arguments) {                                            \
        const struct test_case cases[] = {__VA_ARGS__};                                \
        return run_on_a_machine(cases, COUNT(cases), count > 1 ? arguments[1] : NULL); \
    }
