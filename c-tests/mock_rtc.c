/* A preload that answers an RTC's ioctls as a chip on a slow bus would. Its truth is known to the nanosecond.
 * Built with -DTELL_TRUTH it is a program, which prints that truth. The chip lives in the file "chip".
 *
 *   CHIP_PPM         how fast its crystal is
 *   CHIP_RESTART_MS  from a write to the next edge; 0 for a chip whose edge no write moves
 *   CHIP_STEP_PPB    the step of its trim, which has 128 of them; 0 for a chip without one
 *   CHIP_TRIM_GAIN   1 if the trim acts at once, -1 if the driver has the opposite sign, 0 if it acts in rare bursts
 *   CHIP_BACKUP      its RTC_BSM_* mode of switching to the battery, if it has one
 *   CHIP_VOLTAGE     its RTC_VL_* flags, if it has them. RTC_VL_DATA_INVALID holds until the first write */
#include "check.h"
#include <fcntl.h>
#include <linux/rtc.h>
#include <sys/mman.h>

enum { SECOND = 1000000000, MS = 1000000 };

struct chip {
    /* It showed `time_ns` when CLOCK_MONOTONIC_RAW showed `raw_ns`. */
    int64_t time_ns, raw_ns;
    int64_t correction_ppb;
    int64_t writes;
};

static double number(const char *name, double otherwise) {
    const char *text = getenv(name);
    return text ? strtod(text, NULL) : otherwise;
}

static int64_t read_ns(clockid_t clock) {
    struct timespec t;
    CHECK(clock_gettime(clock, &t) == 0);
    return (int64_t)t.tv_sec * SECOND + t.tv_nsec;
}

static struct chip *the_chip(void) {
    static struct chip *chip;
    if (!chip) {
        int fd = open("chip", O_RDWR | O_CREAT, 0666);
        CHECK(fd >= 0 && ftruncate(fd, sizeof *chip) == 0);
        chip = mmap(NULL, sizeof *chip, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
        CHECK(chip != MAP_FAILED && close(fd) == 0);
        if (chip->raw_ns == 0)
            *chip = (struct chip){read_ns(CLOCK_REALTIME) + 2270 * (int64_t)MS, read_ns(CLOCK_MONOTONIC_RAW), 0, 0};
    }
    return chip;
}

/* The rate, where this much of the trim counts. A positive correction lengthens the second. */
static double rate_ppm(double gain) { return number("CHIP_PPM", 0) - gain * (double)the_chip()->correction_ppb / 1000; }

/* What the chip has counted to by now. */
static int64_t chip_time(void) {
    const struct chip *chip = the_chip();
    int64_t elapsed = read_ns(CLOCK_MONOTONIC_RAW) - chip->raw_ns;
    return chip->time_ns + elapsed + (int64_t)((double)elapsed * rate_ppm(number("CHIP_TRIM_GAIN", 1)) / 1e6);
}

static void count_from(int64_t time_ns) {
    the_chip()->raw_ns = read_ns(CLOCK_MONOTONIC_RAW);
    the_chip()->time_ns = time_ns;
}

/* A whole transfer takes a little more than a millisecond. */
static void transfer(unsigned micros) { usleep(micros + (unsigned)random() % 50); }

static unsigned voltage_flags(void) {
    unsigned flags = (unsigned)number("CHIP_VOLTAGE", 0);
    return the_chip()->writes ? flags & ~RTC_VL_DATA_INVALID : flags;
}

/* Each of these returns an errno, or 0. */
static int get_time(struct rtc_time *into) {
    if (voltage_flags() & RTC_VL_DATA_INVALID)
        return EINVAL;
    transfer(300);
    time_t seconds = chip_time() / SECOND;
    transfer(700);
    struct tm fields;
    CHECK(gmtime_r(&seconds, &fields));
    memcpy(into, &fields, sizeof *into);
    return 0;
}

static int set_time(const struct rtc_time *to) {
    struct tm fields = {0};
    memcpy(&fields, to, sizeof *to);
    int64_t seconds = timegm(&fields);
    int64_t restart_ns = (int64_t)number("CHIP_RESTART_MS", 500) * MS;
    transfer(700);
    count_from(seconds * SECOND + (restart_ns ? SECOND - restart_ns : chip_time() % SECOND));
    the_chip()->writes++;
    transfer(300);
    /* Drivers store the weekday as it is given. */
    return to->tm_wday == fields.tm_wday ? 0 : EDOM;
}

static int correction(struct rtc_param *param, bool is_write) {
    int64_t step = (int64_t)number("CHIP_STEP_PPB", 0);
    if (param->param == RTC_PARAM_BACKUP_SWITCH_MODE && getenv("CHIP_BACKUP")) {
        param->uvalue = (uint64_t)number("CHIP_BACKUP", 0);
        return 0;
    }
    if (step == 0 || param->param != RTC_PARAM_CORRECTION)
        return EINVAL;
    if (is_write) {
        int64_t steps = (param->svalue + (param->svalue < 0 ? -step : step) / 2) / step;
        if (steps < -64 || steps >= 64)
            return ERANGE;
        count_from(chip_time());
        the_chip()->correction_ppb = steps * step;
    } else {
        param->svalue = the_chip()->correction_ppb;
    }
    return 0;
}

int ioctl(int fd, unsigned long request, void *argument) {
    int error = EINVAL;
    unsigned command = (unsigned)request;
    if (_IOC_TYPE(command) != _IOC_TYPE(RTC_RD_TIME))
        return (int)syscall(SYS_ioctl, fd, request, argument);
    if (command == RTC_RD_TIME) {
        error = get_time(argument);
    } else if (command == RTC_SET_TIME) {
        error = set_time(argument);
    } else if (command == RTC_PARAM_GET || command == RTC_PARAM_SET) {
        error = correction(argument, command == RTC_PARAM_SET);
    } else if (command == RTC_VL_READ && getenv("CHIP_VOLTAGE")) {
        *(unsigned *)argument = voltage_flags();
        error = 0;
    }
    if (error)
        errno = error;
    return error ? -1 : 0;
}

#ifdef TELL_TRUTH
int main(void) {
    /* In the long run, bursts count in full. */
    double gain = number("CHIP_TRIM_GAIN", 1) < 0 ? -1 : 1;
    const struct chip *chip = the_chip();
    int64_t ahead_ns = chip_time();
    ahead_ns -= read_ns(CLOCK_REALTIME);
    printf("{\"ahead_ms\":%.4f,\"ppm\":%.4f,\"correction_ppb\":%lld,\"writes\":%lld}\n", (double)ahead_ns / MS,
           rate_ppm(gain), (long long)chip->correction_ppb, (long long)chip->writes);
}
#endif
