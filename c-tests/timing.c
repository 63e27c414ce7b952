/* For the benchmark. "read" or "write" COUNT: prints nanoseconds a call for glibc's adjtimex and for whichever
 * the program gets, taking turns. "memory" COUNT: resident kilobytes after 1000 writes and after COUNT.
 * "start" COUNT COMMANDS: microseconds to run each, taking turns. Every figure is a median. */
#include "check.h"
#include <dlfcn.h>
#include <fcntl.h>
#include <sys/wait.h>

static double now(void) {
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return (double)t.tv_sec * 1e9 + (double)t.tv_nsec;
}

static int ascending(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

static double median(double *values, long count) {
    qsort(values, count, sizeof *values, ascending);
    return values[count / 2];
}

static double time_calls(int (*call)(struct timex *), unsigned modes, long count) {
    double start = now();
    for (long i = 0; i < count; i++)
        CHECK(call(&(struct timex){.modes = modes, .freq = 1937641 + i % 999, .tick = 10000}) >= 0);
    return (now() - start) / (double)count;
}

static long resident_kb(void) {
    char text[4096] = "";
    int fd = open("/proc/self/smaps_rollup", O_RDONLY);
    CHECK(read(fd, text, sizeof text - 1) > 0 && close(fd) == 0);
    return atol(strstr(text, "Anonymous:") + 10);
}

/* Each of the commands, parted by "--", is a preload (or "") and then a program with its arguments. */
static void time_starts(long count, char **words) {
    char **commands[8] = {words};
    size_t kinds = 1;
    for (; *words; words++)
        if (strcmp(*words, "--") == 0)
            *words = NULL, commands[kinds++] = words + 1;
    static double times[8][9999];
    for (long i = 0; i < count; i++) {
        for (size_t kind = 0; kind < kinds; kind++) {
            CHECK(setenv("LD_PRELOAD", commands[kind][0], 1) == 0);
            int status, null = open("/dev/null", O_WRONLY);
            double start = now();
            if (vfork() == 0)
                dup2(null, 1), execv(commands[kind][1], commands[kind] + 1), _exit(1);
            CHECK(wait(&status) > 0 && status == 0 && close(null) == 0);
            times[kind][i] = now() - start;
        }
    }
    for (size_t kind = 0; kind < kinds; kind++)
        printf("%.1f ", median(times[kind], count) / 1000);
}

int main(int argument_count, char **arguments) {
    CHECK(argument_count >= 3);
    const unsigned steer = ADJ_TICK | ADJ_FREQUENCY, modes = strcmp(arguments[1], "read") == 0 ? 0 : steer;
    long count = atol(arguments[2]);
    if (strcmp(arguments[1], "start") == 0) {
        time_starts(count, arguments + 3);
    } else if (strcmp(arguments[1], "memory") == 0) {
        time_calls(adjtimex, steer, 1000), resident_kb();
        long early = resident_kb();
        time_calls(adjtimex, steer, count);
        printf("%ld %ld", early, resident_kb());
    } else {
        int (*glibc)(struct timex *) = dlsym(dlopen("libc.so.6", RTLD_NOW), "adjtimex");
        double theirs[51], ours[51];
        for (size_t round = 0; round < COUNT(ours); round++) {
            /* Outside the guest, glibc can only read. */
            theirs[round] = time_calls(glibc, in_guest() ? modes : 0, count);
            ours[round] = time_calls(adjtimex, modes, count);
        }
        printf("%.0f %.0f", median(theirs, COUNT(theirs)), median(ours, COUNT(ours)));
    }
}
