/* usage: adjtimex run --dry-run -- simulated CASE
 * What a program sees of the simulated time. Each case is judged by CLOCK_MONOTONIC_RAW, which stays real. */
#include "check.h"
#include <arpa/inet.h>
#include <fcntl.h>
#include <linux/net_tstamp.h>
#include <linux/sockios.h>
#include <mqueue.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/timeb.h>
#include <sys/timerfd.h>
#include <sys/wait.h>
#include <threads.h>

#pragma GCC diagnostic ignored "-Wdeprecated-declarations"

static const int64_t second = 1000000000, brief = 20000000;

static int64_t nanos(struct timespec time) { return time.tv_sec * second + time.tv_nsec; }
static struct timespec spec(int64_t nanos) { return (struct timespec){nanos / second, nanos % second}; }

static int64_t now(clockid_t clock) {
    struct timespec time;
    CHECK(clock_gettime(clock, &time) == 0);
    return nanos(time);
}

static void step(long seconds) {
    CHECK(adjtimex(&(struct timex){.modes = ADJ_SETOFFSET, .time.tv_sec = seconds}) >= 0);
}

static void set_tick(long tick) { CHECK(adjtimex(&(struct timex){.modes = ADJ_TICK, .tick = tick}) >= 0); }

/* `reading` has a resolution of `unit`, and lies between two readings of the clock. */
#define BETWEEN(reading, unit)                                                      \
    do {                                                                            \
        int64_t before = now(CLOCK_REALTIME), seen = (reading);                     \
        CHECK(seen > before - (unit) && seen <= now(CLOCK_REALTIME));               \
    } while (0)

static void reads(void) {
    const int64_t start = 2000000000 * second, booted = now(CLOCK_MONOTONIC);
    struct timespec set = spec(start), fine;
    struct timeval micro;
    struct timeb milli;
    struct timex state = {.modes = ADJ_TAI | ADJ_NANO, .constant = 37};
    CHECK(clock_settime(CLOCK_REALTIME, &set) == 0 && llabs(now(CLOCK_REALTIME) - start) < 100 * second);
    CHECK(now(CLOCK_MONOTONIC) - booted < 100 * second);
    BETWEEN((adjtimex(&state), state.time.tv_sec * second + state.time.tv_usec), 1);
    BETWEEN(now(CLOCK_TAI) - 37 * second, 1);
    BETWEEN(now(CLOCK_REALTIME_COARSE), brief);
    BETWEEN(time(NULL) * second, second);
    BETWEEN((gettimeofday(&micro, NULL), micro.tv_sec * second + micro.tv_usec * 1000), 1000);
    BETWEEN((gettimeofday(&micro, &(struct timezone){0}), micro.tv_sec * second + micro.tv_usec * 1000), 1000);
    BETWEEN((timespec_get(&fine, TIME_UTC), nanos(fine)), 1);
    BETWEEN((ftime(&milli), milli.time * second + milli.millitm * 1000000), 1000000);
    FAILS(clock_gettime(99, &fine), EINVAL);

    CHECK(adjtimex(&(struct timex){.modes = ADJ_TICK | ADJ_FREQUENCY, .tick = 11000}) >= 0);
    int64_t outer = -now(CLOCK_MONOTONIC_RAW), counted = -now(CLOCK_REALTIME), inner = -now(CLOCK_MONOTONIC_RAW);
    usleep(1200000);
    inner += now(CLOCK_MONOTONIC_RAW), counted += now(CLOCK_REALTIME), outer += now(CLOCK_MONOTONIC_RAW);
    CHECK(counted >= inner * 11 / 10 - 10 && counted <= outer * 11 / 10 + 10);
}

/* `wait` must end by its `deadline`. Unconverted, that is a day too early, or so late that the alarm rings. */
#define TIMES_OUT_BY(clock, wait)                                \
    do {                                                         \
        struct timespec deadline = spec(now(clock) + brief);     \
        CHECK(wait);                                             \
        CHECK(now(clock) >= nanos(deadline));                    \
    } while (0)
#define TIMES_OUT(wait) TIMES_OUT_BY(CLOCK_REALTIME, wait)
#define BY_ERRNO(call) ((call) == -1 && errno == ETIMEDOUT)

static pthread_mutex_t held = PTHREAD_MUTEX_INITIALIZER;
static pthread_rwlock_t written = PTHREAD_RWLOCK_INITIALIZER;
static mtx_t held_in_c11;
static sem_t empty;

static void *hold(void *unused) {
    CHECK(pthread_mutex_lock(&held) == 0 && pthread_rwlock_wrlock(&written) == 0);
    CHECK(mtx_lock(&held_in_c11) == thrd_success && sem_post(&empty) == 0);
    pause();
    return unused;
}

static void wait_for_locks(pthread_t holder) {
    TIMES_OUT(pthread_mutex_timedlock(&held, &deadline) == ETIMEDOUT);
    TIMES_OUT(pthread_rwlock_timedrdlock(&written, &deadline) == ETIMEDOUT);
    TIMES_OUT(pthread_rwlock_timedwrlock(&written, &deadline) == ETIMEDOUT);
    TIMES_OUT(pthread_timedjoin_np(holder, NULL, &deadline) == ETIMEDOUT);
    TIMES_OUT(mtx_timedlock(&held_in_c11, &deadline) == thrd_timedout);
    TIMES_OUT(BY_ERRNO(sem_timedwait(&empty, &deadline)));
#ifdef __GLIBC__
    for (clockid_t clock = CLOCK_REALTIME; clock <= CLOCK_MONOTONIC; clock++) {
        TIMES_OUT_BY(clock, pthread_mutex_clocklock(&held, clock, &deadline) == ETIMEDOUT);
        TIMES_OUT_BY(clock, pthread_rwlock_clockrdlock(&written, clock, &deadline) == ETIMEDOUT);
        TIMES_OUT_BY(clock, pthread_rwlock_clockwrlock(&written, clock, &deadline) == ETIMEDOUT);
        TIMES_OUT_BY(clock, pthread_clockjoin_np(holder, NULL, clock, &deadline) == ETIMEDOUT);
        TIMES_OUT_BY(clock, BY_ERRNO(sem_clockwait(&empty, clock, &deadline)));
    }
#endif
}

/* A condition may wake its waiter for nothing. */
#define UNTIL_NOT_ZERO(call) ({ int result; while ((result = (call)) == 0) {} result; })

static void wait_by(clockid_t clock) {
    pthread_condattr_t by_clock;
    pthread_cond_t condition;
    pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    CHECK(pthread_condattr_init(&by_clock) == 0 && pthread_condattr_setclock(&by_clock, clock) == 0);
    CHECK(pthread_cond_init(&condition, &by_clock) == 0 && pthread_mutex_lock(&mutex) == 0);
    TIMES_OUT_BY(clock, UNTIL_NOT_ZERO(pthread_cond_timedwait(&condition, &mutex, &deadline)) == ETIMEDOUT);
#ifdef __GLIBC__
    TIMES_OUT_BY(clock, UNTIL_NOT_ZERO(pthread_cond_clockwait(&condition, &mutex, clock, &deadline)) == ETIMEDOUT);
#endif
    TIMES_OUT_BY(clock, clock_nanosleep(clock, TIMER_ABSTIME, &deadline, NULL) == 0);

    int fd = timerfd_create(clock, 0);
    TIMES_OUT_BY(clock, timerfd_settime(fd, TFD_TIMER_ABSTIME, &(struct itimerspec){.it_value = deadline}, NULL) == 0 &&
                            read(fd, &(uint64_t){0}, 8) == 8);
    timer_t timer;
    sigset_t ring;
    CHECK(sigemptyset(&ring) == 0 && sigaddset(&ring, SIGUSR1) == 0 && sigprocmask(SIG_BLOCK, &ring, NULL) == 0);
    CHECK(timer_create(clock, &(struct sigevent){.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1}, &timer) == 0);
    TIMES_OUT_BY(clock, timer_settime(timer, TIMER_ABSTIME, &(struct itimerspec){.it_value = deadline}, NULL) == 0 &&
                            sigwaitinfo(&ring, NULL) == SIGUSR1);
}

static void wait_for_others(void) {
    cnd_t condition;
    mtx_t mutex;
    CHECK(cnd_init(&condition) == 0 && mtx_init(&mutex, mtx_plain) == 0 && mtx_lock(&mutex) == 0);
    TIMES_OUT(UNTIL_NOT_ZERO(cnd_timedwait(&condition, &mutex, &deadline)) == thrd_timedout);
    TIMES_OUT_BY(CLOCK_TAI, clock_nanosleep(CLOCK_TAI, TIMER_ABSTIME, &deadline, NULL) == 0);
    FAILS(sem_timedwait(&empty, &(struct timespec){time(NULL), -1}), EINVAL);

    char name[40];
    sprintf(name, "/adjtimex-test-%d", getpid());
    mqd_t queue = mq_open(name, O_RDWR | O_CREAT, 0600, &(struct mq_attr){.mq_maxmsg = 1, .mq_msgsize = 1});
    if (queue == -1 && !in_guest() && !getenv("LIBADJTIMEX_TEST_ALL"))
        return; /* A container may have no queues. */
    CHECK(mq_unlink(name) == 0);
    TIMES_OUT(BY_ERRNO(mq_timedreceive(queue, name, 1, NULL, &deadline)));
    TIMES_OUT(mq_send(queue, "", 1, 0) == 0 && BY_ERRNO(mq_timedsend(queue, "", 1, 0, &deadline)));
}

static void waits(void) {
    pthread_t holder;
    sigset_t all, before;
    CHECK(sem_init(&empty, 0, 0) == 0 && mtx_init(&held_in_c11, mtx_timed) == thrd_success);
    CHECK(sigfillset(&all) == 0 && sigprocmask(SIG_BLOCK, &all, &before) == 0);
    CHECK(pthread_create(&holder, NULL, hold, NULL) == 0 && sigprocmask(SIG_SETMASK, &before, NULL) == 0);
    CHECK(sem_wait(&empty) == 0 && adjtimex(&(struct timex){.modes = ADJ_TAI, .constant = 9000}) >= 0);
    for (int round = 0; round < 2; round++) {
        step(round ? -2 * 86400 : 86400);
        set_tick(round ? 9000 : 11000);
        wait_for_locks(holder);
        wait_by(CLOCK_REALTIME);
        wait_by(CLOCK_MONOTONIC);
        wait_for_others();
    }
}

static void note_cleanup(void *flag) { *(bool *)flag = true; }

static void *wait_long(void *flag) {
    pthread_cleanup_push(note_cleanup, flag);
    sem_timedwait(&empty, &(struct timespec){time(NULL) + 9999, 0});
    pthread_cleanup_pop(0);
    return NULL;
}

static void cancellation(void) {
    pthread_t thread;
    void *result;
    bool is_clean = false;
    CHECK(sem_init(&empty, 0, 0) == 0 && pthread_create(&thread, NULL, wait_long, &is_clean) == 0);
    CHECK(pthread_cancel(thread) == 0 && pthread_join(thread, &result) == 0 && result == PTHREAD_CANCELED && is_clean);
}

/* Sends a packet to itself with `option` on, and gives its stamp by one of three ways to receive it. */
static int64_t stamp_of_packet(int option, int value, int way) {
    struct sockaddr_in own = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    int fd = socket(AF_INET, SOCK_DGRAM, 0);
    CHECK(bind(fd, (void *)&own, sizeof own) == 0 && getsockname(fd, (void *)&own, &(socklen_t){sizeof own}) == 0);
    CHECK(way == 2 || setsockopt(fd, SOL_SOCKET, option, &value, sizeof value) == 0);
    for (;;) { /* The kernel needs a moment to start stamping. */
        int64_t control[32];
        struct mmsghdr packet = {.msg_hdr = {.msg_control = control, .msg_controllen = sizeof control}};
        CHECK(sendto(fd, "", 0, 0, (void *)&own, sizeof own) == 0);
        CHECK(way == 1 ? recvmmsg(fd, &packet, 1, 0, NULL) == 1 : recvmsg(fd, &packet.msg_hdr, 0) == 0);
        struct cmsghdr *header = CMSG_FIRSTHDR(&packet.msg_hdr);
        void *stamp = header ? (void *)CMSG_DATA(header) : control;
        if (way == 2 ? ioctl(fd, option == SO_TIMESTAMP ? SIOCGSTAMP : SIOCGSTAMPNS, stamp) != 0 : !header)
            continue;
        struct timeval *micro = stamp;
        return option == SO_TIMESTAMP ? micro->tv_sec * second + micro->tv_usec * 1000 : nanos(*(struct timespec *)stamp);
    }
}

static void packets(void) {
    const int options[][2] = {
        {SO_TIMESTAMP, 1}, {SO_TIMESTAMPNS, 1}, {SO_TIMESTAMPING, SOF_TIMESTAMPING_RX_SOFTWARE | SOF_TIMESTAMPING_SOFTWARE}};
    step(86400);
    for (size_t i = 0; i < COUNT(options); i++)
        for (int way = 0; way < 3; way++)
            BETWEEN(stamp_of_packet(options[i][0], options[i][1], way) - brief / 2, brief);
}

static volatile sig_atomic_t handled;

static void read_in_handler(int signal) { handled += signal && now(CLOCK_REALTIME); }

/* Writers that only change the rate are killed at any point, and readers are interrupted by readers. */
static void killed_writers(void) {
    CHECK(sigaction(SIGPROF, &(struct sigaction){.sa_handler = read_in_handler, .sa_flags = SA_RESTART}, NULL) == 0);
    CHECK(setitimer(ITIMER_PROF, &(struct itimerval){{0, 500}, {0, 500}}, NULL) == 0);
    int64_t last = now(CLOCK_REALTIME), start = last;
    for (int round = 0; round < 50 || handled < 10; round++) {
        pid_t writer = fork();
        for (int i = 0; writer == 0; i++)
            set_tick(i % 2 ? 9000 : 11000), now(CLOCK_REALTIME);
        for (int64_t end = now(CLOCK_MONOTONIC) + 5000000; now(CLOCK_MONOTONIC) < end;) {
            int64_t time = now(CLOCK_REALTIME);
            CHECK(time >= last && time - start < 200 * second);
            last = time;
        }
        CHECK(kill(writer, SIGKILL) == 0 && wait(NULL) == writer);
    }
    step(1000);
    CHECK(now(CLOCK_REALTIME) >= last + 999 * second);
}

static int64_t left_on(int timer) {
    struct itimerspec left;
    CHECK(timerfd_gettime(timer, &left) == 0);
    return nanos(left.it_value);
}

/* With the time set to just above the uptime, a deadline's size says nothing about its clock. */
static void clocks_of_deadlines(void) {
    const struct timespec near_uptime = spec(now(CLOCK_MONOTONIC) + 30 * second);
    CHECK(clock_settime(CLOCK_REALTIME, &near_uptime) == 0);
    const clockid_t clocks[] = {CLOCK_MONOTONIC, CLOCK_REALTIME};
    for (size_t i = 0; i < COUNT(clocks); i++) {
        int timer = timerfd_create(clocks[i], 0);
        struct itimerspec due = {.it_value = spec(now(clocks[i]) + 29 * second)}, old;
        CHECK(timerfd_settime(timer, TFD_TIMER_ABSTIME, &due, &old) == 0 && nanos(old.it_value) == 0);
        CHECK(left_on(timer) > 15 * second && left_on(timer) < 30 * second);
        /* On 32 bits, glibc itself follows the pointer. */
        if (sizeof(long) == 8)
            FAILS(timerfd_settime(timer, TFD_TIMER_ABSTIME, (void *)8192, NULL), EFAULT);
        CHECK(left_on(timer) < 30 * second);

        timer_t posix;
        CHECK(timer_create(clocks[i], &(struct sigevent){.sigev_notify = SIGEV_NONE}, &posix) == 0);
        CHECK(timer_settime(posix, TIMER_ABSTIME, &due, NULL) == 0 && timer_gettime(posix, &old) == 0);
        CHECK(nanos(old.it_value) > 15 * second && nanos(old.it_value) < 30 * second);
    }

    pthread_condattr_t attributes;
    pthread_cond_t condition;
    pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    CHECK(pthread_condattr_init(&attributes) == 0 && pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC) == 0);
    CHECK(pthread_cond_init(&condition, &attributes) == 0 && pthread_mutex_lock(&mutex) == 0);
    const struct timespec soon = spec(now(CLOCK_MONOTONIC) + second);
    CHECK(clock_settime(CLOCK_REALTIME, &soon) == 0 || errno == EINVAL);
    CHECK(pthread_cond_timedwait(&condition, &mutex, &soon) == ETIMEDOUT && now(CLOCK_MONOTONIC) >= nanos(soon));
}

static void zone(void) {
    struct timezone seen;
    CHECK(settimeofday(NULL, &(struct timezone){-60, 1}) == 0 && gettimeofday(&(struct timeval){0}, &seen) == 0);
    CHECK(seen.tz_minuteswest == -60 && seen.tz_dsttime == 1);
}

static int threads(void) {
    struct stat tasks;
    CHECK(stat("/proc/self/task", &tasks) == 0);
    return (int)tasks.st_nlink - 2;
}

static void no_thread_without_a_wall_clock_timer(void) {
    struct timespec deadline = spec(now(CLOCK_REALTIME) + brief);
    struct itimerspec far = {.it_value = spec(now(CLOCK_MONOTONIC) + 999 * second)};
    CHECK(clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &deadline, NULL) == 0);
    CHECK(timerfd_settime(timerfd_create(CLOCK_MONOTONIC, 0), TFD_TIMER_ABSTIME, &far, NULL) == 0);
    CHECK(timerfd_settime(timerfd_create(CLOCK_REALTIME, 0), 0, &far, NULL) == 0 && threads() == 1);
}

/* A daemon arms its timer and forks. Its main thread then ends, and the process must end with it. */
static void timer_across_fork(void) {
    int status, fd = timerfd_create(CLOCK_REALTIME, 0);
    struct itimerspec hourly = {spec(3600 * second), spec(now(CLOCK_REALTIME) + 3600 * second)};
    CHECK(timerfd_settime(fd, TFD_TIMER_ABSTIME, &hourly, NULL) == 0);
    if (fork() == 0) {
        uint64_t ticks;
        step(7300);
        CHECK(read(fd, &ticks, sizeof ticks) == sizeof ticks && ticks == 2);
        pthread_exit(NULL);
    }
    CHECK(close(fd) == 0 && wait(&status) > 0 && status == 0);
}

int main(int count, char **arguments) {
    const struct test_case cases[] = {CASE(reads), CASE(waits), CASE(cancellation), CASE(packets), CASE(killed_writers),
                                      CASE(clocks_of_deadlines), CASE(zone), CASE(no_thread_without_a_wall_clock_timer),
                                      CASE(timer_across_fork)};
    alarm(120);
    return run_case(cases, COUNT(cases), count == 2 ? arguments[1] : "");
}
