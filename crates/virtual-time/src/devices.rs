//! Lets the program find and open the simulated devices, and hands each of their calls on.

use crate::{ptp, rtc_device};
use adjtimex::internal::devices::{self as simulated, Device};
use adjtimex::internal::raw_call::descriptor_of_clock;
use adjtimex::interpose::{Access, access};
use adjtimex_interpose::replace::{fail, replace};
use libc::{c_char, c_int, c_uint, c_void, clockid_t};
use std::ffi::{CStr, OsStr};
use std::os::unix::ffi::OsStrExt;
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};

/// The descriptor under which the RTC was last opened.
static LAST_RTC: AtomicI32 = AtomicI32::new(-1);

/// # Safety
/// If `path` can be read, it must be a C string.
unsafe fn device_at(path: *const c_char) -> Option<Device> {
    if access(path) == Access::None {
        return None;
    }
    // SAFETY: it can be read, so the caller guarantees that it is a C string.
    Device::at(OsStr::from_bytes(unsafe { CStr::from_ptr(path) }.to_bytes()).as_ref())
}

fn open_device(device: Device, flags: c_int) -> c_int {
    let device = match device {
        Device::Ptp { .. } => Device::Ptp {
            is_read_only: flags & libc::O_ACCMODE == libc::O_RDONLY,
        },
        // As in the kernel, an RTC has one user at a time.
        Device::Rtc if simulated::device(LAST_RTC.load(SeqCst)) == Some(Device::Rtc) => {
            return fail(libc::EBUSY);
        }
        Device::Rtc => Device::Rtc,
    };
    let memory_flags = if flags & libc::O_CLOEXEC == 0 {
        0
    } else {
        libc::MFD_CLOEXEC
    };
    let size = device.file_size() as libc::off_t;
    // SAFETY: the name ends in NUL, and the other calls take no memory and use our new descriptor.
    unsafe {
        let fd = libc::syscall(
            libc::SYS_memfd_create,
            c"adjtimex-device".as_ptr(),
            memory_flags,
        ) as c_int;
        if fd >= 0 && libc::ftruncate(fd, size) != 0 {
            libc::close(fd);
            return fail(libc::ENOMEM);
        }
        // A read finds the end, and not the file's zeros.
        libc::lseek(fd, size, libc::SEEK_SET);
        if device == Device::Rtc {
            LAST_RTC.store(fd, SeqCst);
        }
        fd
    }
}

/// What a clock that is not the machine's own shows, if it is the simulated.
pub fn read_other_clock(clock: clockid_t) -> Option<i64> {
    match simulated::device(descriptor_of_clock(clock)?)? {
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
        match (simulated::device(fd)?, letter) {
            (Device::Rtc, RTC_LETTER) => rtc_device::answer(request, argument),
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
