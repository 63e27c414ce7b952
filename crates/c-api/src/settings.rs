//! The version, the settings and the log callback.

use crate::convention::{bad_pointer, optional_path, report_unsafe};
use std::ffi::{c_char, c_int, c_void};
use std::os::unix::ffi::OsStrExt;

/// Receives one audit record, without a newline, valid during the call.
pub type adjtimex_log_callback =
    Option<unsafe extern "C" fn(record: *const c_char, context: *mut c_void)>;

/// The library's version, such as "0.4.0". ADJTIMEX_VERSION is the header's.
#[unsafe(no_mangle)]
pub extern "C" fn adjtimex_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// Sets what the environment variable `name` sets, for every thread: ADJTIMEX_LOG,
/// ADJTIMEX_LOG_FORMAT, ADJTIMEX_LOG_READS, ADJTIMEX_DRY_RUN, ADJTIMEX_STRICT, ADJTIMEX_UNITS,
/// ADJTIMEX_MAX_STEP or ADJTIMEX_MAX_RATE. A NULL or empty `value` means the default. After a
/// failure the old value stays.
/// It works in a setuid program too. It governs only calls that reach this library: after dlopen(),
/// those are the adjtimex_* functions, and not libc's. System calls go around it, except under
/// `adjtimex run`.
///
/// # Safety
/// `name` must be null or a C string. `value` must be null or a C string.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_configure(name: *const c_char, value: *const c_char) -> c_int {
    report_unsafe!({
        let name = optional_path(name);
        let value = optional_path(value);
        let name = name.ok_or_else(|| bad_pointer("name"))?.to_string_lossy();
        adjtimex::configure(
            &name,
            value
                .map(|value| value.as_os_str().as_bytes())
                .unwrap_or_default(),
        )
    })
}

/// Gives each audit record to `callback` too, as JSON unless ADJTIMEX_LOG_FORMAT says text; NULL
/// ends that.
/// It runs on the thread that made the call, and must return. Calls that it makes itself do not
/// reach it.
/// A call under way on another thread may still use the callback that this one replaces.
///
/// # Safety
/// `callback` must accept `context` and any C string, on any thread, from now on.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_set_log_callback(
    callback: adjtimex_log_callback,
    context: *mut c_void,
) -> c_int {
    report_unsafe!({
        adjtimex::interpose::set_log_callback(callback, context);
        Ok(())
    })
}
