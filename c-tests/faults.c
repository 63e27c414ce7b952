/* Does to the library what daemons do, one fault for each run, and checks that the host is unharmed.
 * It runs preloaded, in an empty directory; the caller checks the log. */
#include "check.h"
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <signal.h>
#include <stddef.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>

/* One write, which the log shows as esterror_ns = 1000 * mark. */
static void steer(long mark) {
    struct timex request = {.modes = ADJ_ESTERROR, .esterror = mark};
    errno = EDOM;
    CHECK(adjtimex(&request) >= 0 && errno == EDOM && request.esterror == mark);
}

static void close_from(int first) {
    for (int fd = first; fd < 1024; fd++)
        if (fd != STDOUT_FILENO)
            close(fd);
}

static bool is_empty(int fd) {
    struct stat file;
    return fstat(fd, &file) == 0 && file.st_size == 0;
}

/* Closes everything, as a daemon does, and puts a file of the host's on the number that the log had. */
static int take_the_logs_number(void) {
    int number = 1023;
    while (fcntl(number, F_GETFD) < 0)
        number--;
    close_from(3);
    CHECK(open("own", O_WRONLY | O_CREAT | O_APPEND, 0600) == 3 && dup2(3, number) == number && close(3) == 0);
    return number;
}

static void reused_descriptors(void) {
    steer(1);
    int taken = take_the_logs_number();
    steer(2);
    CHECK(is_empty(taken));
    /* Now the log itself takes the library's number, but only for reading. */
    enum { AFTER_REOPENING = 64 };
    CHECK(fcntl(AFTER_REOPENING, F_GETFD) >= 0 && dup2(open("log", O_RDONLY), AFTER_REOPENING) == AFTER_REOPENING);
    steer(3);
    CHECK(fcntl(AFTER_REOPENING, F_GETFL) % 4 == O_RDONLY);
    close_from(0);
    steer(4);
    CHECK(open("own", O_WRONLY) == 0 && open("own", O_WRONLY) == 2);
}

static void replaced_stderr(void) {
    steer(1);
    CHECK(close(2) == 0 && open("own", O_WRONLY | O_CREAT, 0600) == 2);
    steer(2);
    CHECK(is_empty(2));
}

static void *steer_often(void *unused) {
    for (int i = 0; i < 250; i++)
        steer(1);
    return unused;
}

static void threads_and_forks(void) {
    pthread_t threads[16];
    for (size_t i = 0; i < COUNT(threads); i++)
        CHECK(pthread_create(&threads[i], NULL, steer_often, NULL) == 0);
    for (int i = 0; i < 4; i++)
        if (fork() == 0)
            _exit(steer_often(NULL) != NULL);
    for (size_t i = 0; i < COUNT(threads); i++)
        CHECK(pthread_join(threads[i], NULL) == 0);
    for (int status, i = 0; i < 4; i++)
        CHECK(wait(&status) > 0 && status == 0);
}

static volatile sig_atomic_t handled;

static void steer_in_handler(int signal) {
    int saved = errno;
    steer(signal);
    handled++;
    errno = saved;
}

static void signal_handlers(void) {
    /* The kernel's signal frame takes a part that depends on the processor. */
    static char stack[32768];
    CHECK(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL) == 0);
    CHECK(sigaction(SIGPROF, &(struct sigaction){.sa_handler = steer_in_handler, .sa_flags = SA_ONSTACK}, NULL) == 0);
    CHECK(setitimer(ITIMER_PROF, &(struct itimerval){{0, 500}, {0, 500}}, NULL) == 0);
    long calls = 0;
    for (; handled < 20; calls++)
        steer(1);
    CHECK(signal(SIGPROF, SIG_IGN) != SIG_ERR);
    printf("%ld\n", calls + handled);
}

static void rotation(void) {
    steer(1);
    CHECK(rename("log", "log.1") == 0);
    steer(2);
    CHECK(rename("log", "log.2") == 0 && close(open("log", O_WRONLY | O_CREAT, 0600)) == 0);
    steer(3);
    CHECK(truncate("log", 0) == 0);
    steer(4);
    CHECK(link("log", "log.3") == 0 && unlink("log") == 0);
    steer(5);
}

static void planted_symlink(void) {
    int victim = open("own", O_WRONLY | O_CREAT, 0600);
    CHECK(unlink("log") == 0 && symlink("own", "log") == 0);
    steer(1);
    CHECK(is_empty(victim) && unlink("log") == 0);
    steer(2);
}

static void size_limit(void) {
    struct rlimit before;
    CHECK(getrlimit(RLIMIT_FSIZE, &before) == 0 && setrlimit(RLIMIT_FSIZE, &(struct rlimit){100, before.rlim_max}) == 0);
    for (int i = 0; i < 3; i++)
        steer(1);
    CHECK(setrlimit(RLIMIT_FSIZE, &before) == 0);
    steer(2);
}

/* Needs the log on a small file system. */
static void full_disk(void) {
    int filler = open("own", O_WRONLY | O_CREAT, 0600);
    while (write(filler, (char[4096]){0}, 4096) > 0) {}
    for (int i = 0; i < 3; i++)
        steer(1);
    CHECK(ftruncate(filler, 0) == 0);
    steer(2);
}

/* Standard error is a pipe or socket whose other end is descriptor 9. */
static void full_then_closed(void) {
    char text[4096];
    int flags = fcntl(2, F_GETFL), kept = 0;
    for (int i = 0; i < 3000; i++)
        steer(1);
    CHECK(fcntl(9, F_SETFL, O_NONBLOCK) == 0);
        /* Records end in a brace, and the one warning that some are lost does not. */
    for (char last = 0, next; read(9, &next, 1) == 1; last = next)
        kept += last == '}' && next == '\n';
steer(2);
    CHECK(read(9, memset(text, 0, sizeof text), sizeof text - 1) > 0 && strstr(text, "\"lost\":"));
    CHECK(kept < 3000 && atoi(strstr(text, "\"lost\":") + 7) == 3000 - kept);
    CHECK(close(9) == 0);
    steer(3);
    sigset_t signals;
    CHECK(sigpending(&signals) == 0 && sigisemptyset(&signals));
    CHECK(sigprocmask(SIG_BLOCK, NULL, &signals) == 0 && !sigismember(&signals, SIGPIPE));
    CHECK(signal(SIGPIPE, SIG_DFL) == SIG_DFL && fcntl(2, F_GETFL) == flags);
}

static void restart_with(bool socket) {
    int ends[2];
    CHECK((socket ? socketpair(AF_UNIX, SOCK_STREAM, 0, ends) : pipe(ends)) == 0);
    CHECK(dup2(ends[1], 2) == 2 && dup2(ends[0], 9) == 9 && close(ends[0]) == 0 && close(ends[1]) == 0);
    CHECK(signal(SIGPIPE, SIG_DFL) != SIG_ERR && execl("/proc/self/exe", "faults", "full_then_closed", NULL));
}

static void stderr_pipe(void) { restart_with(false); }
static void stderr_socket(void) { restart_with(true); }

/* The log is a FIFO whose reader, descriptor 9, goes away. */
static void fifo(void) {
    CHECK(signal(SIGPIPE, SIG_DFL) != SIG_ERR && unlink("log") == 0 && mkfifo("log", 0600) == 0);
    steer(1);
    CHECK(dup2(open("log", O_RDONLY | O_NONBLOCK), 9) == 9);
    for (int i = 0; i < 3000; i++)
        steer(2);
    CHECK(read(9, (char[1]){0}, 1) == 1);
    for (int fd = 3; fd < 1024; fd++)
        if (fcntl(fd, F_GETFL) % 4 == O_RDONLY)
            close(fd);
    steer(3);
    CHECK(signal(SIGPIPE, SIG_DFL) == SIG_DFL && unlink("log") == 0);
    steer(4);
}

static void jail(void) {
    CHECK(mkdir("jail", 0777) == 0 && chroot("jail") == 0 && chdir("/") == 0);
    steer(1);
}

static void dropped_privileges(void) {
    struct __user_cap_data_struct sets[2] = {{1 << CAP_SYS_TIME, 1 << CAP_SYS_TIME, 0}};
    CHECK(rename("log", "log.1") == 0 && prctl(PR_SET_KEEPCAPS, 1) == 0 && setuid(65534) == 0);
    CHECK(syscall(SYS_capset, &(struct __user_cap_header_struct){_LINUX_CAPABILITY_VERSION_3, 0}, sets) == 0);
    steer(1);
}

/* Before the first record, and so for good. */
static void closed_and_dropped(void) {
    close_from(3);
    CHECK(getuid() == 0 ? setuid(65534) == 0 : chmod("log", 0) == 0);
    steer(1);
    steer(2);
}

static void *steer_forever(void *unused) {
    for (;;)
        steer(1);
    return unused;
}

/* A child that spins is killed by its limit on processor time. */
static void busy_fork(void) {
    for (int i = 0; i < 64; i++)
        CHECK(pthread_create(&(pthread_t){0}, NULL, steer_forever, NULL) == 0);
    for (int status, i = 0; i < 20; i++) {
        if (fork() == 0) {
            CHECK(setrlimit(RLIMIT_CPU, &(struct rlimit){2, 2}) == 0);
            steer(2);
            _exit(0);
        }
        CHECK(wait(&status) > 0 && status == 0);
    }
    _exit(0);
}

/* A flood checks the descriptor in another way, and must not forget the size limit either. */
static void faults_in_a_flood(void) {
    for (int round = 0; round < 20; round++) {
        for (int i = 0; i < 100; i++)
            steer(1);
        int taken = take_the_logs_number();
        steer(1);
        CHECK(is_empty(taken) && close(taken) == 0);
    }
    for (int i = 0; i < 100; i++)
        steer(1);
    CHECK(setrlimit(RLIMIT_FSIZE, &(struct rlimit){100, 100}) == 0);
    steer(2);
}

/* Each record is in one of the files, though a flood does not look for the new one every time. */
static void rotation_in_a_flood(void) {
    for (int i = 1; i <= 3000; i++) {
        steer(i);
        CHECK(i != 1000 || rename("log", "log.1") == 0);
    }
    usleep(20000);
    steer(3001);
}

static bool heap_is_forbidden;

/* A heap that never frees, which works beside any libc. */
void *aligned_alloc(size_t alignment, size_t size) {
    if (heap_is_forbidden)
        _exit(3);
    char *pages = mmap(NULL, size + 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    *(size_t *)pages = size;
    return alignment > 4096 ? NULL : pages + 4096;
}

static size_t size_of(void *block) { return block ? *(size_t *)((char *)block - 4096) : 0; }
void free(void *block) { (void)block; }
void *calloc(size_t count, size_t size) { return aligned_alloc(16, count * size); }
void *realloc(void *old, size_t size) {
    return memcpy(aligned_alloc(16, size), old ? old : "", size < size_of(old) ? size : size_of(old));
}
void *malloc(size_t size) { return aligned_alloc(16, size); }

#define ALLOW(name) BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_##name, 0, 1), BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)

/* Kills for any call that chronyd's and ntpd's filters do not both allow, and for any allocation. */
static void sandbox(void) {
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        ALLOW(write), ALLOW(close), ALLOW(openat), ALLOW(socket), ALLOW(connect), ALLOW(sendto), ALLOW(getpid),
        ALLOW(futex), ALLOW(rt_sigprocmask), ALLOW(exit_group),
#if __SIZEOF_LONG__ == 4
        ALLOW(fstat64), ALLOW(fstatat64), ALLOW(getuid32), ALLOW(clock_gettime64), ALLOW(clock_adjtime64),
        ALLOW(clock_settime64),
#else
        ALLOW(fstat), ALLOW(newfstatat), ALLOW(getuid), ALLOW(clock_gettime), ALLOW(clock_adjtime),
        ALLOW(clock_settime), ALLOW(adjtimex),
#endif
        BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS)};
    close_from(3);
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT(steps), steps}) == 0);
    heap_is_forbidden = true;
    steer(1);
    /* As many findings as one request can have. */
    CHECK(adjtimex(&(struct timex){.modes = 0x71ff | 1 << 20, .offset = 900000000, .freq = 90000000, .maxerror = -1,
                                   .esterror = -1, .status = 0x7fff7fbf, .constant = -9, .tick = 10000}) >= 0);
    CHECK(adjtime(&(struct timeval){1000, 0}, NULL) == 0 && adjtimex(&(struct timex){0}) >= 0);
    FAILS(clock_settime(CLOCK_REALTIME, &(struct timespec){-1, 0}), EINVAL);
    _exit(0);
}

#define FAIL(name, error) BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_##name, 0, 1), BPF_STMT(BPF_RET, SECCOMP_RET_ERRNO | error)

/* Makes the system calls behind adjtimex() fail. With `error` ENOSYS, only those that Linux 5.1 brought to 32 bits. */
static void fail_calls(int error) {
    struct sock_filter steps[] = {BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
#if __SIZEOF_LONG__ == 4
                                  FAIL(clock_adjtime64, error), FAIL(clock_settime64, error), FAIL(clock_gettime64, error),
#else
                                  FAIL(clock_adjtime, error), FAIL(adjtimex, error),
#endif
                                  BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)};
    CHECK(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    CHECK(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT(steps), steps}) == 0);
}

/* As systemd's ProtectClock= does. */
static void denied_reads(void) {
    FAILS(adjtimex(&(struct timex){.modes = ADJ_ESTERROR}), EPERM);
    fail_calls(EPERM);
    FAILS(adjtimex(&(struct timex){0}), EPERM);
}

/* For 32 bits, in the guest. */
static void old_kernel(void) {
    CHECK(in_guest());
    fail_calls(ENOSYS);
    steer(1);
    CHECK(kernel_state().esterror == 1 && clock_settime(CLOCK_REALTIME, &(struct timespec){1900000000, 0}) == 0);
    CHECK(llabs(time(NULL) - 1900000000) < 9);
    if (!IS_NARROW)
        FAILS(clock_settime(CLOCK_REALTIME, &(struct timespec){(time_t)2200000000, 0}), EOVERFLOW);
}

int main(int count, char **arguments) {
    const struct test_case faults[] = {CASE(reused_descriptors), CASE(replaced_stderr), CASE(threads_and_forks), CASE(signal_handlers),
                  CASE(rotation), CASE(planted_symlink), CASE(size_limit), CASE(full_disk), CASE(full_then_closed),
                  CASE(stderr_pipe), CASE(stderr_socket), CASE(fifo), CASE(jail), CASE(dropped_privileges),
                  CASE(sandbox), CASE(denied_reads), CASE(closed_and_dropped), CASE(busy_fork),
                  CASE(rotation_in_a_flood), CASE(faults_in_a_flood), CASE(old_kernel)};
    alarm(120); /* A call that blocks fails the test, and does not hang it. */
    return run_case(faults, COUNT(faults), count == 2 ? arguments[1] : "");
}
