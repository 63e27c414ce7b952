//! Timed waits on a futex through `syscall`, as C++'s futures and Rust's std make them, and the
//! other uses of `syscall` that concern a clock.

use crate::clocks::{Deadline, times};
use crate::replace::{errno, fail, keeping_errno, replace};
use crate::stamp::{Timespec, copy_of};
use crate::wait;
use adjtimex::internal::TimeT;
use adjtimex::interpose::LibcCall;
use libc::{
    FUTEX_CLOCK_REALTIME, FUTEX_PRIVATE_FLAG, FUTEX_WAIT, FUTEX_WAIT_BITSET, c_int, c_long,
};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The call that takes a 64-bit `time_t` on 32 bits.
const SYS_FUTEX_TIME64: c_long = 422;

/// `call` makes the system call with another timeout. Returns `None` for one that stays as it is.
///
/// # Safety
/// `operation` and `timeout` must be those of a futex call.
unsafe fn timed_wait<T: TimeT>(
    operation: c_int,
    timeout: *const Timespec<T>,
    call: impl Fn(*const Timespec<T>) -> c_long,
) -> Option<c_long> {
    let clock = match operation & FUTEX_CLOCK_REALTIME {
        0 => libc::CLOCK_MONOTONIC,
        _ => libc::CLOCK_REALTIME,
    };
    let command = operation & !(FUTEX_CLOCK_REALTIME | FUTEX_PRIVATE_FLAG);
    // SAFETY: for these two commands, `timeout` is null or a `timespec`.
    let deadline = unsafe {
        match command {
            FUTEX_WAIT_BITSET => wait::deadline_at(clock, timeout)?,
            FUTEX_WAIT if crate::library::simulates_every_clock() => {
                Deadline::after(copy_of(timeout)?.nanos()?)?
            }
            _ => return None,
        }
    };
    let result = wait::until(deadline, |slice| {
        if slice.is_interrupted() {
            return Some(fail(libc::EINTR));
        }
        let real = if command == FUTEX_WAIT {
            slice.span()
        } else {
            slice.end(clock)
        };
        let result = slice.unblocked(|| call(&real));
        (result != -1 || errno() != libc::ETIMEDOUT).then_some(result)
    });
    Some(result.unwrap_or_else(|| fail(libc::ETIMEDOUT)))
}

replace! {
    // It is variadic in C. On our targets, arguments travel the same way whether or not they are
    // named, and libc's own reads all six too.
    fn syscall(
        number: c_long, first: usize, second: usize, third: usize, fourth: usize, fifth: usize, sixth: usize
    ) -> c_long, |next| {
        let call = |fourth: usize| next(number, first, second, third, fourth, fifth, sixth);
        let timeout = std::ptr::with_exposed_provenance::<u8>(fourth);
        let simulated = match number {
            libc::SYS_futex => {
                timed_wait::<c_long>(second as c_int, timeout.cast(), |real| call(real.expose_provenance()))
            }
            SYS_FUTEX_TIME64 if cfg!(target_pointer_width = "32") => {
                timed_wait::<i64>(second as c_int, timeout.cast(), |real| call(real.expose_provenance()))
            }
            // hwclock tells the kernel its zone this way. A dry run has its supervisor for that.
            libc::SYS_settimeofday if crate::library::simulates_every_clock() && first == 0 && times().is_some() => {
                let call = LibcCall::new("settimeofday", libc::CLOCK_REALTIME);
                let zone = std::ptr::with_exposed_provenance(second);
                Some(call.set_zone_at(zone).map_or_else(fail, |()| 0))
            }
            _ => None,
        };
        let result = simulated.unwrap_or_else(|| call(fourth));
        if result == -1 && errno() == libc::ENOSYS {
            note_unanswered(number);
        }
        result
    }
}

/// The filter of a dry run answers a raw clock call with ENOSYS once its supervisor is gone.
#[cold]
fn note_unanswered(number: c_long) {
    static HAS_WARNED: AtomicBool = AtomicBool::new(false);
    let clock_calls = [
        libc::SYS_adjtimex,
        libc::SYS_clock_adjtime,
        libc::SYS_clock_settime,
        libc::SYS_settimeofday,
    ];
    if clock_calls.contains(&number) && !HAS_WARNED.swap(true, Relaxed) {
        keeping_errno(|| {
            crate::warning::warn(
                "the dry run's supervisor has been killed, so raw clock calls fail with ENOSYS",
            )
        });
    }
}
