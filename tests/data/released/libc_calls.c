/* Calls each of libc's names that the library replaces. Without an argument it expects a dry run;
 * with "like-libc" it holds each answer against libc's own, without privilege. */
#include "check.h"
#include <sys/mman.h>

/* glibc's headers hide two of these, and redirect ntp_gettime to ntp_gettimex. musl has only stime. */
#ifdef __GLIBC__
extern int __adjtimex(struct timex *);
extern int stime(const long *) __attribute__((weak));
extern int old_ntp_gettime(long *) __asm__("ntp_gettime");
#endif

typedef int adjuster(struct timex *);
static adjuster *volatile const adjusters[] = {
    adjtimex,
#ifdef __GLIBC__
    ntp_adjtime,
#if __SIZEOF_LONG__ == 8 || !defined(__USE_TIME_BITS64)
    __adjtimex,
#endif
#endif
};

static long ahead(void) {
    struct timex now = {0};
    CHECK(adjtimex(&now) >= 0);
    return (long)(now.time.tv_sec - time(NULL));
}

static void bad_pointers(void) {
    long page = sysconf(_SC_PAGESIZE);
    char *pages = mmap(NULL, 3 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(mprotect(pages + page, page, PROT_NONE) == 0 && mprotect(pages + 2 * page, page, PROT_READ) == 0);
    void *bad[] = {NULL, (void *)8, (void *)-8, pages + page, pages + page - 8, pages + 2 * page};
    int (*volatile by_clock)(clockid_t, struct timex *) = clock_adjtime;
    for (size_t i = 0; i < (IS_NARROW ? 1 : COUNT(bad)); i++) {
        for (size_t j = 0; j < COUNT(adjusters); j++)
            FAILS(adjusters[j](bad[i]), EFAULT);
        FAILS(by_clock(CLOCK_REALTIME, bad[i]), EFAULT);
    }
}

static void dry_run(void) {
    for (size_t i = 0; i < COUNT(adjusters); i++) {
        struct timex request = {.modes = ADJ_FREQUENCY, .freq = 65536 * (long)(i + 1)}, state = {0};
        errno = EDOM;
        CHECK(adjusters[i](&request) >= 0 && errno == EDOM);
        CHECK(clock_adjtime(CLOCK_REALTIME, &state) >= 0 && state.freq == 65536 * (long)(i + 1));
    }

    struct timeval pending;
    CHECK(adjtime(&(struct timeval){-1, -500000}, NULL) == 0 && adjtime(&(struct timeval){0}, &pending) == 0);
    CHECK(llabs(pending.tv_sec * 1000000 + pending.tv_usec + 1475000) <= 25000);

    CHECK(clock_settime(CLOCK_REALTIME, &(struct timespec){time(NULL) + 1000, 0}) == 0 && labs(ahead() - 1000) < 9);
    CHECK(settimeofday(&(struct timeval){time(NULL) + 2000, 0}, NULL) == 0 && labs(ahead() - 2000) < 9);
    CHECK(stime(&(long){(long)time(NULL) + 3000}) == 0 && labs(ahead() - 3000) < 9);
    CHECK(settimeofday(NULL, &(struct timezone){0, 0}) == 0);
#ifdef __GLIBC__
    FAILS(settimeofday(NULL, &(struct timezone){901, 0}), EINVAL);
    CHECK(adjtime(&(struct timeval){-1, -500000}, NULL) == 0 && adjtime(NULL, &pending) == 0);
    CHECK(pending.tv_sec == -1 && pending.tv_usec >= -500000 && pending.tv_usec < -450000);

    long old[5] = {[4] = 77};
    CHECK(old_ntp_gettime(old) == TIME_ERROR && llabs(old[0] - time(NULL) - 3000) < 9);
    CHECK(old[2] == 16000000 && old[4] == 77);
    struct ntptimeval now;
    CHECK(ntp_gettimex(&now) == TIME_ERROR && llabs(now.time.tv_sec - old[0]) < 9 && now.maxerror == 16000000);
#endif
}

#define ALIKE(name, wide, ...)                                      \
    do {                                                            \
        __typeof__(name) *original = IN_LIBC(name, wide);           \
        errno = EDOM;                                               \
        int theirs = original(__VA_ARGS__), why = errno;            \
        errno = EDOM;                                               \
        CHECK(original != name && name(__VA_ARGS__) == theirs && errno == why); \
    } while (0)

/* The struct that each fills, but for the time. A daemon, or a new second, may come between the two. */
#define FILL_ALIKE(name, wide, type, prepare, ...)                               \
    do {                                                                         \
        __typeof__(name) *both[] = {IN_LIBC(name, wide), name};                  \
        type filled[2];                                                          \
        int tries = 0, results[2], errors[2];                                    \
        do {                                                                     \
            CHECK(++tries < 10);                                                 \
            for (int way = 0; way < 2; way++) {                                  \
                type *it = memset(&filled[way], 0x5a, sizeof *filled);           \
                prepare;                                                         \
                errno = EDOM;                                                    \
                results[way] = both[way](__VA_ARGS__), errors[way] = errno;      \
                if (sizeof *it == sizeof(struct timex))                          \
                    forget_unused_end((void *)it);                               \
            }                                                                    \
            CHECK(both[0] != both[1] && results[0] == results[1] && errors[0] == errors[1]); \
            CHECK(llabs(filled[0].time.tv_sec - filled[1].time.tv_sec) < 9);     \
            filled[0].time = filled[1].time;                                     \
        } while (memcmp(&filled[0], &filled[1], sizeof *filled) != 0);           \
    } while (0)

static void like_libc(void) {
    const unsigned modes[] = {0, ADJ_OFFSET_SS_READ, 0x8000, ADJ_FREQUENCY, ADJ_OFFSET_SINGLESHOT, 0xa003, 0x40};
    const clockid_t clocks[] = {CLOCK_REALTIME, CLOCK_MONOTONIC, CLOCK_TAI, 10, 16, 99, -1, -6, ~0u << 3 | 3};
    const struct timespec times[] = {{time(NULL), 0}, {time(NULL), -1}, {time(NULL), 1000000000}, {-1, 0}};
    for (size_t c = 0; c < COUNT(clocks); c++) {
        for (size_t m = 0; m < COUNT(modes); m++)
            FILL_ALIKE(clock_adjtime, __clock_adjtime64, struct timex, it->modes = modes[m], clocks[c], it);
        for (size_t t = 0; t < COUNT(times); t++)
            ALIKE(clock_settime, __clock_settime64, clocks[c], &times[t]);
    }
    const struct timeval slews[] = {{0, 1},     {2145, 999999},   {2146, 0}, {2145, 1000000}, {-2146, 0},
                                    {1001, 0},  {-2146, 1000000}, {1000, 0}, {0, 1000000001}};
    for (size_t i = 0; i < COUNT(slews); i++)
        ALIKE(adjtime, __adjtime64, &slews[i], NULL);
    ALIKE(adjtime, __adjtime64, NULL, &(struct timeval){0});
    const long micros[] = {0, 1000000, -1, 4294968};
    for (size_t i = 0; i < COUNT(micros); i++)
        ALIKE(settimeofday, __settimeofday64, &(struct timeval){time(NULL), micros[i]}, NULL);
    ALIKE(settimeofday, __settimeofday64, &(struct timeval){time(NULL), 0}, &(struct timezone){0});
    ALIKE(settimeofday, __settimeofday64, NULL, &(struct timezone){0});
    ALIKE(settimeofday, __settimeofday64, NULL, (struct timezone *)8);
#ifdef __GLIBC__
    FILL_ALIKE(ntp_gettimex, __ntp_gettimex64, struct ntptimeval, , it);
#if __SIZEOF_LONG__ == 4 && defined(__USE_TIME_BITS64)
    FILL_ALIKE(ntp_gettime, __ntp_gettime64, struct ntptimeval, , it);
#endif
#else
    ALIKE(clock_settime, , CLOCK_REALTIME, (struct timespec *)8);
#endif
}

/* In the guest: what libc gives for a real slew, and after 2038. */
static void like_libc_with_privilege(void) {
    CHECK(in_guest());
    struct timeval ours, theirs;
    CHECK(adjtime(&(struct timeval){-1, -500000}, NULL) == 0 && adjtime(&(struct timeval){-1, -500000}, &ours) == 0);
    CHECK(IN_LIBC(adjtime, __adjtime64)(&(struct timeval){0}, &theirs) == 0);
    CHECK(ours.tv_sec == theirs.tv_sec && llabs(ours.tv_usec - theirs.tv_usec) <= 1000);
    const time_t late = IS_NARROW ? INT32_MAX : (time_t)2200000000;
    CHECK(clock_settime(CLOCK_REALTIME, &(struct timespec){late, 0}) == 0 && sleep(2) == 0);
    FILL_ALIKE(adjtimex, ___adjtimex64, struct timex, it->modes = 0, it);
    CHECK(llabs(kernel_state().time.tv_sec - (time_t)(late + 2LL)) < 9);
}

int main(int count, char **arguments) {
    bad_pointers();
    if (count == 1)
        dry_run();
    else if (strcmp(arguments[1], "like-libc") == 0)
        like_libc();
    else if (strcmp(arguments[1], "like-libc-with-privilege") == 0)
        like_libc_with_privilege();
}
