/* A small PI servo that steers the system clock toward a reference. */
#ifndef SERVO_H
#define SERVO_H

#include <stdint.h>

/* Start with all zero. */
struct servo {
    /* What has been learned so far about the correction that the oscillator needs. */
    double drift_ppm;
};

/* Call it every `interval_s` seconds, with how far the clock is ahead. Returns 0, or -1 with errno. */
int servo_update(struct servo *servo, int64_t ahead_ns, double interval_s);

#endif
