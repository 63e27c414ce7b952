/* usage: sinks terminal|pipe|socket|fifo|file stalled|closed root|dropped
 * Logs to a sink in that state, from threads and from forked children, and checks that the host is unharmed.
 * It runs preloaded as a dry run, in an empty directory. "dropped" gives up root once the log is set up. */
#include "check.h"
#include <fcntl.h>
#include <pthread.h>
#include <pty.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>

static const int raised_by_writes[] = {SIGPIPE, SIGXFSZ, SIGTTOU};
static atomic_bool is_over;

static void steer(void) {
    errno = EDOM;
    CHECK(adjtimex(&(struct timex){.modes = ADJ_ESTERROR}) >= 0 && errno == EDOM);
}

static void log_to(const char *where) {
    int (*configure)(const char *, const char *) = dlsym(RTLD_DEFAULT, "adjtimex_configure");
    CHECK(configure && configure("ADJTIMEX_LOG", where) == 0);
}

/* Gives the reader's end. A stalled file is at its size limit, and a closed one is deleted. */
static int set_up(const char *kind, bool is_closed) {
    int ends[2];
    if (strcmp(kind, "file") == 0) {
        CHECK(is_closed || setrlimit(RLIMIT_FSIZE, &(struct rlimit){5000, 5000}) == 0);
        log_to("log");
        CHECK(!is_closed || unlink("log") == 0);
        return open("/dev/null", O_RDONLY);
    }
    if (strcmp(kind, "fifo") == 0) {
        CHECK(mkfifo("log", 0600) == 0 && (ends[0] = open("log", O_RDONLY | O_NONBLOCK)) >= 0);
        log_to("log");
        return ends[0];
    }
    if (strcmp(kind, "terminal") == 0)
        CHECK(openpty(&ends[0], &ends[1], NULL, NULL, NULL) == 0);
    else
        CHECK((strcmp(kind, "pipe") == 0 ? pipe(ends) : socketpair(AF_UNIX, SOCK_STREAM, 0, ends)) == 0);
    CHECK(dup2(ends[1], 2) == 2);
    log_to("stderr");
    return ends[0];
}

static void *steer_until_over(void *unused) {
    while (!is_over)
        steer();
    return unused;
}

static void calls_return_in_threads_and_children(void) {
    pthread_t threads[8];
    for (size_t i = 0; i < COUNT(threads); i++)
        CHECK(pthread_create(&threads[i], NULL, steer_until_over, NULL) == 0);
    for (int child = 0; child < 4; child++) {
        if (fork() == 0) {
            alarm(100);
            for (int i = 0; i < 1000; i++)
                steer();
            _exit(0);
        }
    }
    for (int status, child = 0; child < 4; child++)
        CHECK(wait(&status) > 0 && status == 0);
    is_over = true;
    for (size_t i = 0; i < COUNT(threads); i++)
        CHECK(pthread_join(threads[i], NULL) == 0);
}

static void do_nothing(int signal) { (void)signal; }

static void actions_stay_the_hosts(void) {
    pthread_t thread;
    is_over = false;
    CHECK(pthread_create(&thread, NULL, steer_until_over, NULL) == 0);
    for (int round = 0; round < 300; round++) {
        for (size_t i = 0; i < COUNT(raised_by_writes); i++) {
            CHECK(signal(raised_by_writes[i], do_nothing) == SIG_DFL);
            usleep(20);
            CHECK(signal(raised_by_writes[i], SIG_DFL) == do_nothing);
        }
    }
    is_over = true;
    CHECK(pthread_join(thread, NULL) == 0);
}

static void pending_signals_stay_the_hosts(void) {
    for (size_t i = 0; i < COUNT(raised_by_writes); i++) {
        int signal = raised_by_writes[i], taken;
        sigset_t one, now;
        CHECK(sigemptyset(&one) == 0 && sigaddset(&one, signal) == 0 && sigprocmask(SIG_BLOCK, &one, NULL) == 0);
        steer();
        CHECK(sigpending(&now) == 0 && !sigismember(&now, signal) && raise(signal) == 0);
        steer();
        CHECK(sigpending(&now) == 0 && sigismember(&now, signal) && sigwait(&one, &taken) == 0);
        CHECK(sigprocmask(SIG_UNBLOCK, &one, &now) == 0 && sigismember(&now, signal));
    }
}

static void *steer_while_cancelled(void *unused) {
    pthread_cancel(pthread_self());
    steer();
    return unused;
}

static void a_call_is_no_cancellation_point(void) {
    pthread_t thread;
    void *result;
    CHECK(pthread_create(&thread, NULL, steer_while_cancelled, NULL) == 0 && pthread_join(thread, &result) == 0);
    CHECK(result != PTHREAD_CANCELED);
}

int main(int count, char **arguments) {
    CHECK(count == 4);
    alarm(100); /* A call that blocks fails the test, and does not hang it. */
    for (size_t i = 0; i < COUNT(raised_by_writes); i++)
        signal(raised_by_writes[i], SIG_DFL);
    bool is_closed = strcmp(arguments[2], "closed") == 0;
    int reader = set_up(arguments[1], is_closed);
    CHECK(!is_closed || close(reader) == 0);
    CHECK(strcmp(arguments[3], "root") == 0 || setuid(65534) == 0);
    for (int pass = 0; pass < 2; pass++) {
        is_over = false;
        calls_return_in_threads_and_children();
        actions_stay_the_hosts();
        pending_signals_stay_the_hosts();
        a_call_is_no_cancellation_point();
        /* Then again without the descriptors that the library has kept, as in a daemon. */
        for (int fd = 3; fd < 1024; fd++)
            if (fd != reader)
                close(fd);
    }
}
