//! The simulated system clock that all processes of a dry run share.

pub(crate) mod calls;
pub(crate) mod choice;
pub(crate) mod store;

use crate::error::Error;
use crate::timex::Nanos;

/// Creates one that starts as the real clock is. Programs that this process starts find it by this
/// variable.
///
/// `None` if this process is part of a dry run, whose clock then serves.
pub fn start() -> Result<Option<(&'static str, String)>, Error> {
    if choice::shared().is_some() {
        return Ok(None);
    }
    let handle = choice::create_shared().map_err(|errno| {
        Error::new(
            errno,
            format_args!("cannot create the simulated clock ({errno})"),
        )
    })?;
    Ok(Some((choice::VARIABLE, handle.to_string())))
}

/// Finds this process's clock: before the host can close descriptors, enter a chroot or load a
/// filter.
pub fn load() {
    choice::find_shared();
}

/// What the simulated clock shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reading {
    /// CLOCK_REALTIME in nanoseconds.
    pub time_ns: i64,
    /// How far CLOCK_TAI is ahead of that.
    pub tai_s: i32,
    /// What it counts at present in a second of CLOCK_MONOTONIC_RAW.
    pub ns_per_second: i64,
}

/// `raw_ns` reads CLOCK_MONOTONIC_RAW. `None` outside a dry run.
///
/// It never allocates, locks or waits, and after [`load`] it makes no system call.
#[inline]
pub fn read(raw_ns: impl FnOnce() -> i64) -> Option<Reading> {
    let store = choice::shown_by_libc()?;
    if store.is_driven_by_test() {
        return read_for_test();
    }
    let (time_ns, segment) = store.read(store::common_raw(raw_ns()));
    Some(Reading {
        time_ns,
        tai_s: segment.tai_s,
        ns_per_second: segment.per_second,
    })
}

#[cold]
fn read_for_test() -> Option<Reading> {
    let times = choice::shown_by_libc()?.times(|| Nanos::ZERO)?;
    Some(Reading {
        time_ns: times.realtime,
        tai_s: ((times.tai - times.realtime) / 1_000_000_000) as i32,
        ns_per_second: times.per_second,
    })
}
