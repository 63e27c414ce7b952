//! 32-bit targets with glibc. The plain calls and types end in 2038 and at 2 GB, and each has a
//! 64-bit twin.

use super::cookie_call;
use crate::timex::{ClockId, Errno, Nanos, Timex, Timex32};
use libc::c_long;

pub(crate) use libc::{
    SYS_fcntl64 as FCNTL, SYS_fstat64 as FSTAT, SYS_fstatat64 as FSTATAT, stat64 as Stat,
};
pub(crate) const OPEN_FLAGS: i32 = libc::O_LARGEFILE;

// Since Linux 5.1, and the same on every 32-bit processor. The libc crate lacks them.
pub(crate) const CLOCK_GETTIME: c_long = 403;
const CLOCK_SETTIME: c_long = 404;
const CLOCK_ADJTIME: c_long = 405;

unsafe extern "C" {
    fn __clock_gettime64(clock: libc::clockid_t, time: *mut [i64; 2]) -> libc::c_int;
    #[link_name = "__localtime64_r"]
    pub(crate) fn localtime_r(instant: *const i64, local: *mut libc::tm) -> *mut libc::tm;
}

/// Makes the system calls that libc would: the one for 64-bit time, and on an older kernel the
/// plain one.
///
/// # Safety
/// The kernel overwrites whatever writable memory `request` points to. Before Linux 5.1 it must be
/// a `Timex`.
#[inline]
pub(crate) unsafe fn clock_adjtime(
    cookie: u32,
    clock: ClockId,
    request: *mut Timex,
) -> Result<usize, Errno> {
    let clock = clock.0 as usize;
    // SAFETY: the call writes only to `request`, which our caller offers for that.
    match unsafe { cookie_call(CLOCK_ADJTIME, [clock, request as usize, 0], cookie) } {
        Err(Errno::ENOSYS) if request.is_null() => return Err(Errno::EFAULT),
        Err(Errno::ENOSYS) => {}
        result => return result,
    }
    // SAFETY: on so old a kernel, our caller guarantees that `request` is a `Timex`.
    let wide = unsafe { request.read_unaligned() };
    if wide.modes & libc::ADJ_SETOFFSET != 0 {
        narrowed(wide.time_sec)?;
    }
    let mut narrow = Timex32::from(wide);
    // SAFETY: `narrow` has the layout that this call takes, and is ours to overwrite.
    let code = unsafe {
        cookie_call(
            libc::SYS_clock_adjtime,
            [clock, &raw mut narrow as usize, 0],
            cookie,
        )
    }?;
    // SAFETY: `request` is a `Timex` that our caller offers to be overwritten.
    unsafe { request.write_unaligned(narrow.into()) };
    Ok(code)
}

pub(crate) fn clock_settime(cookie: u32, clock: ClockId, time: &[i64; 2]) -> Result<usize, Errno> {
    let clock = clock.0 as usize;
    // SAFETY: the kernel only reads `time`, which has the layout of its 64-bit timespec.
    let result = unsafe { cookie_call(CLOCK_SETTIME, [clock, time.as_ptr() as usize, 0], cookie) };
    if result != Err(Errno::ENOSYS) {
        return result;
    }
    let narrow = [narrowed(time[0])?, narrowed(time[1])?];
    // SAFETY: the kernel only reads `narrow`, which has the layout of its 32-bit timespec.
    unsafe {
        cookie_call(
            libc::SYS_clock_settime,
            [clock, narrow.as_ptr() as usize, 0],
            cookie,
        )
    }
}

fn narrowed(number: i64) -> Result<i32, Errno> {
    number.try_into().map_err(|_| Errno(libc::EOVERFLOW))
}

pub(crate) fn clock_gettime(clock: ClockId) -> Result<Nanos, Errno> {
    let mut time = [0; 2];
    // SAFETY: `time` has the layout of the 64-bit `timespec`, whose fraction has padding above it.
    nix::errno::Errno::result(unsafe { __clock_gettime64(clock.0, &mut time) })?;
    Ok(Nanos::from_secs(time[0]) + Nanos::from_nanos((time[1] as i32).into()))
}
