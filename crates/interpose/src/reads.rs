//! Every way that libc has to read real time.

use crate::clocks;
use crate::library::{self, DEVICES, Role};
use crate::replace::{fail, replace};
use crate::spin;
use crate::stamp::{Stamp, Timespec, Timeval};
use adjtimex::internal::TimeT;
use adjtimex_scheduler::rules::SECOND;
use libc::{CLOCK_REALTIME, c_int, c_void, clockid_t};

#[inline]
fn simulated(clock: clockid_t) -> Option<i64> {
    if library::is(Role::Test) {
        spin::note_read(spin::Cost::Vdso);
    }
    clocks::read(clock).or_else(|| (DEVICES.get()?.read_clock)(clock))
}

/// Fails as glibc does for a 32-bit `time_t` after 2038.
fn overflow() -> c_int {
    fail(libc::EOVERFLOW)
}

#[inline]
fn store<T: TimeT, const UNIT: i64>(now: i64, into: &mut Stamp<T, UNIT>) -> c_int {
    let Some(stamp) = Stamp::new(now) else {
        return overflow();
    };
    *into = stamp;
    0
}

/// The start of a `struct timeb`.
#[repr(C)]
struct Timeb<T> {
    seconds: T,
    millis: u16,
}

replace! {
    fn clock_gettime or __clock_gettime64(clock: clockid_t, into: *mut Timespec<Time>) -> c_int, |next| {
        match (simulated(clock), into.as_mut()) {
            (Some(now), Some(into)) => store(now, into),
            _ => next(clock, into),
        }
    }

    fn gettimeofday or __gettimeofday64(into: *mut Timeval<Time>, zone: *mut c_void) -> c_int, |next| {
        let now = simulated(CLOCK_REALTIME).filter(|_| !into.is_null());
        if now.is_none() || !zone.is_null() {
            let result = next(into, zone);
            if result != 0 {
                return result;
            }
        }
        if let Some(simulated) = (!zone.is_null()).then(|| clocks::store()?.zone()).flatten() {
            zone.cast::<[c_int; 2]>().write_unaligned(simulated);
        }
        now.map_or(0, |now| store(now, &mut *into))
    }

    fn time or __time64(into: *mut Time) -> Time, |next| {
        let Some(now) = simulated(CLOCK_REALTIME) else {
            return next(into);
        };
        let seconds =
            Timespec::new(now).map_or_else(|| Time::wrapped(overflow().into()), |now| now.seconds);
        if !into.is_null() {
            into.write(seconds);
        }
        seconds
    }

    fn timespec_get or __timespec_get64(into: *mut Timespec<Time>, base: c_int) -> c_int, |next| {
        // Which bases it knows differs from libc to libc, so that is asked first.
        const TIME_UTC: c_int = 1;
        const TIME_MONOTONIC: c_int = 2;
        let now = match next(into, base) {
            TIME_UTC => simulated(CLOCK_REALTIME),
            TIME_MONOTONIC => simulated(libc::CLOCK_MONOTONIC),
            result => return result,
        };
        if now.is_none_or(|now| store(now, &mut *into) == 0) { base } else { 0 }
    }

    fn ftime or __ftime64(into: *mut Timeb<Time>) -> c_int, |next| {
        let result = next(into);
        if let Some(now) = simulated(CLOCK_REALTIME) {
            (*into).seconds = Time::wrapped(now / SECOND);
            (*into).millis = (now % SECOND / 1_000_000) as u16;
        }
        result
    }
}
