/* In the guest: sends seeded random requests to libc, to the library with its log on, and to the simulated
 * clock, and compares every reply. Then lets the real and the simulated clock age side by side.
 * With "record", and then with "compare" in a dry run, it compares the kernel with the supervisor. */
#include "check.h"
#include <adjtimex.h>
#include <limits.h>

enum { ROUNDS = 1500, LENGTH = 8 };
enum way { LIBC, LOGGED, SIMULATED };
static const time_t start = 1800000000;

static int (*adjust)(struct timex *), (*set_time)(clockid_t, const struct timespec *);

static void use(enum way way) {
    adjust = way == LIBC ? IN_LIBC(adjtimex, ___adjtimex64) : adjtimex;
    set_time = way == LIBC ? IN_LIBC(clock_settime, __clock_settime64) : clock_settime;
    CHECK((adjust == adjtimex) == (way != LIBC));
    CHECK(adjtimex_configure("ADJTIMEX_DRY_RUN", way == SIMULATED ? "1" : "0") == 0);
    CHECK(adjtimex_configure("ADJTIMEX_LOG", way == LOGGED ? "log" : "") == 0);
}

/* Not to a whole second: a change of rate just then can take the kernel back into the second before. */
static void reset(time_t to) {
    CHECK(set_time(CLOCK_REALTIME, &(struct timespec){to, 50000000}) == 0);
    CHECK(adjust(&(struct timex){.modes = ADJ_STATUS | ADJ_TAI, .status = STA_PLL}) >= 0);
    CHECK(adjust(&(struct timex){.modes = 0x603e, .status = STA_UNSYNC, .constant = 2, .tick = 10000}) >= 0);
    CHECK(adjust(&(struct timex){.modes = ADJ_MICRO}) >= 0);
}

static uint64_t seed = 20261221;
static uint64_t next(void) { return seed ^= seed << 13, seed ^= seed >> 7, seed ^= seed << 17; }

/* Mostly one of `edges` or its neighbour, of either sign; otherwise anything of some magnitude. */
#define NEAR(...) near((const int64_t[]){__VA_ARGS__}, COUNT(((const int64_t[]){__VA_ARGS__})))
static int64_t near(const int64_t *edges, size_t count) {
    uint64_t edge = (uint64_t)edges[next() % count] + next() % 3 - 1;
    return next() % 4 == 0 ? (int64_t)next() >> next() % 64 : (int64_t)(next() % 5 == 0 ? -edge : edge);
}

static struct timex random_request(void) {
    struct timex t;
    for (size_t i = 0; i < sizeof t; i++)
        ((char *)&t)[i] = (char)next();
    const unsigned bits[] = {1, 1, 1, 2, 4, 8, 0x10, 0x10, 0x20, 0x80, 0x100, 0x1000, 0x2000, 0x4000, 0x8001, 0x40};
    t.modes = next() % 50 == 0 ? t.modes : 0;
    for (int count = (int)(next() % 5); count > 0; count--)
        t.modes |= bits[next() % COUNT(bits)];
    /* A 32-bit kernel cuts a longer offset off, and lets a longer frequency overflow. The model does neither. */
    t.offset = (long)NEAR(0, 123456, 500000, 1000000, 123456789, 500000000, INT_MAX, LONG_MAX);
    t.freq = (long)NEAR(0, 65536, 1234567, 32768000, 140737488355, LONG_MAX);
    t.maxerror = NEAR(0, 1000, 16000000, LONG_MAX);
    t.esterror = NEAR(0, 1000, 16000000, LONG_MAX);
    t.status = (int)(next() & (next() % 4 ? 0xff : ~0u)) | (next() % 3 ? STA_PLL : 0);
    t.constant = NEAR(0, 2, 4, 6, 10, 37, 100000, LONG_MAX);
    t.tick = NEAR(9000, 9500, 10000, 10000, 10500, 11000);
    t.time.tv_sec = NEAR(0, 3, 256, 2048, 86400, -start, 8277292036 - start, LONG_MAX);
    /* Nor does the model follow its PLL, whose count of seconds wraps after a step of 68 years. */
    if (sizeof(long) < sizeof(time_t) && t.time.tv_sec > 0 && t.time.tv_sec < 8277292036 - start + 2)
        t.time.tv_sec %= 1 << 24;
    t.time.tv_usec = NEAR(1, 1, 1000, 300000, 1000000, 300000000, 1000000000);
    return t;
}

struct reply {
    int result, error;
    struct timex t;
};

static double seconds(const struct timex *t) { return t->time.tv_usec / (t->status & STA_NANO ? 1e9 : 1e6); }

static void send_all(enum way way, const struct timex *requests, struct reply *replies) {
    use(way);
    reset(start);
    for (int i = 0; i < LENGTH; i++) {
        struct reply *reply = &replies[i];
        memcpy(&reply->t, &requests[i], sizeof reply->t);
        errno = 0;
        reply->result = adjust(&reply->t);
        reply->error = errno;
        forget_unused_end(&reply->t);
        /* The state ages when a second ends, and the three runs cannot be at the very same instant. */
        if (reply->result >= 0 && (seconds(&reply->t) > 0.8 || requests[i].time.tv_usec % 1000000 > 999990))
            CHECK(set_time(CLOCK_REALTIME, &(struct timespec){start, 50000000}) == 0);
    }
}

static bool alike(struct reply a, const struct reply *b) {
    double apart = (double)a.t.time.tv_sec - (double)b->t.time.tv_sec + seconds(&a.t) - seconds(&b->t);
    if (a.result >= 0 && apart > -0.05 && apart < 0.05)
        a.t.time = b->t.time;
    return memcmp(&a, b, sizeof a) == 0;
}

static void show(const char *label, int result, const struct timex *t) {
    const long long numbers[] = {t->offset,   t->freq, t->maxerror,    t->esterror,
                                 t->constant, t->tick, t->time.tv_sec, t->time.tv_usec};
    const char *names[] = {"offset", "freq", "maxerror", "esterror", "constant", "tick", "sec", "usec"};
    printf("%s %d modes=%#x status=%#x tai=%d", label, result, t->modes, t->status, t->tai);
    for (size_t i = 0; i < COUNT(names); i++)
        printf(" %s=%lld", names[i], numbers[i]);
    puts("");
}

static void random_requests(void) {
    /* No step may go below the uptime. Some land in the first seconds of 1970 or near the 256th, and the uptime must
     * not pass one of those between the three runs of a request. */
    sleep(100);
    int failures = 0;
    for (int round = 0; round < ROUNDS; round++) {
        struct timex requests[LENGTH];
        struct reply replies[3][LENGTH];
        for (int i = 0; i < LENGTH; i++)
            requests[i] = random_request();
        for (enum way way = LIBC; way <= SIMULATED; way++)
            send_all(way, requests, replies[way]);
        for (int i = 0; i < LENGTH; i++) {
            failures += replies[LIBC][i].result < 0;
            bool same = alike(replies[LIBC][i], &replies[LOGGED][i]) && alike(replies[LIBC][i], &replies[SIMULATED][i]);
            for (int j = 0; !same && j <= i; j++)
                show("request", round, &requests[j]);
            for (enum way way = LIBC; !same && way <= SIMULATED; way++)
                show("reply", replies[way][i].result, &replies[way][i].t);
            CHECK(same);
        }
    }
    printf("%d requests alike, %d of them refused\n", ROUNDS * LENGTH, failures);
}

/* Sends the requests past the library. It records the replies in `file`, or compares them with those in it. */
static void raw_requests(FILE *file, bool is_recording) {
    for (int round = 0; round < ROUNDS; round++) {
        struct timex requests[LENGTH];
        struct reply replies[LENGTH], recorded[LENGTH];
        for (int i = 0; i < LENGTH; i++) {
            requests[i] = random_request();
            /* No step may go below the uptime, which differs between the two runs. */
            if (requests[i].time.tv_sec < -start / 2)
                requests[i].time.tv_sec = (time_t)(-4 * (int64_t)start);
        }
        send_all(LIBC, requests, replies);
        if (is_recording) {
            CHECK(fwrite(replies, sizeof replies, 1, file) == 1);
            continue;
        }
        CHECK(fread(recorded, sizeof recorded, 1, file) == 1);
        for (int i = 0; i < LENGTH; i++) {
            if (!alike(recorded[i], &replies[i])) {
                show("request", round, &requests[i]);
                show("kernel", recorded[i].result, &recorded[i].t);
                show("supervisor", replies[i].result, &replies[i].t);
                CHECK(!"the replies are alike");
            }
        }
    }
    printf("%d raw requests\n", ROUNDS * LENGTH);
}

/* An idle kernel stops its tick, and then changes a rate only when it next wakes. So this keeps waking it. */
static void nap(int milliseconds) {
    struct timespec until;
    CHECK(clock_gettime(CLOCK_MONOTONIC, &until) == 0);
    while (milliseconds--) {
        until.tv_nsec += 1000000;
        until.tv_sec += until.tv_nsec / 1000000000;
        until.tv_nsec %= 1000000000;
        CHECK(clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &until, NULL) == 0);
    }
}

static void ageing(int leap) {
    const time_t midnight = start - start % 86400 + 86400;
    struct timex request = {.modes = 0x6037, .offset = -40000000, .freq = 3000000, .maxerror = 15980000,
                            .status = STA_PLL | leap, .constant = 1, .tick = 10001};
    for (enum way way = LIBC; way <= SIMULATED; way += 2) {
        use(way);
        reset(midnight - 20);
        CHECK(adjust(memcpy(&(struct timex){0}, &request, sizeof request)) >= 0);
        CHECK(adjust(&(struct timex){.modes = ADJ_OFFSET_SINGLESHOT, .offset = 12345}) >= 0);
    }
    nap(500);
    for (int second = 0; second < 60; second++, nap(1000)) {
        struct reply replies[3] = {0};
        for (enum way way = LIBC; way <= SIMULATED; way += 2) {
            use(way);
            replies[way].t.modes = second % 2 ? ADJ_OFFSET_SS_READ : 0;
            replies[way].result = adjust(&replies[way].t);
            forget_unused_end(&replies[way].t);
        }
        struct timex *real = &replies[LIBC].t, *simulated = &replies[SIMULATED].t;
        /* Such a kernel drains in whole ticks, and the model smoothly. A second that is being stretched can hold one
         * tick more, and what that drains stays as a share of the offset. A hundredth is allowed, and two ticks of a
         * slew. */
        long long allowed = second % 2 ? 10 : llabs(real->offset) / 100;
        if (getenv("DRAINS_EVERY_TICK") && llabs(real->offset - simulated->offset) <= allowed)
            simulated->offset = real->offset;
        if (!alike(replies[LIBC], &replies[SIMULATED])) {
            show("real", replies[LIBC].result, real);
            show("simulated", replies[SIMULATED].result, simulated);
            CHECK(!"the two clocks age alike");
        }
    }
}

int main(int count, char **arguments) {
    CHECK(in_guest());
    if (count == 2) {
        bool is_recording = strcmp(arguments[1], "record") == 0;
        raw_requests(fopen("replies", is_recording ? "w" : "r"), is_recording);
        return 0;
    }
    random_requests();
    ageing(STA_INS);
    ageing(STA_DEL);
}
