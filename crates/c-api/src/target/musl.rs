//! What musl does on the way to the kernel. A time is its seconds and its fraction.

use adjtimex::interpose::{Access, LibcCall, Misuse, access};
use std::ffi::c_int;

const MILLION: i64 = 1_000_000;

/// musl's `clock_settime` leaves its pointer to the kernel, so a bad one is an error and no crash.
pub(crate) unsafe fn read<T>(call: LibcCall, pointer: *const T) -> Result<T, c_int> {
    if access(pointer) == Access::None {
        return Err(call.reject(Misuse::BadPointer));
    }
    // SAFETY: it is readable, and the caller guarantees `T`.
    Ok(unsafe { pointer.read_unaligned() })
}

/// The modes of an `adjtime` that only asks. With these it gets the PLL's offset, and not the slew.
pub(crate) const READ_SLEW: u32 = 0;

/// Turns a `timeval` into microseconds, if `adjtime` takes it. There is no lower limit.
pub(crate) fn slew([secs, micros]: [i64; 2]) -> Option<i64> {
    (secs <= 1000 && micros <= 1000 * MILLION)
        .then(|| secs.wrapping_mul(MILLION).wrapping_add(micros))
}

pub(crate) fn pending_slew(micros: i64) -> [i64; 2] {
    [micros.div_euclid(MILLION), micros.rem_euclid(MILLION)]
}

pub(crate) fn clock_settime(call: LibcCall, [secs, nanos]: [i64; 2]) -> Result<(), c_int> {
    call.set_time(secs, nanos)
}

/// It ignores the zone, and without a time does nothing.
pub(crate) unsafe fn settimeofday(
    call: LibcCall,
    time: Option<[i64; 2]>,
    _zone: *const [c_int; 2],
) -> Result<(), c_int> {
    match time {
        None => Ok(()),
        Some([secs, micros @ 0..MILLION]) => call.set_time(secs, micros * 1000),
        Some([_, micros]) => Err(call.reject(Misuse::BadFraction(micros.saturating_mul(1000)))),
    }
}
