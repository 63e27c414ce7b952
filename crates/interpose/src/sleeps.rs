//! `clock_nanosleep`, and what every other sleep stands on.

use crate::clocks;
use crate::replace::{real_call, replace};
use crate::spin::{self, Cost};
use crate::stamp::{Timespec, copy_of, store_unless_null};
use crate::wait::{self, Attempt, Form, LongTimespec};
use adjtimex::internal::TimeT;
use adjtimex_scheduler::rules::{Clock, Deadline};
use adjtimex_scheduler::shared::WaitKind;
use libc::{CLOCK_BOOTTIME, CLOCK_MONOTONIC, CLOCK_REALTIME, CLOCK_TAI, c_int, clockid_t};

/// Returns false if a signal's handler has ended the sleep.
pub fn sleep_until(deadline: Deadline) -> bool {
    if clocks::left_of(deadline) == 0 {
        spin::note_read(Cost::SystemCall);
    }
    // Only the test library tells the scheduler of the signals that could end a sleep.
    let kind = if clocks::is_all_simulated() {
        WaitKind::Sleep
    } else {
        WaitKind::Timeout
    };
    let interruption = wait::until(deadline, kind, Form::Relative, |timeout| {
        // SAFETY: the call only reads the span.
        let error = unsafe {
            real_call!(clock_nanosleep(
                CLOCK_MONOTONIC => clockid_t, 0 => c_int, &timeout.copy() => *const LongTimespec, None => Option<&mut LongTimespec>
            ) -> c_int)
        };
        if error == libc::EINTR {
            Attempt::Interrupted(())
        } else {
            Attempt::TimedOut
        }
    });
    interruption.is_none()
}

/// Sleeps for `span` of `clock`, and gives 0 or an errno. Returns `None` where libc is to do that, or to
/// refuse it.
///
/// # Safety
/// `span` and `left` must be what `nanosleep` takes.
pub unsafe fn sleep_for<T: TimeT>(
    clock: Clock,
    span: *const Timespec<T>,
    left: *mut Timespec<T>,
) -> Option<c_int> {
    // SAFETY: the caller guarantees `span`.
    let span = clocks::is_all_simulated().then(|| unsafe { copy_of(span) })??;
    let deadline = clocks::deadline_after(clock, span.nanos()?)?;
    if sleep_until(deadline) {
        return Some(0);
    }
    // SAFETY: the caller guarantees `left`.
    let is_stored =
        unsafe { store_unless_null(left, Timespec::saturating(clocks::left_of(deadline))) };
    Some(if is_stored { libc::EINTR } else { libc::EFAULT })
}

replace! {
    fn clock_nanosleep or __clock_nanosleep_time64(
        id: clockid_t, flags: c_int, time: *const Timespec<Time>, left: *mut Timespec<Time>
    ) -> c_int, |next| {
        let simulated = match id {
            CLOCK_REALTIME | CLOCK_TAI | CLOCK_MONOTONIC | CLOCK_BOOTTIME | libc::CLOCK_REALTIME_ALARM
            | libc::CLOCK_BOOTTIME_ALARM => match flags & libc::TIMER_ABSTIME {
                0 => Clock::of_id(id).and_then(|clock| sleep_for(clock, time, left)),
                _ => wait::deadline_at(id, time).map(|due| if sleep_until(due) { 0 } else { libc::EINTR }),
            },
            _ => None,
        };
        simulated.unwrap_or_else(|| next(id, flags, time, left))
    }
}
