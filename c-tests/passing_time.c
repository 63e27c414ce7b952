/* usage: passing_time [CASE]   Without a case, it lists them all.
 * Waits, timers, steps and leaps, through libc alone. Each case must hold on a real kernel and on the test library.
 * A name that begins with "threads_" has threads. */
#include "waits.h"
#include <arpa/inet.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <mqueue.h>
#include <sys/epoll.h>
#include <sys/select.h>
#include <threads.h>

static void sleeps(void) {
    TAKES(second, sleep(1) == 0);
    TAKES(200 * ms, usleep(200000) == 0);
    TAKES(200 * ms, thrd_sleep(SPAN(200 * ms), NULL) == 0);
    const clockid_t clocks[] = {CLOCK_REALTIME, CLOCK_TAI, CLOCK_MONOTONIC, CLOCK_BOOTTIME};
    for (size_t i = 0; i < COUNT(clocks); i++) {
        TAKES(100 * ms, clock_nanosleep(clocks[i], 0, SPAN(100 * ms), NULL) == 0);
        TAKES(100 * ms, clock_nanosleep(clocks[i], TIMER_ABSTIME, IN(clocks[i], 100 * ms), NULL) == 0);
        TAKES(0, clock_nanosleep(clocks[i], TIMER_ABSTIME, IN(clocks[i], -ms), NULL) == 0);
    }
    FAILS(nanosleep(&(struct timespec){0, -1}, NULL), EINVAL);
    CHECK(clock_nanosleep(CLOCK_MONOTONIC_RAW, 0, SPAN(ms), NULL) == EOPNOTSUPP);
}

static void timeouts(void) {
    int ends[2], set = epoll_create1(0);
    CHECK(pipe(ends) == 0);
    struct pollfd wanted = {ends[0], POLLIN, 0};
    struct epoll_event event = {.events = EPOLLIN};
    struct timeval limit = {0, 200000};
    fd_set readable;
    FD_ZERO(&readable);
    FD_SET(ends[0], &readable);
    CHECK(epoll_ctl(set, EPOLL_CTL_ADD, ends[0], &event) == 0);
    TAKES(200 * ms, poll(&wanted, 1, 200) == 0);
    TAKES(200 * ms, ppoll(&wanted, 1, SPAN(200 * ms), NULL) == 0);
    TAKES(200 * ms, select(ends[0] + 1, &readable, NULL, NULL, &limit) == 0);
    CHECK(!FD_ISSET(ends[0], &readable));
#ifdef __GLIBC__ /* musl does not give back the time that is left. */
    CHECK(limit.tv_usec == 0);
#endif
    TAKES(200 * ms, pselect(0, NULL, NULL, NULL, SPAN(200 * ms), NULL) == 0);
    TAKES(200 * ms, epoll_wait(set, &event, 1, 200) == 0);
    sigset_t signals = blocked(SIGUSR1);
    TAKES(200 * ms, ENDS_WITH(sigtimedwait(&signals, NULL, SPAN(200 * ms)), EAGAIN));
    CHECK(write(ends[1], "", 1) == 1 && raise(SIGUSR1) == 0);
    TAKES(0, poll(&wanted, 1, 9000) == 1 && epoll_wait(set, &event, 1, 9000) == 1);
    TAKES(0, sigtimedwait(&signals, NULL, SPAN(9 * second)) == SIGUSR1);
}

static void locks(void) {
    pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    pthread_cond_t by_date = PTHREAD_COND_INITIALIZER, by_uptime;
    pthread_condattr_t attributes;
    sem_t semaphore;
    uint32_t word = 0;
    CHECK(pthread_condattr_init(&attributes) == 0 && pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC) == 0);
    CHECK(pthread_cond_init(&by_uptime, &attributes) == 0 && sem_init(&semaphore, 0, 0) == 0 && pthread_mutex_lock(&mutex) == 0);
    TAKES(200 * ms, pthread_cond_timedwait(&by_date, &mutex, IN(CLOCK_REALTIME, 200 * ms)) == ETIMEDOUT);
    TAKES(200 * ms, pthread_cond_timedwait(&by_uptime, &mutex, IN(CLOCK_MONOTONIC, 200 * ms)) == ETIMEDOUT);
    TAKES(200 * ms, pthread_mutex_timedlock(&mutex, IN(CLOCK_REALTIME, 200 * ms)) == ETIMEDOUT);
    TAKES(200 * ms, ENDS_WITH(sem_timedwait(&semaphore, IN(CLOCK_REALTIME, 200 * ms)), ETIMEDOUT));
    TAKES(200 * ms, ENDS_WITH(syscall(FUTEX_CALL, &word, FUTEX_WAIT, 0, SPAN(200 * ms)), ETIMEDOUT));
    TAKES(200 * ms, ENDS_WITH(syscall(FUTEX_CALL, &word, FUTEX_WAIT_BITSET, 0, IN(CLOCK_MONOTONIC, 200 * ms), NULL, ~0u), ETIMEDOUT));
    TAKES(0, ENDS_WITH(syscall(FUTEX_CALL, &word, FUTEX_WAIT, 1, SPAN(second)), EAGAIN));
}

static void alarms(void) {
    struct timespec left;
    struct itimerval setting;
    sem_t semaphore;
    count_rings_of(SIGALRM);
    CHECK(sem_init(&semaphore, 0, 0) == 0 && alarm(9) == 0 && alarm(1) == 9);
    TAKES(second, ENDS_WITH(nanosleep(SPAN(5 * second), &left), EINTR));
    CHECK(rings == 1 && is_about(5 * second - nanos(left), second) && alarm(0) == 0);
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 300000}, {0, 300000}}, NULL) == 0);
    TAKES(300 * ms, ENDS_WITH(pause(), EINTR));
    TAKES(300 * ms, ENDS_WITH(poll(NULL, 0, 5000), EINTR));
    TAKES(300 * ms, ENDS_WITH(sem_timedwait(&semaphore, IN(CLOCK_REALTIME, 5 * second)), EINTR));
    CHECK(rings == 4 && getitimer(ITIMER_REAL, &setting) == 0 && setting.it_interval.tv_usec == 300000);
}

static void timerfds(void) {
    struct itimerspec left;
    int original = armed(CLOCK_MONOTONIC, 0, 500 * ms, second), fd = dup(original);
    CHECK(close(original) == 0);
    TAKES(500 * ms, ticks_of(fd) == 1);
    rest(2100 * ms);
    TAKES(0, ticks_of(fd) == 2);
    CHECK(timerfd_gettime(fd, &left) == 0 && nanos(left.it_interval) == second && is_about(second - nanos(left.it_value), 100 * ms));
    CHECK(timerfd_settime(fd, 0, &(struct itimerspec){.it_value = spec(300 * ms)}, &left) == 0 && nanos(left.it_interval) == second);
    TAKES(300 * ms, poll(&(struct pollfd){fd, POLLIN, 0}, 1, -1) == 1);
    CHECK(fcntl(fd, F_SETFL, O_NONBLOCK) == 0 && ticks_of(fd) == 1 && ticks_of(fd) == -EAGAIN);
    TAKES(300 * ms, poll(&(struct pollfd){fd, POLLIN, 0}, 1, 300) == 0);
    CHECK(timerfd_gettime(fd, &left) == 0 && nanos(left.it_value) == 0 && nanos(left.it_interval) == 0);
}

static void posix_timers(void) {
    sigset_t signals = blocked(SIGUSR1);
    timer_t timer = signalling(CLOCK_MONOTONIC, 0, 300 * ms, second);
    TAKES(300 * ms, sigwaitinfo(&signals, NULL) == SIGUSR1);
    rest(3100 * ms);
    CHECK(sigwaitinfo(&signals, NULL) == SIGUSR1 && timer_getoverrun(timer) == 2 && timer_delete(timer) == 0);
    TAKES(1200 * ms, ENDS_WITH(sigtimedwait(&signals, NULL, SPAN(1200 * ms)), EAGAIN));
}

static void steps(void) {
    const int cancel = TFD_TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET;
    sigset_t signals = blocked(SIGUSR1);
    int64_t due = now(CLOCK_REALTIME) + 100 * second;
    int absolute = armed(CLOCK_REALTIME, TFD_TIMER_ABSTIME, due, 0), relative = armed(CLOCK_REALTIME, 0, second, 0);
    int cancelled = armed(CLOCK_REALTIME, cancel, due + 999 * second, 0);
    signalling(CLOCK_REALTIME, TIMER_ABSTIME, due, 0);
    step(200);
    TAKES(0, ticks_of(absolute) == 1 && ticks_of(cancelled) == -ECANCELED && sigwaitinfo(&signals, NULL) == SIGUSR1);
    TAKES(second, ticks_of(relative) == 1);
    absolute = armed(CLOCK_REALTIME, TFD_TIMER_ABSTIME, now(CLOCK_REALTIME) + 300 * ms, 0);
    step(-1);
    TAKES(1300 * ms, ticks_of(absolute) == 1);
    /* The second step has cancelled it again, which arming it reports. */
    FAILS(timerfd_settime(cancelled, cancel, &(struct itimerspec){.it_value = spec(due + 999 * second)}, NULL), ECANCELED);
}

static void leaps(void) {
    const int64_t midnight = 1814400000 * second;
    CHECK(clock_settime(CLOCK_REALTIME, SPAN(midnight - 2500 * ms)) == 0);
    CHECK(adjtimex(&(struct timex){.modes = ADJ_STATUS | ADJ_MAXERROR, .status = STA_INS}) >= 0);
    int at_midnight = armed(CLOCK_REALTIME, TFD_TIMER_ABSTIME, midnight, 0);
    int cancelled = armed(CLOCK_REALTIME, TFD_TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET, midnight + 99 * second, 0);
    /* The kernel notices a leap at its next tick, and does not tick while it is idle. This timer wakes it. */
    armed(CLOCK_MONOTONIC, 0, 2520 * ms, 0);
    TAKES(2500 * ms, ticks_of(cancelled) == -ECANCELED);
    TAKES(second, ticks_of(at_midnight) == 1);
}

static void spins(void) {
    const int64_t end = now(CLOCK_MONOTONIC) + 300 * ms;
    while (now(CLOCK_MONOTONIC) < end) {}
    CHECK(now(CLOCK_MONOTONIC) < end + (getenv("EXACT") ? ms : 700 * ms));
#ifdef __GLIBC__ /* musl lacks this call. */
    struct ntptimeval state;
    for (time_t last = time(NULL) + 1; ntp_gettime(&state) >= 0 && state.time.tv_sec < last;) {}
#endif
    int fd = armed(CLOCK_MONOTONIC, 0, 100 * ms, 0);
    while (poll(&(struct pollfd){fd, POLLIN, 0}, 1, 0) == 0) {}
}

static void packets(void) {
    struct sockaddr_in own = {.sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    int fd = socket(AF_INET, SOCK_DGRAM, 0);
    CHECK(bind(fd, (void *)&own, sizeof own) == 0 && getsockname(fd, (void *)&own, &(socklen_t){sizeof own}) == 0);
    CHECK(setsockopt(fd, SOL_SOCKET, SO_TIMESTAMPNS, &(int){1}, sizeof(int)) == 0);
    /* The kernel needs a real moment to start stamping, and until then stamps a packet when it is read. */
    for (int64_t age = 0, tries = 0; age < 50 * ms; tries++) {
        int64_t control[8], sent = now(CLOCK_REALTIME);
        struct msghdr packet = {.msg_control = control, .msg_controllen = sizeof control};
        CHECK(tries < 100000 && sendto(fd, "", 0, 0, (void *)&own, sizeof own) == 0);
        rest(100 * ms);
        CHECK(recvmsg(fd, &packet, 0) == 0);
        int64_t stamp = nanos(*(struct timespec *)CMSG_DATA(CMSG_FIRSTHDR(&packet)));
        age = now(CLOCK_REALTIME) - stamp;
        CHECK(age < 50 * ms || is_about(stamp - sent, 0));
    }
}

/* A mock server, which works for a while without waiting, and then takes as many milliseconds as it is told. */
static void *serve(void *socket) {
    for (char byte; read(*(int *)socket, &byte, 1) == 1;) {
        for (volatile int work = 0; work < 300000; work++) {}
        rest(byte * ms);
        CHECK(write(*(int *)socket, &byte, 1) == 1);
    }
    return NULL;
}

static void threads_server(void) {
    int ends[2];
    CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    pthread_t server = start(serve, &ends[1]);
    for (char delay = 0; delay <= 80; delay += 40) {
        CHECK(write(ends[0], &delay, 1) == 1);
        TAKES(delay * ms, poll(&(struct pollfd){ends[0], POLLIN, 0}, 1, 2000) == 1);
        CHECK(read(ends[0], &(char){0}, 1) == 1);
    }
    CHECK(close(ends[0]) == 0 && pthread_join(server, NULL) == 0);
}

static pthread_mutex_t shared = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static intptr_t turn;

static void *take_turns(void *own) {
    CHECK(pthread_mutex_lock(&shared) == 0);
    for (; turn < 30; turn++, pthread_cond_broadcast(&changed))
        while (turn % 3 != (intptr_t)own && turn < 30)
            CHECK(pthread_cond_timedwait(&changed, &shared, IN(CLOCK_REALTIME, 9 * second)) == 0);
    CHECK(pthread_mutex_unlock(&shared) == 0);
    return NULL;
}

static void threads_conditions(void) {
    pthread_t others[] = {start(take_turns, (void *)1), start(take_turns, (void *)2)};
    TAKES(0, take_turns(0) == NULL && pthread_join(others[0], NULL) == 0 && pthread_join(others[1], NULL) == 0);
}

static void *sleep_with_the_mutex(void *unused) {
    CHECK(pthread_mutex_lock(&shared) == 0);
    rest(500 * ms);
    CHECK(pthread_mutex_unlock(&shared) == 0);
    return unused;
}

/* The waiter's time is up long before it gets its mutex back. */
static void threads_mutex_held(void) {
    CHECK(pthread_mutex_lock(&shared) == 0);
    pthread_t sleeper = start(sleep_with_the_mutex, NULL);
    TAKES(500 * ms, pthread_cond_timedwait(&changed, &shared, IN(CLOCK_REALTIME, 200 * ms)) == ETIMEDOUT);
    CHECK(pthread_join(sleeper, NULL) == 0);
}

static void *wake_in_order(void *place) {
    rest((intptr_t)place * 200 * ms);
    CHECK(__atomic_add_fetch(&turn, 1, __ATOMIC_SEQ_CST) == (intptr_t)place);
    return NULL;
}

static void threads_in_order(void) {
    pthread_t sleepers[4], forever = start(wake_in_order, (void *)99999);
    for (intptr_t place = 4; place > 0; place--)
        sleepers[place - 1] = start(wake_in_order, (void *)place);
    TAKES(800 * ms, pthread_join(sleepers[3], NULL) == 0);
    CHECK(pthread_cancel(forever) == 0 && pthread_join(forever, NULL) == 0);
    TAKES(100 * ms, usleep(100000) == 0);
}

/* The kernel restarts these waits by itself after a signal. A later deadline is pending meanwhile. */
static void *wait_for_inheriting_mutex(void *mutex) {
    TAKES(200 * ms, pthread_mutex_timedlock(mutex, IN(CLOCK_REALTIME, 200 * ms)) == ETIMEDOUT);
    return NULL;
}

static void threads_restarted_waits(void) {
    char name[40], byte = 0;
    pthread_mutex_t mutex;
    pthread_mutexattr_t attributes;
    CHECK(pthread_mutexattr_init(&attributes) == 0 && pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_INHERIT) == 0);
    CHECK(pthread_mutex_init(&mutex, &attributes) == 0 && pthread_mutex_lock(&mutex) == 0 && alarm(99) == 0);
    CHECK(pthread_join(start(wait_for_inheriting_mutex, &mutex), NULL) == 0);
    sprintf(name, "/passing_time.%d", getpid());
    mqd_t queue = mq_open(name, O_RDWR | O_CREAT | O_EXCL, 0600, &(struct mq_attr){.mq_maxmsg = 1, .mq_msgsize = 1});
    CHECK(queue >= 0 && mq_unlink(name) == 0);
    TAKES(200 * ms, ENDS_WITH(mq_timedreceive(queue, &byte, 1, NULL, IN(CLOCK_REALTIME, 200 * ms)), ETIMEDOUT));
    TAKES(0, mq_timedsend(queue, &byte, 1, 0, IN(CLOCK_REALTIME, second)) == 0);
    TAKES(200 * ms, ENDS_WITH(mq_timedsend(queue, &byte, 1, 0, IN(CLOCK_REALTIME, 200 * ms)), ETIMEDOUT));
}

static void *step_soon(void *seconds) {
    rest(300 * ms);
    step((intptr_t)seconds);
    return NULL;
}

static void threads_steps(void) {
    sem_t semaphore;
    CHECK(sem_init(&semaphore, 0, 0) == 0 && pthread_detach(start(step_soon, (void *)3600)) == 0);
    TAKES(300 * ms, clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, IN(CLOCK_REALTIME, 9 * second), NULL) == 0);
    CHECK(pthread_detach(start(step_soon, (void *)-1)) == 0);
    TAKES(1900 * ms, ENDS_WITH(sem_timedwait(&semaphore, IN(CLOCK_REALTIME, 900 * ms)), ETIMEDOUT));
}

static void post(union sigval semaphore) { CHECK(sem_post(semaphore.sival_ptr) == 0); }

static void threads_of_a_timer(void) {
    static sem_t rung;
    timer_t timer;
    struct sigevent event = {.sigev_notify = SIGEV_THREAD, .sigev_notify_function = post, .sigev_value.sival_ptr = &rung};
    CHECK(sem_init(&rung, 0, 0) == 0 && timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
    CHECK(timer_settime(timer, 0, &(struct itimerspec){spec(200 * ms), spec(200 * ms)}, NULL) == 0);
    TAKES(400 * ms, sem_wait(&rung) == 0 && sem_wait(&rung) == 0 && timer_delete(timer) == 0);
}

int main(int count, char **arguments) {
    const struct test_case cases[] = {
        CASE(sleeps), CASE(timeouts), CASE(locks), CASE(alarms), CASE(timerfds), CASE(posix_timers), CASE(steps), CASE(leaps),
        CASE(spins), CASE(packets), CASE(threads_server), CASE(threads_conditions), CASE(threads_mutex_held),
        CASE(threads_in_order), CASE(threads_restarted_waits), CASE(threads_steps), CASE(threads_of_a_timer)};
    return (void)count, run_or_list(cases, COUNT(cases), arguments);
}
