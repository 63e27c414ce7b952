/* usage: clean [test-clock]   A correct program, on which valgrind and ThreadSanitizer have nothing to say. */
#include "check.h"
#include <adjtimex.h>
#include <pthread.h>

static void *call_often(void *unused) {
    for (int i = 0; i < 100; i++) {
        /* Only the fields that `modes` selects need to be filled in. */
        struct timex look, steer;
        struct adjtimex_state state;
        look.modes = 0;
        steer.modes = ADJ_FREQUENCY;
        steer.freq = i;
        CHECK(adjtimex(&look) >= 0 && look.tick > 0 && adjtimex_read(0, &state) == 0 && state.tick_us > 0);
        CHECK(adjtimex(&steer) >= 0 || errno == EPERM);
    }
    return unused;
}

int main(int count, char **arguments) {
    pthread_t other;
    CHECK(count == 1 || (arguments[1] && adjtimex_simulation_start(1800000000000000000, 20) == 0));
    CHECK(pthread_create(&other, NULL, call_often, NULL) == 0);
    call_often(NULL);
    CHECK(pthread_join(other, NULL) == 0);
}
