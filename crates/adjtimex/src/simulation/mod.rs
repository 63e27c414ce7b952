//! The simulated system clock that all processes of a dry run share.

pub(crate) mod calls;
pub(crate) mod choice;
mod control;
pub(crate) mod store;

use crate::error::Error;
use crate::machine::times::MachineClock;
use store::Store;

/// Creates one that starts as the real clock is. Programs that this process starts find it by this
/// variable.
///
/// `None` if this process is part of a dry run, whose clock then serves.
pub fn start() -> Result<Option<(&'static str, String)>, Error> {
    if choice::shared().is_some() {
        return Ok(None);
    }
    let (handle, _) = choice::create_shared(0, start_as_the_real_one)?;
    Ok(Some((choice::VARIABLE, handle.to_string())))
}

pub(crate) fn start_as_the_real_one(store: &Store) -> Result<(), Error> {
    let failed = |errno| Error::new(errno, format_args!("cannot read the real clock ({errno})"));
    store.start_in_real_time().map_err(failed)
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
    if store.is_virtual() {
        return read_virtual(store);
    }
    Some(store.read_in_real_time(raw_ns()))
}

impl Store {
    /// The fast path to the date, where the real oscillator drives the machine. `raw_ns` is a reading of
    /// this process's CLOCK_MONOTONIC_RAW from just before.
    #[inline]
    pub fn read_in_real_time(&self, raw_ns: i64) -> Reading {
        let (time_ns, segment) = self.read(store::common_raw(raw_ns));
        Reading {
            time_ns,
            tai_s: segment.tai_s,
            ns_per_second: segment.per_second,
        }
    }
}

#[cold]
fn read_virtual(store: &Store) -> Option<Reading> {
    let times = store.times()?;
    let time_ns = times.of(MachineClock::Realtime);
    Some(Reading {
        time_ns,
        tai_s: ((times.of(MachineClock::Tai) - time_ns) / 1_000_000_000) as i32,
        ns_per_second: times.per_second,
    })
}
