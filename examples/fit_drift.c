/* Finds a clock's rate from seven hourly readings, one of which is wrong. */
#include <adjtimex.h>
#include <stdio.h>

int main(void) {
    const int64_t ms = 1000000, hour = 3600000 * ms;
    const int64_t ahead_ms[] = {0, 135, 271, 9999, 540, 674, 810};
    struct adjtimex_fit *fit;
    struct adjtimex_estimate drift;
    if (adjtimex_fit_new(&fit))
        return 1;
    for (int i = 0; i < 7; i++)
        adjtimex_fit_add(fit, i * hour, ahead_ms[i] * ms, ms);
    if (adjtimex_fit_solve(fit, &drift) == 0)
        printf("%.1f ppm fast, %d outlier\n", drift.rate_ppm, (int)drift.rejected);
    adjtimex_fit_free(fit);
}
