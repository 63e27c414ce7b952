//! Setting an RTC, correcting its rate, and watching its battery.

use crate::convention::{Output, finite, in_nanos, input, optional_path, vouched};
use crate::drift::{adjtimex_estimate, solved};
use crate::rtc::{adjtimex_adjfile, adjtimex_rtc, opened};
use adjtimex::rtc::{Adjfile, Battery};
use adjtimex::{Error, Nanos};
use std::ffi::{c_char, c_int};

/// The chip or its driver does not tell of its battery.
pub const ADJTIMEX_BATTERY_UNKNOWN: c_int = 0;
/// The chip reports no trouble with its battery.
pub const ADJTIMEX_BATTERY_OK: c_int = 1;
/// The battery still keeps the time, but is to be replaced.
pub const ADJTIMEX_BATTERY_LOW: c_int = 2;
/// The battery is flat, or was when the power was last off.
pub const ADJTIMEX_BATTERY_EMPTY: c_int = 3;

/// The chip has lost the time, and does not tell why: its battery may be flat, missing or switched off.
pub const ADJTIMEX_BATTERY_TIME_LOST: c_int = 4;

/// How well an RTC has been set.
#[repr(C)]
pub struct adjtimex_rtc_setting {
    /// How far the RTC is ahead of the system clock now.
    pub ahead_ns: i64,
    /// The truth is within this of ahead_ns, either way.
    pub uncertainty_ns: i64,
    /// 1 if no write moves the moment at which its second begins, so that ahead_ns cannot be
    /// removed.
    pub edge_is_fixed: i64,
    /// Zero, for later versions.
    pub reserved: [i64; 5],
}

/// From now on the handle holds the device only while it needs it, so that other programs can use
/// it between calls. The device is opened again each time, so the privilege for that must last.
///
/// # Safety
/// `rtc` must be null, or a live handle that no other thread is using.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_rtc_share(rtc: *mut adjtimex_rtc) -> c_int {
    vouched!(opened(rtc).map(|rtc| rtc.share()))
}

/// Sets it from the system clock, in up to 10 s: it writes, times the next edge, and corrects by
/// that.
/// `adjfile` gives the zone. It gets the time of this set, and any error that the chip cannot lose;
/// pass it to adjtimex_adjfile_write() afterwards. EACCES without CAP_SYS_TIME, EPERM beyond
/// ADJTIMEX_MAX_STEP.
/// A dry run changes neither the chip nor `adjfile`, and tells how the chip stands.
///
/// # Safety
/// `rtc` must be null, or a live handle that no other thread is using. If `*adjfile` and `*setting`
/// can be written, they must be meant for this call.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_rtc_set(
    rtc: *mut adjtimex_rtc,
    adjfile: *mut adjtimex_adjfile,
    setting: *mut adjtimex_rtc_setting,
) -> c_int {
    vouched!({
        let rtc = opened(rtc)?;
        let given = input("adjfile", adjfile)?;
        let file_output = Output::new("adjfile", adjfile)?;
        let output = Output::new("setting", setting)?;
        let mut file = Adjfile::try_from(given)?;
        let done = rtc.set(&mut file)?;
        file_output.put(file.try_into()?)?;
        output.put(adjtimex_rtc_setting {
            ahead_ns: in_nanos(done.ahead)?,
            uncertainty_ns: in_nanos(done.uncertainty)?,
            edge_is_fixed: done.edge_is_fixed.into(),
            reserved: [0; 5],
        })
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
    vouched!(Adjfile::try_from(input("adjfile", adjfile)?)?.write(optional_path(path)))
}

/// Gives one of ADJTIMEX_BATTERY_*, from the chip's voltage flags.
///
/// # Safety
/// `rtc` must be null, or a live handle that no other thread is using. If `*battery` can be
/// written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_rtc_battery(
    rtc: *mut adjtimex_rtc,
    battery: *mut c_int,
) -> c_int {
    vouched!({
        let output = Output::new("battery", battery)?;
        let rtc = opened(rtc)?;
        output.put(match rtc.battery()? {
            Battery::Ok => ADJTIMEX_BATTERY_OK,
            Battery::Low => ADJTIMEX_BATTERY_LOW,
            Battery::Empty => ADJTIMEX_BATTERY_EMPTY,
            Battery::TimeLost => ADJTIMEX_BATTERY_TIME_LOST,
            _ => ADJTIMEX_BATTERY_UNKNOWN,
        })
    })
}

/// Gives the ppm by which the chip's trim speeds it up. EOPNOTSUPP if it has no trim.
///
/// # Safety
/// `rtc` must be null, or a live handle that no other thread is using. If `*trim_ppm` can be
/// written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_rtc_trim(rtc: *mut adjtimex_rtc, trim_ppm: *mut f64) -> c_int {
    vouched!({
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
    vouched!({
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
    vouched!({
        let output = Output::new("estimate", estimate)?;
        let rtc = opened(rtc)?;
        output.put(solved(Some(rtc.measure_rate(
            within_ppm,
            Nanos::from_nanos(limit_ns),
            |_| true,
        )?))?)
    })
}
