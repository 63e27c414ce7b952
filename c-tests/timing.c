/* For the benchmark. "read" or "write" COUNT: prints nanoseconds a call for glibc's adjtimex, for whichever the
 * program gets, and for a bare append. "memory" COUNT: resident kilobytes after 1000 writes and after COUNT.
 * "clock" COUNT: the same for clock_gettime. "other" COUNT: nanoseconds for getppid.
 * "own" COUNT: nanoseconds for a read by whichever adjtimex the program gets.
 * "start" COUNT COMMANDS: microseconds to run each, taking turns. Every figure is a median. */
#include "check.h"
#include <fcntl.h>
#include <spawn.h>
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

/* The least that any log costs: one write of a record's size. */
static int append(struct timex *unused) {
    static int fd;
    static const char record[740];
    fd = fd ? fd : open("appended", O_WRONLY | O_APPEND | O_CREAT | O_TRUNC, 0600);
    return (void)unused, (int)write(fd, record, sizeof record);
}

static int (*read_clock)(clockid_t, struct timespec *);
static int read_time(struct timex *unused) { return (void)unused, read_clock(CLOCK_REALTIME, &(struct timespec){0}); }
static int other_call(struct timex *unused) { return (void)unused, getppid(); }

static void time_clock_reads(long count) {
    double times[2][51];
    for (size_t round = 0; round < COUNT(*times); round++) {
        for (int is_ours = 0; is_ours < 2; is_ours++) {
            read_clock = is_ours ? clock_gettime : IN_LIBC(clock_gettime, __clock_gettime64);
            times[is_ours][round] = time_calls(read_time, 0, count);
        }
    }
    printf("%.1f %.1f", median(times[0], 51), median(times[1], 51));
}

static void time_alone(int (*call)(struct timex *), long count) {
    double times[51];
    for (size_t round = 0; round < COUNT(times); round++)
        times[round] = time_calls(call, 0, count);
    printf("%.1f", median(times, 51));
}

static long resident_kb(void) {
    char text[4096] = "";
    int fd = open("/proc/self/smaps_rollup", O_RDONLY);
    CHECK(read(fd, text, sizeof text - 1) > 0 && close(fd) == 0);
    return atol(strstr(text, "Anonymous:") + 10);
}

static double time_start(char **command) {
    posix_spawn_file_actions_t quiet;
    CHECK(setenv("LD_PRELOAD", command[0], 1) == 0 && posix_spawn_file_actions_init(&quiet) == 0);
    CHECK(posix_spawn_file_actions_addopen(&quiet, 1, "/dev/null", O_WRONLY, 0) == 0);
    int status;
    double start = now();
    CHECK(posix_spawn(NULL, command[1], &quiet, NULL, command + 1, environ) == 0 && wait(&status) > 0 && status == 0);
    double end = now();
    posix_spawn_file_actions_destroy(&quiet);
    return end - start;
}

/* Each of the commands, parted by "--", is a preload (or "") and then a program with its arguments. */
static void time_starts(long count, char **words) {
    char **commands[8] = {words};
    size_t kinds = 1;
    for (; *words; words++)
        if (strcmp(*words, "--") == 0)
            *words = NULL, commands[kinds++] = words + 1;
    static double times[8][9999];
    for (long i = 0; i < count; i++)
        for (size_t kind = 0; kind < kinds; kind++)
            times[kind][i] = time_start(commands[kind]);
    for (size_t kind = 0; kind < kinds; kind++)
        printf("%.1f ", median(times[kind], count) / 1000);
}

int main(int argument_count, char **arguments) {
    CHECK(argument_count >= 3);
    const unsigned steer = ADJ_TICK | ADJ_FREQUENCY, modes = strcmp(arguments[1], "read") == 0 ? 0 : steer;
    long count = atol(arguments[2]);
    if (strcmp(arguments[1], "start") == 0) {
        time_starts(count, arguments + 3);
    } else if (strcmp(arguments[1], "clock") == 0) {
        time_clock_reads(count);
    } else if (strcmp(arguments[1], "other") == 0) {
        time_alone(other_call, count);
    } else if (strcmp(arguments[1], "own") == 0) {
        time_alone(adjtimex, count);
    } else if (strcmp(arguments[1], "memory") == 0) {
        time_calls(adjtimex, steer, 1000), resident_kb();
        long early = resident_kb();
        time_calls(adjtimex, steer, count);
        printf("%ld %ld", early, resident_kb());
    } else {
        int (*glibc)(struct timex *) = IN_LIBC(adjtimex, ___adjtimex64);
        double theirs[51], ours[51], appends[51];
        for (size_t round = 0; round < COUNT(ours); round++) {
            /* Outside the guest, glibc can only read. */
            theirs[round] = time_calls(glibc, in_guest() ? modes : 0, count);
            ours[round] = time_calls(adjtimex, modes, count);
            appends[round] = getenv("ADJTIMEX_LOG") ? time_calls(append, modes, count) : 0;
        }
        printf("%.0f %.0f %.0f", median(theirs, 51), median(ours, 51), median(appends, 51));
    }
}
