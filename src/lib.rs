//! The C surface: pointers and errno, and no logic. cbindgen turns the comments here into the header's.
#![allow(unsafe_code, non_camel_case_types, clippy::missing_safety_doc)]

mod clock;
mod convert;
mod drift;
mod libc_calls;
mod rtc;
mod settings;

use crate::error::Error;
use crate::prelude::*;
use crate::sys::{self, PerThread, path, path::Path, pointer::Access};
use crate::timex::Errno;
use core::ffi::{CStr, c_char, c_int};
use core::fmt;

// SAFETY: it only ever holds null or a string from `strndup`.
static LAST_ERROR: PerThread = unsafe { PerThread::new(Some(libc::free)) };

/// Why this thread's last adjtimex_* call failed; an empty string if none has.
/// It stays valid until the thread's next failure.
#[unsafe(no_mangle)]
pub extern "C" fn adjtimex_last_error() -> *const c_char {
    Some(LAST_ERROR.get().cast_const().cast::<c_char>())
        .filter(|text| !text.is_null())
        .unwrap_or(c"".as_ptr())
}

fn keep_reason(reason: &str) {
    let old = LAST_ERROR.get();
    // SAFETY: `strndup` reads at most the length given. Whichever string is not kept has no other owner.
    unsafe {
        let new = libc::strndup(reason.as_ptr().cast(), reason.len()).cast();
        libc::free(if LAST_ERROR.set(new) { old } else { new });
    }
}

/// The one error convention: 0 with errno untouched, or -1 with errno and a reason.
fn report(body: impl FnOnce() -> Result<(), Error>) -> c_int {
    let before = sys::errno();
    let (result, errno) = match body() {
        Ok(()) => (0, before),
        Err(error) => {
            keep_reason(&error.to_string());
            (-1, Errno(error.errno()))
        }
    };
    sys::set_errno(errno);
    result
}

fn bad_pointer(name: &str) -> Error {
    Error::new(Errno::EFAULT, format_args!("{name} is null or points to memory that cannot be used"))
}

/// Copies an argument in. `T` must be plain data, valid in any bit pattern.
unsafe fn input<T>(name: &str, pointer: *const T) -> Result<T, Error> {
    // SAFETY: the memory is readable, and the caller vouches for `T`.
    (sys::pointer::access(pointer) >= Access::Read)
        .then(|| unsafe { pointer.read_unaligned() })
        .ok_or_else(|| bad_pointer(name))
}

/// A place for a result, checked before anything is done and written only on success.
struct Output<T>(*mut T);

impl<T> Output<T> {
    /// If `pointer` is writable at all, it must be meant for a `T`.
    unsafe fn new(name: &str, pointer: *mut T) -> Result<Self, Error> {
        (sys::pointer::access(pointer) == Access::Write)
            .then_some(Self(pointer))
            .ok_or_else(|| bad_pointer(name))
    }

    fn put(self, value: T) -> Result<(), Error> {
        // SAFETY: `new` checked the memory, and its caller vouched for the rest.
        unsafe { self.0.write_unaligned(value) };
        Ok(())
    }
}

/// `pointer` must be null or a C string that outlives the result.
unsafe fn optional_path<'a>(pointer: *const c_char) -> Option<&'a Path> {
    // SAFETY: the caller's promise.
    (!pointer.is_null()).then(|| path::from_bytes(unsafe { CStr::from_ptr(pointer) }.to_bytes()))
}

/// Writes `text` and a NUL, or nothing. `buffer` must be null or have room for `size` bytes.
unsafe fn put_text(buffer: *mut c_char, size: usize, text: impl fmt::Display) -> Result<(), Error> {
    let text = format!("{text}\0");
    if buffer.is_null() {
        return Err(bad_pointer("buffer"));
    }
    if size < text.len() {
        return Err(Error::new(
            Errno::ERANGE,
            format_args!("the buffer holds {size} bytes, and {} are needed", text.len()),
        ));
    }
    // SAFETY: the caller's promise, and the check above.
    unsafe { buffer.copy_from_nonoverlapping(text.as_ptr().cast(), text.len()) };
    Ok(())
}

fn finite(name: &str, value: f64) -> Result<f64, Error> {
    Some(value)
        .filter(|value| value.is_finite())
        .ok_or_else(|| Error::invalid(format_args!("{name} is not a finite number")))
}

fn rate(name: &str, ppm: f64) -> Result<crate::Rate, Error> {
    crate::Rate::from_ppm(finite(name, ppm)?)
        .ok_or_else(|| Error::new(Errno::ERANGE, format_args!("{name} is too large")))
}
