/* Asks what the kernel would do with a request, without sending it. */
#include <adjtimex.h>
#include <stdio.h>
#include <string.h>

int main(void) {
    struct adjtimex_finding found[ADJTIMEX_MAX_FINDINGS];
    size_t count;
    struct timex request;
    memset(&request, 0, sizeof request);
    request.modes = ADJ_TICK | ADJ_FREQUENCY;
    request.tick = 10000;
    request.freq = 1944L << 16;
    adjtimex_configure("ADJTIMEX_DRY_RUN", "1"); /* So that a lack of privilege is not the answer. */
    if (adjtimex_check(ADJTIMEX_CLOCK_SYSTEM, &request, found, ADJTIMEX_MAX_FINDINGS, &count))
        return 1;
    for (size_t i = 0; i < count; i++)
        if (found[i].severity >= ADJTIMEX_SEVERITY_WARNING)
            puts(found[i].message);
}
