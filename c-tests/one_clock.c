/* usage: adjtimex run --dry-run -- one_clock
 * A program that starts the test clock in a dry run has no other. */
#include "check.h"
#include <adjtimex.h>
#include <semaphore.h>

int main(void) {
    sem_t never;
    struct adjtimex_state state;
    CHECK(adjtimex_simulation_start(1000000000000000000, 0) == 0 && time(NULL) == 1000000000);
    CHECK(adjtimex_simulation_advance(5000000000) == 0 && usleep(1000) == 0 && time(NULL) == 1000000005);
    CHECK(sem_init(&never, 0, 0) == 0);
    FAILS(sem_timedwait(&never, &(struct timespec){1000003600, 0}), ETIMEDOUT);
    CHECK(adjtimex_read(0, &state) == 0 && state.time_ns == 1000003600000000000);
    CHECK(adjtimex_configure("ADJTIMEX_DRY_RUN", "0") == 0 && time(NULL) > 1700000000);
}
