/* In the guest: makes 30 steps of a millisecond while 64 threads do nothing but read the clock's state. */
#include "check.h"
#include <pthread.h>

static void *keep_reading(void *unused) {
    while (adjtimex(&(struct timex){0}) >= 0)
        continue;
    return unused;
}

int main(void) {
    CHECK(in_guest());
    for (int reader = 0; reader < 64; reader++)
        CHECK(pthread_create(&(pthread_t){0}, NULL, keep_reading, NULL) == 0);
    sleep(1);
    for (int step = 0; step < 30; step++) {
        CHECK(adjtimex(&(struct timex){.modes = ADJ_SETOFFSET, .time = {0, 1000}}) >= 0);
        CHECK(adjtimex(&(struct timex){0}) >= 0);
        usleep(20000);
    }
}
