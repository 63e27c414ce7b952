/* Makes one call for each argument, such as "modes=FREQUENCY freq=65536", and prints the replies.
 * Fields that an argument leaves out hold junk. "sh=COMMAND" runs a command in between. */
#include "check.h"

#define NAMED(name) {#name, name}
static const struct {
    const char *name;
    long bits;
} names[] = {
    NAMED(ADJ_OFFSET), NAMED(ADJ_FREQUENCY), NAMED(ADJ_MAXERROR), NAMED(ADJ_ESTERROR), NAMED(ADJ_STATUS),
    NAMED(ADJ_TIMECONST), NAMED(ADJ_TAI), NAMED(ADJ_SETOFFSET), NAMED(ADJ_MICRO), NAMED(ADJ_NANO), NAMED(ADJ_TICK),
    NAMED(ADJ_OFFSET_SINGLESHOT), NAMED(ADJ_OFFSET_SS_READ), NAMED(STA_PLL), NAMED(STA_INS), NAMED(STA_DEL),
    NAMED(STA_UNSYNC), NAMED(STA_FREQHOLD),
};

/* Reads a number, or names such as STATUS|NANO. A name lacks its prefix, ADJ_ or STA_. */
static long value_of(const char *text) {
    size_t length = strcspn(text, "| ");
    long rest = text[length] == '|' ? value_of(text + length + 1) : 0;
    for (size_t i = 0; i < COUNT(names); i++) {
        const char *name = strchr(names[i].name, '_') + 1;
        if (strlen(name) == length && strncmp(name, text, length) == 0)
            return names[i].bits | rest;
    }
    char *end;
    long number = strtol(text, &end, 0);
    CHECK(end == text + length);
    return number | rest;
}

static bool has(const char *words, const char *name, long *value) {
    size_t length = strlen(name);
    for (const char *at = words; (at = strstr(at, name)); at++) {
        if ((at == words || at[-1] == ' ') && at[length] == '=') {
            *value = value_of(at + length + 1);
            return true;
        }
    }
    return false;
}

static long field(const char *words, const char *name, long otherwise) {
    has(words, name, &otherwise);
    return otherwise;
}

static int call(const char *words, struct timex *t) {
    long value;
    if (has(words, "settime_by", &value))
        return clock_settime(CLOCK_REALTIME, &(struct timespec){time(NULL) + value, 10000000});
    if (has(words, "settimeofday_by", &value))
        return settimeofday(&(struct timeval){time(NULL) + value, 0}, NULL);
    if (has(words, "zone", &value))
        return settimeofday(NULL, &(struct timezone){(int)value, 0});
    if (has(words, "clock", &value))
        return clock_adjtime((clockid_t)value, t);
    if (has(words, "gettime", &value)) {
        struct ntptimeval now;
        int result = ntp_gettime(&now);
        t->time = now.time;
        return result;
    }
    return adjtimex(t);
}

int main(int count, char **arguments) {
    const long junk = 0x5a5a5a5a5a5a5a5a;
    for (int i = 1; i < count; i++) {
        const char *words = arguments[i];
        if (strncmp(words, "sh=", 3) == 0) {
            CHECK(system(words + 3) == 0);
            continue;
        }
        struct timex t;
        memset(&t, 0x5a, sizeof t);
        t.modes = (unsigned)field(words, "modes", 0);
        t.offset = field(words, "offset", junk);
        t.freq = field(words, "freq", junk);
        t.maxerror = field(words, "maxerror", junk);
        t.esterror = field(words, "esterror", junk);
        t.status = (int)field(words, "status", junk);
        t.constant = field(words, "constant", junk);
        t.tick = field(words, "tick", junk);
        t.time = (struct timeval){field(words, "sec", junk), field(words, "usec", junk)};
        int result = call(words, &t);
        if (result < 0)
            printf("errno=%d\n", errno);
        else
            printf("result=%d offset=%ld freq=%ld maxerror=%ld esterror=%ld status=%d constant=%ld tick=%ld tai=%d "
                   "sec=%ld usec=%ld\n",
                   result, t.offset, t.freq, t.maxerror, t.esterror, t.status, t.constant, t.tick, t.tai,
                   t.time.tv_sec, t.time.tv_usec);
        fflush(stdout);
    }
}
