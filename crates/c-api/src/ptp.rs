//! A PTP clock's offset from the system clock.

use crate::convention::{Output, in_nanos, report_unsafe};
use adjtimex::{Clock, OffsetMethod};
use std::ffi::c_int;

/// The hardware stamps both clocks at once.
pub const ADJTIMEX_OFFSET_CROSS_TIMESTAMP: c_int = 1;
/// The driver reads the system clock right around the device's register.
pub const ADJTIMEX_OFFSET_EXTENDED: c_int = 2;
/// The kernel reads the system clock around the driver's call.
pub const ADJTIMEX_OFFSET_PLAIN: c_int = 3;
/// The library reads the system clock around a read of the device.
pub const ADJTIMEX_OFFSET_READS: c_int = 4;

/// A PTP clock's lead on the system clock.
#[repr(C)]
pub struct adjtimex_offset {
    /// How far the PTP clock is ahead. One that holds TAI is 37 s ahead when all is well.
    pub ahead_ns: i64,
    /// The truth is within this of ahead_ns, either way.
    pub uncertainty_ns: i64,
    /// The system clock's time at that moment.
    pub system_ns: i64,
    /// One of ADJTIMEX_OFFSET_*.
    pub method: i64,
    /// Zero, for later versions.
    pub reserved: [i64; 4],
}

/// Measures a PTP clock's lead on the system clock, by the best way that the device has. It needs no
/// privilege.
///
/// # Safety
/// If `*offset` can be written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_clock_offset(
    clock: c_int,
    offset: *mut adjtimex_offset,
) -> c_int {
    report_unsafe!({
        let output = Output::new("offset", offset)?;
        let found = Clock::from_id(clock).offset()?;
        let method = match found.method {
            OffsetMethod::CrossTimestamp => ADJTIMEX_OFFSET_CROSS_TIMESTAMP,
            OffsetMethod::Extended => ADJTIMEX_OFFSET_EXTENDED,
            OffsetMethod::Plain => ADJTIMEX_OFFSET_PLAIN,
            _ => ADJTIMEX_OFFSET_READS,
        };
        output.put(adjtimex_offset {
            ahead_ns: in_nanos(found.ahead)?,
            uncertainty_ns: in_nanos(found.uncertainty)?,
            system_ns: in_nanos(found.system)?,
            method: method.into(),
            reserved: [0; 4],
        })
    })
}
