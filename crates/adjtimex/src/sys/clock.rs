//! The system calls that read and change clocks.

use super::target;
use crate::timex::rules::Version;
use crate::timex::{ClockId, Errno, Nanos, Timex, changes::Moment};
use nix::sys::time::TimeSpec;
use nix::time::{ClockNanosleepFlags, clock_getres, clock_nanosleep};
use once_cell::race::OnceNonZeroUsize;
use std::{num::NonZeroUsize, time::Duration};

/// What our clock calls carry as their sixth argument, for the filter of `adjtimex run --enforce`
/// to see.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cookie(pub(crate) u32);

impl Cookie {
    pub(crate) const NONE: Self = Self(0);
}

/// # Safety
/// The kernel checks `request`, but overwrites whatever writable memory it points to.
#[inline]
pub(crate) unsafe fn adjust_at(
    cookie: Cookie,
    clock: ClockId,
    request: *mut Timex,
) -> Result<i32, Errno> {
    // SAFETY: our caller offers the memory at `request` to be overwritten.
    unsafe { target::clock_adjtime(cookie.0, clock, request) }.map(|code| code as i32)
}

pub(crate) fn adjust(cookie: Cookie, clock: ClockId, request: &mut Timex) -> Result<i32, Errno> {
    // SAFETY: `Timex` has the kernel's layout, and this one is ours to overwrite.
    unsafe { adjust_at(cookie, clock, request) }
}

/// It does not go through nix, which would call our own export.
pub(crate) fn set_time(cookie: Cookie, clock: ClockId, secs: i64, nanos: i64) -> Result<(), Errno> {
    target::clock_settime(cookie.0, clock, &[secs, nanos]).map(drop)
}

/// `zone` points to minutes west of Greenwich and a kind of summer time.
pub(crate) fn set_zone(cookie: Cookie, zone: *const [i32; 2]) -> Result<(), Errno> {
    // SAFETY: the kernel checks `zone`, and only reads it.
    unsafe { target::cookie_call(libc::SYS_settimeofday, [0, zone as usize, 0], cookie.0) }
        .map(drop)
}

/// What `set_zone` has last been given. libc's `gettimeofday` may hide it.
pub(crate) fn zone() -> [i32; 2] {
    let mut zone = [0; 2];
    // SAFETY: without a time to fill in, the kernel only writes the two numbers.
    let _ = unsafe {
        target::cookie_call(
            libc::SYS_gettimeofday,
            [0, (&raw mut zone).expose_provenance(), 0],
            0,
        )
    };
    zone
}

pub(crate) fn now(clock: ClockId) -> Result<Nanos, Errno> {
    target::clock_gettime(clock)
}

/// The undisciplined oscillator, which no write moves.
pub(crate) fn raw_now() -> Nanos {
    now(ClockId::RAW).unwrap_or_default()
}

pub(crate) fn moment() -> Moment {
    moment_by(|| now(ClockId::REALTIME).unwrap_or_default())
}

/// Reads CLOCK_REALTIME by system call, since in a dry run libc's function tells the simulated time.
pub(crate) fn real_date() -> Nanos {
    let mut time = [0i64; 2];
    // SAFETY: `time` has the layout of the kernel's timespec.
    match unsafe { libc::syscall(target::CLOCK_GETTIME, libc::CLOCK_REALTIME, &raw mut time) } {
        0 => Nanos::from_secs(time[0]) + Nanos::from_nanos(time[1]),
        _ => now(ClockId::REALTIME).unwrap_or_default(),
    }
}

pub(crate) fn real_moment() -> Moment {
    moment_by(real_date)
}

/// A reader of the log would take a long gap between the two readings for a step, so such a pair is
/// read again.
fn moment_by(realtime: impl Fn() -> Nanos) -> Moment {
    const SHARP: Nanos = Nanos::from_micros(500);
    let since_boot = || now(ClockId::BOOTTIME).unwrap_or_default();
    let mut moment = Moment::default();
    for _ in 0..3 {
        moment.boottime = since_boot();
        moment.realtime = realtime();
        moment.blur = since_boot() - moment.boottime;
        if moment.blur <= SHARP {
            break;
        }
    }
    moment
}

/// The kernel's CONFIG_HZ: the coarse clocks move once a timer interrupt.
///
/// It is asked once, at load: without a vDSO that is a system call, which a filter may forbid
/// later.
pub(crate) fn hz() -> i64 {
    static HZ: OnceNonZeroUsize = OnceNonZeroUsize::new();
    const USUAL_HZ: NonZeroUsize = NonZeroUsize::new(250).unwrap();
    let ask = || {
        let period = Duration::from(clock_getres(nix::time::ClockId::CLOCK_MONOTONIC_COARSE).ok()?);
        let period = Nanos(period.as_nanos() as i128);
        NonZeroUsize::new((Nanos::from_secs(1) + period / 2).count(period) as usize)
    };
    HZ.get_or_init(|| ask().unwrap_or(USUAL_HZ)).get() as i64
}

/// The running kernel's version. Like `hz`, it is asked once, at load.
pub(crate) fn kernel_version() -> Version {
    static PACKED: OnceNonZeroUsize = OnceNonZeroUsize::new();
    const MINORS: usize = 1000;
    let ask = || {
        let system = nix::sys::utsname::uname().ok()?;
        let mut numbers = system
            .release()
            .to_str()?
            .split(|c: char| !c.is_ascii_digit());
        let major: u16 = numbers.next()?.parse().ok()?;
        let minor: u8 = numbers.next()?.parse().ok()?;
        NonZeroUsize::new(usize::from(major) * MINORS + usize::from(minor))
    };
    let packed = PACKED
        .get_or_init(|| ask().unwrap_or(NonZeroUsize::MAX))
        .get();
    ((packed / MINORS) as u32, (packed % MINORS) as u32)
}

/// The sleep counts on the steered clock, and a signal ends it early.
pub(crate) fn sleep(span: Nanos) {
    let span = TimeSpec::from_duration(Duration::from_nanos(span.0 as u64));
    let _ = clock_nanosleep(
        nix::time::ClockId::CLOCK_MONOTONIC,
        ClockNanosleepFlags::empty(),
        &span,
    );
}

/// Seconds east of UTC at `instant`, by TZ or /etc/localtime.
pub(crate) fn utc_offset(instant: i64) -> i64 {
    // SAFETY: zero is a valid `tm`, and `localtime_r` writes only to it.
    unsafe {
        let mut local: libc::tm = std::mem::zeroed();
        target::localtime_r(&instant, &mut local);
        local.tm_gmtoff as _
    }
}
