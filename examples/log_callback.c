/* Sends each audit record to the program's own log. */
#include <adjtimex.h>
#include <stdio.h>
#include <string.h>

static void print_warnings(const char *record, void *stream) {
    const char *warning = strstr(record, "warning");
    if (warning)
        fprintf(stream, "%s\n", warning);
}

int main(void) {
    /* The dry run keeps this example away from the real clock. */
    if (adjtimex_configure("ADJTIMEX_DRY_RUN", "1") || adjtimex_configure("ADJTIMEX_LOG_FORMAT", "text") ||
        adjtimex_set_log_callback(print_warnings, stdout))
        return 1;

    struct timex request = {.modes = ADJ_MAXERROR, .maxerror = 20000000};
    return adjtimex(&request) < 0;
}
