/* In the guest: a 32-bit program without libc. It calls stime, settimeofday, clock_settime and adjtimex. */

static long call(long number, long first, long second) {
    long result;
    __asm__ volatile("int $0x80" : "=a"(result) : "a"(number), "b"(first), "c"(second) : "memory");
    return result;
}

void _start(void) {
    enum { EXIT = 1, ACCESS = 33, STIME = 25, SETTIMEOFDAY = 79, CLOCK_SETTIME = 264, ADJTIMEX = 124 };
    static long time[2] = {1900000000, 0}, request[32] = {2, 0, 65536};
    if (call(ACCESS, (long)"/root/adjtimex-1.29.deb", 0) != 0)
        call(EXIT, 77, 0);
    long failed = call(STIME, (long)time, 0);
    time[0] += 100;
    failed |= call(SETTIMEOFDAY, (long)time, 0);
    time[0] += 100;
    failed |= call(CLOCK_SETTIME, 0, (long)time);
    call(EXIT, failed || call(ADJTIMEX, (long)request, 0) < 0, 0);
}
