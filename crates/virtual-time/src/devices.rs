//! Lets the program find and open the simulated devices, and hands each of their calls on.

use crate::device_descriptors::{device_of, open_device};
use crate::{ptp, rtc_device};
use adjtimex::internal::devices::Device;
use adjtimex::internal::raw_call::descriptor_of_clock;
use adjtimex::interpose::{Access, access};
use adjtimex_interpose::replace::{fail, replace};
use libc::{c_char, c_int, c_uint, c_void, clockid_t};
use std::ffi::{CStr, OsStr};
use std::os::unix::ffi::OsStrExt;

/// # Safety
/// If `path` can be read, it must be a C string.
pub unsafe fn device_at(path: *const c_char) -> Option<Device> {
    if access(path) == Access::None {
        return None;
    }
    // SAFETY: it can be read, so the caller guarantees that it is a C string.
    Device::at(OsStr::from_bytes(unsafe { CStr::from_ptr(path) }.to_bytes()).as_ref())
}

/// Returns `None` for the PTP clock. It has no pins, so a read waits for ever, as its timerfd's does.
///
/// # Safety
/// The arguments must be what `read` takes.
pub unsafe fn read(fd: c_int, buffer: *mut c_void, size: usize) -> Option<libc::ssize_t> {
    // SAFETY: the caller guarantees the buffer.
    (device_of(fd)? == Device::Rtc).then(|| unsafe { rtc_device::read(fd, buffer, size) })
}

/// What a clock that is not the machine's own shows, if it is the simulated.
pub fn read_clock(clock: clockid_t) -> Option<i64> {
    match device_of(descriptor_of_clock(clock)?)? {
        Device::Ptp { .. } => ptp::now().ok(),
        Device::Rtc => None,
    }
}

/// Returns `None` unless `fd` is one of the simulated devices.
///
/// # Safety
/// `argument` must be what `request` takes.
pub unsafe fn answer_ioctl(fd: c_int, request: c_uint, argument: *mut c_void) -> Option<c_int> {
    const RTC_LETTER: u8 = b'p';
    const PTP_LETTER: u8 = b'=';
    let letter = (request >> 8) as u8;
    if letter != RTC_LETTER && letter != PTP_LETTER {
        return None;
    }
    // SAFETY: the caller guarantees `argument`.
    let result = unsafe {
        match (device_of(fd)?, letter) {
            (Device::Rtc, RTC_LETTER) => rtc_device::answer(fd, request, argument),
            (Device::Ptp { .. }, PTP_LETTER) => ptp::answer(request, argument),
            _ => Err(libc::ENOTTY),
        }
    };
    Some(result.map_or_else(fail, |()| 0))
}

/// Each is variadic in C, or one of glibc's checked twins without a mode. On our targets, an argument
/// travels the same way whether or not it is named.
macro_rules! opens {
    ($($(#[$only:meta])? $name:ident($($directory:ident)?);)*) => {
        replace! {$(
            $(#[$only])?
            fn $name($($directory: c_int,)? path: *const c_char, flags: c_int, mode: c_uint) -> c_int, |next| {
                match device_at(path) {
                    Some(device) => open_device(device, flags),
                    None => next($($directory,)? path, flags, mode),
                }
            }
        )*}
    };
}

opens! {
    open();
    openat(directory);
    #[cfg(target_env = "gnu")] open64();
    #[cfg(target_env = "gnu")] openat64(directory);
    #[cfg(target_env = "gnu")] __open_2();
    #[cfg(target_env = "gnu")] __open64_2();
    #[cfg(target_env = "gnu")] __openat_2(directory);
    #[cfg(target_env = "gnu")] __openat64_2(directory);
}

/// A device's path is already the real one.
///
/// # Safety
/// `path` must be a C string, and `resolved` null or a buffer of PATH_MAX bytes.
unsafe fn same_path(path: *const c_char, resolved: *mut c_char) -> *mut c_char {
    // SAFETY: a device's path is far shorter than PATH_MAX.
    unsafe {
        if resolved.is_null() {
            libc::strdup(path)
        } else {
            libc::strcpy(resolved, path)
        }
    }
}

mod finding {
    use super::{c_char, c_int, device_at, replace, same_path};

    replace! {
        fn access(path: *const c_char, mode: c_int) -> c_int, |next| {
            if mode & libc::X_OK == 0 && device_at(path).is_some() { 0 } else { next(path, mode) }
        }

        fn realpath of c"GLIBC_2.3" (path: *const c_char, resolved: *mut c_char) -> *mut c_char, |next| {
            if device_at(path).is_some() { same_path(path, resolved) } else { next(path, resolved) }
        }

        #[cfg(target_env = "gnu")]
        fn __realpath_chk(path: *const c_char, resolved: *mut c_char, room: usize) -> *mut c_char, |next| {
            let fits = room >= libc::PATH_MAX as usize;
            if fits && device_at(path).is_some() { same_path(path, resolved) } else { next(path, resolved, room) }
        }
    }
}
