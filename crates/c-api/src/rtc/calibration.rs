//! Measuring an RTC's rate, and correcting it.

use super::device::{adjtimex_rtc, opened};
use crate::convention::{Output, finite, input, optional_path, report_unsafe};
use crate::drift::{adjtimex_estimate, solved};
use adjtimex::rtc::{Progress, Stage};
use adjtimex::{Error, Nanos};
use std::ffi::{c_char, c_int, c_void};

/// How far a calibration has come.
#[repr(C)]
pub struct adjtimex_rtc_progress {
    /// Which measurement is under way: 1 under the old trim, 2 under a new one, 3 under none.
    pub measurement: i64,
    /// The time since that began.
    pub elapsed_ns: i64,
    /// The RTC's rate so far.
    pub estimate: adjtimex_estimate,
    /// Zero, for later versions.
    pub reserved: [i64; 6],
}

/// What a calibration has found and done. Positive rates are fast.
#[repr(C)]
pub struct adjtimex_rtc_calibration {
    /// The RTC's error at first.
    pub measured_ppm: f64,
    /// The chip's trim now; 0 if it has none.
    pub trim_ppm: f64,
    /// The error that is left.
    pub left_ppm: f64,
    /// 1 if the file has got that as its drift. It does not while the kernel sets the RTC every 11
    /// minutes, which would make it false.
    pub is_drift_noted: i64,
    /// Zero, for later versions.
    pub reserved: [i64; 8],
}

/// Hears of a calibration's progress once a second. Any result but 0 cancels it.
pub type adjtimex_rtc_progress_callback = Option<
    unsafe extern "C" fn(progress: *const adjtimex_rtc_progress, context: *mut c_void) -> c_int,
>;

/// Corrects the RTC's rate in its trim, and notes the rest in `adjfile_path`, or /etc/adjtime for NULL.
/// `known_ppm` is how fast the RTC runs as it is trimmed now. For NULL that is measured, for minutes,
/// against a system clock that must be synchronized; `progress` may be NULL too.
/// After a failure, chip and file are as before. ECANCELED if `progress` has cancelled it, EBUSY if
/// another calibration is running.
///
/// # Safety
/// `rtc` must be null, or a live handle that no other thread is using. `adjfile_path` must be null or a
/// C string, `*known_ppm` must hold still, and `progress` must accept `context`. If `*calibration` can be
/// written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_rtc_calibrate(
    rtc: *mut adjtimex_rtc,
    adjfile_path: *const c_char,
    known_ppm: *const f64,
    progress: adjtimex_rtc_progress_callback,
    context: *mut c_void,
    calibration: *mut adjtimex_rtc_calibration,
) -> c_int {
    let go_on = |stage, so_far| {
        // SAFETY: the caller guarantees that `progress` accepts `context`, and the struct outlives the call.
        progress.is_none_or(|tell| unsafe { tell(&progress_of(stage, so_far), context) } == 0)
    };
    report_unsafe!({
        let output = Output::new("calibration", calibration)?;
        let known =
            (!known_ppm.is_null()).then(|| finite("known_ppm", input("known_ppm", known_ppm)?));
        let done =
            opened(rtc)?.calibrate(optional_path(adjfile_path), known.transpose()?, go_on)?;
        output.put(adjtimex_rtc_calibration {
            measured_ppm: done.measured_ppm,
            trim_ppm: done.trim_ppm.unwrap_or_default(),
            left_ppm: done.left_ppm,
            is_drift_noted: done.is_drift_noted.into(),
            reserved: [0; 8],
        })
    })
}

fn progress_of(stage: Stage, progress: Progress) -> adjtimex_rtc_progress {
    adjtimex_rtc_progress {
        measurement: match stage {
            Stage::Measuring => 1,
            Stage::Checking => 2,
            _ => 3,
        },
        elapsed_ns: progress.elapsed.count(Nanos::new(1)),
        estimate: solved(progress.estimate).unwrap_or_default(),
        reserved: [0; 6],
    }
}

/// Gives the ppm by which the chip's trim speeds it up. EOPNOTSUPP if it has no trim.
///
/// # Safety
/// `rtc` must be null, or a live handle that no other thread is using. If `*trim_ppm` can be
/// written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_rtc_trim(rtc: *mut adjtimex_rtc, trim_ppm: *mut f64) -> c_int {
    report_unsafe!({
        let output = Output::new("trim_ppm", trim_ppm)?;
        let rtc = opened(rtc)?;
        output.put(
            rtc.trim()?.ok_or_else(|| {
                Error::new(libc::EOPNOTSUPP, "this RTC, or its driver, has no trim")
            })?,
        )
    })
}

/// Replaces the trim; positive is faster. `held_ppm` gets what the chip then holds, since chips
/// round and clamp.
/// ERANGE if the driver refuses so much.
///
/// # Safety
/// `rtc` must be null, or a live handle that no other thread is using. If `*held_ppm` can be
/// written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_rtc_set_trim(
    rtc: *mut adjtimex_rtc,
    trim_ppm: f64,
    held_ppm: *mut f64,
) -> c_int {
    report_unsafe!({
        let output = Output::new("held_ppm", held_ppm)?;
        let rtc = opened(rtc)?;
        output.put(rtc.set_trim(finite("trim_ppm", trim_ppm)?)?)
    })
}

/// Measures how much faster the RTC runs than the system clock as it is steered, through the
/// kernel's own writes to it. It takes a minute or more: until the 95% interval is within
/// `within_ppm` either way.
/// ETIMEDOUT after `limit_ns`.
///
/// # Safety
/// `rtc` must be null, or a live handle that no other thread is using. If `*estimate` can be
/// written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_rtc_measure_rate(
    rtc: *mut adjtimex_rtc,
    within_ppm: f64,
    limit_ns: i64,
    estimate: *mut adjtimex_estimate,
) -> c_int {
    report_unsafe!({
        let output = Output::new("estimate", estimate)?;
        let rtc = opened(rtc)?;
        output.put(solved(Some(rtc.measure_rate(
            within_ppm,
            Nanos::from_nanos(limit_ns),
            |_| true,
        )?))?)
    })
}
