/* Looks after the RTC: tells of its battery, and with the argument "set" sets it from the system clock. */
#include <adjtimex.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void must(int result) {
    if (result != 0) {
        fprintf(stderr, "%s\n", adjtimex_last_error());
        exit(1);
    }
}

int main(int count, char **arguments) {
    struct adjtimex_rtc *rtc;
    int battery;
    must(adjtimex_rtc_open(NULL, &rtc));
    must(adjtimex_rtc_share(rtc));
    must(adjtimex_rtc_battery(rtc, &battery));
    if (battery == ADJTIMEX_BATTERY_LOW || battery == ADJTIMEX_BATTERY_EMPTY)
        puts("replace the battery");
    else if (battery == ADJTIMEX_BATTERY_TIME_LOST)
        puts("the RTC has lost the time");

    if (count > 1 && strcmp(arguments[1], "set") == 0) {
        /* /etc/adjtime tells the zone, and must learn of the set. */
        struct adjtimex_adjfile adjfile;
        struct adjtimex_rtc_setting setting;
        must(adjtimex_adjfile_read(NULL, &adjfile));
        must(adjtimex_rtc_set(rtc, &adjfile, &setting));
        must(adjtimex_adjfile_write(NULL, &adjfile));
        printf("the RTC is now %+.1f ms ahead\n", (double)setting.ahead_ns / 1e6);
    }
    adjtimex_rtc_close(rtc);
    return 0;
}
