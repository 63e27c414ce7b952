/* usage: random_waits FIRST LAST [separate]
 * Each seed from FIRST to LAST stands for a program of waits, timers, signals, threads, forks, execs and steps. This
 * runs them in turn, through libc alone, and prints "SEED SLOT ACTOR what happened" for each event. With "separate" it
 * leaves out the programs whose processes need to share a machine.
 *
 * A program has up to four actors, which are threads or processes, and each takes a few turns. Time is counted in
 * slots. Each turn's start and each deadline has a place in a period of slots that nothing else in the program has, and
 * intervals and steps are whole periods. So no two causes meet in one slot, and every run prints the same events. */
#include "check.h"
#include <fcntl.h>
#include <linux/futex.h>
#include <mqueue.h>
#include <poll.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdarg.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/select.h>
#include <sys/timerfd.h>
#include <sys/wait.h>

enum { ACTORS = 4, TURNS = 8, PLACES_PER_TURN = 4, PERIOD = 149, POSIX_TIMERS = 4 };
_Static_assert(ACTORS * (TURNS + 1) * PLACES_PER_TURN <= PERIOD, "each place is used once, and PERIOD is a prime");
static const int64_t second = 1000000000, slot_ns = 50000000;

#ifdef __GLIBC__
static const bool is_musl = false;
#else
static const bool is_musl = true;
#endif

/* These descriptors outlive exec. Each actor reads a pipe and a timerfd of its own. */
enum { PLAN_FD = 100, READ_END = 110, WRITE_END = 120, TIMERFD = 130 };
static const clockid_t timerfd_clocks[ACTORS] = {CLOCK_REALTIME, CLOCK_BOOTTIME, CLOCK_REALTIME, CLOCK_MONOTONIC};
static const clockid_t timer_clocks[POSIX_TIMERS] = {CLOCK_REALTIME, CLOCK_BOOTTIME, CLOCK_MONOTONIC, CLOCK_REALTIME};

/* What all processes of a program share. */
static struct plan {
    uint64_t seed;
    int actors, starter[ACTORS], start_turn[ACTORS], process[ACTORS], stride;
    bool shares_a_machine, has_steps, steps_back, steps_forward, waits_in_libc[ACTORS];
    pid_t pids[ACTORS];
} *plan;

/* What each process has for itself. It belongs to the actor with the same index. */
static struct {
    pthread_t thread;
    bool is_running, is_signalled;
    sem_t semaphore;
    pthread_mutex_t mutex;
    pthread_cond_t condition;
    uint32_t word;
    mqd_t queue;
} own[ACTORS];
static timer_t timers[POSIX_TIMERS];
#define timer_signals ((const int[]){SIGUSR1, SIGUSR2, SIGRTMIN, SIGRTMIN})
static int64_t epoch;
static const char *program_name;

static __thread int actor, next_place;
static __thread uint64_t randomness;

static int below(int limit) {
    randomness = randomness * 6364136223846793005u + 1442695040888963407u;
    uint64_t mixed = (randomness ^ randomness >> 32) * 0xd6e8feb86659fd93u;
    return (mixed >> 33) % limit;
}
#define ANY(...) ((const int[]){__VA_ARGS__}[below(COUNT(((const int[]){__VA_ARGS__})))])
#define ANY_SIGNAL ANY(SIGUSR1, SIGUSR2, SIGALRM, SIGRTMIN)

static int64_t nanos(struct timespec time) { return time.tv_sec * second + time.tv_nsec; }
static struct timespec spec(int64_t span) { return (struct timespec){span / second, span % second}; }
static struct timeval val(int64_t span) { return (struct timeval){span / second, span % second / 1000}; }
static int slots(int64_t span) { return (span + slot_ns / 2) / slot_ns; }
static int slots_of(struct timeval time) { return slots(time.tv_sec * second + time.tv_usec * 1000LL); }

static int64_t now(clockid_t clock) {
    struct timespec time;
    CHECK(clock_gettime(clock, &time) == 0);
    return nanos(time);
}

/* An event is often late, and hardly ever early. */
static int present_slot(void) { return (now(CLOCK_MONOTONIC) - epoch + slot_ns / 10) / slot_ns; }

__attribute__((format(printf, 1, 2))) static void say(const char *format, ...) {
    char line[200];
    int error = errno, length = sprintf(line, "%llu %d %d ", (unsigned long long)plan->seed, present_slot(), actor);
    va_list arguments;
    va_start(arguments, format);
    length += vsprintf(line + length, format, arguments);
    va_end(arguments);
    line[length++] = '\n';
    CHECK(write(STDOUT_FILENO, line, length) == length);
    errno = error;
}

/* A call's result, or its errno made negative. */
static int outcome(long result) { return result < 0 ? -errno : result; }

/* The span until a new place next comes round. */
static int64_t fresh_span(void) {
    int place = next_place++ * plan->stride % PERIOD, slot = present_slot();
    int target = slot + 1 + ((place - slot - 1) % PERIOD + PERIOD) % PERIOD;
    return epoch + target * slot_ns - now(CLOCK_MONOTONIC);
}

static struct timespec fresh_moment(clockid_t clock) {
    int64_t span = fresh_span();
    return spec(now(clock) + span);
}

/* The next three leave out what the manual lists as unlike Linux.
 * After a step back, Linux takes back the unread ticks of a periodic timer on the date. */
static struct timespec any_interval(clockid_t clock, int flags) {
    int periods = ANY(0, 0, 1, 1, 2);
    return spec(plan->steps_back && clock == CLOCK_REALTIME && flags ? 0 : periods * PERIOD * slot_ns);
}

/* It then also shows time left in a timerfd that has expired. */
static int left_in_timerfd(int owner, struct itimerspec setting) {
    return plan->steps_back && timerfd_clocks[owner] == CLOCK_REALTIME ? -1 : slots(nanos(setting.it_value));
}

/* It shows no time left in a periodic alarm whose signal is pending. */
static int left_in_alarm(struct itimerval setting) {
    return slots_of(setting.it_interval) ? -1 : slots_of(setting.it_value);
}

static sigset_t any_signals(void) {
    sigset_t set;
    sigemptyset(&set);
    for (int count = below(4); count > 0; count--)
        sigaddset(&set, ANY_SIGNAL);
    return set;
}

static void on_signal(int number, siginfo_t *info, void *context) {
    int timer = info->si_code == SI_TIMER ? info->si_value.sival_int : -1, error = errno;
    (void)context;
    say("handles signal %d of timer %d, overruns %d", number, timer, timer < 0 ? 0 : timer_getoverrun(timers[timer]));
    errno = error;
}

static void handle(int number, int flags) {
    struct sigaction action = {.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO | flags};
    sigfillset(&action.sa_mask);
    CHECK(sigaction(number, &action, NULL) == 0);
}

/* Another actor on which this one may act, or else this one itself. */
static int any_peer(bool may_be_elsewhere) {
    int peer = below(plan->actors);
    return plan->process[peer] == plan->process[actor] || (may_be_elsewhere && plan->shares_a_machine) ? peer : actor;
}

/* Calls that neither block nor wake another actor. */

static void arm_timerfd(void) {
    int peer = any_peer(true), flags = ANY(0, TFD_TIMER_ABSTIME, TFD_TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET);
    clockid_t clock = timerfd_clocks[peer];
    /* In Linux, another actor's read races with a step that both cancels its timer and lets it expire. */
    if (plan->has_steps && plan->steps_forward && plan->actors > 1)
        flags &= ~TFD_TIMER_CANCEL_ON_SET;
    struct itimerspec old = {0}, setting = {.it_interval = any_interval(clock, flags)};
    setting.it_value = flags ? fresh_moment(clock) : spec(fresh_span());
    /* Another's timer is never disarmed, since that actor may be reading it. */
    if (below(6) == 0 && peer == actor)
        setting.it_value = spec(0);
    int result = outcome(timerfd_settime(TIMERFD + peer, flags, &setting, &old));
    say("timerfd_settime %d flags %d to %s: %d, had %d every %d", peer, flags, nanos(setting.it_value) ? "go" : "stop", result,
        left_in_timerfd(peer, old), slots(nanos(old.it_interval)));
}

static void arm_posix_timer(void) {
    int timer = below(POSIX_TIMERS), flags = ANY(0, TIMER_ABSTIME, TIMER_ABSTIME);
    /* A step that fired two timers, or a timer and another actor's wait, would let them race. */
    if (timer == 3 || (timer == 0 && plan->has_steps && plan->actors > 1))
        flags = 0;
    /* POSIX leaves open what setting a timer does to its pending signal, and kernels differ in that. */
    sigset_t pending;
    if (sigpending(&pending) == 0 && sigismember(&pending, timer_signals[timer]))
        return;
    struct itimerspec old, setting = {.it_interval = any_interval(timer_clocks[timer], flags)};
    setting.it_value = flags ? fresh_moment(timer_clocks[timer]) : spec(fresh_span());
    if (below(8) == 0)
        setting.it_value = spec(0);
    CHECK(timer_settime(timers[timer], flags, &setting, &old) == 0);
    say("timer_settime %d flags %d to %s: had %d every %d", timer, flags, nanos(setting.it_value) ? "go" : "stop",
        slots(nanos(old.it_value)), slots(nanos(old.it_interval)));
}

static void arm_alarm(void) {
    struct itimerval old, setting = {val(nanos(any_interval(CLOCK_MONOTONIC, 0))), val(fresh_span())};
    if (below(8) == 0)
        setting.it_value = val(0);
    CHECK(setitimer(ITIMER_REAL, &setting, &old) == 0);
    say("setitimer: had %d every %d", left_in_alarm(old), slots_of(old.it_interval));
}

static void look_at_timers(void) {
    struct itimerspec of_file, of_timer;
    struct itimerval of_alarm;
    int peer = any_peer(true), timer = below(POSIX_TIMERS);
    CHECK(timerfd_gettime(TIMERFD + peer, &of_file) == 0 && timer_gettime(timers[timer], &of_timer) == 0);
    CHECK(getitimer(ITIMER_REAL, &of_alarm) == 0);
    say("timerfd %d has %d, timer %d has %d, the alarm has %d", peer, left_in_timerfd(peer, of_file), timer,
        slots(nanos(of_timer.it_value)), left_in_alarm(of_alarm));
}

static void change_mask(void) {
    sigset_t mask = any_signals();
    CHECK(pthread_sigmask(SIG_SETMASK, &mask, NULL) == 0);
    say("masks %#lx", *(unsigned long *)&mask & 0xffff);
}

static void change_restart(void) {
    int number = ANY_SIGNAL, flags = ANY(0, SA_RESTART);
    handle(number, flags);
    say("signal %d restarts: %d", number, flags != 0);
}

/* Calls that block. */

static void sleep_for_a_span(void) {
    clockid_t clock = ANY(-1, CLOCK_REALTIME, CLOCK_MONOTONIC, CLOCK_BOOTTIME);
    struct timespec span = spec(fresh_span()), left = {0};
    int result = clock < 0 ? outcome(nanosleep(&span, &left)) : -clock_nanosleep(clock, 0, &span, &left);
    say("a sleep on %d: %d, left %d", clock, result, result ? slots(nanos(left)) : 0);
}

static void sleep_until(void) {
    clockid_t clock = ANY(CLOCK_REALTIME, CLOCK_REALTIME, CLOCK_TAI, CLOCK_MONOTONIC, CLOCK_BOOTTIME);
    struct timespec moment = fresh_moment(clock);
    say("a sleep until, on %d: %d", clock, -clock_nanosleep(clock, TIMER_ABSTIME, &moment, NULL));
}

/* Reads whatever is ready, so that it does not end every later wait. */
static void drain(void) {
    for (int fd = READ_END + actor; fd <= TIMERFD + actor; fd += TIMERFD - READ_END) {
        uint64_t value = 0;
        if (poll(&(struct pollfd){fd, POLLIN, 0}, 1, 0) == 1) {
            int result = outcome(read(fd, &value, sizeof value));
            say("reads %d: %d, value %d", fd, result, (int)value);
        }
    }
}

static void wait_for_descriptors(void) {
    struct pollfd wanted[] = {{READ_END + actor, POLLIN, 0}, {TIMERFD + actor, POLLIN, 0}};
    struct epoll_event events[2];
    int way = below(6), set = epoll_create1(EPOLL_CLOEXEC), result;
    sigset_t mask = any_signals();
    fd_set readable;
    FD_ZERO(&readable);
    for (int i = 0; i < 2; i++) {
        FD_SET(wanted[i].fd, &readable);
        CHECK(epoll_ctl(set, EPOLL_CTL_ADD, wanted[i].fd, &(struct epoll_event){.events = EPOLLIN}) == 0);
    }
    int64_t span = fresh_span();
    struct timespec timeout = spec(span);
    struct timeval left = val(span);
    switch (way) {
    case 0: result = poll(wanted, 2, span / 1000000); break;
    case 1: result = ppoll(wanted, 2, &timeout, &mask); break;
    case 2: result = select(TIMERFD + ACTORS, &readable, NULL, NULL, &left); break;
    case 3: result = pselect(TIMERFD + ACTORS, &readable, NULL, NULL, &timeout, &mask); break;
    case 4: result = epoll_wait(set, events, 2, span / 1000000); break;
    default: result = epoll_pwait(set, events, 2, span / 1000000, &mask);
    }
    say("a wait for descriptors, way %d: %d, left %d", way, outcome(result), slots_of(left));
    close(set);
    if (result > 0 && below(4))
        drain();
}

static void read_timerfd(void) {
    struct itimerspec setting;
    uint64_t ticks = 0;
    CHECK(timerfd_gettime(TIMERFD + actor, &setting) == 0);
    if (left_in_timerfd(actor, setting) <= 0)
        CHECK(timerfd_settime(TIMERFD + actor, 0, &(struct itimerspec){.it_value = spec(fresh_span())}, NULL) == 0);
    int result = outcome(read(TIMERFD + actor, &ticks, sizeof ticks));
    say("reads its timerfd: %d, ticks %d", result, (int)ticks);
}

static void wait_for_semaphore(void) {
    struct timespec moment = fresh_moment(CLOCK_REALTIME);
    plan->waits_in_libc[actor] = true;
    say("sem_timedwait: %d", outcome(sem_timedwait(&own[actor].semaphore, &moment)));
    plan->waits_in_libc[actor] = false;
}

static void wait_for_condition(void) {
    struct timespec moment = fresh_moment(actor % 2 ? CLOCK_MONOTONIC : CLOCK_REALTIME);
    int result = pthread_mutex_lock(&own[actor].mutex);
    plan->waits_in_libc[actor] = true;
    for (own[actor].is_signalled = false; result == 0 && !own[actor].is_signalled;)
        result = pthread_cond_timedwait(&own[actor].condition, &own[actor].mutex, &moment);
    plan->waits_in_libc[actor] = false;
    CHECK(pthread_mutex_unlock(&own[actor].mutex) == 0);
    say("pthread_cond_timedwait: %d", -result);
}

static void wait_for_futex(void) {
    int operation = ANY(FUTEX_WAIT, FUTEX_WAIT_BITSET, FUTEX_WAIT_BITSET | FUTEX_CLOCK_REALTIME);
    clockid_t clock = operation & FUTEX_CLOCK_REALTIME ? CLOCK_REALTIME : CLOCK_MONOTONIC;
    struct timespec time = operation == FUTEX_WAIT ? spec(fresh_span()) : fresh_moment(clock);
    say("futex %d: %d", operation, outcome(syscall(FUTEX_CALL, &own[actor].word, operation, 0, &time, NULL, ~0u)));
}

static void wait_for_message(void) {
    struct timespec moment = fresh_moment(CLOCK_REALTIME);
    say("mq_timedreceive: %d", outcome(mq_timedreceive(own[actor].queue, &(char){0}, 1, NULL, &moment)));
}

static void wait_for_signal(void) {
    sigset_t wanted = any_signals(), blocked = wanted, mask;
    siginfo_t info = {0};
    /* After a handler, musl waits for the whole timeout again. The manual lists that we do not. */
    if (is_musl)
        sigfillset(&blocked);
    CHECK(pthread_sigmask(SIG_BLOCK, &blocked, &mask) == 0);
    struct timespec timeout = spec(fresh_span());
    int result = outcome(sigtimedwait(&wanted, &info, &timeout));
    bool is_timer = result > 0 && info.si_code == SI_TIMER;
    say("sigtimedwait: %d, timer %d, overruns %d", result, is_timer ? info.si_value.sival_int : -1, is_timer ? info.si_overrun : 0);
    CHECK(pthread_sigmask(SIG_SETMASK, &mask, NULL) == 0);
}

/* Calls that may wake another actor. */

static void wake_a_waiter(void) {
    int peer = any_peer(false), reader = any_peer(true);
    say("wakes %d, and writes to %d", peer, reader);
    CHECK(sem_post(&own[peer].semaphore) == 0 && write(WRITE_END + reader, "\1", 1) == 1);
    CHECK(pthread_mutex_lock(&own[peer].mutex) == 0);
    own[peer].is_signalled = true;
    CHECK(pthread_cond_signal(&own[peer].condition) == 0 && pthread_mutex_unlock(&own[peer].mutex) == 0);
    syscall(SYS_futex, &own[peer].word, FUTEX_WAKE, 1, NULL, NULL, 0);
    mq_timedsend(own[peer].queue, "", 1, 0, &(struct timespec){0});
}

static void send_a_signal(void) {
    int number = ANY_SIGNAL, is_for_a_thread = below(2), peer = any_peer(!is_for_a_thread);
    /* The manual lists what happens when a timer's signal meets another of the same number. */
    if (!is_for_a_thread)
        number = SIGALRM;
    say("sends signal %d to %s %d", number, is_for_a_thread ? "thread" : "the process of", peer);
    if (is_for_a_thread && own[peer].is_running)
        pthread_kill(own[peer].thread, number);
    else if (!is_for_a_thread && plan->pids[plan->process[peer]])
        kill(plan->pids[plan->process[peer]], number);
}

static void step(void) {
    /* Linux would miss a step that exactly undoes the earlier ones, so each has a microsecond more. */
    int periods = !plan->steps_forward ? -1 : plan->steps_back ? ANY(-1, -1, 1) : ANY(1, 1, 3);
    int64_t span = periods * PERIOD * slot_ns + 1000, fraction = (span % second + second) % second;
    if (!plan->has_steps)
        return;
    /* musl's waits for semaphores and conditions miss a step. The manual lists that ours do not. */
    for (int other = 0; other < ACTORS; other++)
        if (is_musl && plan->waits_in_libc[other])
            return;
    say("steps by %d periods", periods);
    struct timex request = {.modes = ADJ_SETOFFSET, .time = {(span - fraction) / second, fraction / 1000}};
    CHECK(adjtimex(&request) >= 0);
}

static void take_turns(int first_turn);

static void start_process(void) {
    const int numbers[] = {SIGUSR1, SIGUSR2, SIGALRM, SIGRTMIN};
    for (size_t i = 0; i < COUNT(numbers); i++)
        handle(numbers[i], 0);
    for (int timer = 0; timer < POSIX_TIMERS; timer++) {
        struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_value.sival_int = timer};
        event.sigev_signo = timer_signals[timer];
        CHECK(timer_create(timer_clocks[timer], &event, &timers[timer]) == 0);
    }
    memset(own, 0, sizeof own);
    for (int other = 0; other < plan->actors; other++) {
        char name[40];
        pthread_condattr_t attributes;
        CHECK(pthread_condattr_init(&attributes) == 0);
        CHECK(pthread_condattr_setclock(&attributes, other % 2 ? CLOCK_MONOTONIC : CLOCK_REALTIME) == 0);
        CHECK(pthread_cond_init(&own[other].condition, &attributes) == 0 && sem_init(&own[other].semaphore, 0, 0) == 0);
        sprintf(name, "/random_waits.%d", getpid());
        own[other].queue = mq_open(name, O_RDWR | O_CREAT | O_EXCL, 0600, &(struct mq_attr){.mq_maxmsg = 1, .mq_msgsize = 1});
        CHECK(own[other].queue >= 0 && mq_unlink(name) == 0);
    }
    own[actor].thread = pthread_self();
    own[actor].is_running = true;
    plan->pids[actor] = getpid();
}

static void *run_thread(void *number) {
    actor = (intptr_t)number;
    take_turns(0);
    return NULL;
}

static void start_actor(int other) {
    say("starts %s %d", plan->process[other] == other ? "process" : "thread", other);
    if (plan->process[other] != other) {
        own[other].is_running = true;
        CHECK(pthread_create(&own[other].thread, NULL, run_thread, (void *)(intptr_t)other) == 0);
    } else if (fork() == 0) {
        actor = other;
        start_process();
        take_turns(0);
    }
}

static void exec_again(int turn) {
    char place[80];
    say("calls exec");
    sprintf(place, "%d %d %d %lld", actor, turn + 1, present_slot(), (long long)epoch);
    CHECK(execl(program_name, program_name, place, NULL) == 0);
}

static void await_turn(int turn) {
    next_place = (actor * (TURNS + 1) + turn) * PLACES_PER_TURN;
    randomness = plan->seed * 1000 + next_place;
    struct timespec start = fresh_moment(CLOCK_MONOTONIC);
    while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &start, NULL) == EINTR) {}
}

static void take_turns(int first_turn) {
    static void (*const quiet[])(void) = {arm_timerfd, arm_timerfd, arm_posix_timer, arm_posix_timer, arm_alarm,
                                          look_at_timers, change_mask, change_mask, change_restart, drain};
    static void (*const last[])(void) = {sleep_for_a_span, sleep_until, wait_for_descriptors, wait_for_descriptors,
                                         wait_for_descriptors, read_timerfd, wait_for_semaphore, wait_for_condition,
                                         wait_for_futex, wait_for_message, wait_for_signal, wake_a_waiter,
                                         wake_a_waiter, send_a_signal, step, step};
    for (int turn = first_turn; turn < TURNS; turn++) {
        await_turn(turn);
        for (int count = below(3); count > 0; count--)
            quiet[below(COUNT(quiet))]();
        int other = 1;
        while (other < plan->actors && (plan->starter[other] != actor || plan->start_turn[other] != turn))
            other++;
        if (other < plan->actors)
            start_actor(other);
        else if (plan->process[actor] == actor && below(20) == 0)
            exec_again(turn);
        else
            last[below(COUNT(last))]();
    }
    await_turn(TURNS);
    say("ends");
    own[actor].is_running = false;
    if (plan->process[actor] != actor)
        return;
    /* A thread that is joined may have started a later one. */
    for (int other = 0; other < plan->actors; other++)
        if (other != actor && own[other].thread)
            CHECK(pthread_join(own[other].thread, NULL) == 0);
    plan->pids[actor] = 0;
    _exit(0);
}

static void make_plan(uint64_t seed) {
    randomness = seed;
    *plan = (struct plan){.seed = seed, .actors = ANY(1, 2, 3, 3, 4, 4)};
    plan->stride = 1 + below(PERIOD - 1);
    bool has_children = false;
    for (int other = 1; other < plan->actors; other++) {
        plan->starter[other] = below(other);
        plan->start_turn[other] = other - 1;
        plan->process[other] = below(3) ? plan->process[plan->starter[other]] : other;
        has_children |= plan->process[other] == other;
    }
    plan->shares_a_machine = has_children && below(2);
    plan->has_steps = plan->shares_a_machine || !has_children;
    plan->steps_back = plan->has_steps && below(2);
    plan->steps_forward = !plan->steps_back || below(3) == 0;
}

static void move_to(int fd, int number) { CHECK(dup2(fd, number) == number && close(fd) == 0); }

static void run_program(void) {
    for (int other = 0; other < ACTORS; other++) {
        int ends[2];
        CHECK(pipe(ends) == 0);
        move_to(ends[0], READ_END + other);
        move_to(ends[1], WRITE_END + other);
        move_to(timerfd_create(timerfd_clocks[other], 0), TIMERFD + other);
    }
    start_process();
    epoch = now(CLOCK_MONOTONIC);
    take_turns(0);
}

static void map_plan(void) {
    plan = mmap(NULL, sizeof *plan, PROT_READ | PROT_WRITE, MAP_SHARED, PLAN_FD, 0);
    CHECK(plan != MAP_FAILED);
}

static void go_on_after_exec(const char *place) {
    int turn, slot;
    long long former_epoch;
    CHECK(sscanf(place, "%d %d %d %lld", &actor, &turn, &slot, &former_epoch) == 4);
    map_plan();
    epoch = former_epoch;
    /* With the test library, the new program has a new machine. */
    if (present_slot() != slot)
        epoch = now(CLOCK_MONOTONIC) - slot * slot_ns;
    start_process();
    take_turns(turn);
}

int main(int count, char **arguments) {
    program_name = arguments[0];
    if (count == 2)
        go_on_after_exec(arguments[1]);
    move_to(memfd_create("plan", 0), PLAN_FD);
    CHECK(count > 2 && ftruncate(PLAN_FD, sizeof *plan) == 0 && prctl(PR_SET_CHILD_SUBREAPER, 1) == 0);
    map_plan();
    for (long seed = atol(arguments[1]); seed <= atol(arguments[2]); seed++) {
        make_plan(seed);
        if (plan->shares_a_machine && count > 3)
            continue;
        if (fork() == 0)
            run_program();
        for (int status; wait(&status) > 0;)
            if (status != 0)
                printf("%ld 0 0 a process has failed with status %#x\n", seed, status), fflush(stdout);
    }
}
