//! What the system clock is held against: a PTP clock, and the list of leap seconds.

use crate::clock::{ADJTIMEX_LEAP_DELETE, ADJTIMEX_LEAP_INSERT, ADJTIMEX_LEAP_NONE};
use crate::convention::{Output, in_nanos, optional_path, vouched};
use adjtimex::{Clock, Leap, LeapList, Nanos, OffsetMethod};
use std::ffi::{c_char, c_int};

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

/// What leap-seconds.list says about the present.
#[repr(C)]
pub struct adjtimex_leap_list {
    /// TAI minus UTC.
    pub tai_s: i32,
    /// The next leap second that is announced, as one of ADJTIMEX_LEAP_*.
    pub next_leap: i32,
    /// The midnight that ends its day; 0 if none is announced.
    pub next_leap_ns: i64,
    /// From then on the list may lack a leap second; 0 if it does not say.
    pub expires_ns: i64,
    /// Zero, for later versions.
    pub reserved: [i64; 5],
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
    vouched!({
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

/// Reads `path`, or tzdata's leap-seconds.list for NULL, for the system clock's present time. EINVAL if
/// the list is cut short or fails its hash. One that has expired is read all the same.
///
/// # Safety
/// `path` must be null or a C string. If `*list` can be written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_leap_list_read(
    path: *const c_char,
    list: *mut adjtimex_leap_list,
) -> c_int {
    vouched!({
        let output = Output::new("list", list)?;
        let found = LeapList::read(optional_path(path))?;
        let (leap, midnight) = found.next.unwrap_or((Leap::None, Nanos::ZERO));
        output.put(adjtimex_leap_list {
            tai_s: found.tai_s,
            next_leap: match leap {
                Leap::None => ADJTIMEX_LEAP_NONE,
                Leap::Insert => ADJTIMEX_LEAP_INSERT,
                Leap::Delete => ADJTIMEX_LEAP_DELETE,
            },
            next_leap_ns: in_nanos(midnight)?,
            expires_ns: in_nanos(found.expires.unwrap_or_default())?,
            reserved: [0; 5],
        })
    })
}
