/* What the tests of waits and timers share. With EXACT set in the environment, a wait may not be late at all. */
#include "check.h"
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/timerfd.h>
#include <sys/wait.h>

static const int64_t second = 1000000000, ms = 1000000;

static inline int64_t nanos(struct timespec time) { return time.tv_sec * second + time.tv_nsec; }
static inline struct timespec spec(int64_t nanos) { return (struct timespec){nanos / second, nanos % second}; }

static inline int64_t now(clockid_t clock) {
    struct timespec time;
    CHECK(clock_gettime(clock, &time) == 0);
    return nanos(time);
}

static inline void rest(int64_t span) {
    struct timespec time = spec(span);
    CHECK(nanosleep(&time, NULL) == 0);
}

static inline void step(long seconds) { CHECK(adjtimex(&(struct timex){.modes = ADJ_SETOFFSET, .time.tv_sec = seconds}) >= 0); }

static inline bool is_about(int64_t taken, int64_t expected) {
    bool is_right = getenv("EXACT") ? llabs(taken - expected) <= 1000 : taken > expected - 50 * ms && taken < expected + 700 * ms;
    if (!is_right)
        printf("it took %lld ns, and not %lld\n", (long long)taken, (long long)expected);
    return is_right;
}

#define TAKES(expected, condition)                                \
    do {                                                          \
        int64_t began = now(CLOCK_MONOTONIC);                     \
        CHECK(condition);                                         \
        CHECK(is_about(now(CLOCK_MONOTONIC) - began, (expected))); \
    } while (0)
#define IN(clock, span) ((struct timespec[]){spec(now(clock) + (span))})
#define SPAN(span) ((struct timespec[]){spec(span)})
#define ENDS_WITH(call, error) ((call) == -1 && errno == (error))

static inline pthread_t start(void *(*run)(void *), void *argument) {
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, run, argument) == 0);
    return thread;
}

static volatile sig_atomic_t rings;
static inline void count_ring(int signal) { rings += signal != 0; }
static inline void count_rings_of(int signal) { CHECK(sigaction(signal, &(struct sigaction){.sa_handler = count_ring}, NULL) == 0); }

static inline sigset_t blocked(int signal) {
    sigset_t set;
    CHECK(sigemptyset(&set) == 0 && sigaddset(&set, signal) == 0 && sigprocmask(SIG_BLOCK, &set, NULL) == 0);
    return set;
}

static inline int armed(clockid_t clock, int flags, int64_t first, int64_t interval) {
    int fd = timerfd_create(clock, 0);
    CHECK(timerfd_settime(fd, flags, &(struct itimerspec){spec(interval), spec(first)}, NULL) == 0);
    return fd;
}

static inline int64_t ticks_of(int fd) {
    uint64_t ticks;
    return read(fd, &ticks, sizeof ticks) == sizeof ticks ? (int64_t)ticks : -errno;
}

static inline timer_t signalling(clockid_t clock, int flags, int64_t first, int64_t interval) {
    timer_t timer;
    CHECK(timer_create(clock, &(struct sigevent){.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1}, &timer) == 0);
    CHECK(timer_settime(timer, flags, &(struct itimerspec){spec(interval), spec(first)}, NULL) == 0);
    return timer;
}

/* Runs the case that the first argument names. Without one, it lists them all. */
static inline int run_or_list(const struct test_case *cases, size_t count, char **arguments) {
    for (size_t i = 0; !arguments[1] && i < count; i++)
        puts(cases[i].name);
    return arguments[1] ? run_case(cases, count, arguments[1]) : 0;
}
