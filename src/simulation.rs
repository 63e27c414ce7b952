//! The clock for unit tests.

use crate::convention::report;
use adjtimex::{Nanos, test_clock};
use std::ffi::c_int;

/// Starts a clock for unit tests, and needs no privilege. It turns the dry run on for this process,
/// with a system clock in the state of a fresh boot that stands still at `time_ns`. Its oscillator
/// is `oscillator_ppm` fast.
/// A second call starts afresh. ERANGE before 1970, after April 2232, or beyond 100000 ppm either
/// way.
///
/// All of this library's calls then use that clock, adjtimex(), ntp_adjtime() and ntp_gettime()
/// among them, and logs and guards work. The same calls give the same results on every machine.
/// clock_gettime(), gettimeofday(), time(), sleeps, timers and a record's own time stamp do not see
/// it: read its time with adjtimex_read() or ntp_gettime().
///
/// adjtimex_configure("ADJTIMEX_DRY_RUN", "0") ends it. Calls then reach the real clock again.
#[unsafe(no_mangle)]
pub extern "C" fn adjtimex_simulation_start(time_ns: i64, oscillator_ppm: f64) -> c_int {
    report(|| test_clock::start(Nanos::from_nanos(time_ns), oscillator_ppm))
}

/// Lets `true_ns` of true time pass on the clock of adjtimex_simulation_start(), without waiting
/// for it.
/// Slews, the PLL and leap seconds take their course.
/// EINVAL without such a clock, or for a negative span. ERANGE for more than ten years at once, or
/// past 2262.
#[unsafe(no_mangle)]
pub extern "C" fn adjtimex_simulation_advance(true_ns: i64) -> c_int {
    report(|| test_clock::advance(Nanos::from_nanos(true_ns)))
}
