//! Lets the simulated devices pass for character devices, also with programs that check what they open.
//!
//! The layout of `struct stat` differs between targets and between libc's names for the call. So we ask
//! the same function about a real character device in its place.

use crate::device_descriptors::{device_of, open_device};
use crate::devices::device_at;
use adjtimex::internal::devices::Device;
use adjtimex::internal::raw_call::descriptor_of_clock;
use adjtimex_interpose::replace::{keeping_errno, real_call, replace};
use adjtimex_interpose::stamp::copy_of;
use libc::{c_char, c_int, c_uint, c_void, clockid_t};
use std::ffi::CStr;

type Text = *const c_char;

fn stand_in(device: Device) -> Text {
    match device {
        Device::Rtc => c"/dev/null".as_ptr(),
        Device::Ptp { .. } => c"/dev/zero".as_ptr(),
    }
}

/// The path to ask about, in place of `path` below `directory`.
///
/// # Safety
/// If `path` can be read, it must be a C string.
unsafe fn path_to_ask(directory: c_int, path: Text, flags: c_int) -> Text {
    // SAFETY: the caller guarantees `path`.
    let device = unsafe {
        let is_empty = || path.is_null() || copy_of(path) == Some(0);
        match device_of(directory) {
            Some(device) if flags & libc::AT_EMPTY_PATH != 0 && is_empty() => Some(device),
            _ => device_at(path),
        }
    };
    device.map_or(path, stand_in)
}

macro_rules! stats {
    ($($(#[$only:meta])? $stat:ident $(or $wide_stat:ident)?, $lstat:ident $(or $wide_lstat:ident)?,
       $fstat:ident $(or $wide_fstat:ident)?, $fstatat:ident $(or $wide_fstatat:ident)?;)*) => {
        replace! {$(
            $(#[$only])?
            fn $stat $(or $wide_stat)?(path: Text, into: *mut c_void) -> c_int, |next| {
                next(path_to_ask(libc::AT_FDCWD, path, 0), into)
            }

            $(#[$only])?
            fn $lstat $(or $wide_lstat)?(path: Text, into: *mut c_void) -> c_int, |next| {
                next(path_to_ask(libc::AT_FDCWD, path, 0), into)
            }

            $(#[$only])?
            fn $fstat $(or $wide_fstat)?(fd: c_int, into: *mut c_void) -> c_int, |next| {
                with_stand_in(fd, |fd| next(fd, into))
            }

            $(#[$only])?
            fn $fstatat $(or $wide_fstatat)?(directory: c_int, path: Text, into: *mut c_void, flags: c_int) -> c_int, |next| {
                next(directory, path_to_ask(directory, path, flags), into, flags)
            }
        )*}
    };
}

/// Lets `ask` use `fd`, or else the stand-in of the device that is open as `fd`.
fn with_stand_in(fd: c_int, ask: impl FnOnce(c_int) -> c_int) -> c_int {
    let Some(device) = device_of(fd) else {
        return ask(fd);
    };
    let flags = libc::O_PATH | libc::O_CLOEXEC;
    // SAFETY: the path is a C string, and the descriptor that is closed is our new one.
    unsafe {
        let opened =
            keeping_errno(|| real_call!(open(stand_in(device) => Text, flags => c_int) -> c_int));
        if opened < 0 {
            return ask(fd);
        }
        let result = ask(opened);
        keeping_errno(|| libc::close(opened));
        result
    }
}

stats! {
    stat, lstat, fstat, fstatat;
    #[cfg(target_env = "gnu")]
    stat64 or __stat64_time64, lstat64 or __lstat64_time64, fstat64 or __fstat64_time64, fstatat64 or __fstatat64_time64;
}

/// # Safety
/// `mode` must be a C string.
unsafe fn open_stream(device: Device, mode: Text) -> *mut libc::FILE {
    // SAFETY: the caller guarantees `mode`, and the descriptor is our new one.
    unsafe {
        let letters = CStr::from_ptr(mode).to_bytes();
        let is_read_only = letters.starts_with(b"r") && !letters.contains(&b'+');
        let access = if is_read_only {
            libc::O_RDONLY
        } else {
            libc::O_RDWR
        };
        let close_on_exec = if letters.contains(&b'e') {
            libc::O_CLOEXEC
        } else {
            0
        };
        let fd = open_device(device, access | close_on_exec);
        if fd < 0 {
            return std::ptr::null_mut();
        }
        let stream = libc::fdopen(fd, mode);
        if stream.is_null() {
            keeping_errno(|| libc::close(fd));
        }
        stream
    }
}

replace! {
    #[cfg(target_env = "gnu")]
    fn statx(directory: c_int, path: Text, flags: c_int, mask: c_uint, into: *mut c_void) -> c_int, |next| {
        next(directory, path_to_ask(directory, path, flags), flags, mask, into)
    }

    fn fopen of c"GLIBC_2.1" (path: Text, mode: Text) -> *mut libc::FILE, |next| {
        device_at(path).map_or_else(|| next(path, mode), |device| open_stream(device, mode))
    }

    #[cfg(target_env = "gnu")]
    fn fopen64(path: Text, mode: Text) -> *mut libc::FILE, |next| {
        device_at(path).map_or_else(|| next(path, mode), |device| open_stream(device, mode))
    }

    // libc closes the stream's descriptor without calling `close`.
    fn fclose of c"GLIBC_2.1" (stream: *mut libc::FILE) -> c_int, |next| {
        let fd = keeping_errno(|| libc::fileno(stream)) as c_uint;
        adjtimex_interpose::descriptors::forget(fd, fd);
        next(stream)
    }

    // A PTP clock counts nanoseconds, as CLOCK_MONOTONIC does.
    fn clock_getres or __clock_getres64(clock: clockid_t, into: *mut c_void) -> c_int, |next| {
        let is_simulated = matches!(descriptor_of_clock(clock).and_then(device_of), Some(Device::Ptp { .. }));
        next(if is_simulated { libc::CLOCK_MONOTONIC } else { clock }, into)
    }
}
