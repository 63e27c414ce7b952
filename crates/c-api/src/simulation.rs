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

/// Lets the rate of the system clock's oscillator take a random walk from now on, whose standard
/// deviation after one day is `ppm`. The same seed gives the same walk, and 0 ppm ends it.
#[unsafe(no_mangle)]
pub extern "C" fn adjtimex_simulation_set_wander(ppm: f64, seed: u64) -> c_int {
    report(|| test_clock::set_wander(ppm, seed))
}

/// Lets something outside the program move a simulated clock forward by `span_ns`, while true time
/// stays. `device` is as for adjtimex_simulation_set_oscillator(). The system clock is stepped as by
/// clock_settime(), but that is not logged, guarded or counted. ERANGE if the clock cannot show that time.
///
/// # Safety
/// `device` must be null or a C string.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_simulation_shift(device: *const c_char, span_ns: i64) -> c_int {
    report_unsafe!(test_clock::shift(
        optional_path(device),
        Nanos::from_nanos(span_ns)
    ))
}

/// Suspends the simulated machine for `true_ns` of true time, and resumes it. CLOCK_REALTIME,
/// CLOCK_BOOTTIME and the devices go on, and CLOCK_MONOTONIC stands still. Timers that have fallen due
/// fire at the resume. The errors are those of adjtimex_simulation_advance().
#[unsafe(no_mangle)]
pub extern "C" fn adjtimex_simulation_suspend(true_ns: i64) -> c_int {
    report(|| test_clock::suspend(Nanos::from_nanos(true_ns)))
}

/// How well the simulated system clock has kept true time. An offset is the clock minus true time.
#[repr(C)]
pub struct adjtimex_statistics {
    /// The true time since the start, or since the last reset. The rms, the maximum and the counts cover
    /// this much.
    pub simulated_ns: i64,
    /// The offset now.
    pub offset_ns: i64,
    /// How fast the clock runs now, by its oscillator, its tick and its frequency.
    pub rate_error_ppm: f64,
    /// The root mean square of the offset over time.
    pub rms_offset_ns: i64,
    /// The largest absolute offset. It is taken at every change, and at each second of the clock.
    pub max_offset_ns: i64,
    /// The writes to the system clock that have succeeded.
    pub writes: i64,
    /// Those of them that have moved it at once.
    pub steps: i64,
    /// Zero, for later versions.
    pub reserved: [i64; 9],
}

/// Gives the statistics so far. Unless `reset` is 0, it then begins them anew, and `statistics` may be NULL.
///
/// # Safety
/// If `*statistics` can be written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_simulation_statistics(
    reset: c_int,
    statistics: *mut adjtimex_statistics,
) -> c_int {
    if reset != 0 && statistics.is_null() {
        return report(test_clock::reset_statistics);
    }
    report_unsafe!({
        let output = Output::new("statistics", statistics)?;
        let found = test_clock::statistics()?;
        if reset != 0 {
            test_clock::reset_statistics()?;
        }
        output.put(adjtimex_statistics {
            simulated_ns: in_nanos(found.simulated)?,
            offset_ns: in_nanos(found.offset)?,
            rate_error_ppm: found.rate_error_ppm,
            rms_offset_ns: in_nanos(found.rms_offset)?,
            max_offset_ns: in_nanos(found.max_offset)?,
            writes: found.writes as i64,
            steps: found.steps as i64,
            reserved: [0; 9],
        })
    })
}

/// Makes the next `count` writes to any simulated clock fail with the errno `error`, and change
/// nothing. Reads go on working. It replaces what an earlier call has left.
#[unsafe(no_mangle)]
pub extern "C" fn adjtimex_simulation_fail(error: c_int, count: c_uint) -> c_int {
    report(|| test_clock::fail(error, count))
}
