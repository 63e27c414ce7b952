//! An RTC's battery.

use super::device::{adjtimex_rtc, opened};
use crate::convention::{Output, report_unsafe};
use adjtimex::rtc::Battery;
use std::ffi::c_int;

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
    report_unsafe!({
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
