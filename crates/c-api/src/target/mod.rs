//! All that differs between targets in the C surface: the size of `time_t`, and what each libc
//! refuses.

#[cfg(not(target_env = "musl"))]
pub(crate) mod glibc;
#[cfg(target_env = "musl")]
pub(crate) mod musl;

#[cfg(not(target_env = "musl"))]
pub(crate) use glibc as libc_rules;
#[cfg(target_env = "musl")]
pub(crate) use musl as libc_rules;

use adjtimex::{Timex, interpose::LibcCall};
use std::ffi::c_int;

/// `struct timex` as the plain names take it, whose `time_t` is a `long`.
#[cfg(target_pointer_width = "64")]
pub(crate) type timex = Timex;
#[cfg(target_pointer_width = "32")]
pub(crate) type timex = adjtimex::interpose::Timex32;

/// `request` must be null or a `timex` that may be overwritten. On 64 bits the kernel checks that.
#[inline(always)]
pub(crate) unsafe fn adjust_at(call: LibcCall, request: *mut timex) -> Result<c_int, c_int> {
    // SAFETY: the caller guarantees that `request` is null or a `timex` that may be overwritten.
    unsafe {
        #[cfg(target_pointer_width = "64")]
        return call.adjust_at(request);
        #[cfg(target_pointer_width = "32")]
        {
            let mut wide = Timex::from(libc_rules::read(call, request)?);
            let code = call.adjust(&mut wide)?;
            request.write_unaligned(wide.into());
            Ok(code)
        }
    }
}
