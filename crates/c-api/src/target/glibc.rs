//! What glibc does on the way to the kernel. A time is its seconds and its fraction.

use adjtimex::interpose::{LibcCall, Misuse};
use std::ffi::{c_int, c_long};

const MILLION: i64 = 1_000_000;

/// glibc follows its pointers unchecked. Only null is caught, where it would crash.
pub(crate) unsafe fn read<T>(call: LibcCall, pointer: *const T) -> Result<T, c_int> {
    if pointer.is_null() {
        return Err(call.reject(Misuse::BadPointer));
    }
    // SAFETY: the pointer is not null, and glibc too asks its callers to pass a valid one.
    Ok(unsafe { pointer.read_unaligned() })
}

/// The modes of an `adjtime` that only asks.
pub(crate) const READ_SLEW: u32 = libc::ADJ_OFFSET_SS_READ;

/// Turns a `timeval` into microseconds, if `adjtime` takes it.
pub(crate) fn slew([secs, micros]: [i64; 2]) -> Option<i64> {
    let whole = secs.wrapping_add(micros / MILLION);
    (-2145..=2145)
        .contains(&whole)
        .then(|| whole * MILLION + micros % MILLION)
}

pub(crate) fn pending_slew(micros: i64) -> [i64; 2] {
    [micros / MILLION, micros % MILLION]
}

pub(crate) fn clock_settime(call: LibcCall, [secs, nanos]: [i64; 2]) -> Result<(), c_int> {
    // It is a `long` with either `time_t`. glibc refuses a bad one itself, so no filter or
    // privilege comes first.
    match nanos as c_long as _ {
        nanos @ 0..1_000_000_000 => call.set_time(secs, nanos),
        nanos => Err(call.reject(Misuse::BadFraction(nanos))),
    }
}

/// `zone` must be null or a `struct timezone`.
pub(crate) unsafe fn settimeofday(
    call: LibcCall,
    time: Option<[i64; 2]>,
    zone: *const [c_int; 2],
) -> Result<(), c_int> {
    match (time, zone.is_null()) {
        (Some([secs, micros]), true) => clock_settime(call, [secs, micros.wrapping_mul(1000)]),
        (Some(_), false) => Err(call.reject(Misuse::TimeWithZone)),
        (None, true) => Err(call.reject(Misuse::BadPointer)),
        // SAFETY: `zone` is not null, so the caller guarantees that it is a `struct timezone`.
        (None, false) => unsafe { call.set_zone_at(zone) },
    }
}
