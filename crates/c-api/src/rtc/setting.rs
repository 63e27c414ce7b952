//! Setting an RTC from the system clock, and the system clock from an RTC.

use super::adjfile::adjtimex_adjfile;
use super::device::{adjtimex_rtc, opened};
use crate::convention::{Output, in_nanos, input, optional_path, report_unsafe};
use adjtimex::rtc::{Adjfile, Assumption, Rules};
use adjtimex::{Error, Nanos};
use std::ffi::{c_char, c_int, c_uint};

/// Unless forced, adjtimex_rtc_restore() refuses a time before 2026, or more than 15 years
/// after the later of that and the last set. adjtimex_rtc_set() refuses the same of an unsynchronized
/// clock, and a time before the last set. Only the year binds a synchronized one. The error is ERANGE.
pub const ADJTIMEX_RTC_CHECK_DATE: c_uint = 1;
/// adjtimex_rtc_restore() tells the kernel the time zone, even if it then refuses the chip. The kernel's
/// own writes to an RTC in local time need that.
pub const ADJTIMEX_RTC_TELL_ZONE: c_uint = 2;

/// Makes `rules` hold for all later calls on this handle, as they do in `adjtimex rtc`. They are any of
/// ADJTIMEX_RTC_CHECK_DATE and ADJTIMEX_RTC_TELL_ZONE. A new handle has none. EINVAL for another bit.
///
/// # Safety
/// `rtc` must be null, or a live handle that no other thread is using.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_rtc_set_rules(rtc: *mut adjtimex_rtc, rules: c_uint) -> c_int {
    report_unsafe!({
        let rtc = opened(rtc)?;
        if rules & !(ADJTIMEX_RTC_CHECK_DATE | ADJTIMEX_RTC_TELL_ZONE) != 0 {
            Err(Error::invalid(
                "rules has a bit that this version does not know",
            ))
        } else {
            let mut wanted = Rules::default();
            wanted.checks_date = rules & ADJTIMEX_RTC_CHECK_DATE != 0;
            wanted.tells_zone = rules & ADJTIMEX_RTC_TELL_ZONE != 0;
            rtc.set_rules(wanted);
            Ok(())
        }
    })
}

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
    report_unsafe!({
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

/// What adjtimex_rtc_restore() has done.
#[repr(C)]
pub struct adjtimex_rtc_restored {
    /// 1 if the system clock was set, 0 if it was left alone as it is synchronized.
    pub was_set: i64,
    /// How far it was stepped.
    pub step_ns: i64,
    /// It now agrees with the RTC to within this, either way.
    pub uncertainty_ns: i64,
    /// It is 0 unless something had to be assumed about summer time. If that is wrong, the true time is
    /// this much later.
    pub other_time_ns: i64,
    /// Zero, for later versions.
    pub reserved: [i64; 4],
}

/// Sets the system clock from the RTC at the start of one of its seconds, in up to 2 s. Zone, drift and
/// remainder come from `adjfile_path`, or /etc/adjtime for NULL. EINVAL if the RTC has no valid time.
/// Unless `force` is set, it leaves a synchronized clock alone, and fails with ERANGE if the RTC shows a
/// time before it was last set.
///
/// # Safety
/// `rtc` must be null, or a live handle that no other thread is using. `adjfile_path` must be null or a
/// C string. If `*restored` can be written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_rtc_restore(
    rtc: *mut adjtimex_rtc,
    adjfile_path: *const c_char,
    force: c_int,
    restored: *mut adjtimex_rtc_restored,
) -> c_int {
    report_unsafe!({
        let output = Output::new("restored", restored)?;
        let done = opened(rtc)?.restore(optional_path(adjfile_path), force != 0)?;
        output.put(adjtimex_rtc_restored {
            was_set: done.is_some().into(),
            step_ns: in_nanos(done.map_or(Nanos::ZERO, |it| it.step))?,
            uncertainty_ns: in_nanos(done.map_or(Nanos::ZERO, |it| it.uncertainty))?,
            other_time_ns: in_nanos(
                done.and_then(|it| it.assumption)
                    .map_or(Nanos::ZERO, Assumption::later_if_wrong),
            )?,
            reserved: [0; 4],
        })
    })
}
