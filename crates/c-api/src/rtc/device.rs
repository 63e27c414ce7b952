//! Opening an RTC, reading it, and timing its seconds.

use crate::convention::{Output, bad_pointer, in_nanos, optional_path, report_unsafe};
use crate::drift::{adjtimex_estimate, solved};
use adjtimex::Error;
use adjtimex::rtc::Rtc;
use std::ffi::{c_char, c_int};

/// An open RTC. One thread may use it at a time.
pub struct adjtimex_rtc(Rtc);

/// The moment at which an RTC began a second.
#[repr(C)]
pub struct adjtimex_edge {
    /// The second that began, as from adjtimex_rtc_read().
    pub rtc_s: i64,
    /// CLOCK_REALTIME at that moment.
    pub system_ns: i64,
    /// CLOCK_MONOTONIC_RAW at that moment.
    pub raw_ns: i64,
    /// The true moment is within this of the two, either way.
    pub uncertainty_ns: i64,
    /// Zero, for later versions.
    pub reserved: [i64; 4],
}

/// # Safety
/// If `*handle` can be written, it must be meant for the result.
unsafe fn hand_out(
    handle: *mut *mut adjtimex_rtc,
    open: impl FnOnce() -> Result<Rtc, Error>,
) -> c_int {
    report_unsafe!(Output::new("rtc", handle)?.put(Box::into_raw(Box::new(adjtimex_rtc(open()?)))))
}

/// `handle` must be null or open, and in no other use.
pub(crate) unsafe fn opened<'a>(handle: *mut adjtimex_rtc) -> Result<&'a mut Rtc, Error> {
    // SAFETY: the caller guarantees that a handle which is not null is open, and in no other use.
    unsafe { handle.as_mut() }
        .map(|handle| &mut handle.0)
        .ok_or_else(|| bad_pointer("rtc"))
}

/// Opens `device`, or for NULL /dev/rtc or else the first other RTC. ENOENT if there
/// is none, EBUSY if another program holds it for more than 1.5 s. A chip without a valid time
/// opens too, to be set.
///
/// # Safety
/// `device` must be null or a C string. If `*rtc` can be written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_rtc_open(
    device: *const c_char,
    rtc: *mut *mut adjtimex_rtc,
) -> c_int {
    // SAFETY: the caller guarantees that `device` is null or a C string, and that `*rtc` is meant for
    // the result.
    unsafe { hand_out(rtc, || Rtc::open(optional_path(device))) }
}

/// Opens the CMOS clock of an x86 machine through /dev/port, past the kernel's driver. It needs
/// root.
///
/// # Safety
/// If `*rtc` can be written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_rtc_open_ports(rtc: *mut *mut adjtimex_rtc) -> c_int {
    // SAFETY: the caller guarantees that `*rtc` is meant for the result.
    unsafe { hand_out(rtc, Rtc::open_ports) }
}

/// Closes it. NULL is allowed.
///
/// # Safety
/// `rtc` must be null, or a live handle that no other thread is using.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_rtc_close(rtc: *mut adjtimex_rtc) {
    // SAFETY: the caller guarantees that the handle came from `hand_out`, and is not used again.
    drop((!rtc.is_null()).then(|| unsafe { Box::from_raw(rtc) }));
}

/// Reads it, in seconds since 1970 as if it held UTC. adjtimex_adjfile_apply() allows for zone and
/// drift.
///
/// # Safety
/// `rtc` must be null, or a live handle that no other thread is using. If `*rtc_s` can be written,
/// it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_rtc_read(rtc: *mut adjtimex_rtc, rtc_s: *mut i64) -> c_int {
    report_unsafe!(Output::new("rtc_s", rtc_s)?.put(opened(rtc)?.read()?))
}

/// Waits for its next second and times that. The first call takes up to 2 s, later ones 1 s.
/// ETIMEDOUT if the RTC has stopped.
///
/// # Safety
/// `rtc` must be null, or a live handle that no other thread is using. If `*edge` can be written,
/// it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_rtc_edge(
    rtc: *mut adjtimex_rtc,
    edge: *mut adjtimex_edge,
) -> c_int {
    report_unsafe!({
        let output = Output::new("edge", edge)?;
        let edge = opened(rtc)?.edge()?;
        output.put(adjtimex_edge {
            rtc_s: edge.second,
            system_ns: in_nanos(edge.system)?,
            raw_ns: in_nanos(edge.raw)?,
            uncertainty_ns: in_nanos(edge.uncertainty)?,
            reserved: [0; 4],
        })
    })
}

/// How much faster the system clock would run than this RTC at nominal tick and frequency, from the
/// edges timed so far. ENODATA before the second one.
///
/// # Safety
/// `rtc` must be null, or a live handle that no other thread is using. If `*estimate` can be
/// written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_rtc_nominal_error(
    rtc: *mut adjtimex_rtc,
    estimate: *mut adjtimex_estimate,
) -> c_int {
    report_unsafe!(Output::new("estimate", estimate)?.put(solved(opened(rtc)?.nominal_error())?))
}

/// From now on the handle holds the device only while it needs it, so that other programs can use
/// it between calls. The device is opened again each time, so the privilege for that must last.
///
/// # Safety
/// `rtc` must be null, or a live handle that no other thread is using.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_rtc_share(rtc: *mut adjtimex_rtc) -> c_int {
    report_unsafe!(opened(rtc).map(|rtc| rtc.share()))
}
