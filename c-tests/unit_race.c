/* In the guest: writes offsets in microseconds while another process flips STA_NANO, and prints how many the
 * kernel misread. Each reply shows, in the unit that its status names, the offset that was stored. */
#include "check.h"
#include <signal.h>

int main(void) {
    CHECK(in_guest());
    CHECK(adjtimex(&(struct timex){.modes = ADJ_STATUS, .status = STA_PLL | STA_FREQHOLD}) >= 0);
    pid_t flipper = fork();
    for (unsigned turn = 0; flipper == 0; turn++)
        syscall(SYS_clock_adjtime, CLOCK_REALTIME, &(struct timex){.modes = turn % 2 ? ADJ_NANO : ADJ_MICRO});

    int misread = 0, flips_seen = 0, last = 0;
    for (int i = 0; i < 100000; i++) {
        long micros = (i % 2 ? 1 : -1) * (1000 + i % 400000);
        struct timex request = {.modes = ADJ_OFFSET, .offset = micros};
        CHECK(adjtimex(&request) >= 0);
        misread += request.offset * (request.status & STA_NANO ? 1 : 1000) != micros * 1000;
        int unit = kernel_state().status & STA_NANO;
        flips_seen += unit != last;
        last = unit;
    }
    CHECK(kill(flipper, SIGKILL) == 0 && flips_seen > 100);
    printf("%d\n", misread);
}
