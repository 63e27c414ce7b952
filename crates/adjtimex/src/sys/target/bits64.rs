//! 64-bit targets, where libc's types are the kernel's.

use super::cookie_call;
use crate::timex::{ClockId, Errno, Nanos, Timex};

pub(crate) use libc::{
    SYS_clock_gettime as CLOCK_GETTIME, SYS_fcntl as FCNTL, SYS_fstat as FSTAT,
    SYS_newfstatat as FSTATAT, localtime_r, stat as Stat,
};
pub(crate) const OPEN_FLAGS: i32 = 0;

/// Makes the system call that libc would.
///
/// # Safety
/// The kernel overwrites whatever writable memory `request` points to.
#[inline]
pub(crate) unsafe fn clock_adjtime(
    cookie: u32,
    clock: ClockId,
    request: *mut Timex,
) -> Result<usize, Errno> {
    let (number, arguments) = if cfg!(target_env = "musl") && clock == ClockId::REALTIME {
        (libc::SYS_adjtimex, [request as usize, 0, 0])
    } else {
        (
            libc::SYS_clock_adjtime,
            [clock.0 as usize, request as usize, 0],
        )
    };
    // SAFETY: either call writes only to `request`, which our caller offers for that.
    unsafe { cookie_call(number, arguments, cookie) }
}

pub(crate) fn clock_settime(cookie: u32, clock: ClockId, time: &[i64; 2]) -> Result<usize, Errno> {
    // SAFETY: the kernel only reads `time`, which has the layout of its timespec.
    unsafe {
        cookie_call(
            libc::SYS_clock_settime,
            [clock.0 as usize, time.as_ptr() as usize, 0],
            cookie,
        )
    }
}

pub(crate) fn clock_gettime(clock: ClockId) -> Result<Nanos, Errno> {
    let time = nix::time::clock_gettime(nix::time::ClockId::from_raw(clock.0))?;
    Ok(Nanos::from_secs(time.tv_sec()) + Nanos::from_nanos(time.tv_nsec()))
}
