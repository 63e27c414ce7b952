//! The system calls that read and change clocks.

use super::checked;
use crate::timex::{ClockId, Errno, Nanos, Timex, changes::Moment};
use core::sync::atomic::{AtomicI64, Ordering::Relaxed};

/// # Safety
/// The kernel checks `request`, but overwrites whatever writable memory it points to.
#[inline]
pub(crate) unsafe fn adjust_at(clock: ClockId, request: *mut Timex) -> Result<i32, Errno> {
    // SAFETY: the caller's promise.
    checked(unsafe { libc::syscall(libc::SYS_clock_adjtime, clock.0, request) }).map(|code| code as i32)
}

pub(crate) fn adjust(clock: ClockId, request: &mut Timex) -> Result<i32, Errno> {
    // SAFETY: `Timex` has the kernel's layout, and this one is ours to overwrite.
    unsafe { adjust_at(clock, request) }
}

pub(crate) fn set_time(clock: ClockId, secs: i64, nanos: i64) -> Result<(), Errno> {
    let time = libc::timespec { tv_sec: secs, tv_nsec: nanos };
    // SAFETY: the kernel only reads `time`.
    checked(unsafe { libc::syscall(libc::SYS_clock_settime, clock.0, &raw const time) }).map(drop)
}

/// `zone` points to minutes west of Greenwich and a kind of summer time.
pub(crate) fn set_zone(zone: *const [i32; 2]) -> Result<(), Errno> {
    // SAFETY: the kernel checks `zone`, and only reads it.
    checked(unsafe { libc::syscall(libc::SYS_settimeofday, 0usize, zone.addr()) }).map(drop)
}

pub(crate) fn now(clock: ClockId) -> Result<Nanos, Errno> {
    ask(libc::clock_gettime, clock.0)
}

/// The undisciplined oscillator, which no write moves.
pub(crate) fn raw_now() -> Nanos {
    now(ClockId::RAW).unwrap_or_default()
}

pub(crate) fn moment() -> Moment {
    let [boottime, realtime, end] =
        [ClockId::BOOTTIME, ClockId::REALTIME, ClockId::BOOTTIME].map(|clock| now(clock).unwrap_or_default());
    Moment { realtime, boottime, blur: end - boottime }
}

/// The kernel's CONFIG_HZ: the coarse clocks move once a timer interrupt.
///
/// It is asked once, at load: without a vDSO that is a system call, which a filter may forbid later.
pub(crate) fn hz() -> i64 {
    static HZ: AtomicI64 = AtomicI64::new(0);
    if HZ.load(Relaxed) == 0 {
        let period =
            ask(libc::clock_getres, libc::CLOCK_MONOTONIC_COARSE).map_or(0, |period| period.split().1);
        HZ.store((1_000_000_000 + period / 2).checked_div(period).unwrap_or(250), Relaxed);
    }
    HZ.load(Relaxed)
}

#[inline]
fn ask(call: unsafe extern "C" fn(i32, *mut libc::timespec) -> i32, clock: i32) -> Result<Nanos, Errno> {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: both functions that are passed here take any id and fill one `timespec`.
    checked(unsafe { call(clock, &mut time) })?;
    Ok(Nanos::from_secs(time.tv_sec) + Nanos::from_nanos(time.tv_nsec))
}

/// It counts on the steered clock, and a signal ends it early.
pub(crate) fn sleep(span: Nanos) {
    let (tv_sec, tv_nsec) = span.split();
    // SAFETY: the kernel only reads the span.
    unsafe { libc::nanosleep(&libc::timespec { tv_sec, tv_nsec }, core::ptr::null_mut()) };
}

/// Seconds east of UTC at `instant`, by TZ or /etc/localtime.
pub(crate) fn utc_offset(instant: i64) -> i64 {
    // SAFETY: zero is a valid `tm`, and `localtime_r` writes only to it.
    unsafe {
        let mut local: libc::tm = core::mem::zeroed();
        libc::localtime_r(&instant, &mut local);
        local.tm_gmtoff
    }
}
