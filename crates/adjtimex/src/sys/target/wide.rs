//! 64-bit targets, where libc's types are the kernel's.

use crate::timex::{ClockId, Errno, Nanos, Timex};
use libc::c_long;

pub(crate) use libc::{
    SYS_clock_gettime as CLOCK_GETTIME, SYS_fcntl as FCNTL, SYS_fstat as FSTAT, SYS_newfstatat as FSTATAT,
    localtime_r, stat as Stat,
};
pub(crate) const OPEN_FLAGS: i32 = 0;

/// Has `call` make the system call that libc would, given its number and two arguments.
///
/// # Safety
/// The kernel overwrites whatever writable memory `request` points to.
#[inline]
pub(crate) unsafe fn clock_adjtime(
    call: impl Fn(c_long, isize, usize) -> Result<usize, Errno>,
    clock: ClockId,
    request: *mut Timex,
) -> Result<usize, Errno> {
    if cfg!(target_env = "musl") && clock == ClockId::REALTIME {
        return call(libc::SYS_adjtimex, request as isize, 0);
    }
    call(libc::SYS_clock_adjtime, clock.0 as isize, request as usize)
}

pub(crate) fn clock_settime(
    call: impl Fn(c_long, isize, usize) -> Result<usize, Errno>,
    clock: ClockId,
    time: &[i64; 2],
) -> Result<usize, Errno> {
    call(libc::SYS_clock_settime, clock.0 as isize, time.as_ptr() as usize)
}

pub(crate) fn clock_gettime(clock: ClockId) -> Result<Nanos, Errno> {
    let time = nix::time::clock_gettime(nix::time::ClockId::from_raw(clock.0))?;
    Ok(Nanos::from_secs(time.tv_sec()) + Nanos::from_nanos(time.tv_nsec()))
}
