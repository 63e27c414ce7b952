//! The clock for unit tests.

use crate::convention::{Output, in_nanos, optional_path, report, report_unsafe};
use adjtimex::{Nanos, test_clock};
use std::ffi::{c_char, c_int, c_uint};

/// Starts a clock for unit tests, and needs no privilege. It turns the dry run on for this process,
/// with a system clock in the state of a fresh boot that stands still at `time_ns`. Its oscillator
/// is `oscillator_ppm` fast.
/// A second call starts afresh. ERANGE before 1970, after April 2232, or beyond 100000 ppm either
/// way.
///
/// All of this library's calls then use that clock, adjtimex(), ntp_adjtime() and ntp_gettime()
/// among them, and logs and guards work. The same calls give the same results on every machine.
/// clock_gettime(), gettimeofday(), time(), sleeps and timers see it only if adjtimex-test is
/// linked in place of adjtimex. That also keeps the test from every real clock. ENOTSUP if it cannot
/// do either, as when libc is linked before it.
///
/// adjtimex_configure("ADJTIMEX_DRY_RUN", "0") ends it. Without adjtimex-test, calls then reach
/// the real clock again.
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

/// Gives the `time_ns` of adjtimex_simulation_start(), plus the true time that has passed since.
///
/// # Safety
/// If `*time_ns` can be written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_simulation_true_time(time_ns: *mut i64) -> c_int {
    report_unsafe!(Output::new("time_ns", time_ns)?.put(in_nanos(test_clock::true_time()?)?))
}

/// Makes a simulated oscillator `ppm` fast from now on. `device` is NULL for the system clock's.
/// adjtimex-test also has "/dev/rtc0" and "/dev/ptp0"; any other gives ENODEV.
///
/// # Safety
/// `device` must be null or a C string.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_simulation_set_oscillator(
    device: *const c_char,
    ppm: f64,
) -> c_int {
    report_unsafe!(test_clock::set_oscillator(optional_path(device), ppm))
}

/// Makes the next `count` writes to any simulated clock fail with the errno `error`, and change
/// nothing. Reads go on working. It replaces what an earlier call has left.
#[unsafe(no_mangle)]
pub extern "C" fn adjtimex_simulation_fail(error: c_int, count: c_uint) -> c_int {
    report(|| test_clock::fail(error, count))
}
