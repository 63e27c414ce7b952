//! `clock_nanosleep`, and what every other sleep stands on.

use crate::clocks::{Deadline, times};
use crate::replace::replace;
use crate::stamp::{Timespec, copy_of, store_unless_null};
use crate::{scheduler, spin, threads, timers, wait};
use adjtimex::internal::TimeT;
use libc::{CLOCK_BOOTTIME, CLOCK_MONOTONIC, CLOCK_REALTIME, CLOCK_TAI, c_int, clockid_t};

/// Returns false if a signal's handler has ended the sleep.
pub fn sleep_until(deadline: Deadline) -> bool {
    let Some(times) = times() else { return true };
    if deadline.left(&times) <= 0 {
        spin::note_read();
    }
    // With one thread and no timer, nothing else can happen meanwhile. This takes no system call.
    let is_undisturbed =
        times.is_driven_by_test && threads::is_known_to_be_alone() && !timers::any();
    if is_undisturbed && scheduler::is_in_reach(deadline, &times) && scheduler::jump_to(deadline) {
        return true;
    }
    wait::until(deadline, |slice| slice.sleep_is_interrupted().then_some(())).is_none()
}

/// Sleeps for `span`, and gives 0 or EINTR. Returns `None` where libc is to do that, or to refuse it.
///
/// # Safety
/// `span` and `left` must be what `nanosleep` takes.
pub unsafe fn sleep_for<T: TimeT>(
    span: *const Timespec<T>,
    left: *mut Timespec<T>,
) -> Option<c_int> {
    if !crate::library::simulates_every_clock() {
        return None;
    }
    // SAFETY: the caller guarantees `span`.
    let deadline = Deadline::after(unsafe { copy_of(span) }?.nanos()?)?;
    if sleep_until(deadline) {
        return Some(0);
    }
    // SAFETY: the caller guarantees `left`.
    unsafe { store_unless_null(left, Timespec::saturating(deadline.left_now())) };
    Some(libc::EINTR)
}

replace! {
    fn clock_nanosleep or __clock_nanosleep_time64(
        clock: clockid_t, flags: c_int, time: *const Timespec<Time>, left: *mut Timespec<Time>
    ) -> c_int, |next| {
        let simulated = match clock {
            CLOCK_REALTIME | CLOCK_TAI | CLOCK_MONOTONIC | CLOCK_BOOTTIME | libc::CLOCK_REALTIME_ALARM
            | libc::CLOCK_BOOTTIME_ALARM => match flags & libc::TIMER_ABSTIME {
                0 => sleep_for(time, left),
                _ => wait::deadline_at(clock, time).map(|due| if sleep_until(due) { 0 } else { libc::EINTR }),
            },
            _ => None,
        };
        simulated.unwrap_or_else(|| next(clock, flags, time, left))
    }
}
