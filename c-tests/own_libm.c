/* A program that links the archive keeps libm's functions, which unlike Rust's set errno. */
#include "check.h"
#include <adjtimex.h>
#include <math.h>

int main(void) {
    volatile double negative = -1;
    CHECK(adjtimex_version()[0] != '\0');
    CHECK((errno = 0, isnan(sqrt(negative))) && errno == EDOM);
    CHECK((errno = 0, isnan(fmod(negative, 0 * negative))) && errno == EDOM);
}
