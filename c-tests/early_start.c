/* A library whose constructor starts a simulation. */
#include <adjtimex.h>
#include <stdlib.h>

__attribute__((constructor)) static void start_early(void) {
    if (adjtimex_simulation_start(1800000000000000000, 0) != 0)
        abort();
}
