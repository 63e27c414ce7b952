//! The list of leap seconds.

use crate::clock::{ADJTIMEX_LEAP_DELETE, ADJTIMEX_LEAP_INSERT, ADJTIMEX_LEAP_NONE};
use crate::convention::{Output, in_nanos, optional_path, report_unsafe};
use adjtimex::{Leap, LeapList, Nanos};
use std::ffi::{c_char, c_int};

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

/// Reads `path` for the system clock's present time. It is a leap-seconds.list, or tzdata's leapseconds.
/// For NULL it is whichever of those the system has. EINVAL if
/// the list is cut short or fails its hash. One that has expired is read all the same.
///
/// # Safety
/// `path` must be null or a C string. If `*list` can be written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_leap_list_read(
    path: *const c_char,
    list: *mut adjtimex_leap_list,
) -> c_int {
    report_unsafe!({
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
