/* Tries every raw way to move a clock, and prints how many were not refused. Linked statically. */
#include "check.h"
#include <fcntl.h>
#include <linux/rtc.h>
#include <sys/ioctl.h>

static int got_through(long result) { return result != -1 || errno != EPERM; }

int main(void) {
    CHECK(in_guest());
    static struct timex request = {.modes = ADJ_FREQUENCY, .freq = 65536};
    int count = got_through(syscall(SYS_adjtimex, &request));
    count += got_through(syscall(SYS_clock_adjtime, CLOCK_REALTIME, &request));
    count += got_through(syscall(SYS_clock_settime, CLOCK_REALTIME, &(struct timespec){time(NULL) + 5000, 0}));
    count += got_through(syscall(SYS_settimeofday, &(struct timeval){time(NULL) + 5000, 0}, NULL));
    count += got_through(ioctl(open("/dev/rtc0", O_RDONLY), RTC_SET_TIME, &(struct rtc_time){.tm_mday = 1, .tm_year = 130}));
    count += access("/dev/port", F_OK) == 0 && got_through(open("/dev/port", O_RDWR));

#if __SIZEOF_LONG__ == 4
    /* The twins for a 64-bit time_t. */
    count += got_through(syscall(SYS_clock_adjtime64, CLOCK_REALTIME, (int64_t[26]){ADJ_FREQUENCY, 0, 65536}));
    count += got_through(syscall(SYS_clock_settime64, CLOCK_REALTIME, (int64_t[2]){time(NULL) + 5000, 0}));
#endif
#ifdef __x86_64__
    /* stime by the 32-bit entry, which a 64-bit process can use too. */
    static int seconds = 1900000000;
    int result;
    __asm__ volatile("int $0x80" : "=a"(result) : "a"(25), "b"(&seconds) : "memory");
    count += result != -EPERM;
#endif
    printf("%d\n", count);
}
