//! Which of the two libraries this crate is part of. It is the dry run's, unless the test library
//! says otherwise when it loads.

use libc::{c_int, c_uint, c_void, clockid_t};
use std::sync::OnceLock;

/// The test library's simulated devices. Each function returns `None` for any other device.
pub struct Devices {
    pub read_clock: fn(clockid_t) -> Option<i64>,
    pub answer_ioctl: unsafe fn(c_int, c_uint, *mut c_void) -> Option<c_int>,
}

static DEVICES: OnceLock<&Devices> = OnceLock::new();

pub fn use_virtual_time(devices: &'static Devices) {
    DEVICES.get_or_init(|| devices);
}

/// Whether the clocks that count from boot are simulated too, and not only those that show the date.
#[inline]
pub(crate) fn simulates_every_clock() -> bool {
    DEVICES.get().is_some()
}

pub(crate) fn read_device_clock(clock: clockid_t) -> Option<i64> {
    (DEVICES.get()?.read_clock)(clock)
}

/// # Safety
/// `argument` must be what `request` takes.
pub(crate) unsafe fn answer_ioctl(
    fd: c_int,
    request: c_uint,
    argument: *mut c_void,
) -> Option<c_int> {
    // SAFETY: the caller guarantees `argument`.
    unsafe { (DEVICES.get()?.answer_ioctl)(fd, request, argument) }
}
