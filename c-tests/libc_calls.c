/* Calls each of libc's names that the library replaces. Without an argument it expects a dry run;
 * with "like-glibc" it holds each answer against glibc's own, without privilege. */
#include "check.h"
#include <dlfcn.h>
#include <sys/mman.h>

/* glibc's headers hide two of these, and redirect ntp_gettime to ntp_gettimex. */
extern int __adjtimex(struct timex *);
extern int stime(const time_t *) __attribute__((weak));
extern int old_ntp_gettime(long *) __asm__("ntp_gettime");

typedef int adjuster(struct timex *);
static adjuster *volatile const adjusters[] = {adjtimex, ntp_adjtime, __adjtimex};

static time_t ahead(void) {
    struct ntptimeval now;
    CHECK(ntp_gettimex(&now) >= 0);
    return now.time.tv_sec - time(NULL);
}

static void bad_pointers(void) {
    long page = sysconf(_SC_PAGESIZE);
    char *pages = mmap(NULL, 3 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(mprotect(pages + page, page, PROT_NONE) == 0 && mprotect(pages + 2 * page, page, PROT_READ) == 0);
    void *bad[] = {NULL, (void *)8, (void *)-8, pages + page, pages + page - 8, pages + 2 * page};
    int (*volatile by_clock)(clockid_t, struct timex *) = clock_adjtime;
    for (size_t i = 0; i < COUNT(bad); i++) {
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
    CHECK(adjtime(&(struct timeval){-1, -500000}, NULL) == 0 && adjtime(NULL, &pending) == 0);
    CHECK(pending.tv_sec == -1 && pending.tv_usec >= -500000 && pending.tv_usec < -450000);

    CHECK(clock_settime(CLOCK_REALTIME, &(struct timespec){time(NULL) + 1000, 0}) == 0 && labs(ahead() - 1000) < 9);
    CHECK(settimeofday(&(struct timeval){time(NULL) + 2000, 0}, NULL) == 0 && labs(ahead() - 2000) < 9);
    CHECK(stime && stime(&(time_t){time(NULL) + 3000}) == 0 && labs(ahead() - 3000) < 9);
    CHECK(settimeofday(NULL, &(struct timezone){0, 0}) == 0);
    FAILS(settimeofday(NULL, &(struct timezone){901, 0}), EINVAL);

    long old[5] = {[4] = 77};
    CHECK(old_ntp_gettime(old) == TIME_ERROR && labs(old[0] - time(NULL) - 3000) < 9);
    CHECK(old[2] == 16000000 && old[4] == 77);
}

#define GLIBC(name) ((__typeof__(name) *)dlsym(glibc, #name))
#define ALIKE(name, ...)                                   \
    do {                                                   \
        errno = EDOM;                                      \
        int theirs = GLIBC(name)(__VA_ARGS__), why = errno; \
        errno = EDOM;                                      \
        CHECK(name(__VA_ARGS__) == theirs && errno == why); \
    } while (0)

static void like_glibc(void) {
    void *glibc = dlopen("libc.so.6", RTLD_NOW);
    CHECK(GLIBC(adjtimex) != adjtimex);
    const unsigned modes[] = {0, ADJ_OFFSET_SS_READ, 0x8000, ADJ_FREQUENCY, ADJ_OFFSET_SINGLESHOT, 0xa003, 0x40};
    const clockid_t clocks[] = {CLOCK_REALTIME, CLOCK_MONOTONIC, CLOCK_TAI, 10, 16, 99, -1, -6, ~0u << 3 | 3};
    for (size_t c = 0; c < COUNT(clocks); c++) {
        for (size_t m = 0; m < COUNT(modes); m++) {
            struct timex ours, theirs;
            int tries = 0;
            do { /* A daemon, or a new second, may come between the two. */
                CHECK(++tries < 10);
                memset(&ours, 0x5a, sizeof ours);
                ours.modes = modes[m];
                memcpy(&theirs, &ours, sizeof ours);
                errno = EDOM;
                int result = GLIBC(clock_adjtime)(clocks[c], &theirs), why = errno;
                errno = EDOM;
                CHECK(clock_adjtime(clocks[c], &ours) == result && errno == why);
                CHECK(labs(ours.time.tv_sec - theirs.time.tv_sec) < 9);
                ours.time = theirs.time;
            } while (memcmp(&ours, &theirs, sizeof ours) != 0);
        }
        ALIKE(clock_settime, clocks[c], &(struct timespec){time(NULL), 0});
        ALIKE(clock_settime, clocks[c], &(struct timespec){time(NULL), -1});
        ALIKE(clock_settime, clocks[c], &(struct timespec){-1, 0});
    }
    const struct timeval slews[] = {{0, 1}, {2145, 999999}, {2146, 0}, {2145, 1000000}, {-2146, 0}, {-2146, 1000000}};
    for (size_t i = 0; i < COUNT(slews); i++)
        ALIKE(adjtime, &slews[i], NULL);
    ALIKE(adjtime, NULL, &(struct timeval){0});
    ALIKE(settimeofday, &(struct timeval){time(NULL), 0}, NULL);
    ALIKE(settimeofday, &(struct timeval){time(NULL), 1000000}, NULL);
    ALIKE(settimeofday, &(struct timeval){time(NULL), 0}, &(struct timezone){0});
    ALIKE(settimeofday, NULL, &(struct timezone){0});
    ALIKE(settimeofday, NULL, (struct timezone *)8);
    ALIKE(ntp_gettimex, &(struct ntptimeval){0});
}

int main(int count, char **arguments) {
    bad_pointers();
    if (count == 1)
        dry_run();
    else if (strcmp(arguments[1], "like-glibc") == 0)
        like_glibc();
}
