/* usage: unharmed [CASE]   Without a case, it lists them all.
 * What an untidy program may rely on. Each case must hold on a real kernel, in a dry run and on the test library.
 * A name that begins with "threads_" has threads or children. */
#include "waits.h"
#include <dirent.h>
#include <mqueue.h>
#include <sys/resource.h>
#include <sys/select.h>
#include <sys/sem.h>
#include <sys/socket.h>
#include <sys/sysinfo.h>
#include <sys/times.h>

static int ends[2];
static volatile sig_atomic_t is_over;

/* The long cases are shorter where a test runs them many times, or on an emulated processor. */
static int rounds(int usual) { return getenv("FEW_ROUNDS") ? usual / 100 : usual; }

static void expect_status(pid_t child, int expected) {
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == expected);
}

static void handle(int number, void (*handler)(int), int flags) {
    CHECK(sigaction(number, &(struct sigaction){.sa_handler = handler, .sa_flags = flags}, NULL) == 0);
}

/* Signal handlers. */

static timer_t toggled;
static void toggle_timer(int number) {
    int error = errno;
    rings += number != 0;
    struct itimerspec setting = {.it_value = spec(rings % 2 ? now(CLOCK_REALTIME) + 86400 * second : 0)};
    CHECK(timer_settime(toggled, TIMER_ABSTIME, &setting, NULL) == 0 && write(ends[1], "", 1) == 1);
    errno = error;
}

/* Repeats `work`, while another process keeps interrupting it with a handler that sets a timer. */
static void interrupt_often(void (*work)(void)) {
    CHECK(timer_create(CLOCK_REALTIME, &(struct sigevent){.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR2}, &toggled) == 0);
    CHECK(pipe(ends) == 0);
    handle(SIGUSR1, toggle_timer, SA_RESTART);
    pid_t target = getpid(), sender = fork();
    if (sender == 0) {
        close(ends[1]);
        for (int count = 0; count < rounds(500); count++) {
            CHECK(kill(target, SIGUSR1) == 0 && read(ends[0], &(char){0}, 1) == 1);
            for (volatile int pause = 0; pause < count * 997 % 50000; pause++) {}
        }
        _exit(0);
    }
    while (rings < rounds(500))
        work();
    expect_status(sender, 0);
}

static void fork_once(void) {
    pid_t child = fork();
    if (child == 0)
        _exit(0);
    expect_status(child, 0);
}

static void allocate_once(void) { free(*(void *volatile *)&(void *){malloc(5000)}); }
static void threads_handler_during_fork(void) { interrupt_often(fork_once); }
static void threads_handler_during_malloc(void) { interrupt_often(allocate_once); }

/* The program's own things. */

static int entries_in(const char *path) {
    int count = 0;
    DIR *directory = opendir(path);
    for (struct dirent *entry; (entry = readdir(directory));)
        count += entry->d_name[0] != '.';
    CHECK(closedir(directory) == 0);
    return count;
}

static void wait_on_the_date(void) {
    int fd = armed(CLOCK_REALTIME, TFD_TIMER_ABSTIME, now(CLOCK_REALTIME) + 100 * ms, 0);
    TAKES(100 * ms, ticks_of(fd) == 1 && close(fd) == 0);
    TAKES(100 * ms, clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, IN(CLOCK_REALTIME, 100 * ms), NULL) == 0);
}

static void nothing_of_ours_shows(void) {
    int descriptors = entries_in("/proc/self/fd"), threads = entries_in("/proc/self/task");
    sigset_t mask = blocked(SIGCHLD);
    signalling(CLOCK_REALTIME, TIMER_ABSTIME, now(CLOCK_REALTIME) + 3600 * second, 0);
    errno = EDOM;
    wait_on_the_date();
    CHECK(errno == EDOM && entries_in("/proc/self/fd") == descriptors && entries_in("/proc/self/task") == threads);
    FAILS(waitpid(-1, NULL, WNOHANG | __WALL), ECHILD);
    CHECK(sigpending(&mask) == 0 && sigisemptyset(&mask));
    CHECK(sigprocmask(SIG_BLOCK, NULL, &mask) == 0 && sigdelset(&mask, SIGCHLD) == 0 && sigisemptyset(&mask));
    for (int number = 1; number <= SIGRTMAX; number++) {
        struct sigaction action = {0};
        sigaction(number, NULL, &action);
        CHECK(action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN);
    }
}

static void everything_is_closed_and_reset(void) {
    sigset_t all;
    wait_on_the_date();
    for (int fd = 3; fd < 1100; fd++)
        close(fd);
    for (int number = 1; number < NSIG; number++)
        signal(number, SIG_DFL);
    CHECK(sigfillset(&all) == 0 && sigprocmask(SIG_SETMASK, &all, NULL) == 0);
    wait_on_the_date();
    CHECK(open("/dev/null", O_RDONLY) == 3);
}

static void *doze(void *unused) {
    while (!is_over)
        CHECK(clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, IN(CLOCK_REALTIME, ms), NULL) == 0);
    return unused;
}

static void threads_lowest_descriptor(void) {
    int lowest = dup(STDOUT_FILENO);
    pthread_t sleeper = start(doze, NULL);
    for (int round = 0; round < rounds(100000); round++)
        CHECK(close(lowest) == 0 && dup(STDOUT_FILENO) == lowest);
    is_over = true;
    CHECK(pthread_join(sleeper, NULL) == 0);
}

static void *answer(void *unused) {
    CHECK(write(ends[1], "", 1) == 1);
    return unused;
}

static void threads_worker_ends(void) {
    CHECK(ends[1] || pipe(ends) == 0);
    for (int round = 0; round < rounds(2000); round++) {
        pthread_t worker = start(answer, NULL);
        TAKES(0, poll(&(struct pollfd){ends[0], POLLIN, 0}, 1, 60000) == 1);
        CHECK(read(ends[0], &(char){0}, 1) == 1 && pthread_join(worker, NULL) == 0);
    }
}

static void threads_without_descriptors(void) {
    CHECK(pipe(ends) == 0 && setrlimit(RLIMIT_NOFILE, &(struct rlimit){32, 32}) == 0);
    int fd = timerfd_create(CLOCK_REALTIME, 0);
    while (dup(STDOUT_FILENO) >= 0) {}
    threads_worker_ends();
    struct itimerspec setting = {.it_value = spec(now(CLOCK_REALTIME) + 100 * ms)};
    TAKES(100 * ms, timerfd_settime(fd, TFD_TIMER_ABSTIME, &setting, NULL) == 0 && ticks_of(fd) == 1);
}

/* Timers across fork and exec. */

static void threads_daemon_keeps_its_timerfd(void) {
    CHECK(pipe(ends) == 0);
    pid_t child = fork();
    if (child == 0) {
        struct itimerspec left;
        int fd = armed(CLOCK_REALTIME, TFD_TIMER_ABSTIME, now(CLOCK_REALTIME) + second, 2 * second);
        alarm(9);
        CHECK(daemon(0, 1) == 0 && alarm(0) == 0);
        TAKES(second, ticks_of(fd) == 1);
        CHECK(timerfd_gettime(fd, &left) == 0 && nanos(left.it_interval) == 2 * second);
        _exit(answer(NULL) != NULL);
    }
    expect_status(child, 0);
    CHECK(close(ends[1]) == 0 && read(ends[0], &(char){0}, 1) == 1);
}

/* Runs `script` in a shell that inherits an alarm, or else a timerfd as its standard input. */
static void after_exec(const char *script, bool has_alarm, char **environment, int status) {
    pid_t child = fork();
    if (child == 0) {
        if (has_alarm)
            CHECK(setitimer(ITIMER_REAL, &(struct itimerval){.it_value = {0, 50000}}, NULL) == 0);
        else
            CHECK(dup2(armed(CLOCK_REALTIME, TFD_TIMER_ABSTIME, now(CLOCK_REALTIME) + 50 * ms, 0), 0) == 0);
        CHECK(execle("/bin/sh", "sh", "-c", script, NULL, environment) == 0);
    }
    expect_status(child, status);
}

static void threads_timers_outlive_exec(void) {
#ifdef __GLIBC__
    char **environments[] = {environ, (char *[]){NULL}};
#else
    /* The shell of the machine that tests musl has glibc, and cannot load our library. */
    char **environments[] = {(char *[]){NULL}};
#endif
    for (size_t i = 0; i < COUNT(environments); i++) {
        after_exec("exec /bin/sleep 30", true, environments[i], SIGALRM);
        after_exec("exec /bin/dd bs=8 count=1 of=/dev/null status=none", false, environments[i], 0);
    }
}

/* How waits end. */

static volatile sig_atomic_t handled_by;
static void note_thread(int number) { handled_by = number ? syscall(SYS_gettid) : 0; }

static void *sleep_long(void *unused) {
    rest(1500 * ms);
    return unused;
}

static void threads_alarm_goes_to_the_main_one(void) {
    handle(SIGALRM, note_thread, SA_RESTART);
    pthread_t sleeper = start(sleep_long, NULL);
    CHECK(alarm(1) == 0 && pthread_join(sleeper, NULL) == 0 && handled_by == getpid());
}

static void restarts(void) {
    char name[40];
    sem_t semaphore;
    sprintf(name, "/unharmed.%d", getpid());
    mqd_t queue = mq_open(name, O_RDWR | O_CREAT | O_EXCL, 0600, &(struct mq_attr){.mq_maxmsg = 1, .mq_msgsize = 1});
    CHECK(queue >= 0 && mq_unlink(name) == 0 && sem_init(&semaphore, 0, 0) == 0);
    for (int flags = 0; flags <= SA_RESTART; flags += SA_RESTART) {
        handle(SIGUSR1, count_ring, flags);
        signalling(CLOCK_MONOTONIC, 0, 100 * ms, 0);
        TAKES(100 * ms, ENDS_WITH(sem_timedwait(&semaphore, IN(CLOCK_REALTIME, 5 * second)), EINTR));
        signalling(CLOCK_MONOTONIC, 0, 100 * ms, 0);
        TAKES(flags ? second : 100 * ms,
              ENDS_WITH(mq_timedreceive(queue, &(char){0}, 1, NULL, IN(CLOCK_REALTIME, second)), flags ? ETIMEDOUT : EINTR));
    }
    CHECK(rings == 4);
}

static void overruns(void) {
    siginfo_t info;
    sigset_t signals = blocked(SIGUSR1);
    timer_t timer = signalling(CLOCK_REALTIME, TIMER_ABSTIME, now(CLOCK_REALTIME) + 3600 * second, 3600 * second);
    step(5 * 3600 + 1800);
    CHECK(sigwaitinfo(&signals, &info) == SIGUSR1 && info.si_overrun == 4 && timer_getoverrun(timer) == 4);
}

static void a_step_cancels_an_unarmed_timerfd(void) {
    int fd = armed(CLOCK_REALTIME, TFD_TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET, 0, 0);
    step(1);
    CHECK(ticks_of(fd) == -ECANCELED);
}

static void other_timeouts(void) {
    struct sysinfo system;
    CHECK(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0 && sysinfo(&system) == 0);
    CHECK(setsockopt(ends[0], SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){1, 0}, sizeof(struct timeval)) == 0);
    long uptime = system.uptime, ticks = times(&(struct tms){0});
    TAKES(second, ENDS_WITH(recv(ends[0], &(char){0}, 1, 0), EAGAIN));
    /* musl refuses what the kernel would take. */
#ifdef __GLIBC__
    TAKES(1200 * ms, select(0, NULL, NULL, NULL, &(struct timeval){0, 1200000}) == 0);
#else
    rest(1200 * ms);
#endif
    int set = semget(IPC_PRIVATE, 1, 0600);
    TAKES(800 * ms, ENDS_WITH(semtimedop(set, &(struct sembuf){.sem_op = -1}, 1, SPAN(800 * ms)), EAGAIN));
    CHECK(semctl(set, 0, IPC_RMID) == 0 && is_about((times(&(struct tms){0}) - ticks) * 10 * ms, 3 * second));
    CHECK(sysinfo(&system) == 0 && labs((long)system.uptime - uptime - 3) <= !getenv("EXACT"));
    FAILS(clock_gettime(-1, &(struct timespec){0}), EINVAL);
}

/* As chronyd does, it cuts what is left to whole microseconds. */
static void a_timeout_that_is_rounded_down(void) {
    int calls = 0;
    for (int64_t end = now(CLOCK_MONOTONIC) + 10 * ms + 700, left; (left = end - now(CLOCK_MONOTONIC)) > 0; calls++)
        CHECK(select(0, NULL, NULL, NULL, &(struct timeval){0, left / 1000}) == 0);
    CHECK(calls <= 3);
}

static void threads_busy_child(void) {
    CHECK(pipe(ends) == 0);
    pid_t child = fork();
    if (child == 0) {
        for (volatile int work = rounds(100000000); work > 0; work--) {}
        _exit(answer(NULL) != NULL);
    }
    CHECK(poll(&(struct pollfd){ends[0], POLLIN, 0}, 1, 60000) == 1);
    expect_status(child, 0);
}

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
static sem_t is_waiting;
static int wakes;

static void *count_wakes(void *unused) {
    CHECK(pthread_mutex_lock(&mutex) == 0);
    for (; !is_over; wakes++)
        CHECK(sem_post(&is_waiting) == 0 && pthread_cond_timedwait(&condition, &mutex, IN(CLOCK_REALTIME, 900 * second)) == 0);
    CHECK(pthread_mutex_unlock(&mutex) == 0);
    return unused;
}

static void threads_one_signal_wakes_one(void) {
    enum { WAITERS = 20, SIGNALS = 200 };
    CHECK(sem_init(&is_waiting, 0, 0) == 0);
    for (int waiter = 0; waiter < WAITERS; waiter++)
        CHECK(start(count_wakes, NULL) && sem_wait(&is_waiting) == 0);
    for (int count = 0; count < SIGNALS; count++) {
        CHECK(pthread_mutex_lock(&mutex) == 0 && pthread_cond_signal(&condition) == 0);
        CHECK(pthread_mutex_unlock(&mutex) == 0 && sem_wait(&is_waiting) == 0);
    }
    /* libc itself may wake a thread too many. */
    CHECK(pthread_mutex_lock(&mutex) == 0 && wakes >= SIGNALS && wakes < SIGNALS + WAITERS);
}

int main(int count, char **arguments) {
    const struct test_case cases[] = {
        CASE(threads_handler_during_fork), CASE(threads_handler_during_malloc), CASE(nothing_of_ours_shows),
        CASE(everything_is_closed_and_reset), CASE(threads_lowest_descriptor), CASE(threads_worker_ends),
        CASE(threads_without_descriptors), CASE(threads_daemon_keeps_its_timerfd), CASE(threads_timers_outlive_exec),
        CASE(threads_alarm_goes_to_the_main_one), CASE(restarts), CASE(overruns), CASE(a_step_cancels_an_unarmed_timerfd),
        CASE(other_timeouts), CASE(a_timeout_that_is_rounded_down), CASE(threads_busy_child),
        CASE(threads_one_signal_wakes_one)};
    return (void)count, run_or_list(cases, COUNT(cases), arguments);
}
