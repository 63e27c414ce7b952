#include <stdint.h>

/* Steers the system clock to the reference, once every 16 s. It gives how many writes have failed. */
int keep_time(int64_t (*reference_ns)(void), int rounds);
