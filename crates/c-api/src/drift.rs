//! Fitting a rate to samples, and the clock log.

use crate::convention::{Output, bad_pointer, input, optional_path, report_unsafe};
use adjtimex::drift::{Entry, Estimate, Fit, Log, Reference};
use adjtimex::{Error, Nanos};
use std::ffi::{c_char, c_int, c_long};

/// Samples of a clock's offset, from which a rate is fitted. One thread may use it at a time.
pub struct adjtimex_fit(Fit);

/// A rate, and how well it is known.
#[repr(C)]
#[derive(Default)]
pub struct adjtimex_estimate {
    /// Positive if the clock gains on its reference.
    pub rate_ppm: f64,
    /// Widened for scatter and few samples, so that 1.96 times this is a 95% interval.
    pub std_error_ppm: f64,
    /// The change of rate that cancels this error. Add it to the rate that was in force during the
    /// samples, and give the sum to adjtimex_set_rate().
    pub correction_ppm: f64,
    /// Samples that the rate rests on; 0 if there is no estimate.
    pub used: u64,
    /// Samples left out as outliers.
    pub rejected: u64,
    /// Zero, for later versions.
    pub reserved: [i64; 3],
}

/// One line of a clock log: three clocks at one instant, each since 1970.
#[repr(C)]
pub struct adjtimex_clocklog_entry {
    /// The system clock.
    pub system_ns: i64,
    /// The reference.
    pub reference_ns: i64,
    /// Its standard deviation; 0 if there is no reference.
    pub reference_sigma_ns: i64,
    /// The RTC in UTC, not corrected for drift; 0 if it was not read.
    pub rtc_ns: i64,
    /// The kernel's tick.
    pub tick: c_long,
    /// The kernel's freq.
    pub freq: c_long,
    /// 1 if the system clock ran freely since the entry before.
    pub system_undisturbed: i32,
    /// 1 if the RTC did.
    pub rtc_undisturbed: i32,
    /// Must be zero.
    pub reserved: [i64; 5],
}

/// What a clock log says.
#[repr(C)]
pub struct adjtimex_review {
    /// The system clock's error at nominal tick and frequency.
    pub system: adjtimex_estimate,
    /// The RTC's error.
    pub rtc: adjtimex_estimate,
    /// Lines that were read as entries.
    pub entries: u64,
    /// Lines that could not be read.
    pub skipped_lines: u64,
    /// Zero, for later versions.
    pub reserved: [i64; 6],
}

pub(crate) fn solved(estimate: Option<Estimate>) -> Result<adjtimex_estimate, Error> {
    let estimate = estimate
        .ok_or_else(|| Error::new(libc::ENODATA, "a rate needs samples at two different times"))?;
    Ok(adjtimex_estimate {
        rate_ppm: estimate.rate_ppm,
        std_error_ppm: estimate.std_error_ppm,
        correction_ppm: adjtimex::drift::inverse(estimate.rate_ppm),
        used: estimate.used as u64,
        rejected: estimate.rejected as u64,
        reserved: [0; 3],
    })
}

/// `handle` must be null or alive, and in no other use.
unsafe fn alive<'a>(handle: *mut adjtimex_fit) -> Result<&'a mut Fit, Error> {
    // SAFETY: the caller guarantees that a handle which is not null is alive, and in no other use.
    unsafe { handle.as_mut() }
        .map(|handle| &mut handle.0)
        .ok_or_else(|| bad_pointer("fit"))
}

/// Makes a fit without samples.
///
/// # Safety
/// If `*fit` can be written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_fit_new(fit: *mut *mut adjtimex_fit) -> c_int {
    report_unsafe!(Output::new("fit", fit)?.put(Box::into_raw(Box::new(adjtimex_fit(Fit::new())))))
}

/// Frees it. NULL is allowed.
///
/// # Safety
/// `fit` must be null, or a live handle that no other thread is using.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_fit_free(fit: *mut adjtimex_fit) {
    // SAFETY: the caller guarantees that the handle came from `adjtimex_fit_new`, and is not used
    // again.
    drop((!fit.is_null()).then(|| unsafe { Box::from_raw(fit) }));
}

/// Adds that the clock was `offset_ns` ahead at `time_ns`, with a positive standard deviation
/// `sigma_ns`.
///
/// # Safety
/// `fit` must be null, or a live handle that no other thread is using.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_fit_add(
    fit: *mut adjtimex_fit,
    time_ns: i64,
    offset_ns: i64,
    sigma_ns: i64,
) -> c_int {
    report_unsafe!({
        if sigma_ns <= 0 {
            return Err(Error::invalid("sigma_ns must be positive"));
        }
        let [time, offset, sigma] = [time_ns, offset_ns, sigma_ns].map(Nanos::from_nanos);
        alive(fit).map(|fit| fit.add(time, offset, sigma))
    })
}

/// Says that the clock was set: later samples share the rate of earlier ones, but not their offset.
///
/// # Safety
/// `fit` must be null, or a live handle that no other thread is using.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_fit_split(fit: *mut adjtimex_fit) -> c_int {
    report_unsafe!(alive(fit).map(Fit::split))
}

/// Fits a rate that outliers and jumps do not pull. ENODATA without samples at two different times.
///
/// # Safety
/// `fit` must be null, or a live handle that no other thread is using. If `*estimate` can be
/// written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_fit_solve(
    fit: *mut adjtimex_fit,
    estimate: *mut adjtimex_estimate,
) -> c_int {
    report_unsafe!(Output::new("estimate", estimate)?.put(solved(alive(fit)?.solve())?))
}

/// Adds a line to the clock log at `path`, in the format of adjtimex(8). A failure leaves the file
/// as it was.
///
/// # Safety
/// `path` must be null or a C string. No other thread may write to `*entry` during the call.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_clocklog_append(
    path: *const c_char,
    entry: *const adjtimex_clocklog_entry,
) -> c_int {
    report_unsafe!({
        let path = optional_path(path);
        let given = input("entry", entry)?;
        if given.reserved != [0; 5] || given.reference_sigma_ns < 0 {
            return Err(Error::invalid(
                "reserved must be zero, and reference_sigma_ns not negative",
            ));
        }
        let [time, sigma] = [given.reference_ns, given.reference_sigma_ns].map(Nanos::from_nanos);
        let mut entry = Entry::new(Nanos::from_nanos(given.system_ns));
        entry.reference = (sigma != Nanos::ZERO).then_some(Reference { time, sigma });
        entry.rtc = (given.rtc_ns != 0).then_some(Nanos::from_nanos(given.rtc_ns));
        entry.tick = given.tick as _;
        entry.freq = given.freq as _;
        entry.system_undisturbed = given.system_undisturbed != 0;
        entry.rtc_undisturbed = given.rtc_undisturbed != 0;
        entry.append_to(path.ok_or_else(|| bad_pointer("path"))?)
    })
}

/// Fits the rates of the system clock and the RTC to the clock log at `path`. It needs no
/// privilege.
///
/// # Safety
/// `path` must be null or a C string. If `*review` can be written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_clocklog_review(
    path: *const c_char,
    review: *mut adjtimex_review,
) -> c_int {
    report_unsafe!({
        let path = optional_path(path);
        let output = Output::new("review", review)?;
        let log = Log::read(path.ok_or_else(|| bad_pointer("path"))?)?;
        let review = log.review();
        output.put(adjtimex_review {
            system: solved(review.system).unwrap_or_default(),
            rtc: solved(review.rtc).unwrap_or_default(),
            entries: log.entries.len() as u64,
            skipped_lines: log.skipped.len() as u64,
            reserved: [0; 6],
        })
    })
}
