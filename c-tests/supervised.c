/* usage: adjtimex run --dry-run -- supervised CASE [COMMAND]...
 * Makes its clock calls around libc, and checks what the supervisor makes of them. */
#include "check.h"
#include <linux/filter.h>
#include <linux/pps.h>
#include <linux/ptp_clock.h>
#include <linux/rtc.h>
#include <linux/seccomp.h>
#include <linux/sockios.h>
#include <sys/ioctl.h>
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

static void *step_after_main(void *main_thread) {
    CHECK(pthread_join(*(pthread_t *)main_thread, NULL) == 0);
    _exit(raw_adjtimex(&(struct timex){.modes = ADJ_SETOFFSET, .time.tv_sec = 3600}) < 0);
}

static void after_the_main_thread(void) {
    static pthread_t main_thread, other;
    main_thread = pthread_self();
    CHECK(pthread_create(&other, NULL, step_after_main, &main_thread) == 0);
    pthread_exit(NULL);
}

static void no_child(void) { FAILS(waitpid(-1, NULL, __WALL | WNOHANG), ECHILD); }

/* The filter knows a request on any descriptor, so a closed one tells whether it gets through. */
static void ioctls(void) {
    const unsigned long writes[] = {RTC_WKALM_SET, RTC_ALM_SET, RTC_AIE_ON, RTC_VL_CLR, RTC_IRQP_SET, PPS_SETPARAMS,
                                    PTP_PIN_SETFUNC, PTP_PEROUT_REQUEST2, PTP_EXTTS_REQUEST, PTP_ENABLE_PPS, SIOCSHWTSTAMP};
    const unsigned long reads[] = {RTC_RD_TIME, RTC_VL_READ, RTC_WKALM_RD, RTC_UIE_ON, PPS_FETCH, PPS_GETPARAMS, PTP_SYS_OFFSET,
                                   PTP_CLOCK_GETCAPS, PTP_SYS_OFFSET_PRECISE2, PTP_PIN_GETFUNC, SIOCGHWTSTAMP};
    for (size_t i = 0; i < COUNT(writes); i++)
        FAILS(ioctl(-1, writes[i], NULL), EPERM);
    for (size_t i = 0; i < COUNT(reads); i++)
        FAILS(ioctl(-1, reads[i], NULL), EBADF);
}

/* The same thread calls as one program, and then as another. */
static void across_exec(void) {
    CHECK(raw_adjtimex(&(struct timex){.modes = ADJ_FREQUENCY}) >= 0);
    CHECK(!command[0] || execl("/proc/self/exe", command[0], "across_exec", NULL) == 0);
}

/* It keeps the supervisor busy for seconds, and uses little time itself. */
static void many_short_callers(void) {
    for (int child = 0, status; child < 20; child++) {
        if (fork() == 0) {
            for (int i = 0; i < 4000; i++)
                CHECK(raw_adjtimex(&(struct timex){.modes = ADJ_FREQUENCY}) >= 0);
            _exit(0);
        }
        CHECK(wait(&status) > 0 && status == 0);
    }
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
                                      CASE(hold_a_listener), CASE(after_the_main_thread), CASE(no_child), CASE(ioctls),
                                      CASE(across_exec), CASE(many_short_callers)};
    command = arguments + 2;
    return run_case(cases, COUNT(cases), count > 1 ? arguments[1] : "");
}
