/* Calls that libc or the library refuses before they reach a clock. Each leaves one record. */
#include "check.h"

int main(void) {
    static const struct timex read_only = {.modes = ADJ_FREQUENCY};
    FAILS(adjtime(&(struct timeval){99999, 0}, NULL), EINVAL);
    FAILS(settimeofday(&(struct timeval){1800000000, 0}, &(struct timezone){0}), EINVAL);
    CHECK(adjtimex((struct timex *)&read_only) == -1);
}
