//! /etc/adjtime.

use crate::convention::{Output, finite, in_nanos, input, optional_path, report_unsafe};
use adjtimex::rtc::Adjfile;
use adjtimex::{Error, Nanos};
use std::ffi::{c_char, c_int};

/// What /etc/adjtime says about the RTC.
#[repr(C)]
pub struct adjtimex_adjfile {
    /// Seconds a day that the RTC loses.
    pub drift_s_per_day: f64,
    /// When it was last set or adjusted, since 1970; 0 for never.
    pub last_adjustment_s: i64,
    /// What was left uncorrected then.
    pub remainder_ns: i64,
    /// 1 if it holds local time, 0 for UTC.
    pub is_local: i64,
    /// Zero, for later versions.
    pub reserved: [i64; 4],
}

impl TryFrom<Adjfile> for adjtimex_adjfile {
    type Error = Error;

    fn try_from(file: Adjfile) -> Result<Self, Error> {
        Ok(Self {
            drift_s_per_day: file.drift_s_per_day,
            last_adjustment_s: file.last_adjustment,
            remainder_ns: in_nanos(file.remainder)?,
            is_local: file.is_local.into(),
            reserved: [0; 4],
        })
    }
}

impl TryFrom<adjtimex_adjfile> for Adjfile {
    type Error = Error;

    fn try_from(given: adjtimex_adjfile) -> Result<Self, Error> {
        let mut file = Self::default();
        file.drift_s_per_day = finite("drift_s_per_day", given.drift_s_per_day)?;
        file.last_adjustment = given.last_adjustment_s;
        file.remainder = Nanos::from_nanos(given.remainder_ns);
        file.is_local = given.is_local != 0;
        Ok(file)
    }
}

/// Reads `path`, or /etc/adjtime for NULL. A missing, empty or short file means UTC and no drift.
///
/// # Safety
/// `path` must be null or a C string. If `*adjfile` can be written, it must be meant for the
/// result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_adjfile_read(
    path: *const c_char,
    adjfile: *mut adjtimex_adjfile,
) -> c_int {
    report_unsafe!({
        let output = Output::new("adjfile", adjfile)?;
        let file = Adjfile::read(optional_path(path))?;
        output.put(file.try_into()?)
    })
}

/// The true time when the RTC shows `rtc_s`, after its zone (from TZ) and its drift. Around a
/// change of summer time, the reading that is nearer to `near_ns` wins: pass the system time.
///
/// # Safety
/// No other thread may write to `*adjfile` during the call. If `*utc_ns` can be written, it must be
/// meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_adjfile_apply(
    adjfile: *const adjtimex_adjfile,
    rtc_s: i64,
    near_ns: i64,
    utc_ns: *mut i64,
) -> c_int {
    report_unsafe!({
        let given = input("adjfile", adjfile)?;
        let output = Output::new("utc_ns", utc_ns)?;
        let file = Adjfile::try_from(given)?;
        output.put(in_nanos(
            file.correct(file.to_utc(rtc_s, Nanos::from_nanos(near_ns))),
        )?)
    })
}

/// Replaces `path`, or /etc/adjtime for NULL, atomically and in the form that hwclock and systemd
/// read.
/// A dry run writes nothing. With adjtimex-test it writes any file but /etc/adjtime.
///
/// # Safety
/// `path` must be null or a C string. No other thread may write to `*adjfile` during the call.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_adjfile_write(
    path: *const c_char,
    adjfile: *const adjtimex_adjfile,
) -> c_int {
    report_unsafe!(Adjfile::try_from(input("adjfile", adjfile)?)?.write(optional_path(path)))
}
