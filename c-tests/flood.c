/* usage: flood PROCESSES COUNT MICROSECONDS   In the guest: each process makes COUNT writes, that far apart. */
#include "check.h"
#include <sys/wait.h>

int main(int count, char **arguments) {
    CHECK(in_guest() && count == 4);
    long processes = atol(arguments[1]), writes = atol(arguments[2]), gap = 1000 * atol(arguments[3]);
    for (long child = 0; child < processes; child++) {
        if (fork() != 0)
            continue;
        struct timespec next;
        clock_gettime(CLOCK_MONOTONIC, &next);
        for (long i = 0; i < writes; i++) {
            CHECK(adjtimex(&(struct timex){.modes = ADJ_ESTERROR, .esterror = i}) >= 0);
            next = (struct timespec){next.tv_sec + (next.tv_nsec + gap) / 1000000000, (next.tv_nsec + gap) % 1000000000};
            if (gap)
                clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &next, NULL);
        }
        _exit(0);
    }
    for (int status; processes-- > 0;)
        CHECK(wait(&status) > 0 && status == 0);
}
