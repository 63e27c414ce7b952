/* usage: machine_devices [CASE]   With the test library: the simulated devices pass for real ones. */
#include "machine.h"
#include <linux/rtc.h>
#include <poll.h>
#include <sys/stat.h>

static void files(void) {
    const char *paths[] = {"/dev/rtc0", "/dev/ptp0"};
    for (size_t i = 0; i < COUNT(paths); i++) {
        struct stat by_name, by_descriptor;
        FILE *stream = fopen(paths[i], "r");
        CHECK(stream && stat(paths[i], &by_name) == 0 && fstat(fileno(stream), &by_descriptor) == 0);
        CHECK(S_ISCHR(by_name.st_mode) && S_ISCHR(by_descriptor.st_mode) && by_name.st_rdev == by_descriptor.st_rdev);
        CHECK(fstatat(fileno(stream), "", &by_descriptor, AT_EMPTY_PATH) == 0 && S_ISCHR(by_descriptor.st_mode));
        CHECK(poll(&(struct pollfd){fileno(stream), POLLIN, 0}, 1, 5000) == 0 && fclose(stream) == 0);
    }
    struct timespec resolution;
    int ptp = open("/dev/ptp0", O_RDONLY);
    CHECK(clock_getres(~(unsigned)ptp << 3 | 3, &resolution) == 0 && resolution.tv_nsec == 1);
    CHECK(open("/dev/rtc0", O_RDONLY) >= 0);
}

static void update_interrupts(void) {
    struct rtc_time shown;
    unsigned long news;
    int fd = open("/dev/rtc0", O_RDONLY);
    CHECK(adjtimex_simulation_set_oscillator("/dev/rtc0", -100) == 0 && usleep(300000) == 0 && ioctl(fd, RTC_UIE_ON) == 0);
    for (int count = 1; count < 50; count++) {
        CHECK(count % 2 || poll(&(struct pollfd){fd, POLLIN, 0}, 1, 2000) == 1);
        CHECK(read(fd, &news, sizeof news) == sizeof news && news == (1 << 8 | RTC_IRQF | RTC_UF));
        CHECK(ioctl(fd, RTC_RD_TIME, &shown) == 0 && shown.tm_sec == count);
        CHECK(llabs(true_time() - start - (int64_t)(count * second / 0.9999)) < 10);
    }
    CHECK(usleep(3500000) == 0 && read(fd, &news, sizeof news) == sizeof news && news >> 8 == 3);
    CHECK(ioctl(fd, RTC_UIE_OFF) == 0 && poll(&(struct pollfd){fd, POLLIN, 0}, 1, 5000) == 0);
}

static char last_record[4096];
static int record_count;

static void keep(const char *record, void *context) {
    (void)context;
    record_count++;
    snprintf(last_record, sizeof last_record, "%s", record);
}

static void records(void) {
    struct rtc_time shown;
    struct adjtimex_rtc *rtc;
    int fd = open("/dev/rtc0", O_RDONLY);
    CHECK(adjtimex_set_log_callback(keep, NULL) == 0 && sleep(3600) == 0 && ioctl(fd, RTC_RD_TIME, &shown) == 0);
    shown.tm_min += 2;
    CHECK(ioctl(fd, RTC_SET_TIME, &shown) == 0 && record_count == 1 && strstr(last_record, "\"step_ns\":120000000000"));
    CHECK(strstr(last_record, "\"simulated_time\":\"2027-01-15T09:00:00.0") && strstr(last_record, "/dev/rtc0"));
    CHECK(adjtimex_simulation_fail(EPERM, 2) == 0);
    FAILS(ioctl(fd, RTC_SET_TIME, &shown), EPERM);
    CHECK(strstr(last_record, "simulated_failure"));
    FAILS(adjtimex_set_rate(0, 5), EPERM);
    CHECK(strstr(last_record, "simulated_failure") && !strstr(last_record, "mismatch") && !strstr(last_record, "sandbox"));
    CHECK(close(fd) == 0 && adjtimex_rtc_open(NULL, &rtc) == 0 && record_count == 3);
    CHECK(adjtimex_rtc_set(rtc, &(struct adjtimex_adjfile){0}, &(struct adjtimex_rtc_setting){0}) == 0 && record_count == 4);
}

MACHINE_CASES(CASE(files), CASE(update_interrupts), CASE(records))
