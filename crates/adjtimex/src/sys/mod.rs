//! System calls and the other things that need `unsafe`, behind safe functions.
//!
//! What an interposed call uses goes by raw system call: libc's wrappers may be our own exports, may be
//! cancellation points, and may pick a newer call that a daemon's seccomp filter kills.
#![allow(unsafe_code)]

mod callback;
pub(crate) mod clock;
pub(crate) mod file;
mod owned_file;
pub(crate) mod path;
mod per_thread;
pub(crate) mod pointer;
pub(crate) mod process;
pub(crate) mod rtc;
#[cfg(c_library)]
pub(crate) mod runtime;
#[cfg(feature = "cli")]
pub(crate) mod sandbox;
mod signal;
mod swap;

pub(crate) use callback::Callback;
pub(crate) use owned_file::File;
pub(crate) use per_thread::PerThread;
pub(crate) use swap::{Held, Swap};

use crate::timex::Errno;

pub(crate) fn errno() -> Errno {
    // SAFETY: the location is this thread's own, and always valid.
    Errno(unsafe { *libc::__errno_location() })
}

pub(crate) fn set_errno(errno: Errno) {
    // SAFETY: as above.
    unsafe { *libc::__errno_location() = errno.0 }
}

/// libc's words for it, such as "Permission denied".
pub(crate) fn describe(errno: Errno, space: &mut [u8; 128]) -> &[u8] {
    // SAFETY: it writes at most the length given.
    unsafe { libc::strerror_r(errno.0, space.as_mut_ptr().cast(), space.len()) };
    core::ffi::CStr::from_bytes_until_nul(space).unwrap_or_default().to_bytes()
}

/// Reads C's convention of -1 and errno.
fn checked(result: impl Into<i64>) -> Result<i64, Errno> {
    match result.into() {
        -1 => Err(errno()),
        value => Ok(value),
    }
}
