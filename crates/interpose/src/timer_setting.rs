//! Setting and asking a timer, which goes the same way for timerfds and POSIX timers.
//!
//! The kernel's timer still exists, and checks the arguments. It stays unarmed while the scheduler
//! counts in its place.

use crate::clocks::{self, real};
use crate::member;
use crate::replace::{fail, keeping_errno};
use crate::spin::{self, Cost};
use crate::stamp::{TimerSetting, copy_of, store_unless_null};
use crate::warning::Warning;
use adjtimex::internal::TimeT;
use adjtimex_scheduler::rules::{Deadline, SECOND, Schedule};
use adjtimex_scheduler::shared::{Reply, Request, TimerName};
use libc::{TIMER_ABSTIME, c_int};
use std::ptr::null_mut;

/// libc's own functions for one timer.
pub(crate) trait RealTimer<T> {
    /// As `timer_settime`.
    fn set(&self, flags: c_int, new: *const TimerSetting<T>, old: *mut TimerSetting<T>) -> c_int;
    /// Returns `None` if there is no such timer.
    fn get(&self) -> Option<Schedule>;
}

/// Sets the timer `name`. `is_scheduled` is asked once the arguments have proved sound.
///
/// # Safety
/// If `new` can be read and `old` written, each must be a `struct itimerspec`.
pub(crate) unsafe fn set<T: TimeT>(
    name: TimerName,
    real: impl RealTimer<T>,
    is_scheduled: impl FnOnce() -> bool,
    flags: c_int,
    new: *const TimerSetting<T>,
    old: *mut TimerSetting<T>,
) -> c_int {
    // SAFETY: the caller guarantees `new`.
    let given = unsafe { copy_of(new) }.and_then(TimerSetting::schedule);
    let Some((given, kernels)) = given.zip(keeping_errno(|| real.get())) else {
        return real.set(flags, new, old);
    };
    let request = Request::Set {
        timer: name,
        flags,
        first: given.left,
        interval: given.interval,
    };
    let before = match is_scheduled().then(|| member::ask(request)).flatten() {
        Some(Reply::Cancelled) => return fail(libc::ECANCELED),
        Some(Reply::Replaced {
            is_simulated,
            was_simulated,
            left,
            interval,
        }) => {
            if !is_simulated {
                real.set(flags, new, null_mut());
            } else if kernels.left > 0 && matches!(name, TimerName::Posix(_)) {
                real.set(0, &TimerSetting::new(Schedule::default()), null_mut());
            }
            if was_simulated {
                Schedule { left, interval }
            } else {
                kernels
            }
        }
        // The scheduler keeps no timer on a clock that stays real.
        Some(_) if matches!(name, TimerName::Posix(_)) => return real.set(flags, new, old),
        _ if set_unscheduled(&real, flags, given) == 0 => kernels,
        _ => return -1,
    };
    // SAFETY: the caller guarantees `old`.
    if unsafe { store_unless_null(old, TimerSetting::new(before)) } {
        0
    } else {
        fail(libc::EFAULT)
    }
}

/// Has the kernel count the time that is left now.
fn set_unscheduled<T: TimeT>(timer: &impl RealTimer<T>, flags: c_int, given: Schedule) -> c_int {
    let clock = (flags & TIMER_ABSTIME != 0 && given.left > 0)
        .then(|| clock_of(timer))
        .flatten();
    let deadline = clock
        .and_then(clocks::simulated_clock)
        .map(|clock| Deadline {
            clock,
            at: given.left,
        });
    if given.left > 0 && (deadline.is_some() || clocks::is_all_simulated()) {
        Warning::RealTimer.say();
    }
    match deadline.zip(clocks::times()) {
        Some((deadline, times)) => {
            let left = deadline.really_left(&times).max(1);
            timer.set(
                0,
                &TimerSetting::new(Schedule { left, ..given }),
                null_mut(),
            )
        }
        None => timer.set(flags, &TimerSetting::new(given), null_mut()),
    }
}

/// No call tells a timer's clock. So this arms it for a far moment and asks how long that is off, which
/// gives the time on its clock.
fn clock_of<T: TimeT>(timer: &impl RealTimer<T>) -> Option<libc::clockid_t> {
    let far = TimerSetting::<T>::new(Schedule {
        left: 8_000_000_000 * SECOND,
        interval: 0,
    });
    timer.set(TIMER_ABSTIME, &far, null_mut());
    let now = far.first.nanos()? - timer.get()?.left;
    let clocks = [
        libc::CLOCK_REALTIME,
        libc::CLOCK_TAI,
        libc::CLOCK_MONOTONIC,
        libc::CLOCK_BOOTTIME,
    ];
    clocks
        .into_iter()
        .find(|clock| (0..SECOND).contains(&(real(*clock) - now)))
}

/// What the scheduler says of a timer. Returns `None` for one that the kernel counts.
pub fn get(name: TimerName) -> Option<Schedule> {
    spin::note_read(Cost::SystemCall);
    match member::ask(Request::Get { timer: name })? {
        Reply::Schedule { left, interval } => Some(Schedule { left, interval }),
        _ => None,
    }
}
