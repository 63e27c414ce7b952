//! 32-bit targets with glibc. The plain calls and types end in 2038 and at 2 GB, and each has a 64-bit twin.

use crate::timex::{ClockId, Errno, Nanos, Timex};
use libc::c_long;

pub(crate) use libc::{SYS_fcntl64 as FCNTL, SYS_fstat64 as FSTAT, SYS_fstatat64 as FSTATAT, stat64 as Stat};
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

macro_rules! timex32 {
    ($($field:ident)*) => {
        /// The `struct timex` of a program with a 32-bit `time_t`.
        #[repr(C)]
        #[derive(Clone, Copy, Debug, Default)]
        pub struct Timex32 {
            $($field: i32,)*
            reserved: [u32; 11],
        }

        impl From<Timex32> for Timex {
            fn from(narrow: Timex32) -> Self {
                Self { $($field: narrow.$field as _,)* _reserved: narrow.reserved, ..Self::default() }
            }
        }

        /// What does not fit is cut off, as glibc does to the time after 2038.
        impl From<Timex> for Timex32 {
            fn from(wide: Timex) -> Self {
                Self { $($field: wide.$field as _,)* reserved: wide._reserved }
            }
        }
    };
}

timex32! {
    modes offset freq maxerror esterror status constant precision tolerance time_sec time_fraction tick
    ppsfreq jitter shift stabil jitcnt calcnt errcnt stbcnt tai
}

/// Has `call` make the system calls that libc would, given their number and two arguments.
///
/// # Safety
/// The kernel overwrites whatever writable memory `request` points to. Before Linux 5.1 it must be a `Timex`.
#[inline]
pub(crate) unsafe fn clock_adjtime(
    call: impl Fn(c_long, isize, usize) -> Result<usize, Errno>,
    clock: ClockId,
    request: *mut Timex,
) -> Result<usize, Errno> {
    match call(CLOCK_ADJTIME, clock.0 as isize, request as usize) {
        Err(Errno(libc::ENOSYS)) if request.is_null() => return Err(Errno::EFAULT),
        Err(Errno(libc::ENOSYS)) => {}
        result => return result,
    }
    // SAFETY: the caller's promise.
    let wide = unsafe { request.read_unaligned() };
    if wide.modes & libc::ADJ_SETOFFSET != 0 {
        narrowed(wide.time_sec)?;
    }
    let mut narrow = Timex32::from(wide);
    let code = call(libc::SYS_clock_adjtime, clock.0 as isize, &raw mut narrow as usize)?;
    // SAFETY: the same.
    unsafe { request.write_unaligned(narrow.into()) };
    Ok(code)
}

pub(crate) fn clock_settime(
    call: impl Fn(c_long, isize, usize) -> Result<usize, Errno>,
    clock: ClockId,
    time: &[i64; 2],
) -> Result<usize, Errno> {
    match call(CLOCK_SETTIME, clock.0 as isize, time.as_ptr() as usize) {
        Err(Errno(libc::ENOSYS)) => {
            let narrow = [narrowed(time[0])?, narrowed(time[1])?];
            call(libc::SYS_clock_settime, clock.0 as isize, narrow.as_ptr() as usize)
        }
        result => result,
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
