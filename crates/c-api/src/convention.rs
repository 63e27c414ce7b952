//! How every adjtimex_* function takes its arguments and reports its result.

use adjtimex::internal::take_last_failure;
use adjtimex::interpose::{Access, access};
use adjtimex::{Error, Nanos, Rate};
use std::cell::RefCell;
use std::ffi::{CStr, CString, OsStr, c_char, c_int};
use std::os::unix::ffi::OsStrExt;
use std::{fmt, path::Path};

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

/// Why this thread's last adjtimex_* call failed; an empty string if none has.
/// While a setting is on, it also tells of adjtimex() and libc's other clock calls.
/// It stays valid until the thread's next failure.
#[unsafe(no_mangle)]
pub extern "C" fn adjtimex_last_error() -> *const c_char {
    if let Some(reason) = take_last_failure() {
        keep_reason(reason);
    }
    LAST_ERROR
        .try_with(|reason| reason.borrow().as_ptr())
        .unwrap_or(c"".as_ptr())
}

fn keep_reason(reason: String) {
    // It is gone only in a thread that is ending.
    let _ = LAST_ERROR.try_with(|kept| kept.replace(CString::new(reason).unwrap_or_default()));
}

pub(crate) fn set_errno(errno: c_int) {
    // SAFETY: the location is this thread's own, and always valid.
    unsafe { *libc::__errno_location() = errno }
}

/// The one error convention: 0 with errno untouched, or -1 with errno and a reason.
pub(crate) fn report(body: impl FnOnce() -> Result<(), Error>) -> c_int {
    let before = std::io::Error::last_os_error()
        .raw_os_error()
        .unwrap_or_default();
    let (result, errno) = match body() {
        Ok(()) => (0, before),
        Err(error) => {
            take_last_failure();
            keep_reason(error.to_string());
            (-1, error.errno())
        }
    };
    set_errno(errno);
    result
}

/// As [`report`], for an export that follows its caller's pointers.
///
/// The body may call the unsafe helpers of the C surface on the export's own arguments, and nothing
/// else that is unsafe. The export's `# Safety` section must ask what those helpers ask.
macro_rules! report_unsafe {
    ($body:expr) => {
        // SAFETY: the helpers get only the export's arguments, of which the export's contract asks
        // what theirs does: that a result's place is meant for it, that an input holds still, that
        // a string ends in NUL, and that a handle is live and in no other use.
        $crate::convention::report(|| unsafe { $body })
    };
}
pub(crate) use report_unsafe;

pub(crate) fn bad_pointer(name: &str) -> Error {
    Error::new(
        libc::EFAULT,
        format_args!("{name} is null or points to memory that cannot be used"),
    )
}

/// Copies an argument in. `T` must be plain data, valid in any bit pattern.
pub(crate) unsafe fn input<T>(name: &str, pointer: *const T) -> Result<T, Error> {
    // SAFETY: the memory is readable, and the caller guarantees `T`.
    (access(pointer) >= Access::Read)
        .then(|| unsafe { pointer.read_unaligned() })
        .ok_or_else(|| bad_pointer(name))
}

/// A place for a result, checked before anything is done and written only on success.
pub(crate) struct Output<T>(*mut T);

impl<T> Output<T> {
    /// If `pointer` is writable at all, it must be meant for a `T`.
    pub(crate) unsafe fn new(name: &str, pointer: *mut T) -> Result<Self, Error> {
        (access(pointer) == Access::Write)
            .then_some(Self(pointer))
            .ok_or_else(|| bad_pointer(name))
    }

    pub(crate) fn put(self, value: T) -> Result<(), Error> {
        // SAFETY: `new` checked the memory, and its caller report_unsafe for the rest.
        unsafe { self.0.write_unaligned(value) };
        Ok(())
    }
}

/// `pointer` must be null or a C string that outlives the result.
pub(crate) unsafe fn optional_path<'a>(pointer: *const c_char) -> Option<&'a Path> {
    // SAFETY: the pointer is not null, so the caller guarantees that it is a C string.
    (!pointer.is_null())
        .then(|| OsStr::from_bytes(unsafe { CStr::from_ptr(pointer) }.to_bytes()).as_ref())
}

/// Writes `text` and a NUL, or nothing. `buffer` must be null or have room for `size` bytes.
pub(crate) unsafe fn put_text(
    buffer: *mut c_char,
    size: usize,
    text: impl fmt::Display,
) -> Result<(), Error> {
    let text = format!("{text}\0");
    if buffer.is_null() {
        return Err(bad_pointer("buffer"));
    }
    if size < text.len() {
        return Err(Error::new(
            libc::ERANGE,
            format_args!(
                "the buffer holds {size} bytes, and {} are needed",
                text.len()
            ),
        ));
    }
    // SAFETY: `buffer` is not null, so it has room for `size` bytes, and the text is no longer.
    unsafe { buffer.copy_from_nonoverlapping(text.as_ptr().cast(), text.len()) };
    Ok(())
}

pub(crate) fn finite(name: &str, value: f64) -> Result<f64, Error> {
    Some(value)
        .filter(|value| value.is_finite())
        .ok_or_else(|| Error::invalid(format_args!("{name} is not a finite number")))
}

pub(crate) fn rate(name: &str, ppm: f64) -> Result<Rate, Error> {
    Rate::from_ppm(finite(name, ppm)?)
        .ok_or_else(|| Error::new(libc::ERANGE, format_args!("{name} is too large")))
}

pub(crate) fn in_nanos(span: Nanos) -> Result<i64, Error> {
    span.as_nanos()
        .try_into()
        .map_err(|_| Error::new(libc::ERANGE, "the value does not fit 64 bits"))
}
