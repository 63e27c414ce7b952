/* Sets a rate beyond the kernel's 500 ppm, and steps the clock. The dry run keeps both from the real one. */
#include <adjtimex.h>
#include <stdio.h>

int main(void) {
    const int clock_id = ADJTIMEX_CLOCK_SYSTEM;
    struct adjtimex_state state;
    if (adjtimex_configure("ADJTIMEX_DRY_RUN", "1") || adjtimex_set_rate(clock_id, 1944) ||
        adjtimex_step(clock_id, -300000000) || adjtimex_read(clock_id, &state)) {
        fprintf(stderr, "%s\n", adjtimex_last_error());
        return 1;
    }
    printf("%g ppm is tick %ld and %g ppm\n", state.rate_ppm, (long)state.tick_us, state.freq_ppm);
}
