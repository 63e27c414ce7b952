//! C's convention of -1 and errno.

use crate::timex::Errno;

pub(crate) fn checked(result: libc::c_long) -> Result<usize, Errno> {
    match result {
        -1 => Err(Errno(nix::errno::Errno::last_raw())),
        value => Ok(value as usize),
    }
}

/// Our own system calls may fail where the caller's succeeds, and errno must not show that.
#[inline]
pub(crate) fn preserved<R>(body: impl FnOnce() -> R) -> R {
    let before = nix::errno::Errno::last_raw();
    let result = body();
    nix::errno::Errno::set_raw(before);
    result
}
