/* usage: suspend SCRIPT   Arms timers, runs a script that suspends the machine for 20 s, and prints what that has done. */
#include "waits.h"

int main(int count, char **arguments) {
    struct timex state = {.modes = ADJ_STATUS | ADJ_MAXERROR | ADJ_FREQUENCY, .maxerror = 1000, .freq = 7 << 16};
    CHECK(count == 2 && adjtimex(&state) >= 0);
    const clockid_t clocks[] = {CLOCK_REALTIME, CLOCK_BOOTTIME, CLOCK_MONOTONIC, CLOCK_MONOTONIC_RAW};
    const int timers[] = {
        armed(CLOCK_REALTIME, TFD_TIMER_ABSTIME, now(CLOCK_REALTIME) + 15 * second, 0),
        armed(CLOCK_REALTIME, TFD_TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET, now(CLOCK_REALTIME) + 900 * second, 0),
        armed(CLOCK_REALTIME, 0, 15 * second, 0), armed(CLOCK_BOOTTIME, 0, 15 * second, 0),
        armed(CLOCK_MONOTONIC, 0, 15 * second, 0)};
    int64_t before[COUNT(clocks)];
    for (size_t i = 0; i < COUNT(clocks); i++)
        before[i] = now(clocks[i]);
    CHECK(system(arguments[1]) == 0 && usleep(100000) == 0);
    for (size_t i = 0; i < COUNT(clocks); i++)
        printf("clock %d has gone on: %d\n", clocks[i], now(clocks[i]) - before[i] > 15 * second);
    for (size_t i = 0; i < COUNT(timers); i++)
        printf("timer %zu: %d\n", i, fcntl(timers[i], F_SETFL, O_NONBLOCK) + (int)ticks_of(timers[i]));
    state.modes = 0;
    CHECK(adjtimex(&state) >= 0);
    printf("status %d, freq %ld, the maximum error has grown: %d\n", state.status, (long)state.freq, state.maxerror > 8500);
}
