/* usage: leap insert|delete [unsynchronized]
 * Arms a leap second three seconds before midnight and makes a write every millisecond. It prints each change
 * in what it sees: the whole second since that midnight, the return value and the TAI offset. */
#include "check.h"

int main(int count, char **arguments) {
    CHECK(count >= 2);
    const time_t midnight = 1814400000; /* The end of 30 June 2027. */
    int status = (strcmp(arguments[1], "insert") == 0 ? STA_INS : STA_DEL) | (count > 2 ? STA_UNSYNC : 0);
    CHECK(clock_settime(CLOCK_REALTIME, &(struct timespec){midnight - 4, 500000000}) == 0);
    CHECK(adjtimex(&(struct timex){.modes = ADJ_STATUS | ADJ_MAXERROR | ADJ_TAI, .status = status, .constant = 37}) >= 0);

    char last[80] = "", seen[80];
    for (struct timespec now = {0}, tai; now.tv_sec < midnight + 3; usleep(1000)) {
        struct timex reply = {.modes = ADJ_ESTERROR};
        int result = adjtimex(&reply);
        CHECK(result >= 0 && clock_gettime(CLOCK_REALTIME, &now) == 0 && clock_gettime(CLOCK_TAI, &tai) == 0);
        /* A real kernel's first tick differs between its two ways to tell the time. */
        if (now.tv_nsec < 100000000 || now.tv_nsec > 900000000)
            continue;
        snprintf(seen, sizeof seen, "second %d, TAI ahead by %d and %d, result %d", (int)(now.tv_sec - midnight),
                 (int)(tai.tv_sec - now.tv_sec), reply.tai, result);
        if (strcmp(seen, last) != 0)
            puts(strcpy(last, seen));
    }
}
