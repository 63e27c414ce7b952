/* usage: stepped_wait KIND STEP
 * It waits until 2 s from now by the wall clock; after 0.5 s another process steps it by STEP seconds.
 * It prints the seconds that really passed, and the error's name. Run it in a dry run, or in the guest.
 * KIND: sleep, cond, sem, futex, timerfd, cancel (a cancel-on-set timerfd), epoll (that one, by epoll), signal. */
#include "check.h"
#include <linux/futex.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>
#include <sys/wait.h>

static double monotonic(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}

static int by_timerfd(const char *kind, struct timespec due) {
    int fd = timerfd_create(CLOCK_REALTIME, 0);
    int cancel = strcmp(kind, "timerfd") ? TFD_TIMER_CANCEL_ON_SET : 0;
    timerfd_settime(fd, TFD_TIMER_ABSTIME | cancel, &(struct itimerspec){.it_value = due}, NULL);
    if (!strcmp(kind, "epoll")) {
        struct epoll_event event = {.events = EPOLLIN};
        int set = epoll_create1(0);
        epoll_ctl(set, EPOLL_CTL_ADD, fd, &event);
        epoll_wait(set, &event, 1, -1);
    }
    uint64_t ticks;
    return read(fd, &ticks, sizeof ticks) < 0 ? errno : 0;
}

static int wait_until(const char *kind, struct timespec due) {
    if (!strcmp(kind, "sleep"))
        return clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &due, NULL);
    if (!strcmp(kind, "cond")) {
        pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
        pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
        int result;
        pthread_mutex_lock(&mutex);
        while (!(result = pthread_cond_timedwait(&condition, &mutex, &due))) {}
        return result;
    }
    if (!strcmp(kind, "sem")) {
        sem_t semaphore;
        sem_init(&semaphore, 0, 0);
        return sem_timedwait(&semaphore, &due) ? errno : 0;
    }
    if (!strcmp(kind, "futex")) { /* As std::future waits. */
        uint32_t word = 0;
        return syscall(SYS_futex, &word, FUTEX_WAIT_BITSET | FUTEX_CLOCK_REALTIME, 0, &due, NULL, ~0u) ? errno : 0;
    }
    if (!strcmp(kind, "signal")) {
        sigset_t alarm;
        timer_t timer;
        sigemptyset(&alarm);
        sigaddset(&alarm, SIGALRM);
        sigprocmask(SIG_BLOCK, &alarm, NULL);
        timer_create(CLOCK_REALTIME, NULL, &timer);
        timer_settime(timer, TIMER_ABSTIME, &(struct itimerspec){.it_value = due}, NULL);
        return sigwaitinfo(&alarm, NULL) < 0 ? errno : 0;
    }
    return by_timerfd(kind, due);
}

int main(int count, char **arguments) {
    if (count != 3)
        return 2;
    struct timespec time;
    clock_gettime(CLOCK_REALTIME, &time);
    double start = monotonic();
    if (fork() == 0) {
        usleep(500000);
        clock_gettime(CLOCK_REALTIME, &time);
        time.tv_sec += atoi(arguments[2]);
        return clock_settime(CLOCK_REALTIME, &time) != 0;
    }
    time.tv_sec += 2;
    int error = wait_until(arguments[1], time);
    printf("%.1f %s\n", monotonic() - start, error ? strerrorname_np(error) : "ok");
    wait(NULL);
}
