/* What a call leaves on its host: stack, descriptors, and the count of a vfork's parent. It runs preloaded. */
#include "check.h"
#include <fcntl.h>
#include <pthread.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/wait.h>

enum { STACK_SIZE = 256 * 1024, PAINT = 0xa5 };
static unsigned char stack[STACK_SIZE] __attribute__((aligned(4096)));
static unsigned char *top;

static void *make_every_call(void *unused) {
    top = __builtin_frame_address(0);
    static struct timex requests[] = {
        {.modes = 0},
        {.modes = 0x61ff, .freq = 99999999, .offset = 999999999, .status = 0x7fffffff, .constant = 99, .tick = 10001},
        {.modes = ADJ_OFFSET_SINGLESHOT, .offset = 999999999},
        {.modes = ADJ_SETOFFSET, .time = {-1999999999, 0}},
        {.modes = ADJ_TICK, .tick = 1},
    };
    for (size_t i = 0; i < COUNT(requests); i++) {
        /* A log that must be opened anew takes the longest path. */
        for (int fd = 3; fd < 1024 && i == 1; fd++)
            close(fd);
        adjtimex(&requests[i]);
        clock_adjtime(-29, &requests[i]);
    }
    static struct ntptimeval time;
    ntp_gettime(&time);
    adjtime(&(struct timeval){1, 0}, NULL);
    clock_settime(CLOCK_REALTIME, &(struct timespec){1900000000, 0});
    settimeofday(&(struct timeval){1900000000, 0}, NULL);
    return unused;
}

/* Prints the most bytes of stack that a call has used. */
static void stack_use(void) {
    pthread_attr_t attributes;
    pthread_t thread;
    memset(stack, PAINT, sizeof stack);
    CHECK(pthread_attr_init(&attributes) == 0 && pthread_attr_setstack(&attributes, stack, sizeof stack) == 0);
    CHECK(pthread_create(&thread, &attributes, make_every_call, NULL) == 0 && pthread_join(thread, NULL) == 0);
    const unsigned char *deepest = stack;
    while (*deepest == PAINT)
        deepest++;
    printf("%td\n", top - deepest);
}

static void stack_use_on_the_test_clock(void) {
    int (*start)(int64_t, double) = (int (*)(int64_t, double))dlsym(RTLD_DEFAULT, "adjtimex_simulation_start");
    CHECK(start && start(1800000000000000000, 0) == 0);
    stack_use();
}

static void steer(void) { CHECK(adjtimex(&(struct timex){.modes = ADJ_ESTERROR}) >= 0); }

static bool is_the_log(int fd) {
    struct stat open_file, log;
    CHECK(stat("log", &log) == 0);
    return fstat(fd, &open_file) == 0 && open_file.st_dev == log.st_dev && open_file.st_ino == log.st_ino;
}

/* Neither at load nor after the host has closed the log does it take a number that scripts use. */
static void low_descriptors(void) {
    for (int round = 0; round < 2; round++) {
        steer();
        for (int fd = 3; fd < 64; fd++)
            CHECK(!is_the_log(fd));
        for (int fd = 3; fd < 1024; fd++)
            close(fd);
    }
    CHECK(setrlimit(RLIMIT_NOFILE, &(struct rlimit){16, 16}) == 0);
    for (int fd = 3; fd < 1024; fd++)
        close(fd);
    steer();
    FAILS(fcntl(3, F_GETFD), EBADF);
}

static void steer_in_vfork(void) {
    if (vfork() == 0) {
        steer();
        _exit(0);
    }
    CHECK(wait(NULL) > 0);
}

static void vforks(void) {
    for (int round = 0; round < 20; round++) {
        steer_in_vfork();
        steer();
    }
    printf("%d\n", getpid());
}

int main(int count, char **arguments) {
    const struct test_case cases[] = {CASE(stack_use), CASE(stack_use_on_the_test_clock), CASE(low_descriptors), CASE(vforks)};
    return run_case(cases, COUNT(cases), count == 2 ? arguments[1] : "");
}
