/* usage: adjtimex run --dry-run -- supervised CASE [COMMAND]...
 * Makes its clock calls around libc, and checks what the supervisor makes of them. */
#include "check.h"
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

static char **command;

static long raw_adjtimex(struct timex *request) { return syscall(SYS_clock_adjtime, CLOCK_REALTIME, request); }

/* The simulated clock less the uptime, which only a step changes by much. */
static long seconds_ahead(void) {
    struct timex state = {0};
    struct timespec uptime;
    CHECK(adjtimex(&state) >= 0 && clock_gettime(CLOCK_MONOTONIC, &uptime) == 0);
    return state.time.tv_sec - uptime.tv_sec;
}

static void check_steps(long start, long count) { CHECK(labs(seconds_ahead() - start - 1000 * count) < 500); }

static void each_call(void) {
    long start = seconds_ahead();
    CHECK(syscall(SYS_adjtimex, &(struct timex){.modes = ADJ_SETOFFSET, .time.tv_sec = 1000}) >= 0);
    CHECK(syscall(SYS_clock_settime, CLOCK_REALTIME, &(struct timespec){time(NULL) + 1000, 0}) == 0);
    CHECK(syscall(SYS_settimeofday, &(struct timeval){time(NULL) + 1000, 0}, NULL) == 0);
    CHECK(syscall(SYS_settimeofday, NULL, &(struct timezone){0, 0}) == 0);
    check_steps(start, 3);

    struct timex state = {0};
    CHECK(adjtimex(&(struct timex){.modes = ADJ_FREQUENCY, .freq = 77}) >= 0);
    CHECK(raw_adjtimex(&state) >= 0 && state.freq == 77);
    FAILS(raw_adjtimex(&(struct timex){.modes = ADJ_TICK, .tick = 1}), EINVAL);
    FAILS(syscall(SYS_clock_adjtime, CLOCK_MONOTONIC, &state), EOPNOTSUPP);
    FAILS(raw_adjtimex(NULL), EFAULT);
    FAILS(raw_adjtimex(mmap(NULL, 4096, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)), EFAULT);
    FAILS(wait(NULL), ECHILD);
}

static void calls_of_32_bits(void) {
#ifdef __x86_64__
    enum { ADJTIMEX = 124, FREQ = 2, SECONDS = 9 };
    long start = seconds_ahead();
    int32_t *request = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_32BIT, -1, 0);
    request[0] = ADJ_SETOFFSET | ADJ_FREQUENCY;
    request[FREQ] = 99999999;
    request[SECONDS] = 1000;
    request[32] = 77;
    int result;
    __asm__ volatile("int $0x80" : "=a"(result) : "a"(ADJTIMEX), "b"(request) : "memory", "r8", "r9", "r10", "r11");
    CHECK(result == TIME_ERROR && request[FREQ] == 32768000 && request[32] == 77);
    check_steps(start, 1);
#endif
}

static void ignore(int signal) { (void)signal; }

static void *step_often(void *unused) {
    sigset_t none;
    CHECK(sigemptyset(&none) == 0 && pthread_sigmask(SIG_SETMASK, &none, NULL) == 0);
    for (int i = 0; i < 500; i++)
        CHECK(raw_adjtimex(&(struct timex){.modes = ADJ_SETOFFSET, .time.tv_sec = 1000}) >= 0);
    return unused;
}

/* The kernel restarts a call that a signal has ended. Each of the 500 steps must still happen once. */
static void signals(void) {
    long start = seconds_ahead();
    sigset_t all;
    pthread_t thread;
    CHECK(sigaction(SIGALRM, &(struct sigaction){.sa_handler = ignore, .sa_flags = SA_RESTART}, NULL) == 0);
    CHECK(sigfillset(&all) == 0 && pthread_sigmask(SIG_SETMASK, &all, NULL) == 0);
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 700}, {0, 700}}, NULL) == 0);
    CHECK(pthread_create(&thread, NULL, step_often, NULL) == 0 && pthread_join(thread, NULL) == 0);
    check_steps(start, 500);
}

static void in_a_forked_child(void) {
    int status;
    if (fork() == 0)
        _exit(raw_adjtimex(&(struct timex){0}) < 0);
    CHECK(wait(&status) > 0 && status == 0);
}

/* Runs the command where a listener is in force already, as under WSL2. */
static void hold_a_listener(void) {
    struct sock_filter allow = BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW);
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    long listener =
        syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_NEW_LISTENER, &(struct sock_fprog){1, &allow});
    CHECK(listener >= 0 && dup((int)listener) >= 0 && execvp(command[0], command) == 0);
}

int main(int count, char **arguments) {
    const struct test_case cases[] = {CASE(each_call), CASE(calls_of_32_bits), CASE(signals), CASE(in_a_forked_child),
                                      CASE(hold_a_listener)};
    command = arguments + 2;
    return run_case(cases, COUNT(cases), count > 1 ? arguments[1] : "");
}
